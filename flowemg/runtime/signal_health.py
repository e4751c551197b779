"""The one judge of a signal's health, whatever its unit and rate.

`assess` names each channel's fault in a piece of signal, for the `quality` node, the view and
calibration. `watch_channels` follows a stream for the fail-safe, and finds the worst cases of two
of those faults. It knows the stream's past, and where a signal could be either quiet or stuck
between the rails, it alone errs on the safe side.
"""

from typing import Any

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
QUIET = 3
"""A channel is quiet beside one whose range is this many times its own."""
OFF_RAIL = 5
"""For a dead channel, a sample between the extremes outweighs this many at them. A Myo clips on up
to 70 % of the samples of a hard contraction, which must not pass for a fault."""
LOOKS_PER_SECOND = 200
"""A verdict that takes half a second needs no more, and every sample would slow each hop."""
VERDICT, VALUE, SAME, LOW, HIGH, FINEST, RAILED = range(7)
"""The rows of a watch's state, which has a column for each channel: its verdict; its latest value,
and for how many rows it has had that; its extremes; its finest step; its rows at the extremes."""
NEXT, STEP, STRIDE, ENOUGH = range(4)
"""A watch's schedule, in rows: to the next look, since the last, at least, and for a verdict."""


@kernel()
def _is_wide(span: Any, finest: Any) -> Any:
    """A quiet signal of a few converter steps is often at its extremes too, and is not clipped."""
    return span > MIN_STEPS * finest


@kernel()
def _can_clip(state: Array, channel: int) -> bool:
    """A channel that swings from rail to rail shows no steps between, just as a quiet one does.

    So a narrow one is let off only if another is far wider, or its extremes are one count apart.
    """
    low, spans = state[LOW, channel], state[HIGH] - state[LOW]
    if _is_wide(spans[channel], state[FINEST, channel]):
        return True
    is_one_count = spans[channel] == 1 and low == round(low)
    return not (is_one_count or QUIET * spans[channel] < spans.max())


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
    unchanged = 1  # channels that seem flat; before the first look, any may
    while schedule[NEXT] < len(data):
        row, step = schedule[NEXT], schedule[STEP]
        if unchanged:
            _confirm_flat(data, row - step + 1, row, state)
        unchanged = suspects = 0
        # This loop is in every hop. It has no branches, so that it is vectorised.
        for channel in range(data.shape[1]):
            value, low, high = data[row, channel], state[LOW, channel], state[HIGH, channel]
            change = abs(value - state[VALUE, channel])
            same = (state[SAME, channel] + step) * (change == 0)
            at_rail = (low < high) & ((value == low) | (value == high))
            railed = state[RAILED, channel] + (step if at_rail else -OFF_RAIL * step)
            finest = min(state[FINEST, channel], np.inf if change == 0 else change)
            unchanged += same > 0
            suspects += (same >= enough) | (railed >= enough) | (state[VERDICT, channel] != GOOD)
            state[SAME, channel], state[RAILED, channel] = same, min(max(railed, 0), enough)
            state[VALUE, channel], state[FINEST, channel] = value, finest
            state[LOW, channel], state[HIGH, channel] = min(low, value), max(high, value)
        # Steps of two lengths by turns, or a wave with the period of one would seem flat.
        schedule[STEP] = stride + 1 if step == stride and stride > 1 else stride
        schedule[NEXT] += schedule[STEP]
        if suspects and _judge(state, enough):
            return int(row)
    if unchanged:
        _confirm_flat(data, schedule[NEXT] - schedule[STEP] + 1, len(data), state)
    schedule[NEXT] -= len(data)
    return len(data)


@kernel()
def _confirm_flat(data: Array, start: int, end: int, state: Array) -> None:
    """Of a channel that seems flat, the rows between two looks are read too."""
    for channel in range(data.shape[1]):
        if state[SAME, channel] > 0:
            for row in range(max(start, 0), end):
                if data[row, channel] != state[VALUE, channel]:
                    state[SAME, channel] = 0


@kernel()
def _judge(state: Array, enough: int) -> bool:
    """Give each channel its verdict, and say whether any has changed."""
    has_changed = False
    for channel in range(state.shape[1]):
        before, verdict = state[VERDICT, channel], GOOD
        # Half is enough to stay dead, so that the verdict does not flicker.
        needed = enough if before == GOOD else enough / 2
        if state[SAME, channel] >= enough:
            verdict = FLAT
        elif state[RAILED, channel] >= needed and _can_clip(state, channel):
            verdict = CLIPPED
        if verdict != before:
            state[VERDICT, channel] = verdict
            has_changed = True
    return has_changed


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
    is_wide = _is_wide((high - low)[:, 0], finest)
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
