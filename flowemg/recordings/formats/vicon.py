"""Vicon Nexus exports: blocks such as Devices, Trajectories and Events, one below the other."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path

from ...base.errors import FlowemgError
from ...engine.streams import Chunk
from ..table import Column, Contents, Hints, Table
from ..text.encoding import open_lines
from ..text.layout import cell_at, is_filler, split
from .vendor_tables import emg_hint, events, part
from .vendor_text import Export, has_line, number, separator_of, stated_rate

_FIRST = "Devices|Events|Trajectories|Joints|Model Outputs|Segments|Gait Cycle Parameters"
_TITLE = re.compile(r'"?([A-Z][A-Za-z ]+)"?[,;|\s"]*$')
_FRAME = r"Frame\W+Sub Frame"


def is_vicon(start: bytes) -> bool:
    return has_line(start, rf"({_FIRST})[,;|\s]*\n+(\d[\d.]*[,;|\s]*\n|Subject\W)")


def open_vicon(path: Path, hints: Hints) -> Contents:
    tables: list[Table] = []
    found: dict[str, Chunk] = {}
    for title, top, stop in sorted(_blocks(path), key=lambda block: block[0] != "Devices"):
        with open_lines(path) as file:
            block = islice(file, top, stop)
            lines = [
                line.rstrip("\n") for line in islice(block, None if title == "Events" else 600)
            ]
        if title == "Events":
            found |= _events(lines)
        elif title == "Devices" or any(re.match(f'"?{_FRAME}', line) for line in lines):
            # Blank lines stand for those above, so that line numbers stay those of the file.
            table = _signals(Export(path, [""] * top + lines), title, top, stop)
            tables.append(table)
    if not any(table.name == "devices" for table in tables):
        raise FlowemgError("it has no Devices block, which holds the EMG. Export it with Devices.")
    # Devices at different rates come in blocks of their own.
    first = max(
        (table for table in tables if table.name == "devices"),
        key=lambda table: sum("emg" in column.name.lower() for column in table.columns),
    )
    others = [table for table in tables if table is not first]
    for index, table in enumerate(others):
        if any(table.name == earlier.name for earlier in others[:index]):
            others[index] = replace(table, name=f"{table.name}_{index + 1}")
    return Contents([replace(first, name="emg"), *others], found)


def _blocks(path: Path) -> Iterator[tuple[str, int, int | None]]:
    """Each block's title, the index of that line, and the index of the next block's."""
    title, top = "", 0
    with open_lines(path) as file:
        for index, line in enumerate(file):
            if match := _TITLE.match(line):
                if title:
                    yield title, top, index
                title, top = match[1].strip(), index
    yield title, top, None


def _signals(export: Export, title: str, top: int, stop: int | None) -> Table:
    names = export.find(_FRAME, f"column names in its {title} block", top)
    separator = separator_of(export.lines[names])
    skip = export.first_row(names + 1)
    filled = (line for line in export.lines[top + 1 : skip] if not is_filler(line, separator))
    rows = [split(line, separator) for line in filled]
    rate = stated_rate(rows[0][0])
    at = next(i for i, row in enumerate(rows) if row[0].lower() == "frame")
    headings = rows[at]
    owners = rows[at - 1] if at > 1 else []  # the first row is the rate
    units = rows[at + 1] if at + 1 < len(rows) else []
    width = max(i for i, heading in enumerate(headings) if heading) + 1
    columns = {}
    owner = ""
    for position in range(2, width):
        if not headings[position]:
            continue
        owner = cell_at(owners, position) or owner  # it is named above its first column alone
        name = f"{owner}: {headings[position]}" if owner else headings[position]
        columns[position] = Column(name, cell_at(units, position) or None)
    table = export.table(separator, skip, width, stop, ragged=title != "Devices")
    # Frames count from 1, and each has as many samples as there are sub-frames.
    counts = (split(line, separator)[:2] for line in export.lines[skip:])
    frames = [(int(c[0]), int(c[1])) for c in counts if len(c) == 2 and all(map(str.isdecimal, c))]
    frame, sub_frame = frames[0] if frames else (1, 0)
    per_frame = 1 + max((sub for _, sub in frames), default=0)
    start = ((frame - 1) * per_frame + sub_frame) / rate
    notes = emg_hint([column.name for column in columns.values()])
    return part(table, columns, rate, title.lower().replace(" ", "_"), start, notes)


def _events(lines: Sequence[str]) -> dict[str, Chunk]:
    """Rows of subject, context, name and time."""
    separator = separator_of(next((line for line in lines if "Context" in line), ","))
    names, times = [], []
    for line in lines:
        cells = split(line, separator)
        time = number(cell_at(cells, 3))
        if time is not None:
            names.append(f"{cells[1]} {cells[2]}".removeprefix("General ").strip())
            times.append(time)
    return events("events", names, times)
