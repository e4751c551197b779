"""The rows of a text table. pyarrow parses each block; one that it refuses goes line by line."""

import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, suppress
from contextvars import copy_context
from pathlib import Path
from typing import TextIO

import numpy as np
import pyarrow as pa
import pyarrow.csv

from ...base.errors import FlowemgError
from ...engine.streams import Array
from .layout import MISSING, TextLayout, cell_value, is_filler, is_number, split, unguarded

Opener = Callable[[Path], AbstractContextManager[TextIO]]

_BLOCK = 1 << 20
_PASSED_OVER = "rows with no values were passed over. Write NaN for a missing sample."
_COMMENTED = (
    "rows that start with #, % or // were passed over. If they are samples, quote that cell."
)


class _Block:
    """Whole lines, with the number of the first."""

    def __init__(self, line: int, text: str) -> None:
        self.line = line
        self.text = text
        self.data = text.encode()
        self._codes = np.frombuffer(self.data, np.uint8)
        self.starts = np.r_[0, np.flatnonzero(self._codes == ord("\n")) + 1]

    def of(self, rows: Iterable[str]) -> "_Block":
        return _Block(self.line, "\n".join(rows) + "\n")

    def may_hold_filler(self, separator: str) -> bool:
        """Whether some line starts as a comment or a row without values does."""
        odd = np.isin(self._codes[self.starts[:-1]], list(f"{separator}#%/ ".encode())).any()
        return bool(odd or (b'"' in self.data and b'\n""' in b"\n" + self.data))

    def first_numbers(self, separator: str) -> Array:
        """The first column without splitting the rest, as times take a pass of their own."""
        import pyarrow.compute as pc

        ends = np.asarray(pc.find_substring(self._cut(self.starts), separator))
        # Cut each line in two at its first separator, and keep every other piece.
        bounds = np.repeat(self.starts, 2)[:-1]
        bounds[1::2] += np.maximum(ends, 0)
        cells = self._cut(bounds).take(np.arange(0, len(bounds) - 1, 2))
        return np.asarray(cells.cast(pa.float64()))

    def _cut(self, bounds: Array) -> pa.Array:
        buffers = map(pa.py_buffer, (bounds.astype(np.int32), self.data))
        return pa.StringArray.from_buffers(len(bounds) - 1, *buffers)


class Rows:
    """Passes over the columns of a text whose layout is known."""

    def __init__(
        self, path: Path, layout: TextLayout, opener: Opener, say: Callable[[str], None]
    ) -> None:
        self._path = path
        self._layout = layout
        self._open = opener
        self._say = say

    def numbers(self, picked: Sequence[int]) -> Iterator[Array]:
        """Blocks are parsed on other threads while the next is read."""
        ahead = deque[Future[Array]]()
        with ThreadPoolExecutor(2) as pool:
            for lines in self._blocks():
                # In the caller's context, where Python from 3.14 may keep its warning filters.
                ahead.append(pool.submit(copy_context().run, self._values, lines, picked))
                if len(ahead) > 2:
                    yield ahead.popleft().result()
            yield from (block.result() for block in ahead)

    def _values(self, lines: _Block, picked: Sequence[int]) -> Array:
        try:
            return np.stack(self._parse(lines, picked, pa.float64()), axis=1)
        except pa.ArrowInvalid:
            rows = [
                [self._number(cells[column], number, column) for column in picked]
                for number, cells in self._split(lines.line, lines.text)
            ]
            return np.array(rows, np.float64).reshape(-1, len(picked))

    def cells(self, column: int) -> Iterator[Array]:
        for lines in self._blocks():
            try:
                (values,) = self._parse(lines, [column], pa.string())
            except pa.ArrowInvalid:
                values = np.array(
                    [cells[column] for _, cells in self._split(lines.line, lines.text)], object
                )
            if "'" in lines.text:
                values = np.array([unguarded(value) for value in values], object)
            yield values

    def _blocks(self) -> Iterator[_Block]:
        with self._open(self._path) as file:
            for _ in range(self._layout.skip):
                file.readline()
            pieces = iter(lambda: file.read(_BLOCK) + file.readline(), "")
            line = self._layout.skip + 1
            text = next(pieces, "")
            for more in pieces:
                if len(more) < _BLOCK:  # the end, whose last line is judged by those above it
                    text += more
                    continue
                block = _Block(line, text)
                line += len(block.starts) - 1
                yield block
                text = more
            yield _Block(line, self._without_cut_line(line, text.rstrip("\0\x1a")) + "\n")

    def _without_cut_line(self, line: int, text: str) -> str:
        separator = self._layout.separator
        width = len(self._layout.columns)
        above, _, last = text.rstrip("\n").rpartition("\n")
        if is_filler(last, separator):
            return text
        cells = split(last, separator)
        cut = len(cells) < width or last.count('"') % 2 == 1
        if not cut and not text.endswith("\n") and len(cells) == width:
            before = [split(row, separator)[-1] for row in above.rsplit("\n", 20)[1:]]
            cut = _is_fragment(cells[-1], before)
        if not cut:
            return text
        number = line + above.count("\n") + 1 if above else line
        self._say(f"the last line ({number}) is cut off, and was left out.")
        return above + "\n"

    def _without_filler(self, block: _Block) -> _Block:
        """The rows alone. Says so if what it leaves out may have been samples."""
        separator = self._layout.separator
        if separator == " ":
            block = block.of(" ".join(row.split()) for row in block.text.split("\n"))
        if len(self._layout.columns) == 1 and "\n\n" in block.text.strip("\n"):
            self._say(_PASSED_OVER)
        if block.may_hold_filler(separator):
            if re.search(rf"\n{re.escape(separator)}+\n", block.text.rstrip(separator + "\n")):
                self._say(_PASSED_OVER)
            rows = []
            for row in block.text.split("\n"):
                if not is_filler(row, separator):
                    rows.append(row)
                elif self._holds_samples(row):
                    self._say(_COMMENTED)
            block = block.of(rows)
        return block

    def _holds_samples(self, comment: str) -> bool:
        width = len(self._layout.columns)
        rest = split(comment, self._layout.separator)[1:width]
        return len(rest) == width - 1 and 2 * sum(map(is_number, rest)) > len(rest)

    def _parse(self, block: _Block, picked: Sequence[int], kind: object) -> list[Array]:
        block = self._without_filler(block)
        separator = self._layout.separator
        if list(picked) == [0] and kind == pa.float64() and self._layout.decimal != ",":
            with suppress(pa.ArrowInvalid):
                return [block.first_numbers(separator)]
        layout = self._layout
        names = [str(column) for column in range(layout.cells)]
        wanted, spare = [names[column] for column in picked], names[len(layout.columns) :]
        table = pyarrow.csv.read_csv(
            pa.py_buffer(block.data),
            pyarrow.csv.ReadOptions(
                column_names=names, use_threads=False, block_size=len(block.data)
            ),
            pyarrow.csv.ParseOptions(delimiter=separator),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(wanted, kind) | dict.fromkeys(spare, pa.null()),
                include_columns=wanted + spare,
                null_values=MISSING,
                decimal_point=layout.decimal or ".",
            ),
        )
        if b'"' in block.data and len(table) != np.count_nonzero(np.diff(block.starts) > 1):
            raise pa.ArrowInvalid("a stray quote has joined rows")
        return [table.column(name).to_numpy() for name in wanted]

    def _split(self, line: int, text: str) -> Iterator[tuple[int, list[str]]]:
        separator = self._layout.separator
        width = len(self._layout.columns)
        for number, row in enumerate(text.split("\n"), line):
            if not is_filler(row, separator):
                cells = split(row, separator)
                if len(cells) < width or any(cells[width:]):
                    noun = "cell" if len(cells) == 1 else "cells"
                    raise FlowemgError(
                        f"line {number} has {len(cells)} {noun}, but the table has {width} "
                        "columns. Mend or remove that line."
                    )
                yield number, cells

    def _number(self, cell: str, line: int, column: int) -> float:
        foreign = {".": ",", ",": "."}.get(self._layout.decimal)
        if cell in MISSING or (is_number(cell) and not (foreign and foreign in cell)):
            return cell_value(cell)
        raise FlowemgError(
            f'line {line}, column {column + 1}: "{cell[:40]}" is not a number like the others. '
            "Mend it, or empty the cell if the sample is missing."
        )


def _is_fragment(cell: str, before: Sequence[str]) -> bool:
    """Whether the file's very last cell is only the start of a number like those above it."""
    if not before or not all(map(is_number, before)):
        return False
    if not is_number(cell):
        return bool(re.fullmatch(r"[-+\d.,eE]*", cell))
    decimals = [len(re.sub(r"^[^.,]*", "", text)) for text in (*before, cell)]
    return len(before) >= 10 and len(set(decimals[:-1])) == 1 and decimals[-1] < decimals[0]
