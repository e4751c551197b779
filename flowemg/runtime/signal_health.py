"""The one judge of a signal's health, whatever its unit and rate.

`assess` names each channel's fault in a piece of signal, for the `quality` node, the view and
calibration. `watch_channels` follows a stream for the fail-safe, and finds the worst cases of two
of those faults: what it calls dead, `assess` calls flat or clipped.
"""

import numpy as np

from ..base.errors import FlowemgError
from ..base.kernels import kernel
from ..engine.streams import Array

WORDS = ("good", "flat", "clipped", "mains hum", "noisy")
GOOD, FLAT, CLIPPED = 0, 1, 2
"""A verdict is a place among those words."""
MIN_SECONDS = 0.5
"""No verdict rests on less. Nor could hum be told from the EMG around it."""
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

MIN_ROWS = 100
OFF_RAIL = 5
"""For a dead channel, a sample between the extremes outweighs this many at them. A Myo clips on up
to 70 % of the samples of a hard contraction, which must not pass for a fault."""
LOOKS_PER_SECOND = 200
"""A verdict that takes half a second needs no more, and every sample would slow each hop."""
VERDICT, VALUE, SAME, LOW, HIGH, FINEST, RAILED = range(7)
"""The rows of a watch's state, which has a column for each channel."""
NEXT, STEP, STRIDE, ENOUGH = range(4)
"""A watch's schedule, in rows: to the next look, since the last, at least, and for a verdict."""


@kernel()
def _can_clip(low: Array, high: Array, finest: Array, channel: int) -> bool:
    """Whether a channel's extremes are far enough apart to be the converter's.

    A quiet signal of a few steps is often at its extremes too. One that swings from rail to rail
    shows no step of its own, so the widest channel may go by the step of any other.
    """
    spans = high - low
    step = finest.min() if spans[channel] == spans.max() else finest[channel]
    return bool(spans[channel] > MIN_STEPS * step)


def start_watch(channels: int, rate: float) -> tuple[Array, Array]:
    """The state and the schedule for `watch_channels`."""
    state = np.zeros((7, channels))
    state[[VALUE, LOW, FINEST]] = np.inf
    state[HIGH] = -np.inf
    stride = max(int(rate / LOOKS_PER_SECOND), 1)
    return state, np.array([0, stride, stride, max(int(MIN_SECONDS * rate), MIN_ROWS)])


@kernel()
def watch_channels(data: Array, state: Array, schedule: Array) -> int:
    """Follow a stream for channels that are dead: flat, or clipped nearly all of the time.

    Returns the row at which a verdict changed, to be called again from there on; or len(data).
    """
    stride, enough = schedule[STRIDE], schedule[ENOUGH]
    while schedule[NEXT] < len(data):
        row, step = schedule[NEXT], schedule[STEP]
        has_changed = False
        for channel in range(data.shape[1]):
            _look(data[row, channel], state, channel, step, enough)
            before = state[VERDICT, channel]
            verdict = GOOD
            # Half is enough to stay dead, so that the verdict does not flicker.
            needed = enough if before == GOOD else enough / 2
            if state[SAME, channel] >= enough:
                verdict = FLAT
            elif state[RAILED, channel] >= needed and _can_clip(
                state[LOW], state[HIGH], state[FINEST], channel
            ):
                verdict = CLIPPED
            if verdict != before:
                state[VERDICT, channel] = verdict
                has_changed = True
        # Steps of two lengths by turns, or a wave with the period of one would seem flat.
        schedule[STEP] = stride + 1 if step == stride and stride > 1 else stride
        schedule[NEXT] += schedule[STEP]
        if has_changed:
            return int(row)
    schedule[NEXT] -= len(data)
    return len(data)


@kernel()
def _look(value: float, state: Array, channel: int, step: int, enough: int) -> None:
    """Take note of one sample, which stands for `step` rows."""
    low, high = state[LOW, channel], state[HIGH, channel]
    change = abs(value - state[VALUE, channel])
    if change == 0:
        state[SAME, channel] += step
    else:
        state[SAME, channel] = 0
        state[FINEST, channel] = min(state[FINEST, channel], change)
    if low < high and (value == low or value == high):  # noqa: SIM109
        state[RAILED, channel] = min(state[RAILED, channel] + step, enough)
    else:
        state[RAILED, channel] = max(state[RAILED, channel] - OFF_RAIL * step, 0)
    state[VALUE, channel] = value
    state[LOW, channel], state[HIGH, channel] = min(low, value), max(high, value)


def assess(samples: Array, rate: float) -> list[str]:
    """One of `WORDS` for each channel of about a second of unfiltered samples (time, channel)."""
    return [WORDS[code] for code in verdicts(samples, rate)]


def verdicts(samples: Array, rate: float) -> Array:
    """The same, as places among `WORDS`."""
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
    amplitude = np.where(steps.any(axis=1), centred.std(axis=1), 0)
    usual = np.median(amplitude[amplitude > 0]) if amplitude.any() else 1.0
    loudness = amplitude / usual
    faults = [
        _stuck(signals) | (loudness < FAINT),
        _clipped(signals, steps),
        _hums(power, hertz, max(LINE_HZ, 1.5 * hertz[1])),
        _noisy(power, hertz, loudness),
    ]
    return np.select(faults, list(range(1, len(WORDS))), GOOD)


def _stuck(signals: Array) -> Array:
    """Whether one value is held for half of the time on end."""
    changes = np.cumsum(np.diff(signals, prepend=signals[:, :1]) != 0, axis=1)
    half = signals.shape[1] // 2
    return np.asarray((changes[:, half:] == changes[:, :-half]).any(axis=1))


def _clipped(signals: Array, steps: Array) -> Array:
    low, high = signals.min(axis=1, keepdims=True), signals.max(axis=1, keepdims=True)
    at_rails = ((signals == low) | (signals == high)).sum(axis=1) - 2
    finest = np.where(steps > 0, steps, np.inf).min(axis=1)
    can_clip = np.array(
        [_can_clip(low.ravel(), high.ravel(), finest, c) for c in range(len(low))], bool
    )
    return np.asarray(can_clip & (at_rails > AT_RAILS * signals.shape[1]))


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
