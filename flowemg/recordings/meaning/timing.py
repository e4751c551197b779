"""Settles a recording's rate, and the time of each of its rows."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ...base.errors import FlowemgError, warn
from ...base.limits import MAX_RATE
from ...base.units import RATE_TOLERANCE
from ...engine.streams import Array
from ..names import SECONDS
from ..table import Table
from .dropouts import Timing, UnusableTimesError, measure
from .roles import Roles

_FROM_TIMES = "comes from the time column"
_SMOOTHING = 2.0
"""The seconds over which the jitter of timestamps is averaged."""
_MAX_DRIFT = 1.4
"""Rows that are further apart than this many periods would soon count as lost."""


@dataclass(frozen=True)
class Rates:
    """What the caller says of the rate."""

    given: float | None = None
    """Overrules the file."""
    nominal: float | None = None
    """Yields to the file."""
    default: float | None = None
    """The last resort."""

    @property
    def expected(self) -> float | None:
        return self.given or self.nominal or self.default


@dataclass(frozen=True)
class TimeAxis:
    """A steady rate, and the places where samples are missing."""

    rate: float
    notes: list[str]
    gap_rows: Array = field(default_factory=lambda: np.empty(0))
    lost: Array = field(default_factory=lambda: np.zeros(1))
    """Samples missing so far: 0, then the total after each of `gap_rows`."""
    start: float = 0.0
    timestamps: Array | None = None
    """Each row's time, where the rows keep to another clock and not to the rate."""

    def times(self, rows: Array) -> Array:
        if self.timestamps is not None:
            return np.asarray(self.start + self.timestamps[rows])
        if len(self.gap_rows):
            rows = rows + self.lost[np.searchsorted(self.gap_rows, rows, "right")]
        return self.start + rows / self.rate


def settle(path: Path, table: Table, roles: Roles, rates: Rates) -> TimeAxis:
    """The time axis of a table's rows."""
    if table.rate is not None and not _is_rate(table.rate):
        if not rates.given:
            raise FlowemgError(f"it states a rate of {table.rate:g} Hz. Mend that, or pass --rate.")
        warn(f"{path} states {table.rate:g} Hz, but the given {rates.given:g} Hz is used.")
        table = replace(table, rate=None)
    if not math.isfinite(table.start):
        raise FlowemgError("its first row has no valid time. Mend it, or export it again.")
    if table.stamps is not None and len(table.stamps) > 1:
        axis = _timestamped(path, table, table.stamps, rates.given)
    else:
        axis = replace(_steady(path, table, roles, rates), start=table.start)
    if not _is_rate(axis.rate):
        raise FlowemgError(
            f"a rate of {axis.rate:g} Hz is outside the limits, {1 / MAX_RATE:g} to "
            f"{MAX_RATE:,} Hz. Give the true one with --rate."
        )
    return axis


def _is_rate(rate: float) -> bool:
    return 1 / MAX_RATE <= rate <= MAX_RATE


def _timestamped(path: Path, table: Table, timestamps: Array, rate: float | None) -> TimeAxis:
    """Follows the timestamps without their jitter, so that a file's streams stay in step."""
    place = f'{path}, stream "{table.name}"'
    stated = rate or table.rate
    notes = []
    if stated:
        origin = "was given" if rate else "is stated"
        notes.append(f"The rate, {stated:g} Hz, {origin}.")
    try:
        if not np.isfinite(timestamps).all():
            raise UnusableTimesError("some times are no numbers")
        timing = measure([timestamps])
    except UnusableTimesError as error:
        if not stated:
            raise FlowemgError(f'in "{table.name}", {error}. Pass --rate to do without.') from None
        warn(f"{place}: {error}, so its timestamps are not used, and it may be out of step.")
        return TimeAxis(stated, notes, start=table.start)
    measured = _roundest(1 / timing.period, timing.uncertainty)
    far = bool(stated and not 1 / _MAX_DRIFT < stated / measured < _MAX_DRIFT)
    if stated and _differ(stated, measured):
        used = "theirs" if far and not rate else f"{stated:g} Hz"
        warn(f"{place}: its timestamps give {measured:.5g} Hz, not {stated:g} Hz; {used} is used.")
        notes.append(f"The timestamps give {measured:.5g} Hz.")
    if rate and far:
        return TimeAxis(rate, notes, start=table.start)
    if far or not stated:
        stated = measured
        notes = [f"The rate, {measured:g} Hz, comes from the timestamps."]
    smoothed = _smoothed(timestamps, timing, stated)
    return TimeAxis(stated, notes, start=table.start, timestamps=smoothed)


def _smoothed(timestamps: Array, timing: Timing, rate: float) -> Array:
    """A line through the mean of every few seconds of each unbroken segment."""
    # A delay that builds up over many rows is a wandering clock; a dropout comes in one step.
    sudden = np.diff(timestamps)[timing.gap_rows - 1] > (1 + timing.gap_sizes / 2) * timing.period
    segments = []
    earliest = -math.inf
    for segment in np.split(timestamps, timing.gap_rows[sudden]):
        rows = np.arange(len(segment))
        delay = segment - rows * timing.period
        parts = np.array_split(rows, max(1, int(len(rows) / max(_SMOOTHING * rate, 100))))
        knots = [part.mean() for part in parts], [delay[part].mean() for part in parts]
        line = rows * timing.period + np.interp(rows, *knots)
        # Within a segment times must rise, and no step may be long enough to read as a loss.
        steps = np.clip(np.diff(line), 0.5 / rate, _MAX_DRIFT / rate)
        segments.append(max(earliest, line[0]) + np.r_[0, np.cumsum(steps)])
        earliest = segments[-1][-1] + timing.period
    return np.concatenate(segments)


def _steady(path: Path, table: Table, roles: Roles, rates: Rates) -> TimeAxis:
    """Rows on an even grid, with the dropouts that a time column or a counter shows."""
    timing = None
    measured = None
    guessed_unit = None
    optional = bool(rates.given or table.rate or rates.nominal)
    if roles.time:
        column, unit = roles.time
        timing = _timing(path, table, column, optional)
        if timing:
            if not unit:
                expected = rates.given or table.rate or rates.expected
                unit = guessed_unit = _likely_unit(timing.period, expected)
            measured = _roundest(1 / (timing.period * SECONDS[unit]), timing.uncertainty)
    rate, origin = _chosen_rate(path, rates, table.rate, measured)
    notes = [f"The rate, {rate:g} Hz, {origin}."]
    if guessed_unit:
        notes.append(f"The time column states no unit, and is taken to be in {guessed_unit}.")
        if guessed_unit != "s" and origin == _FROM_TIMES:
            warn(
                f"{path}: its times are taken to be in {guessed_unit}, which gives {rate:g} Hz. "
                "If that is wrong, pass --rate."
            )
    timing = timing or _counted(table, roles.counters)
    if not timing:
        return TimeAxis(rate, notes)
    lost = np.r_[0, np.cumsum(timing.gap_sizes)]
    if lost[-1]:
        notes.append(f"Dropouts: {len(lost) - 1:,}, with {lost[-1]:,.0f} samples missing.")
    return TimeAxis(rate, notes, timing.gap_rows, lost)


def _chosen_rate(
    path: Path, rates: Rates, stated: float | None, measured: float | None
) -> tuple[float, str]:
    """The rate that counts, and where it comes from. Warns of each one that it overrules."""
    given = rates.given
    if rates.nominal and not given:
        own = stated or measured or rates.nominal
        if _differ(rates.nominal, own):
            warn(f"{path}: its own rate, {own:g} Hz, is used in place of {rates.nominal:g} Hz.")
        else:
            given = rates.nominal
    if given and stated and _differ(given, stated):
        warn(f"{path} states {stated:g} Hz, but the given {given:g} Hz is used.")
    if rate := given or stated:
        if measured and _differ(rate, measured):
            warn(f"{path}: its times give {measured:g} Hz, but the stated {rate:g} Hz is used.")
        return rate, "was given" if given else "is stated"
    if measured:
        return measured, _FROM_TIMES
    if not rates.default:
        raise FlowemgError("it does not state its sampling rate. Give it, as in --rate 1000.")
    warn(f"{path} states no rate, so it takes the model's, {rates.default:g} Hz. Or pass --rate.")
    return rates.default, "is the model's"


def _counted(table: Table, counters: Sequence[int]) -> Timing | None:
    """The dropouts that show as jumps in a column that counts the samples."""
    for column in counters:
        with suppress(UnusableTimesError):
            timing = measure(block[:, 0] for block in table.numbers([column]))
            if not _differ(1, timing.period):
                return timing
    return None


def _timing(path: Path, table: Table, column: int, optional: bool) -> Timing | None:
    try:
        return measure(block[:, 0] for block in table.numbers([column]))
    except UnusableTimesError as error:
        if not optional:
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


def _roundest(rate: float, uncertainty: float) -> float:
    """The most likely nominal rate among those that the timestamps allow."""
    two: float = 2.0 ** round(math.log2(rate))
    for candidate in (round(rate, -2), two, *(round(rate, digits) for digits in range(-1, 7))):
        if abs(candidate - rate) <= uncertainty * rate:
            return candidate
    return rate
