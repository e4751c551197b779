"""An analysis as one self-contained page: its table, under the chart that suits it."""

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from ...drawing.charts import Bar, bars, heat_map
from ...drawing.page import Markup, note, page, save, table, tag

if TYPE_CHECKING:
    from ...analysis import Table

MAX_ROWS = 500
MAX_CHARTED = 64
Rows = Sequence[Mapping[str, Any]]


def save_analysis(result: "Table", path: str | os.PathLike[str]) -> None:
    """Write what a function of `flowemg.analysis` found."""
    columns = result.columns
    rows = result.rows
    cells = ([_text(row.get(column, "")) for column in columns] for row in rows[:MAX_ROWS])
    content = [
        note(result.note),
        *_chart(result.title, columns, rows[:MAX_CHARTED]),
        tag("h2", "Figures"),
        tag("div", table([c.replace("_", " ") for c in columns], cells), class_="wide"),
    ]
    if len(rows) > MAX_CHARTED:
        listed = min(len(rows), MAX_ROWS)
        content.append(
            note(f"Of {len(rows):,} rows, the first {MAX_CHARTED} are drawn and {listed} listed.")
        )
    save(page(result.title, *content), path)


def _text(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list | tuple):
        return ", ".join(map(_text, value))
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def _chart(title: str, columns: Sequence[str], rows: Rows) -> list[Markup]:
    """Counts make a heat map, and measures make bars."""

    def of_type(kind: type) -> list[str]:
        return [c for c in columns if all(isinstance(row.get(c), kind) for row in rows)]

    measures = of_type(float)
    names = of_type(str) or columns[:1]
    # To Python, a bool is an int too.
    counts = [column for column in of_type(int) if column not in of_type(bool)][:MAX_CHARTED]
    labels = [" ".join(_text(row.get(column, "")) for column in names) for row in rows]
    if medians := [column for column in measures if column.startswith("median")]:
        return [bars("median", [Bar(c, r[c], _text(r[c])) for r in rows for c in medians])]
    if not measures:
        totals = [sum(row[column] for column in counts) or 1 for row in rows]
        shares = [[100 * row[c] / n for c in counts] for row, n in zip(rows, totals, strict=True)]
        return [tag("h2", "Share of each row, in %"), heat_map(title, labels, counts, shares)]
    measure = "W" if "W" in measures else measures[0]
    spread = next((column for column in measures if column.lower() == "sd"), "")
    drawn = []
    for name, row in zip(labels, rows, strict=True):
        sd = row.get(spread, 0.0)
        text = _text(row[measure])
        if sd:
            text += f" ± {sd:.2g}"
        drawn.append(Bar(name, row[measure], text, sd))
        if "with all" in measures:
            drawn.append(
                Bar(f"{name}, with all", row["with all"], _text(row["with all"]), series=6)
            )
    return [bars(measure.replace("_", " "), drawn, 1 if measure.endswith("accuracy") else None)]
