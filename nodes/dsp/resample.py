"""Nodes that change the rate of a signal."""

import math
from typing import Annotated

import numpy as np

from flowemg import Array, Chunk, Frequency, Node, Range, Spec, hertz, kernel

MAX_RATIO = 5000
STEPS = 512
"""Entries of the pulse's table for each sample at the lower rate."""
KAISER_BETA = 5.65
"""Gives a stop band of −60 dB."""
CUTOFF = 0.41
"""As a share of the lower rate. At the default width the stop band then begins at half of it."""


@kernel()
def _interpolate(samples: Array, newest: Array, ages: Array, pulse: Array, stride: float) -> Array:
    """For each output, the mean of the samples up to row `newest`, weighted by the pulse.

    `ages` says how many samples that row is old; one sample is `stride` entries of the pulse.
    """
    out = np.zeros((len(newest), samples.shape[1]))
    for row in range(len(newest)):
        total = 0.0
        for back in range(newest[row] + 1):
            place = (ages[row] + back) * stride
            entry = int(place)
            if entry >= len(pulse) - 1:
                break
            weight = pulse[entry] + (place - entry) * (pulse[entry + 1] - pulse[entry])
            total += weight
            sample = samples[newest[row] - back]
            for c in range(len(sample)):
                out[row, c] += weight * sample[c]
        for c in range(samples.shape[1]):
            out[row, c] /= total  # so that a constant passes unchanged
    return out


class Resample(Node):
    """Changes the rate, up or down and by any ratio, without aliasing.

    A causal windowed-sinc filter keeps what lies below a third of the lower rate, and delays all
    frequencies alike. Rows lie on an even grid from the first sample. Each uses no sample later
    than its own time, and comes once the input has reached that time.

    >>> Input() >> Resample("200 Hz")
    >>> [(emg := Input()), emg >> Resample("441 Hz") >> Resample("1 kHz")] >> Concatenate()
    >>> Input() >> Resample("2048 Hz", width=4)
    """

    rate: Frequency
    """The new rate."""
    width: Annotated[int, Range(2, 64)] = 10
    """The delay, in samples at the lower rate. Less is sooner, but lets more aliasing through."""

    def setup(self, spec: Spec) -> Spec:
        self._old = old = spec.regular_rate
        self._new = new = _new_rate(self, spec)
        if new == old:
            return spec
        lower = min(old, new)
        lags = np.linspace(-self.width, self.width, 2 * self.width * STEPS + 1)
        self._pulse = np.sinc(2 * CUTOFF * lags) * np.kaiser(len(lags), KAISER_BETA)
        self._stride = STEPS * lower / old
        self._reach = math.ceil(2 * self.width * old / lower) + 1
        return spec.replace(rate=new).delayed("filter", self.width / lower)

    def reset(self) -> None:
        self._seen = self._made = 0

    def complete_until(self, time: float) -> float:
        # A row between two samples comes only with the later one.
        return min(time, self._last_time.item()) if self._seen and time < math.inf else time

    def process(self, chunk: Chunk) -> Chunk:
        if self._new == self._old:
            return chunk
        if not self._seen:  # start as if the first sample had always been
            self._past = np.repeat(chunk.data[:1], self._reach, axis=0)
            self._last_time = chunk.times[:1]
        first, end = self._seen, self._seen + len(chunk)
        numbers = np.arange(self._made, math.ceil(end * self._new / self._old))
        # In input samples; rounded, so that a row that falls on a sample does not just miss it.
        places = (numbers * self._old / self._new).round(6)
        places = places[places <= end - 1]
        newest = places.astype(np.int64)
        samples = np.concatenate([self._past, chunk.data])
        data = _interpolate(
            samples, newest + (self._reach - first), places - newest, self._pulse, self._stride
        )
        # With the last time of the chunk before, for a row that falls between the two chunks.
        timestamps = np.concatenate([self._last_time, chunk.times])
        self._past = samples[-self._reach :]
        self._last_time = timestamps[-1:]
        self._seen = end
        self._made += len(places)
        return Chunk(data, np.interp(places, np.arange(first - 1, end), timestamps))


class Decimate(Node):
    """Keeps every n-th sample, with no filter and no delay.

    Higher frequencies fold down, so the amplitude of the whole band is kept but the spectrum is
    spoiled. Use it before amplitude features; otherwise use `resample`.

    >>> Input() >> Decimate("100 Hz") >> Window("150 ms", hop="100 ms") >> Features(["ssa"])
    """

    rate: Frequency
    """The rate to come near: n is the input's rate over this, rounded, and at least 1."""

    def setup(self, spec: Spec) -> Spec:
        self._step = step = max(round(spec.regular_rate / _new_rate(self, spec)), 1)
        self.notes["rate"] = f"{spec.regular_rate / step:g} Hz, 1 sample in {step}"
        return spec.replace(rate=spec.regular_rate / step)

    def reset(self) -> None:
        self._skip = 0

    def process(self, chunk: Chunk) -> Chunk | None:
        first = self._skip
        rows = len(chunk.times)
        self._skip = (first - rows) % self._step
        if first >= rows:
            return None
        return Chunk(
            chunk.data[first :: self._step].copy(), chunk.times[first :: self._step].copy()
        )


def _new_rate(node: Resample | Decimate, spec: Spec) -> float:
    old, new = spec.regular_rate, hertz(node.rate)
    if not 1 / MAX_RATIO <= new / old <= MAX_RATIO:
        raise node.error(
            f"rate = {new:g} Hz is more than a factor of {MAX_RATIO} from the rate of "
            f'"{spec.name}" ({old:g} Hz).',
            "rate",
            f"{old * (10 if new > old else 0.1):g}Hz",
        )
    return new
