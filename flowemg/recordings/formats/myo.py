"""Myo data capture: eight signed bytes a row, timed by the arrival of their packet of two rows."""

import re
from itertools import pairwise
from pathlib import Path

from ...base.files import decode
from ..table import Column, Contents, Hints
from .vendor_tables import part
from .vendor_text import Export, has_line, separator_of

_NAMES = [f"emg{number}" for number in range(1, 9)]
_HEADER = r"\W+".join(["timestamp", *_NAMES]) + r"\W*$"


def is_myo(start: bytes) -> bool:
    """Any table may have these headings, so the timestamps must also come in pairs."""
    if not has_line(start, _HEADER):
        return False
    text = decode(start).replace('"', "").replace("\r", "\n")
    timestamps = re.findall(r"^ *(\d{9,})(?:[,;|\t ]+-?\d{1,3}){8}[,;|\t ]*$", text, re.MULTILINE)
    return 3 * sum(one == other for one, other in pairwise(timestamps)) > len(timestamps)


def open_myo(path: Path, hints: Hints) -> Contents:
    export = Export.of(path)
    top = export.find(_HEADER, "line of column names")
    columns = {position: Column(name) for position, name in enumerate(_NAMES, 1)}
    table = export.table(separator_of(export.lines[top]), top + 1, len(columns) + 1)
    notes = ["Left out (times of arrival): timestamp. A Myo samples at 200 Hz."]
    return Contents([part(table, columns, None, notes=notes)])
