"""Works out how a text table is laid out, from its first lines."""

import csv
import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

from ...base.errors import FlowemgError
from ..limits import check_width
from ..names import UNIT
from ..table import Column

_COMMENT = re.compile(r"\s*(%|//|#(?!N/A|[A-Z/0]+[!?]|#+[,;\t]))")  # but no spreadsheet error
MISSING = ("", "NA", "N/A", "n/a", "#N/A", "null", "NULL", "None")
_NUMBER = re.compile(r"[+\-−]?((\d+([.,]\d+|\.)?|[.,]\d+)(e[+-]?\d+)?|nan|inf(inity)?)", re.I)
_RATE = re.compile(
    r"(?:\bsampl\w*[ _]?(?:rate|freq\w*)|\bfs|^\W*rate)\W*(k?hz)?\W*?"
    r"(\d+(?:\.\d+|,\d{1,2})?(?:e\+?\d{1,2}|e\+0\d\d)?)(?![.,]?\d|e[+-]?\d)\W*(k?hz)?",
    re.I,
)
_SAMPLE = 12


@dataclass(frozen=True)
class TextLayout:
    """All that it takes to read the rows of a text table."""

    separator: str
    """A space stands for any run of blanks."""
    decimal: str
    """The decimal mark; empty if none was seen."""
    skip: int
    """Lines before the first row."""
    cells: int
    """Cells in a usual row, with any empty ones that trailing separators make."""
    columns: Sequence[Column]
    rate: float | None = None
    misfit: bool = False
    """Whether the line above the rows looks like a header for another number of columns."""


def split(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = " ".join(line.split())
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]
    return [cell.strip() for cell in cells]


def cell_at(cells: Sequence[str], index: int) -> str:
    """A cell of a row that may stop short of it, in which case it is empty."""
    return cells[index] if index < len(cells) else ""


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def is_filler(line: str, separator: str) -> bool:
    """Whether a line is a comment, or holds nothing but separators."""
    rest = line.strip(separator + " \t")
    if '""' + separator in rest:
        rest = rest.strip(separator + '"')
    return not rest or _COMMENT.match(line) is not None


def sniff(lines: Sequence[str], separator: str = "") -> TextLayout:
    """The layout of the table that starts with `lines`. The last of them show what a row is."""
    filled = (line for line in reversed(lines) if line.strip(',;|" \t'))
    last = list(islice((line for line in filled if not is_filler(line, ",")), _SAMPLE))
    separator = separator or _separator(last)
    rows = [split(line, separator) for line in last]
    rows = [row for row in rows if any(map(is_number, row))]
    if not rows:
        raise FlowemgError("it holds no rows of numbers. Give a table with a row for each sample.")
    lengths = Counter(map(len, rows))
    count = max(lengths, key=lambda length: (lengths[length], length))  # the longer wins a tie
    check_width(count)
    rows = [row for row in rows if len(row) == count]
    # The rows run backwards, so a column's first cell is its latest, and surely no heading.
    numeric = [_balance(column) >= 0 or is_number(column[0]) for column in _transposed(rows)]
    width = max(map(_extent, rows))
    skip, names, units = _header(lines, separator, numeric[:width])
    # A last column that is empty in the sampled rows may have a name, or values further up.
    body = [line for line in lines[skip:] if line.strip(",;\t ")] if count > width else []
    width = max(width, min(count, _extent(names)), *(_extent(split(b, separator)) for b in body), 1)
    columns = []
    below = list[list[str]]()
    for index, values in enumerate(_transposed(rows)[:width]):
        unusable = "" if numeric[index] else "text"
        if not any(values):
            below = below or [split(line, separator) for line in lines[skip:]]
            first = next((row[index] for row in below if cell_at(row, index)), None)
            if first is None:
                unusable = "empty"
            elif _balance([first]) < 0:
                unusable = "text"
            else:
                unusable = ""
        name, unit = cell_at(names, index), cell_at(units, index)
        columns.append(Column.headed(unguarded(name), unit.strip("()[] "), unusable))
    decimal = decimal_mark(rows)
    above = lines[skip - 1] if skip and separator != " " else ""
    headings = 0 if is_filler(above, separator) else _extent(split(above, separator))
    # One heading over two columns of whole numbers may be one column with decimal commas.
    maybe_decimal_commas = separator == "," and width == 2 and not decimal
    min_headings = 1 if maybe_decimal_commas else 2
    misfit = headings > width or (not names and headings >= min_headings)
    return TextLayout(separator, decimal, skip, count, columns, _stated_rate(lines[:skip]), misfit)


def unguarded(text: str) -> str:
    """Text without the apostrophe that keeps a spreadsheet from taking it for a formula."""
    return text[1:] if re.match(r"'+\s*[=+\-@]", text) else text


def _transposed(rows: Sequence[Sequence[str]]) -> list[tuple[str, ...]]:
    return list(zip(*rows, strict=True))


def _extent(cells: Sequence[str]) -> int:
    """How many cells there are, up to the last filled one."""
    return next((n for n in range(len(cells), 0, -1) if cells[n - 1]), 0)


def _balance(cells: Sequence[str]) -> int:
    """Numbers less words."""
    return sum(1 if is_number(cell) else -1 for cell in cells if cell not in MISSING)


def _separator(lines: Sequence[str]) -> str:
    text = "\n".join(lines)
    pairs = [line for line in lines if re.fullmatch(r"-?\d+(,\d+)?", line.strip())]
    if len(pairs) >= len(lines) - 1 and re.search(r",0\d|^-0,", "\n".join(pairs), re.M):
        return ";"  # one column with decimal commas: no whole number is written 05 or -0

    def score(separator: str) -> int:
        cells = [cell for line in lines for cell in split(line, separator) if cell]
        return 3 * sum(map(is_number, cells)) - len(cells)

    present = [separator for separator in "\t;|, " if separator in text] or [","]
    return max(present, key=score) if len(present) > 1 else present[0]


def _header(
    lines: Sequence[str], separator: str, numeric: Sequence[bool]
) -> tuple[int, list[str], list[str]]:
    """The count of lines above the rows, and the names and units among them."""
    width = len(numeric)
    skip = 0
    run = 0  # lines so far that look like rows of samples
    firm = False  # whether the names come from a line that is no comment
    names: list[str] = []
    units: list[str] = []
    for number, line in enumerate(lines, 1):
        comment = is_filler(line, separator)
        if comment and (run or not line.strip(separator + '" \t')):
            continue
        bare = re.sub(r"^\s*[#%/]+ ?(?![,;\t])", "", line) if comment else line
        cells = split(bare, separator)
        if separator == " " and len(cells) > width:
            cells = re.findall(r"\S+(?: +[(\[].*?[)\]])?", bare)
        values = [cell for cell, wanted in zip(cells, numeric, strict=False) if wanted and cell]
        prose = comment and any(cell.count(" ") > 2 for cell in cells)
        fits = len(cells) >= width and not prose
        numbered = fits and not (names or run) and _counts_up(cells, lines[number:], separator)
        if not comment and not numbered and _is_row(cells, values, fits):
            run += 1
            # With no names above it, a line of numbers may still belong to a preamble.
            if run == 3 or width == 1 or names:
                break
        elif fits and (numbered or _balance(values) < 0):
            given = [cell.strip("()[] ") for cell in cells if cell]
            if names and 2 * sum(bool(UNIT.fullmatch(cell)) for cell in given) > len(given):
                units = cells
                skip = number
            elif len(given) >= max(width - 1, min(width, 2)) and not (comment and firm):
                if _extent(cells) <= width or not (comment or separator == " "):
                    names = cells
                    units = []
                    run = 0
                    firm = not comment
                if not run:
                    skip = number
            elif not (firm or run):
                skip = number
        elif not (names or run):
            skip = number
    return skip, names, units


def _is_row(cells: Sequence[str], values: Sequence[str], fits: bool) -> bool:
    """Whether a line is a row of samples, though perhaps a faulty one."""
    if not fits:
        return len(cells) > 1 and all(map(is_number, cells))
    balance = _balance(values)
    return balance > 0 or (balance == 0 and (not values or _balance(values[:1]) >= 0))


def _counts_up(cells: Sequence[str], below: Sequence[str], separator: str) -> bool:
    """Whether a line numbers the columns, as in "time,1,2" or pandas' ",0,1,2"."""
    titled = not is_number(cells[0])
    first_number = 1 if titled else 0
    numbers = list(cells[first_number : _extent(cells)])
    runs = ([str(n + first) for n in range(len(numbers))] for first in (0, 1))
    if _extent(cells) < 3 or numbers not in runs or not below:
        return False
    # Above whole numbers, a bare "0,1,2" may as well be samples.
    return titled or any(not cell.isdecimal() for cell in split(below[0], separator) if cell)


def _stated_rate(lines: Sequence[str]) -> float | None:
    for line in lines:
        joined = re.sub(
            r"(?<!\d)(\d{1,2})[ '\xa0\u202f](?=\d{3}\W*hz)", r"\1", line, flags=re.I
        )  # 2 000 Hz
        if match := _RATE.search(joined):
            kilo = (match[1] or match[3] or "").lower() == "khz"
            rate = float(match[2].replace(",", ".")) * (1000 if kilo else 1)
            return rate or None
    return None


def cell_value(cell: str) -> float:
    """The number in a cell, with either decimal mark; NaN if there is none."""
    try:
        return float(cell.replace(",", ".").replace("−", "-"))
    except ValueError:
        return math.nan


def decimal_mark(rows: Sequence[Sequence[str]]) -> str:
    """The mark that the numbers among these cells have; empty if they are all whole."""
    numbers = "".join(cell for row in rows for cell in row if is_number(cell))
    if "." in numbers:
        return "."
    return "," if "," in numbers else ""
