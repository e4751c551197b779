"""Butterworth filters, and what they share with the notch."""

from typing import Annotated, Literal

import numpy as np

from flowemg import Array, Chunk, Frequency, Node, Range, Spec, hertz

from .cascade import Cascade

Order = Annotated[int, Range(1, 16)]
EMG_TOP = 500.0
"""Surface EMG has next to no power above this many Hz."""
MIN_SHARE = 1e-6
"""Below this share of the rate, rounding spoils a filter's coefficients."""


class Filter(Node):
    """A node that runs second-order sections."""

    def frequency_of(self, param: str, spec: Spec, advice: float) -> float:
        """A parameter in Hz that suits the rate. An error suggests `advice` times the rate."""
        value = hertz(getattr(self, param))
        rate = spec.regular_rate
        stated = f"{param} = {value:g} Hz"
        of_input = f'the rate of "{spec.name}" ({rate:g} Hz)'
        if value >= rate / 2:
            problem = f"{stated} is not below half {of_input}."
            raise self.error(problem, param, f"{advice * rate:g}Hz")
        if value < MIN_SHARE * rate:
            problem = f"{stated} is too low to be computed at {of_input}."
            raise self.error(problem, param, f"{10 * MIN_SHARE * rate:g}Hz")
        return value

    def install(self, sections: Array, spec: Spec, low: float, high: float) -> Spec:
        """Run these sections from now on, and add their delay between `low` and `high` Hz."""
        self._cascade = Cascade(sections)
        return spec.delayed("filter", self._cascade.delay(low, high, spec.regular_rate))

    def reset(self) -> None:
        self._cascade.reset()

    def process(self, chunk: Chunk) -> Chunk:
        return Chunk(self._cascade.run(chunk.data), chunk.times)


def _butterworth(
    order: int, edges: float | list[float], band: Literal["low", "high", "band"], spec: Spec
) -> Array:
    from scipy.signal import butter

    return np.asarray(butter(order, edges, band, fs=spec.regular_rate, output="sos"))


class Bandpass(Filter):
    """Butterworth band-pass filter.

    Like every filter here it is causal, and starts settled on its first sample, so that a DC
    offset causes no transient.

    >>> Input() >> Bandpass("20 Hz", "450 Hz")
    """

    low: Frequency
    """The lower edge, where the gain is −3 dB."""
    high: Frequency
    """The upper edge; below half the rate."""
    order: Order = 4
    """As scipy.signal.butter counts it: each edge falls by 6 dB an octave for each order."""

    def setup(self, spec: Spec) -> Spec:
        low, high = self.frequency_of("low", spec, 0.1), self.frequency_of("high", spec, 0.45)
        if low >= high:
            problem = f"low = {low:g} Hz is not below high = {high:g} Hz."
            raise self.error(problem, "low", f"{high / 4:g}Hz")
        return self.install(_butterworth(self.order, [low, high], "band", spec), spec, low, high)


class Highpass(Filter):
    """Butterworth high-pass filter: takes out offset, drift and movement artefacts.

    >>> Input() >> Highpass("20 Hz")
    """

    cutoff: Frequency
    """Where the gain is −3 dB; below half the rate."""
    order: Order = 4
    """The gain falls by 6 dB an octave for each order."""

    def setup(self, spec: Spec) -> Spec:
        cutoff = self.frequency_of("cutoff", spec, 0.1)
        top = min(spec.regular_rate / 2, max(EMG_TOP, 2 * cutoff))
        return self.install(_butterworth(self.order, cutoff, "high", spec), spec, cutoff, top)


class Lowpass(Filter):
    """Butterworth low-pass filter.

    >>> Input() >> Lowpass("200 Hz")
    """

    cutoff: Frequency
    """Where the gain is −3 dB; below half the rate."""
    order: Order = 4
    """The gain falls by 6 dB an octave for each order."""

    def setup(self, spec: Spec) -> Spec:
        cutoff = self.frequency_of("cutoff", spec, 0.45)
        sections = _butterworth(self.order, cutoff, "low", spec)
        return self.install(sections, spec, cutoff / 100, cutoff)


class Envelope(Lowpass):
    """The amplitude of each channel, in its own unit and at its own rate.

    It rectifies or squares, then applies a Butterworth low-pass, and is never negative. An offset
    counts as amplitude, so put a high-pass before it.

    >>> Input() >> Highpass("20 Hz") >> Envelope("5 Hz")
    >>> Input() >> Envelope(method="rms")
    """

    cutoff: Frequency = "5 Hz"
    """Lower is smoother but later: at order 2 the delay is 0.225 s divided by this in Hz."""
    order: Order = 2
    """Of the low-pass. Higher orders are later and overshoot more."""
    method: Literal["linear", "rms"] = "linear"
    """Smooth the absolute value, or take the root of the smoothed square."""

    def process(self, chunk: Chunk) -> Chunk:
        rms = self.method == "rms"
        level = self._cascade.run(np.square(chunk.data) if rms else np.abs(chunk.data))
        np.maximum(level, 0.0, out=level)  # the low-pass undershoots after a burst
        return Chunk(np.sqrt(level) if rms else level, chunk.times)
