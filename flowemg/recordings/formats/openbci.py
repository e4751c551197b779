"""OpenBCI GUI recordings. Since version 5 the columns have names; before, only an order."""

import re
from pathlib import Path

from ...base.errors import FlowemgError
from ..table import Column, Contents, Hints
from ..text.layout import is_number, split
from .vendor_tables import events, left_out, marks, part, values_at, with_counter
from .vendor_text import Export, has_line, separator_of, stated_rate


def is_openbci(start: bytes) -> bool:
    return has_line(start, r"%\s*OpenBCI Raw")


def open_openbci(path: Path, hints: Hints) -> Contents:
    export = Export.of(path)
    top = export.find(r"%\s*OpenBCI Raw", "header")
    skip = export.first_row(top)
    header = "\n".join(export.lines[:skip])
    separator = separator_of(export.lines[skip])
    stated = re.search(r"Sample Rate\W+(\d+([.,]\d+)?)", header, re.IGNORECASE)
    rate = stated_rate(stated[1]) if stated else None
    named = next((line for line in export.lines[:skip] if "EXG Channel" in line), None)
    if named:
        headings = split(named.rstrip(separator + " "), separator)
    else:
        headings = _unnamed(header, split(export.lines[skip].rstrip(separator + " "), separator))
    unit = "uV" if "microvolts" in header else None
    signals = {i: Column(h, unit) for i, h in enumerate(headings) if h.startswith("EXG")}
    marker = next((i for i, h in enumerate(headings) if h.startswith("Marker")), None)
    others = [h for i, h in enumerate(headings) if i and i not in signals and i != marker]
    table = export.table(separator, skip, len(headings))
    emg = part(table, signals, rate, notes=left_out("auxiliary", others))
    if len(signals) > 4:  # a Cyton counts to 255; how a Ganglion counts depends on its firmware
        emg = with_counter(emg, table, 0, 256)
    if marker is None or not rate:
        return Contents([emg])
    rows, names = marks(table.cells(marker))
    positions = rows if emg.plain else values_at(emg, len(signals), rows)
    return Contents([emg], events("markers", names, positions / rate))


def _unnamed(header: str, row: list[str]) -> list[str]:
    """Names for the old layout: an index, the channels, auxiliary values, then times."""
    values = next((i for i, cell in enumerate(row) if not is_number(cell)), len(row)) - 1
    stated = re.search(r"Number of channels\W+(\d+)", header, re.IGNORECASE)
    count = int(stated[1]) if stated else max((n for n in (4, 8, 16) if n <= values), default=0)
    if not 0 < count <= values:
        raise FlowemgError(
            "its first row has too few values for its board. Check that it is whole."
        )
    channels = [f"EXG Channel {n}" for n in range(count)]
    auxiliary = ["accelerometer and other inputs"] * (values - count)
    times = ["time"] * (len(row) - values - 1)
    return ["Sample Index", *channels, *auxiliary, *times]
