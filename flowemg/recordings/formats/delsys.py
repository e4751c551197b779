"""Delsys EMGworks and Trigno Discover exports, in which each column has a rate of its own."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from ...base.errors import FlowemgError
from ...engine.streams import Chunk
from ..table import Column, Contents, Hints, Table
from ..text.encoding import open_lines
from ..text.layout import cell_at, split
from .vendor_tables import TIME, emg_hint, ending_early, events, left_out, part
from .vendor_text import Export, has_line, number, separator_of, stated_rate

_X = r"X ?\[s\]"
_LABEL = re.compile(
    r"Label: (?P<name>.*?) Sampling frequency: (?P<rate>\S+) Number of points: (?P<count>\d+)"
    r".*? Unit: (?P<unit>.*?) ?Domain"
)
_APPLICATION = r"Application:\W*Trigno Discover"


@dataclass(frozen=True)
class _Channel:
    position: int
    column: Column
    time: int | None
    rate: float | None
    count: float | None = None


def is_emgworks(start: bytes) -> bool:
    return has_line(start, rf"Label: .* Sampling frequency: |{_X}[,;|\t]")


def is_discover(start: bytes) -> bool:
    return has_line(start, _APPLICATION)


def open_emgworks(path: Path, hints: Hints) -> Contents:
    export = Export.of(path)
    top = export.find(_X, "line of column names")
    separator = separator_of(export.lines[top])
    headings = split(export.lines[top].rstrip(separator + " "), separator)
    matches = (_LABEL.search(line) for line in export.lines[:top])
    labels = [match for match in matches if match]
    times = [i for i, heading in enumerate(headings) if re.match(_X, heading, re.IGNORECASE)]
    signals = [i for i in range(len(headings)) if i not in times]
    if not times or len(labels) not in (0, len(signals)):
        raise FlowemgError(
            f"its header describes {len(labels)} channels, but {len(signals)} columns follow. "
            "Export it again."
        )
    channels = []
    for order, position in enumerate(signals):
        time = max(i for i in times if i < position)
        if labels:
            label = labels[order]
            column = Column(label["name"], label["unit"] or None)
            rate, count = stated_rate(label["rate"]), float(label["count"])
            channels.append(_Channel(position, column, time, rate, count))
        else:
            channels.append(_Channel(position, Column.headed(headings[position]), time, None))
    table = export.table(separator, top + 1, len(headings), ragged=True)
    return Contents(_by_rate(path, table, channels, []))


def open_discover(path: Path, hints: Hints) -> Contents:
    export = Export.of(path)
    top = export.find(_APPLICATION, "header")
    separator = separator_of(export.lines[top])
    skip = export.first_row(top)
    lines = (line for line in export.lines[top:skip] if line.strip(separator + ' "'))
    rows = [split(line, separator) for line in lines]
    rows = [row for row in rows if not re.search(r":$|^sensor mode", row[0])]
    rates = next((row for row in rows if any(cell.endswith(" Hz") for cell in row)), [])
    named = rows[: rows.index(rates)] if rates else rows
    if not named:
        raise FlowemgError("it has no line of column names. Export it again.")
    headings = named[-1]
    sensors = named[0] if len(named) > 1 else []
    headings = headings[: max(i for i, heading in enumerate(headings) if heading) + 1]
    channels = []
    irregular = []
    sensor = ""
    time = None
    for position, heading in enumerate(headings):
        # A sensor is named above its first column alone, and has its own columns of times.
        if owner := cell_at(sensors, position):
            sensor = re.sub(r"\s*\(\d+\)$", "", owner) + ": "
            time = None
        name, _, unit = heading.removesuffix(")").partition(" (")
        stated = cell_at(rates, position).removesuffix("Hz").strip()
        if name.endswith("Time Series") or re.match(_X, heading):
            time = position
        elif (rates and not stated) or stated.startswith("-") or number(stated) == 0:
            irregular.append(name or f"column {position + 1}")
        else:
            rate = stated_rate(stated) if rates else None
            channels.append(_Channel(position, Column(sensor + name, unit or None), time, rate))
    table = export.table(separator, skip, len(headings), ragged=True)
    tables = _by_rate(path, table, channels, left_out("no steady rate", irregular))
    return Contents(tables, _markers(path, separator, skip, rows[-1]))


def _by_rate(
    path: Path, table: Table, channels: Sequence[_Channel], notes: Sequence[str]
) -> list[Table]:
    """A table for each rate and start, the one with the most EMG channels first."""
    head = table.head
    if head is None or not len(head) or not channels:
        raise FlowemgError("it has no whole row of samples at a steady rate. Export it again.")
    groups: dict[tuple[float, float], list[_Channel]] = {}
    for channel in channels:
        times = np.zeros(1) if channel.time is None else head[:, channel.time]
        step = times[1] - times[0] if len(times) > 1 else 0
        if channel.rate:
            pace = channel.rate
        elif step > 0:
            pace = float(f"{1 / step:.4g}")  # rounded, so that channels of one rate fall together
        else:
            pace = 0.0
        groups.setdefault((pace, float(np.nan_to_num(times[0]))), []).append(channel)

    def emg_count(key: tuple[float, float]) -> int:
        return sum("EMG" in c.column.name.rpartition(":")[2].upper() for c in groups[key])

    tables: list[Table] = []
    for key in sorted(groups, key=lambda key: (-emg_count(key), -key[0])):
        pace, start = key
        group = groups[key]
        if not tables:
            name = "emg"
        elif emg_count(key):
            name = f"emg_{pace:.0f}hz"
        else:
            name = f"sensors_{pace:.0f}hz"
        if any(name == other.name for other in tables):
            name += f"_{len(tables)}"
        longest = max(group, key=lambda channel: channel.count or 0)
        columns = {channel.position: channel.column for channel in group}
        said = [*notes, *emg_hint([c.name.rpartition(":")[2] for c in columns.values()])]
        if longest.time is not None:
            columns[longest.time] = TIME
        whole = part(table, columns, longest.rate, name, start, said)
        tables.append(ending_early(path, whole, longest.count))
    return tables


def _markers(path: Path, separator: str, skip: int, headings: Sequence[str]) -> dict[str, Chunk]:
    """Discover lists its markers to the right of the first rows."""
    if not {"Label", "Time (s)"} <= set(headings):
        return {}
    label, time = headings.index("Label"), headings.index("Time (s)")
    names, times = [], []
    with open_lines(path) as file:
        for line in islice(file, skip, None):
            cells = split(line, separator)
            seconds = number(cell_at(cells, time))
            if seconds is None:
                break
            names.append(cells[label] or cells[label - 1])
            times.append(seconds)
    return events("markers", names, times)
