"""Turns one table of a file into streams."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from ...base.errors import FlowemgError, listed, warn
from ...base.units import unit_factor
from ...engine.streams import Array, Chunk, Spec, Stream
from ..damage import reading
from ..names import SECONDS, distinct, label_text
from ..table import Column, Table
from .roles import Roles
from .timing import Rates, TimeAxis, settle


def table_streams(
    path: Path, table: Table, roles: Roles, name: str, rates: Rates, unit: str | None
) -> dict[str, Stream]:
    """The table's signals, as the stream `name`; its targets; and its labels."""
    notes = [*table.notes, *roles.notes]
    streams = {}
    if roles.time and not roles.streams:  # events alone need no rate
        times = partial(_timestamps, table, *roles.time)
    else:
        axis = settle(path, table, roles, rates)
        notes = axis.notes + notes
        times = partial(_axis_times, axis)
        for role, chosen in roles.streams.items():
            own = name if role == "emg" else role
            columns = list(chosen.values())
            stated = common_unit(path, columns, unit if role == "emg" else None)
            mixed = _mixed_units(columns)
            if mixed and own == "emg" and not unit:
                units = listed(dict.fromkeys(c.unit for c in columns if c.unit))
                warn(f"{path} mixes the units {units}. Choose the signals with --channels.")
            spec = Spec(axis.rate, distinct(c.name for c in columns), stated, name=own)
            chunks = partial(_samples, path, table, list(chosen), axis)
            streams[own] = Stream(spec, chunks, notes + mixed)
    if roles.label is not None:
        events = partial(_changes, path, table, roles.label, times)
        streams["label"] = Stream(Spec(None, classes=(), name="label"), events, notes)
    return streams


def event_stream(name: str, events: Chunk, origin: float) -> Stream:
    if not np.isfinite(events.times).all():
        raise FlowemgError(f'an event of "{name}" has no valid time. Mend it, or export it again.')
    order = np.argsort(events.times, kind="stable")
    labels = np.array([str(label) for label in events.data], object)
    chunk = Chunk(labels[order], np.asarray(events.times, np.float64)[order] - origin)
    return Stream(Spec(None, classes=(), name=name), lambda: iter([chunk]))


def common_unit(path: Path, columns: Sequence[Column], given: str | None) -> str | None:
    stated = list(dict.fromkeys(column.unit for column in columns if column.unit))
    if given and any(unit_factor(unit, given) != 1 for unit in stated):
        warn(f"{path} states the unit {listed(stated)}, but is taken to be in {given}, as given.")
    if given:
        return given
    agreed = all(column.unit for column in columns) and not _mixed_units(columns)
    return stated[0] if agreed else None


def _mixed_units(columns: Sequence[Column]) -> list[str]:
    """A note of which channels are in each unit, if they differ."""
    units = list(dict.fromkeys(column.unit for column in columns if column.unit))
    if all(unit_factor(unit, units[0]) == 1 for unit in units):
        return []
    return [f"In {u}: {listed(c.name for c in columns if c.unit == u)}." for u in units]


def _samples(path: Path, table: Table, columns: Sequence[int], axis: TimeAxis) -> Iterator[Chunk]:
    row = 0
    with reading(path):
        for block in table.numbers(columns):
            if len(block):
                yield Chunk(block, axis.times(np.arange(row, row + len(block))))
            row += len(block)


def _axis_times(axis: TimeAxis) -> Callable[[Array], Array]:
    return axis.times


def _timestamps(table: Table, column: int, unit: str | None) -> Callable[[Array], Array]:
    """Looks up the timestamps of rows, which must be asked for in order."""
    blocks = (block[:, 0] for block in table.numbers([column]) if len(block))
    held = next(blocks, np.zeros(1))
    first = 0
    origin = held[0]

    def times(rows: Array) -> Array:
        nonlocal held, first
        found = np.empty(len(rows))
        for index, row in enumerate(rows):
            while row >= first + len(held):
                first, held = first + len(held), next(blocks)
            found[index] = held[row - first]
        untimed = rows[~np.isfinite(found - origin)]
        if len(untimed):
            raise FlowemgError(f"the event in row {untimed[0] + 1:,} has no time. Give it one.")
        return np.asarray(table.start + (found - origin) * SECONDS[unit or "s"])

    return times


def _changes(
    path: Path, table: Table, column: int, start_times: Callable[[], Callable[[Array], Array]]
) -> Iterator[Chunk]:
    row = 0
    current = None
    with reading(path):
        times = start_times()
        for cells in table.cells(column):
            rows, names = [], []
            # A block's first row may be a change too. The slice is for a block with no rows.
            for index in np.flatnonzero(np.r_[True, cells[1:] != cells[:-1]][: len(cells)]):
                name = label_text(cells[index])
                if name != current:
                    rows.append(row + index)
                    names.append(name)
                    current = name
            if rows:
                yield Chunk(np.array(names, object), times(np.array(rows)))
            row += len(cells)
