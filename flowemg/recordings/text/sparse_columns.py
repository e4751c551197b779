"""Columns that are filled only every so many rows, as tables at their own rates."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ...engine.streams import Array
from ..meaning.roles import LABELS, is_index, stated_time_unit
from ..names import SECONDS
from ..table import Column, Table
from .layout import MISSING

_BLANK = {"nan", *(word.lower() for word in MISSING)}


def split_by_rate(table: Table, rows: Sequence[Sequence[str]]) -> list[Table]:
    """The table, then one for each set of columns that is filled only every so many rows."""
    groups: dict[tuple[int, ...], list[int]] = {}
    columns = list(table.columns)
    dense = False
    times = []
    for index, column in enumerate(columns):
        if stated_time_unit(column) is not None:
            times.append(index)
        elif not (column.unusable or column.name.lower() in LABELS):
            filled = [n for n, row in enumerate(rows) if row[index].lower() not in _BLANK]
            if _is_regular(filled, len(rows)):
                groups.setdefault(tuple(filled), []).append(index)
            else:
                dense = dense or not is_index(table, index, column)
    if not dense:
        return [table]
    slower = []
    for at, group in groups.items():
        name = columns[group[0]].name or f"column{group[0] + 1}"
        if name in ("emg", "label"):
            name += "_slow"
        if times or table.rate:
            slower.append(_slower(table, group, times[:1], at, name))
        else:
            slower.append(_held(table, group, name))
        for index in group:
            columns[index] = replace(columns[index], unusable=f'in the slower stream "{name}"')
    return [replace(table, columns=columns), *slower]


def _is_regular(filled: Sequence[int], count: int) -> bool:
    steps = np.diff(filled)
    if len(steps) < 2:
        return False
    usual = np.median(steps)
    if usual < 2:
        return False
    # A rate that does not divide the table's makes steps differ by one; but a step of 1 is no gap.
    slack = 1 if usual > 2 else 0
    even = np.mean(abs(steps - usual) <= slack) >= 0.8
    return bool(even and filled[0] <= 2 * usual and count - filled[-1] <= 2 * usual)


def _slower(
    table: Table, group: Sequence[int], time: Sequence[int], at: Sequence[int], name: str
) -> Table:
    """The filled rows of some columns, after their times or else their numbers in the file."""

    def numbers(picked: Sequence[int]) -> Iterator[Array]:
        row = 0
        for block in table.numbers([*time, *group]):
            if not time:
                block = np.c_[(row + np.arange(len(block))) / (table.rate or 1), block]
            row += len(block)
            yield np.ascontiguousarray(block[~np.isnan(block[:, 1:]).all(axis=1)][:, picked])

    clock = table.columns[time[0]] if time else Column("time", "s")
    start = at[0] / (table.rate or 1)
    if time:
        timestamps = next(table.numbers(time))[:, 0]
        start = (timestamps[at[0]] - timestamps[0]) * SECONDS[stated_time_unit(clock) or "s"]
    return Table(
        [clock, *(table.columns[index] for index in group)],
        numbers,
        lambda column: (block[:, 0] for block in numbers([column])),
        notes=[f"Its columns are filled once in {np.diff(at).mean():.3g} rows."],
        name=name,
        start=float(start),
    )


def _held(table: Table, group: Sequence[int], name: str) -> Table:
    """Sparse columns with each value repeated up to the next, for a file that has no clock."""

    def numbers(picked: Sequence[int]) -> Iterator[Array]:
        last = np.full((1, len(group)), np.nan)
        for block in table.numbers(group):
            # Row 0 is the value carried over, so the running maximum is the latest filled row.
            rows = np.where(np.isnan(block).all(axis=1), 0, np.arange(1, len(block) + 1))
            held = np.vstack([last, block])[np.maximum.accumulate(np.r_[0, rows])]
            last = held[-1:]
            yield np.ascontiguousarray(held[1:, picked])

    return Table(
        [table.columns[index] for index in group],
        numbers,
        lambda column: (block[:, 0] for block in numbers([column])),
        notes=["The file has no times and states no rate, so each value is held until the next."],
        name=name,
    )
