"""What the readers of vendors' text exports share. They parse a header; text.py reads the rows."""

import io
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from statistics import mode
from typing import Any, TextIO

import numpy as np

from ...engine.errors import FlowemgError, listed, warn
from ...engine.files import decode
from ...engine.streams import Array, Chunk
from ..meaning.roles import label_text
from ..table import Column, Table
from ..text.encoding import open_lines
from ..text.layout import Layout, is_filler, is_number, split
from ..text.rows import text_table

TIME = Column("time", "s")
_HEAD_LINES = 600


def has_line(start: bytes, pattern: str) -> bool:
    """Whether one of a file's first lines begins with `pattern`, quotes aside."""
    text = decode(start).replace('"', "").replace("\r", "\n")
    return re.search(rf"^ *(?:{pattern})", text, re.MULTILINE | re.IGNORECASE) is not None


def number(text: str) -> float | None:
    return float(text.replace(",", ".").replace("−", "-")) if is_number(text) else None


def stated_rate(text: str) -> float:
    rate = number(text)
    if rate is None or not 0 < rate < np.inf:
        raise FlowemgError(f'its header gives "{text[:40]}" for the rate. Mend that line.')
    return rate


def separator_of(line: str) -> str:
    bare = re.sub(r'"[^"]*"', "", line)
    if re.fullmatch(r"\s*[^\s,;|]+( +[^\s,;|]+(,\d+)?)+\s*", bare):
        return " "
    return next((mark for mark in "\t;|," if mark in bare), " ")


@dataclass(frozen=True)
class Export:
    """A text file's first lines."""

    path: Path
    lines: Sequence[str]

    @classmethod
    def of(cls, path: Path) -> "Export":
        with open_lines(path) as file:
            return cls(path, [line.rstrip("\n") for line in islice(file, _HEAD_LINES)])

    def find(self, pattern: str, what: str, first: int = 0) -> int:
        """The index of the first line that begins with `pattern`, quotes aside."""
        for index in range(first, len(self.lines)):
            if re.match(rf" *(?:{pattern})", self.lines[index].replace('"', ""), re.IGNORECASE):
                return index
        raise FlowemgError(f"it has no {what}, so it is cut short or altered. Export it again.")

    def first_row(self, first: int) -> int:
        """The index of the first line with more numbers than words, though it may be faulty."""
        for index in range(first, len(self.lines)):
            separator = separator_of(line := self.lines[index])
            cells = [cell for cell in split(line, separator) if cell]
            if not is_filler(line, separator) and 2 * sum(map(is_number, cells)) > len(cells):
                return index
        raise FlowemgError("it has no rows of samples, so it may be cut short. Export it again.")

    def table(
        self,
        separator: str,
        skip: int,
        width: int,
        stop: int | None = None,
        ragged: bool = False,
    ) -> Table:
        """All the columns of the lines from `skip` up to `stop`.

        `ragged` rows may lack their last cells, or have notes beyond them.
        """

        @contextmanager
        def opener(path: Path) -> Iterator[TextIO]:
            with open_lines(path) as file:
                lines: Iterator[str] = islice(file, stop)
                if ragged:
                    lines = (_squared(line, separator, width) for line in lines)
                mended = io.TextIOWrapper(io.BufferedReader(_Lines(lines)), "utf-8")
                yield mended if ragged or stop else file

        with opener(self.path) as file:
            lines = [file.readline().rstrip("\n") for _ in range(skip + 50)]
        body = (line for line in lines[skip:] if not is_filler(line, separator))
        rows = [split(line, separator) for line in islice(body, 50)]
        cells = mode(map(len, rows)) if rows else 0
        if cells < width:
            raise FlowemgError(
                f"its header lists {width} columns, but the rows have {cells}, so it is "
                "cut short or altered. Export it again."
            )
        marks = "".join(cell for row in rows for cell in row if is_number(cell))
        decimal = "." if "." in marks else "," if "," in marks else ""
        layout = Layout(separator, decimal, skip, cells, [Column("value")] * width)
        return text_table(self.path, layout, lines, opener)


class _Lines(io.RawIOBase):
    """Lines as a file of UTF-8."""

    def __init__(self, lines: Iterator[str]) -> None:
        self._lines, self._held = lines, b""

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        held = self._held or "".join(islice(self._lines, 64)).encode()
        size = min(len(buffer), len(held))
        buffer[:size], self._held = held[:size], held[size:]
        return size


def _squared(line: str, separator: str, width: int) -> str:
    """A line with `width` cells. One without an end may be cut off, and is not filled up."""
    cells = line.rstrip("\n").replace(separator + " ", separator).split(separator)
    if '"' in line or not line.strip() or (len(cells) <= width and not line.endswith("\n")):
        return line
    return separator.join((cells + [""] * width)[:width]) + "\n"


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
    everything, warned = range(len(table.columns)), False

    def numbers(picked: Sequence[int]) -> Iterator[Array]:
        nonlocal warned
        count = blank = 0
        for block in table.numbers(everything):
            filled = np.flatnonzero(~np.isnan(block).all(axis=1))
            end = int(filled[-1]) + 1 if len(filled) else 0
            if end:
                if blank:
                    yield np.full((blank, len(picked)), np.nan)
                yield np.ascontiguousarray(block[:end, list(picked)])
                count, blank = count + blank + end, 0
            blank += len(block) - end
        if promised and count < promised - 1 and not warned:
            warned = True
            warn(
                f'{path}: "{table.name}" has {count:,} of the {promised:,.0f} samples that the '
                "header states, so the file may be cut short."
            )

    return replace(table, numbers=numbers)


def counted(signals: Table, source: Table, column: int, modulus: int) -> Table:
    """`signals` with a last column that unwraps a counter, so that lost samples show as gaps.

    A counter that does not step evenly at the start tells nothing, and is not used.
    """
    assert source.head is not None
    steps = np.diff(source.head[:, column]) % modulus
    step = float(np.median(steps)) if len(steps) else 0.0
    if not step > 0 or np.mean(steps == step) < 0.9:
        return signals
    width = len(signals.columns)

    def positions() -> Iterator[Array]:
        last, position = np.nan, -1.0
        for block in source.numbers([column]):
            jumps = np.diff(block[:, 0], prepend=last) % modulus / step
            found = position + np.cumsum(np.fmax(np.rint(jumps), 1))
            if len(found):
                last, position = block[-1, 0], found[-1]
            yield found[:, None]

    def numbers(picked: Sequence[int]) -> Iterator[Array]:
        if width not in picked:
            return signals.numbers(picked)
        if len(picked) == 1:
            return positions()
        blocks = zip(signals.numbers(range(width)), positions(), strict=True)
        return (np.ascontiguousarray(np.hstack(pair)[:, list(picked)]) for pair in blocks)

    columns = [*signals.columns, Column("sample index")]
    return replace(signals, columns=columns, numbers=numbers, plain=False)


def marks(cells: Iterable[Array]) -> tuple[Array, list[str]]:
    """The rows at which a marker column takes a value other than blank or 0, and those values."""
    rows, names, first, current = [], [], 0, ""
    for block in cells:
        for index in np.flatnonzero(np.r_[True, block[1:] != block[:-1]][: len(block)]):
            name = label_text(block[index])
            if name not in (current, "", "0"):
                rows.append(first + index)
                names.append(name)
            current = name
        first += len(block)
    return np.array(rows, np.int64), names


def values_at(table: Table, column: int, rows: Array) -> Array:
    found, first = np.empty(len(rows)), 0
    for block in table.numbers([column]) if len(rows) else ():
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
