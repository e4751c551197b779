"""Turns a column of clock times, with or without dates, into seconds."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from itertools import repeat

import numpy as np
import pyarrow as pa

from ...base.errors import FlowemgError
from ...engine.streams import Array
from ..meaning.roles import stated_time_unit
from ..table import Column, Table

_CLOCK = (
    r"(?i)^\s*(?P<date>[^:]*?\d[T ,_]+)?(?:(?P<hour>\d+):)?(?P<minute>\d\d?):(?P<second>\d\d?)"
    r"(?:(?P<fraction>[.,]\d+)|:(?P<milli>\d{1,3}))?\s*(?:(?P<half>[ap])\.?m\.?)?"
    r"\s*(?:z|utc|gmt)?(?:(?P<east>[+-]\d\d):?(?:\d\d)?)?\s*$"
)
_DATES = ("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y", "%d %b %Y", "%b %d %Y")
_HOUR, _DAY = 3600, 86400


def with_clock(table: Table, rows: Sequence[Sequence[str]], say: Callable[[str], None]) -> Table:
    """A table whose column of clock times is in seconds, unless another column is already."""
    texts = {
        index: [row[index] for row in rows[:32] if row[index]]
        for index, column in enumerate(table.columns)
        if column.unusable == "text"
    }
    clocks = [i for i, cells in texts.items() if 2 * sum(map(_is_clock, cells)) > len(cells)]
    if not clocks or any(stated_time_unit(column) is not None for column in table.columns):
        return table
    clock = max(clocks, key=lambda index: len(set(texts[index])))
    date = next((i for i in (clock - 1, clock + 1) if texts.get(i) and _days(texts[i][0])), None)

    def values() -> Iterator[Array]:
        days: Iterator[Array | None] = repeat(None) if date is None else table.cells(date)
        return _seconds(zip(table.cells(clock), days, strict=False), say)

    columns = list(table.columns)
    columns[clock] = Column(columns[clock].name or "time", "s")
    if date is not None:
        columns[date] = replace(columns[date], unusable="the date")
    notes = [*table.notes, f'The column "{columns[clock].name}" is read as clock times.']
    return replace(table.with_computed(clock, values), columns=columns, notes=notes)


def _is_clock(cell: str) -> bool:
    """Whether a cell is a time to the second or finer. "12:30" may be hours and minutes."""
    match = re.match(_CLOCK, cell)
    return bool(match and (match["hour"] or match["fraction"]))


def _seconds(
    blocks: Iterable[tuple[Array, Array | None]], say: Callable[[str], None]
) -> Iterator[Array]:
    """Seconds since the first midnight, from blocks of times and of their dates, if apart."""
    import pyarrow.compute as pc

    row = 0
    passed = 0.0  # seconds from the first midnight to the latest
    before, day = np.nan, ""  # the time and date of the last row so far
    for cells, apart in blocks:
        parts = pc.extract_regex(pa.array(cells, pa.string()), _CLOCK)
        known = parts.is_valid().to_numpy(zero_copy_only=False)
        invalid = np.flatnonzero(~known & (cells != ""))
        if len(invalid):
            index = invalid[0]
            raise FlowemgError(
                f'row {row + index + 1:,} of the samples: "{cells[index][:40]}" is not a time '
                "like the others. Mend it, or empty the cell."
            )
        found = np.full(len(cells), np.nan)
        row += len(cells)
        if known.any():
            parts = parts.filter(known)
            times = _since_midnight(parts)
            dates = _texts(parts, "date") if apart is None else apart[known]
            # With no date, a clock that falls back by most of its round has gone round.
            turn = _DAY if parts.field("hour")[0].as_py() else _HOUR
            wrapped = (np.diff(times, prepend=before) < -0.75 * turn) & (dates == "")
            jumps = np.where(wrapped, turn, 0)
            dates = np.concatenate([np.array([day], object), dates])
            for index in np.flatnonzero((dates[1:] != dates[:-1]) & (dates[:-1] != "")):
                jumps[index] = _DAY * _days_between(dates[index], dates[index + 1], say)
            found[known] = times + passed + np.cumsum(jumps)
            passed += jumps.sum()
            before = times[-1]
            day = dates[-1]
        yield found


def _texts(parts: pa.StructArray, name: str) -> Array:
    return np.asarray(parts.field(name).to_numpy(zero_copy_only=False))


def _since_midnight(parts: pa.StructArray) -> Array:
    import pyarrow.compute as pc

    def number(name: str) -> Array:
        text = pc.replace_substring(parts.field(name), ",", ".")
        return np.asarray(pc.if_else(pc.equal(text, ""), "0", text).cast(pa.float64()))

    half = _texts(parts, "half")
    hour = number("hour")
    afternoon = (half == "p") | (half == "P")
    hour = np.where(half == "", hour, hour % 12 + np.where(afternoon, 12, 0))
    whole = _HOUR * (hour - number("east")) + 60 * number("minute") + number("second")
    return np.asarray(whole + number("fraction") + number("milli") / 1000)


def _days(date: str) -> dict[str, int]:
    """The day that a date names, by each way of reading it."""
    days = {}
    words = " ".join(re.findall(r"\w+", date.rstrip("Tt_")))
    for form in _DATES:
        with suppress(ValueError):
            days[form] = datetime.strptime(words, form).toordinal()
    return days


def _days_between(one: str, other: str, say: Callable[[str], None]) -> int:
    first, second = _days(one), _days(other)
    spans = {second[form] - first[form] for form in first.keys() & second.keys()}
    span = min(spans, key=abs, default=1)
    if len(spans) != 1:
        one, other = (date.strip("T ,_") for date in (one, other))
        say(f'the dates "{one}" and "{other}" are ambiguous, and taken as {span} day(s) apart.')
    return span
