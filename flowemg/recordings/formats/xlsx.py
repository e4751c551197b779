"""Excel workbooks. A sheet becomes text, so that one reader finds the header, units and times."""

import csv
import io
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from zipfile import ZipFile

from ...base.errors import FlowemgError, listed, needs_extra, warn
from ..damage import damaged
from ..limits import check_loadable
from ..table import Contents, Hints
from ..text.tables import text_tables

_FREE_CELLS = 1 << 22


def is_xlsx(start: bytes) -> bool:
    parts = (b"[Content_Types].xml", b"docProps/", b"xl/", b"_rels/.rels")
    return start.startswith(b"PK\x03\x04") and start[30:].startswith(parts)


def open_xlsx(path: Path, hints: Hints) -> Contents:
    """The sheet that holds the most numbers."""
    with needs_extra("formats", "Reading an Excel file"):
        import openpyxl
    # Its warnings are of styles and the like, which do not matter here.
    with damaged("Excel"), path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        unpacked = sum(member.file_size for member in ZipFile(file).filelist)
        check_loadable(path.stat().st_size, unpacked)
        sheets = {}
        for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()  # some programs state too few rows
            sheets[sheet.title] = _as_text(sheet.iter_rows(values_only=True), unpacked)
    if not sheets:
        raise FlowemgError("it has no sheet of cells. Give another file.")
    title = max(sheets, key=lambda name: (sheets[name][0], len(sheets[name][1])))
    count, text = sheets.pop(title)
    notes = [f'The sheet "{title}" is read.']
    if sheets:
        notes.append(f"Sheets left out: {listed(sheets)}.")
    if rivals := [name for name, (others, _) in sheets.items() if 10 * others > count]:
        warn(
            f'{path}: the sheet "{title}" is read, as it has the most numbers. To read '
            f"{listed(rivals)}, save each as a file of its own."
        )
    tables = text_tables(path, lambda _: io.TextIOWrapper(io.BytesIO(text), "utf-8"), "\t")
    return Contents([replace(table, notes=[*notes, *table.notes]) for table in tables])


def _as_text(rows: Iterable[Sequence[object]], unpacked: int) -> tuple[int, bytes]:
    """The count of numbers in some rows, and a line of equal width for each."""
    count = 0
    widest = 1
    lines = list[tuple[str, int]]()
    for row in rows:
        widest = max(widest, len(row))
        if len(lines) * widest > _FREE_CELLS + unpacked:  # a cell that is there takes many bytes
            raise FlowemgError(
                "a sheet has cells far outside its table. Delete those, and save it."
            )
        if not row:
            lines.append(("", 0))
            continue
        count += sum(isinstance(cell, int | float) for cell in row)
        cells = ["" if cell is None else " ".join(str(cell).split()) for cell in row]
        line = io.StringIO()
        csv.writer(line, delimiter="\t", lineterminator="").writerow(cells)
        lines.append((line.getvalue(), len(cells)) if any(cells) else ("", 0))
    width = max((cells for _, cells in lines), default=0)
    padded = (text + "\t" * (width - cells) + "\n" if cells else "\n" for text, cells in lines)
    return count, "".join(padded).encode()
