"""Says in words what is wrong with each channel, whatever its unit and rate."""

from collections.abc import Mapping

import numpy as np

from flowemg import Array, Chunk, Duration, FlowemgError, Spec

from ..checks import MAX_VALUES, rows_kept
from .window import Window

WORDS = ("good", "flat", "clipped", "mains hum", "noisy")
MIN_SECONDS = 0.5
"""In less, hum cannot be told from the EMG around it."""
FAINT = 1 / 300
"""Of the median channel's amplitude: less is flat."""
AT_RAILS, MIN_STEPS = 0.05, 32
"""Clipped is this share of samples at the extremes, of a range of that many converter steps."""
HUM, HARMONICS, LINE_HZ = 0.5, (1, 2, 3, 5), 1.5
"""Hum is this share of the power, at these multiples of 50 or 60 Hz, give or take so much."""
DRIFT, DRIFT_HZ = 0.9, 10
"""Noisy is this share of the power below that frequency, where muscles give next to none."""
LOUD, VERY_LOUD, EMG_HZ = 3, 15, 400
"""Noisy is also hiss that many times the median channel's amplitude: very loud if the rate is too
low to see beyond the EMG band, since EMG itself then looks like hiss."""


def assess(samples: Array, rate: float) -> list[str]:
    """One of `WORDS` for each channel of about a second of unfiltered samples (time, channel)."""
    return [WORDS[code] for code in _codes(samples, rate)]


def _codes(samples: Array, rate: float) -> Array:
    samples = np.asarray(samples, np.float64)
    if samples.ndim != 2 or len(samples) < 2 or not rate > 0:
        raise FlowemgError(
            f"cannot judge samples of the shape {samples.shape} at {rate:g} Hz. Give about a "
            "second of them, as (time, channel)."
        )
    signals = np.ascontiguousarray(np.where(np.isfinite(samples), samples, 0).T)
    signals /= np.abs(signals).max(initial=0) or 1  # so that no unit overflows when squared
    steps = np.diff(np.sort(signals), axis=1)
    hertz = np.fft.rfftfreq(len(samples), 1 / rate)
    centred = signals - signals.mean(axis=1, keepdims=True)
    power = np.abs(np.fft.rfft(centred * np.hanning(len(samples)))) ** 2
    amplitude = centred.std(axis=1) * steps.any(axis=1)
    usual = np.median(amplitude[amplitude > 0]) if amplitude.any() else 1.0
    loudness = amplitude / usual
    faults = [
        _stuck(signals) | (loudness < FAINT),
        _clipped(signals, steps),
        _hums(power, hertz, max(LINE_HZ, 1.5 * hertz[1])),
        _noisy(power, hertz, loudness),
    ]
    return np.select(faults, list(range(1, len(WORDS))), 0)


def _stuck(signals: Array) -> Array:
    """Whether one value is held for half of the time on end."""
    changes = np.cumsum(np.diff(signals, prepend=signals[:, :1]) != 0, axis=1)
    half = signals.shape[1] // 2
    return np.asarray((changes[:, half:] == changes[:, :-half]).any(axis=1))


def _clipped(signals: Array, steps: Array) -> Array:
    low, high = signals.min(axis=1, keepdims=True), signals.max(axis=1, keepdims=True)
    at_rails = ((signals == low) | (signals == high)).sum(axis=1) - 2
    # A quiet signal of a few converter steps is often at its extremes too.
    finest = np.where(steps > 0, steps, np.inf).min(axis=1)
    is_wide = (high - low)[:, 0] > MIN_STEPS * finest
    return np.asarray(is_wide & (at_rails > AT_RAILS * signals.shape[1]))


def _hums(power: Array, hertz: Array, width: float) -> Array:
    band = hertz >= DRIFT_HZ
    found = np.zeros(len(power), bool)
    for mains in (50, 60):
        away = np.abs(hertz[:, None] - mains * np.array(HARMONICS)).min(axis=1)
        line, beside = band & (away <= width), band & (away > width) & (away <= width + 12)
        if line.any() and beside.any():
            excess = power[:, line].sum(axis=1) - line.sum() * power[:, beside].mean(axis=1)
            found |= excess > HUM * power[:, band].sum(axis=1)
    return found


def _noisy(power: Array, hertz: Array, loudness: Array) -> Array:
    drifts = power[:, hertz < DRIFT_HZ].sum(axis=1) > DRIFT * power.sum(axis=1)
    top = hertz >= 0.8 * hertz[-1]
    hisses = power[:, top].mean(axis=1) > 0.4 * power.mean(axis=1)
    limit = LOUD if 0.8 * hertz[-1] > EMG_HZ - 1 else VERY_LOUD
    return np.asarray(drifts | (hisses & (loudness > limit)))


class Quality(Window):
    """Says what is wrong with the signal: "good", or such as "ch3 flat, ch5 mains hum".

    Give it the signal before any filter, at 200 Hz or more, in any unit. A channel is flat if it
    is stuck or far fainter than the rest; clipped if 5 % of its samples are at its extremes; has
    mains hum if half of its power is at 50 or 60 Hz and their harmonics; and is noisy if it is
    nearly all drift, or hisses far louder than the rest. The output `codes` has a number for each
    channel: 0 good, 1 flat, 2 clipped, 3 mains hum, 4 noisy.

    >>> Input() >> Quality()
    >>> Input() >> Quality("500 ms", hop="250 ms")
    """

    length: Duration = "1 s"
    """How much signal each verdict rests on; at least half a second."""
    hop: Duration | None = None
    """From one verdict to the next; by default the length."""

    def setup(self, spec: Spec) -> Spec:
        self._rate, self._channels = spec.regular_rate, spec.channels
        rows_kept(self, "length", spec, max(int(MIN_SECONDS * self._rate), 2), MAX_VALUES)
        windows = super().setup(spec)
        self._codes_spec = windows.numbers(spec.channels)
        return windows.labels(())

    def named_outputs(self) -> Mapping[str, Spec]:
        return {"codes": self._codes_spec}

    def process(self, chunk: Chunk) -> Chunk | None:
        windows = super().process(chunk)
        if windows is None:
            return None
        self._latest = np.array([_codes(window, self._rate) for window in windows.data])
        return Chunk(np.array([*map(self._in_words, self._latest)], object), windows.times)

    def codes(self) -> Array:
        return self._latest.astype(np.float64)

    def _in_words(self, codes: Array) -> str:
        faults = (f"{self._channels[at]} {WORDS[codes[at]]}" for at in np.flatnonzero(codes))
        return ", ".join(faults) or WORDS[0]
