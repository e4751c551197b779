"""Opens delimited text as tables."""

from collections.abc import Callable, Sequence
from itertools import islice
from pathlib import Path

import numpy as np

from ...base.errors import warn
from ..table import Contents, Hints, Table
from .clock_times import with_clock
from .counters import with_counters_unwrapped
from .encoding import open_lines
from .layout import TextLayout, cell_value, is_filler, sniff, split
from .rows import Opener, Rows
from .sparse_columns import split_by_rate

_HEAD_LINES = 500
_PIECE = 1 << 16
_HEAD_SIZE = 1 << 22


def first_lines(path: Path, opener: Opener = open_lines) -> list[str]:
    """Enough whole lines to show how a file is laid out."""
    with opener(path) as file:
        text = ""
        count = 0
        while count < _HEAD_LINES and len(text) < _HEAD_SIZE:
            more = file.read(_PIECE) + file.readline()
            if not more:
                break
            text += more
            count += more.count("\n")
    return text.rstrip("\0\x1a").split("\n")  # padding, and DOS's end-of-file mark


def open_text(path: Path, hints: Hints) -> Contents:
    return Contents(text_tables(path))


def text_tables(path: Path, opener: Opener = open_lines, separator: str = "") -> list[Table]:
    """The tables, one for each rate, in a text whose layout must be worked out."""
    lines = first_lines(path, opener)
    layout = sniff(lines, separator)
    rows = _first_rows(layout, lines, 1000)
    table = text_table(path, layout, lines, opener)
    return split_by_rate(with_clock(table, rows, _warner(path)), rows)


def text_table(
    path: Path, layout: TextLayout, lines: Sequence[str], opener: Opener = open_lines
) -> Table:
    """The table in a file whose layout is known, and which starts with `lines`."""
    rows = Rows(path, layout, opener, _warner(path))
    width = len(layout.columns)
    first = _first_rows(layout, lines, 32)
    head = np.array([[cell_value(cell) for cell in cells] for cells in first]).reshape(-1, width)
    if layout.misfit:
        warn(f"{path}: line {layout.skip} does not fit the {width} columns below it. Check it.")
    notes = [f"The rows start at line {layout.skip + 1}."] if layout.skip > 1 else []
    table = Table(layout.columns, rows.numbers, rows.cells, head, layout.rate, notes)
    return with_counters_unwrapped(table)


def _first_rows(layout: TextLayout, lines: Sequence[str], count: int) -> list[list[str]]:
    body = (line for line in lines[layout.skip :] if not is_filler(line, layout.separator))
    rows = (split(line, layout.separator) for line in body)
    width = len(layout.columns)
    return [cells[:width] for cells in islice(rows, count) if len(cells) >= width]


def _warner(path: Path) -> Callable[[str], None]:
    """Warns once of each thing, however many passes are made."""
    said = set[str]()

    def say(message: str) -> None:
        if message not in said:
            said.add(message)
            warn(f"{path}: {message}")

    return say
