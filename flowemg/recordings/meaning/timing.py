"""Settles a recording's rate, and the time of each of its rows."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ...engine.binding import RATE_TOLERANCE
from ...engine.errors import FlowemgError, warn
from ...engine.streams import Array
from ..table import SECONDS, Table
from .dropouts import Timing, UnusableTimesError, measure
from .roles import Roles

Rates = tuple[float | None, float | None, float | None]
"""The rate that overrules a file, the one that yields to it, and the last resort."""

_SMOOTHING = 2.0
"""The seconds over which the jitter of stamps is averaged."""
_MOST_DRIFT = 1.4
"""Rows that are further apart than this many periods would soon count as lost."""


@dataclass(frozen=True)
class Clock:
    """A steady rate, and the places where samples are missing."""

    rate: float
    notes: list[str]
    gap_rows: Array = field(default_factory=lambda: np.empty(0))
    lost: Array = field(default_factory=lambda: np.zeros(1))
    """Samples missing so far: 0, then the total after each of `gap_rows`."""
    start: float = 0.0
    stamps: Array | None = None
    """Each row's time, where the rows keep to another clock and not to the rate."""

    def times(self, rows: Array) -> Array:
        if self.stamps is not None:
            return np.asarray(self.start + self.stamps[rows])
        if len(self.gap_rows):
            rows = rows + self.lost[np.searchsorted(self.gap_rows, rows, "right")]
        return self.start + rows / self.rate


def settle(
    path: Path,
    table: Table,
    roles: Roles,
    rate: float | None,
    nominal_rate: float | None,
    default_rate: float | None,
) -> Clock:
    if table.stamps is not None and len(table.stamps) > 1:
        return _stamped(path, table, table.stamps, rate)
    return replace(_steady(path, table, roles, rate, nominal_rate, default_rate), start=table.start)


def _stamped(path: Path, table: Table, stamps: Array, rate: float | None) -> Clock:
    """Follows the stamps without their jitter, so that a file's streams stay in step."""
    place = f'{path}, stream "{table.name}"'
    stated = rate or table.rate
    notes = [f"The rate, {stated:g} Hz, {'was given' if rate else 'is stated'}."] if stated else []
    try:
        timing = measure([stamps])
    except UnusableTimesError as error:
        if not stated:
            raise FlowemgError(f'in "{table.name}", {error}. Pass --rate to do without.') from None
        warn(f"{place}: {error}, so its timestamps are not used, and it may be out of step.")
        return Clock(stated, notes, start=table.start)
    measured = _roundest(1 / timing.period, timing.doubt)
    far = bool(stated and not 1 / _MOST_DRIFT < stated / measured < _MOST_DRIFT)
    if stated and _differ(stated, measured):
        used = "theirs" if far and not rate else f"{stated:g} Hz"
        warn(f"{place}: its timestamps give {measured:.5g} Hz, not {stated:g} Hz; {used} is used.")
        notes.append(f"The timestamps give {measured:.5g} Hz.")
    if rate and far:
        return Clock(rate, notes, start=table.start)
    if far or not stated:
        stated, notes = measured, [f"The rate, {measured:g} Hz, comes from the timestamps."]
    return Clock(stated, notes, start=table.start, stamps=_smoothed(stamps, timing, stated))


def _smoothed(stamps: Array, timing: Timing, rate: float) -> Array:
    """A line through the mean of every few seconds of each unbroken stretch."""
    # A delay that builds up over many rows is a wandering clock; a dropout comes in one step.
    sudden = np.diff(stamps)[timing.gap_rows - 1] > (1 + timing.gap_sizes / 2) * timing.period
    stretches, earliest = [], -math.inf
    for stretch in np.split(stamps, timing.gap_rows[sudden]):
        rows = np.arange(len(stretch))
        delay = stretch - rows * timing.period
        parts = np.array_split(rows, max(1, int(len(rows) / max(_SMOOTHING * rate, 100))))
        knots = [part.mean() for part in parts], [delay[part].mean() for part in parts]
        line = rows * timing.period + np.interp(rows, *knots)
        steps = np.clip(np.diff(line), 0.5 / rate, _MOST_DRIFT / rate)
        stretches.append(max(earliest, line[0]) + np.r_[0, np.cumsum(steps)])
        earliest = stretches[-1][-1] + timing.period
    return np.concatenate(stretches)


def _steady(
    path: Path,
    table: Table,
    roles: Roles,
    rate: float | None,
    nominal_rate: float | None,
    default_rate: float | None,
) -> Clock:
    time, stated = roles.time, rate or table.rate
    timing = time and _timing(path, table, time[0], bool(stated or nominal_rate))
    measured, unit = None, "s"
    if time and timing:
        unit = time[1] or _likely_unit(timing.period, stated or nominal_rate or default_rate)
        measured = _roundest(1 / (timing.period * SECONDS[unit]), timing.doubt)
    if nominal_rate and not rate:
        if _differ(nominal_rate, own := table.rate or measured or nominal_rate):
            warn(f"{path}: its own rate, {own:g} Hz, is used in place of {nominal_rate:g} Hz.")
        else:
            stated = rate = nominal_rate
    notes = [f"The rate, {stated:g} Hz, {'was given' if rate else 'is stated'}."] if stated else []
    if rate and table.rate and _differ(rate, table.rate):
        warn(f"{path} states {table.rate:g} Hz, but the given {rate:g} Hz is used.")
    if time and measured:
        if not stated:
            notes = [f"The rate, {measured:g} Hz, comes from the time column."]
        elif _differ(stated, measured):
            warn(f"{path}: its times give {measured:g} Hz, but the stated {stated:g} Hz is used.")
        if not time[1]:
            notes.append(f"The time column states no unit, and is taken to be in {unit}.")
            if unit != "s" and not stated:
                warn(
                    f"{path}: its times are taken to be in {unit}, which gives {measured:g} Hz. "
                    "If that is wrong, pass --rate."
                )
    if not (settled := stated or measured or default_rate):
        raise FlowemgError("it does not state its sampling rate. Give it, as in --rate 1000.")
    if not (stated or measured):
        warn(f"{path} states no rate, so it takes the model's, {settled:g} Hz. Or pass --rate.")
        notes = [f"The rate, {settled:g} Hz, is the model's."]
    if not (timing := timing or _counted(table, roles.counters)):
        return Clock(settled, notes)
    lost = np.r_[0, np.cumsum(timing.gap_sizes)]
    if lost[-1]:
        notes.append(f"Dropouts: {len(lost) - 1:,}, with {lost[-1]:,.0f} samples missing.")
    return Clock(settled, notes, timing.gap_rows, lost)


def _counted(table: Table, counters: Sequence[int]) -> Timing | None:
    """The dropouts that show as jumps in a column that counts the samples."""
    for column in counters:
        with suppress(UnusableTimesError):
            timing = measure(block[:, 0] for block in table.numbers([column]))
            if not _differ(1, timing.period):
                return timing
    return None


def _timing(path: Path, table: Table, column: int, stated: bool) -> Timing | None:
    try:
        return measure(block[:, 0] for block in table.numbers([column]))
    except UnusableTimesError as error:
        if not stated:
            raise FlowemgError(f"{error}. Mend the times, or pass --rate to do without.") from None
        warn(f"{path}: {error}, so the time column is not used.")
        return None


def _differ(one: float, other: float) -> bool:
    return abs(one - other) > RATE_TOLERANCE * one


def _likely_unit(period: float, expected: float | None) -> str:
    rates = {unit: 1 / (period * size) for unit, size in SECONDS.items()}
    for unit, rate in rates.items():
        if expected and not _differ(expected, rate):
            return unit
    # Decisions come as slowly as 5 Hz, with times in seconds; signals are faster.
    return next((u for u, rate in rates.items() if rate > (4.9 if u == "s" else 19)), "s")


def _roundest(rate: float, doubt: float) -> float:
    """The most likely nominal rate among those that the stamps allow."""
    two: float = 2.0 ** round(math.log2(rate))
    for candidate in (round(rate, -2), two, *(round(rate, digits) for digits in range(-1, 7))):
        if abs(candidate - rate) <= doubt * rate:
            return candidate
    return rate
