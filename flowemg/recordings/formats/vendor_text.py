"""A vendor's text export: helps to parse its header, and opens the rows below it."""

import io
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from statistics import mode
from typing import Any, TextIO

import numpy as np

from ...base.errors import FlowemgError
from ...base.files import decode
from ..limits import check_width
from ..table import Column, Table
from ..text.encoding import open_lines
from ..text.layout import TextLayout, cell_value, decimal_mark, is_filler, is_number, split
from ..text.tables import first_lines, text_table


def has_line(start: bytes, pattern: str) -> bool:
    """Whether one of a file's first lines begins with `pattern`, quotes aside."""
    text = decode(start).replace('"', "").replace("\r", "\n")
    return re.search(rf"^ *(?:{pattern})", text, re.MULTILINE | re.IGNORECASE) is not None


def number(text: str) -> float | None:
    return cell_value(text) if is_number(text) else None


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
        return cls(path, first_lines(path))

    def find(self, pattern: str, what: str, first: int = 0) -> int:
        """The index of the first line that begins with `pattern`, quotes aside."""
        for index in range(first, len(self.lines)):
            if re.match(rf" *(?:{pattern})", self.lines[index].replace('"', ""), re.IGNORECASE):
                return index
        raise FlowemgError(f"it has no {what}, so it is cut short or altered. Export it again.")

    def first_row(self, first: int) -> int:
        """The index of the first line with more numbers than words, though it may be faulty."""
        for index in range(first, len(self.lines)):
            line = self.lines[index]
            separator = separator_of(line)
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

        check_width(width)

        @contextmanager
        def opener(path: Path) -> Iterator[TextIO]:
            with open_lines(path) as file:
                lines: Iterator[str] = islice(file, stop)
                if ragged:
                    lines = (_squared(line, separator, width) for line in lines)
                repaired = io.TextIOWrapper(io.BufferedReader(_Lines(lines)), "utf-8")
                yield repaired if ragged or stop else file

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
        check_width(cells)
        layout = TextLayout(separator, decimal_mark(rows), skip, cells, [Column("value")] * width)
        return text_table(self.path, layout, lines, opener)


class _Lines(io.RawIOBase):
    """Lines as a file of UTF-8."""

    def __init__(self, lines: Iterator[str]) -> None:
        self._lines = lines
        self._held = b""

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        held = self._held or "".join(islice(self._lines, 64)).encode()
        size = min(len(buffer), len(held))
        buffer[:size] = held[:size]
        self._held = held[size:]
        return size


def _squared(line: str, separator: str, width: int) -> str:
    """A line with `width` cells. One without an end may be cut off, and is not filled up."""
    cells = line.rstrip("\n").replace(separator + " ", separator).split(separator)
    if '"' in line or not line.strip() or (len(cells) <= width and not line.endswith("\n")):
        return line
    return separator.join((cells + [""] * width)[:width]) + "\n"
