"""Excel workbooks. A sheet becomes text, so that one reader finds the header, units and times."""

import csv
import io
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from ...engine.errors import FlowemgError, listed, needs_extra, warn
from ..table import Contents, Hints
from ..text.rows import text_tables


def is_xlsx(start: bytes) -> bool:
    parts = (b"[Content_Types].xml", b"docProps/", b"xl/", b"_rels/.rels")
    return start.startswith(b"PK\x03\x04") and start[30:].startswith(parts)


def open_xlsx(path: Path, hints: Hints) -> Contents:
    """The sheet that holds the most numbers."""
    with needs_extra("formats", "Reading an Excel file"):
        import openpyxl
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of styles and the like, which do not matter here
        try:
            sheets = {}
            for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()  # some programs state too few rows
                sheets[sheet.title] = _as_text(sheet.iter_rows(values_only=True))
        except Exception as error:  # damage shows in zip, zlib, XML or openpyxl's own errors
            raise FlowemgError(
                f"this Excel file is cut off or damaged ({error}). Save it again."
            ) from None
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


def _as_text(rows: Iterable[Sequence[object]]) -> tuple[int, bytes]:
    """The count of numbers in some rows, and a line of equal width for each."""
    count, lines = 0, []
    for row in rows:
        count += sum(isinstance(cell, int | float) for cell in row)
        cells = ["" if cell is None else " ".join(str(cell).split()) for cell in row]
        csv.writer(line := io.StringIO(), delimiter="\t", lineterminator="").writerow(cells)
        lines.append((line.getvalue(), len(cells)) if any(cells) else ("", 0))
    width = max((cells for _, cells in lines), default=0)
    padded = (text + "\t" * (width - cells) * bool(cells) + "\n" for text, cells in lines)
    return count, "".join(padded).encode()
