"""Finds the period and the dropouts in a column of timestamps, which may be rounded or jittery."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ...base.errors import FlowemgError
from ...engine.streams import Array

_BLOCK = 1 << 16
_MAX_TIME = 1e20
"""Above nanoseconds since 1970, and low enough to be squared."""


class UnusableTimesError(FlowemgError):
    """The timestamps are numbers, but no clock."""


@dataclass(frozen=True)
class Timing:
    """What the timestamps say, in their own unit."""

    period: float
    uncertainty: float
    """How far off the period may be, as a fraction of it."""
    gap_rows: Array
    """Each row that comes after a dropout."""
    gap_sizes: Array
    """How many samples are missing there."""


def measure(column: Iterable[Array]) -> Timing:
    """Fit one slope to all the unbroken segments of the timestamps, in one pass."""
    gap_rows, gap_steps = [np.empty(0, np.int64)], [np.empty(0)]
    xx = xy = scatter = count = 0.0  # the sums of a least-squares fit of time (y) on row (x)
    for first, timestamps in _blocks(column):
        absurd = np.flatnonzero(abs(timestamps) > _MAX_TIME)
        if len(absurd):
            row = absurd[0]
            raise UnusableTimesError(f"row {first + row + 1:,} has the time {timestamps[row]:g}")
        rows, steps = _dropouts(timestamps, first)
        gap_rows.append(first + rows)
        gap_steps.append(steps)
        x = np.arange(len(timestamps), dtype=np.float64)
        segment = np.searchsorted(rows, x, "right")
        sizes = np.bincount(segment)
        # Each segment is centred on its own means, so a dropout does not tilt the slope.
        y = timestamps - timestamps[0]
        x, y = (v - (np.bincount(segment, v) / sizes)[segment] for v in (x, y))
        if x.any():
            xx += float(x @ x)
            xy += float(x @ y)
            count += len(x)
            scatter += np.square(y - x * (x @ y) / (x @ x)).sum()
    if not xy > xx / _MAX_TIME:
        raise UnusableTimesError("its times do not rise")
    period = float(xy / xx)
    # The time that one block covers: n evenly spaced rows have a variance of n² / 12.
    span = period * np.sqrt(12 * xx / min(count, _BLOCK))
    missing = np.maximum(1, np.rint(np.concatenate(gap_steps) / period) - 1)
    uncertainty = float(4 * np.sqrt(scatter / count) / span)
    return Timing(period, min(uncertainty + 1e-9, 0.01), np.concatenate(gap_rows), missing)


def _blocks(column: Iterable[Array]) -> Iterator[tuple[int, Array]]:
    """Long blocks of the column that overlap by one, each with its first row. Blanks are filled."""
    first = 0
    held = np.empty(0)
    for part in column:
        held = np.concatenate([held, part])
        while len(held) >= 2 * _BLOCK:
            yield from _filled(first, held[: _BLOCK + 1])
            first, held = first + _BLOCK, held[_BLOCK:]
    yield from _filled(first, held)


def _filled(first: int, timestamps: Array) -> Iterator[tuple[int, Array]]:
    known = np.flatnonzero(np.isfinite(timestamps))
    if len(known) < 2:
        return
    if len(known) == len(timestamps):
        yield first, timestamps
    else:
        rows = np.arange(known[0], known[-1] + 1)
        yield first + int(known[0]), np.interp(rows, known, timestamps[known])


def _dropouts(timestamps: Array, first: int) -> tuple[Array, Array]:
    """The rows that follow a dropout, and the time from the row before to each."""
    steps = np.diff(timestamps)
    rises = int(np.count_nonzero(steps > 0))
    # Coarse timestamps stand still for many rows, so a window is long enough to see them rise.
    window = max(1, min(max(64, 3 * len(steps) // max(rises, 1)), len(steps) // 4))
    windows = steps[: len(steps) // window * window].reshape(-1, window)
    longest = float(np.median(windows.max(axis=1)))
    backwards = np.flatnonzero(steps < -3 * max(longest, 0))
    if len(backwards):
        row = backwards[0]
        raise UnusableTimesError(
            f"its time goes back from {timestamps[row]:.12g} to {timestamps[row + 1]:.12g} "
            f"at row {first + row + 2:,}"
        )
    usual = float(np.quantile(steps, 0.5, method="lower"))
    if _is_exact(steps, usual):
        rows = np.flatnonzero(steps > 1.5 * usual)
        return rows + 1, steps[rows]
    if longest <= 0:
        return np.empty(0, np.int64), np.empty(0)
    return _lasting_delays(timestamps, window, longest)


def _is_exact(steps: Array, usual: float) -> bool:
    """Whether each step is plainly either one period or a dropout."""
    if usual <= 0 or steps.min() < 0.7 * usual or (abs(steps / usual - 1.5) < 0.2).any():
        return False
    # 800 Hz in whole milliseconds steps 1, 1, 1, 2: too regular for loss.
    doubles = np.flatnonzero(abs(steps / usual - 2) < 0.3)
    last_digit = abs(np.log10(usual) - np.rint(np.log10(usual))) < 1e-3
    if not last_digit or len(doubles) < 4:
        return True
    spacing = np.diff(doubles)
    return bool(np.mean(abs(spacing - np.median(spacing)) <= 1) < 0.9)


def _lasting_delays(timestamps: Array, window: int, longest: float) -> tuple[Array, Array]:
    """Dropouts among rough timestamps. A late one is caught up with; a loss delays all that follow.

    So compare the least delay in the `window` rows after each step with that in those before.
    """
    steps = np.diff(timestamps)
    lag = min(4 * window, max(1, len(timestamps) // 4))
    spans = timestamps[lag:] - timestamps[:-lag]
    period = float(spans[spans <= np.quantile(spans, 0.25) + 2 * longest].mean()) / lag
    delay = timestamps - timestamps[0] - period * np.arange(len(timestamps))
    min_delay = np.lib.stride_tricks.sliding_window_view(delay, window).min(axis=1)
    shift = min_delay[window:] - min_delay[:-window]
    shift -= np.quantile(shift, 0.5, method="lower")
    noise = float(np.quantile(abs(shift), 0.5, method="lower"))
    # Padded with False, so that the edges of `raised` come in pairs of a start and a stop.
    raised = np.pad(shift > max(0.75 * period, 0.15 * longest, 12 * noise), 1)
    # Near the ends there is too little to compare, so only a step far out of line counts.
    ends = np.r_[: window - 1, len(steps) - window + 1 : len(steps)]
    found = {int(row): steps[row] for row in ends[steps[ends] > 2.5 * longest]}
    for start, stop in np.flatnonzero(np.diff(raised)).reshape(-1, 2):
        rows = np.arange(start, stop) + window - 1
        plain = rows[steps[rows] > 2 * longest]
        row = int(rows[steps[rows].argmax()])
        if len(plain) > 1:
            found |= {int(row): steps[row] for row in plain}
        elif len(plain) or (2 * len(rows) > window and start > 0 and stop < len(shift)):
            found[row] = period + np.median(shift[start:stop])
    order = sorted(found)
    return np.array(order, np.int64) + 1, np.array([found[row] for row in order])
