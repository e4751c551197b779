"""Cuts the table of a vendor's export into signals and events."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ...base.errors import listed, warn
from ...engine.streams import Array, Chunk
from ..names import label_text
from ..table import Column, Table
from ..text.counters import unwrapped

TIME = Column("time", "s")


def part(
    table: Table,
    columns: Mapping[int, Column],
    rate: float | None,
    name: str = "emg",
    start: float = 0.0,
    notes: Sequence[str] = (),
) -> Table:
    """Some columns of `table` as a table of their own. All are signals, but for TIME."""
    kept = list(columns)
    return Table(
        list(columns.values()),
        lambda picked: table.numbers([kept[column] for column in picked]),
        lambda column: table.cells(kept[column]),
        rate=rate,
        notes=notes,
        name=name,
        start=start,
        plain=TIME not in columns.values(),
    )


def ending_early(path: Path, table: Table, promised: float | None) -> Table:
    """`table` without the empty rows at its end, and with a warning if it is short of samples."""
    everything = range(len(table.columns))
    warned = False

    def numbers(picked: Sequence[int]) -> Iterator[Array]:
        nonlocal warned
        count = 0
        blank = 0  # empty rows, held back until a filled one shows that they are not the end
        for block in table.numbers(everything):
            filled = np.flatnonzero(~np.isnan(block).all(axis=1))
            end = int(filled[-1]) + 1 if len(filled) else 0
            if end:
                if blank:
                    yield np.full((blank, len(picked)), np.nan)
                yield np.ascontiguousarray(block[:end, list(picked)])
                count += blank + end
                blank = 0
            blank += len(block) - end
        if promised and count < promised - 1 and not warned:
            warned = True
            warn(
                f'{path}: "{table.name}" has {count:,} of the {promised:,.0f} samples that the '
                "header states, so the file may be cut short."
            )

    return replace(table, numbers=numbers)


def with_counter(signals: Table, source: Table, column: int, modulus: int) -> Table:
    """`signals` with a last column that unwraps a counter, so that lost samples show as gaps.

    A counter that does not step evenly at the start tells nothing, and is not used.
    """
    assert source.head is not None
    counts = source.head[:, column]
    steps = np.diff(counts[np.isfinite(counts)]) % modulus
    step = float(np.median(steps)) if len(steps) else 0.0
    if not step > 0 or np.mean(steps == step) < 0.9:
        return signals
    longer = replace(signals, columns=[*signals.columns, Column("sample index")], plain=False)
    positions = partial(unwrapped, source, column, modulus, step)
    return longer.with_computed(len(signals.columns), positions)


def marks(cells: Iterable[Array]) -> tuple[Array, list[str]]:
    """The rows at which a marker column takes a value other than blank or 0, and those values."""
    rows = []
    names = []
    first = 0
    current = ""
    for block in cells:
        # A block's first row may be a change too. The slice is for a block with no rows.
        for index in np.flatnonzero(np.r_[True, block[1:] != block[:-1]][: len(block)]):
            name = label_text(block[index])
            if name not in (current, "", "0"):
                rows.append(first + index)
                names.append(name)
            current = name
        first += len(block)
    return np.array(rows, np.int64), names


def values_at(table: Table, column: int, rows: Array) -> Array:
    found = np.empty(len(rows))
    if not len(rows):  # spares a pass over the file
        return found
    first = 0
    for block in table.numbers([column]):
        here = (rows >= first) & (rows < first + len(block))
        found[here] = block[rows[here] - first, 0]
        first += len(block)
    return found


def events(stream: str, names: Sequence[str], times: Sequence[float] | Array) -> dict[str, Chunk]:
    """A stream of events in order of time; none if there are no events."""
    order = np.argsort(times, kind="stable")
    chunk = Chunk(np.array(names, object)[order], np.array(times, np.float64)[order])
    return {stream: chunk} if names else {}


def left_out(why: str, names: Sequence[str]) -> list[str]:
    return [f"Left out ({why}): {listed(list(dict.fromkeys(names)))}."] if names else []


def emg_hint(names: Sequence[str]) -> list[str]:
    """A note on how to take the EMG alone, where other sensors share its stream."""
    if 0 < sum("emg" in name.lower() for name in names) < len(names):
        return ['Other channels share the rate of those named EMG: --channels "*EMG*" takes those.']
    return []
