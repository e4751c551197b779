"""Noraxon exports: a row of keys, a row of values, then a whole record or one signal."""

from pathlib import Path

import numpy as np

from ...engine.streams import Chunk
from ..names import time_unit
from ..table import Column, Contents, Hints
from ..text.layout import split
from .vendor_tables import TIME, emg_hint, ending_early, events, marks, part, values_at
from .vendor_text import Export, has_line, number, separator_of, stated_rate

_KEYS = r"type\W.*begin_time\W.*frequency"
_EVENTS = {
    "marker": "markers",
    "markers": "markers",
    "activity": "activities",
    "activities": "activities",
}


def is_noraxon(start: bytes) -> bool:
    return has_line(start, _KEYS)


def open_noraxon(path: Path, hints: Hints) -> Contents:
    export = Export.of(path)
    top = export.find(_KEYS, "header")
    separator = separator_of(export.lines[top])
    names = export.find(r"time\b", "line of column names", top + 1)
    keys, values, headings = (
        split(export.lines[index].rstrip(separator + " "), separator)
        for index in (top, export.find(r"\w", "header", top + 1), names)
    )
    facts = dict(zip(map(str.lower, keys), values, strict=False))
    rate = stated_rate(facts.get("frequency", ""))
    marked = {i: _EVENTS[h.lower()] for i, h in enumerate(headings) if h.lower() in _EVENTS}
    signals = {i: _column(h, facts) for i, h in enumerate(headings) if i and h and i not in marked}
    table = export.table(separator, names + 1, len(headings))
    timed = time_unit(facts.get("time_units", "s")) == "s"
    start = 0.0
    if timed and table.head is not None and len(table.head):
        start = float(np.nan_to_num(table.head[0, 0]))
    found: dict[str, Chunk] = {}
    for position, stream in marked.items():
        rows, labels = marks(table.cells(position))
        found |= events(stream, labels, values_at(table, 0, rows) if timed else rows / rate)
    notes = emg_hint([column.name for column in signals.values()])
    columns = ({0: TIME} | signals) if timed else signals
    emg = part(table, columns, rate, start=start, notes=notes)
    return Contents([ending_early(path, emg, number(facts.get("count", "")))], found)


def _column(heading: str, facts: dict[str, str]) -> Column:
    """A record's headings hold the name and unit; one signal has them among its facts."""
    if "units" not in facts:
        name, comma, unit = heading.rpartition(",")
        return Column.headed(f"{name} ({unit})" if comma and " " not in unit else heading)
    name = facts.get("name", "")
    if heading != "value" or not name:
        name = f"{name} {heading}".strip()
    return Column(name, facts["units"] or None)
