"""A profile's sentences and tables, the same in a terminal and on a page."""

from collections.abc import Mapping
from typing import Any

Report = Mapping[str, Any]
TextTable = tuple[list[str], list[list[str]], int]
"""The header, the rows, and how many of the last columns are numbers."""


def verdict(report: Report) -> str:
    return (
        f"{report['missed']} of {report['cycles']} cycles missed the budget of "
        f"{report['budget_ms']:g} ms (the hop is {report['hop_ms']:g} ms)."
    )


def overhead(report: Report) -> str:
    cost = report["overhead_ms"]
    return (
        f"The profiler took {cost['in_cycle']:.3f} ms inside each cycle, "
        f"and {cost['after_delivery']:.3f} ms after its delivery."
    )


def delay(report: Report) -> str:
    predicted = report["delay"]["predicted_ms"]
    measured = report["delay"]["measured_ms"]
    check = "" if measured is None else f", and {measured:.1f} ms by a step response"
    return f"The delay that a user feels is {predicted:.1f} ms as predicted{check}."


def timings(report: Report) -> TextTable:
    columns = list(report["compute_ms"])
    rows = [(node["name"], node["kind"], node) for node in report["nodes"]]
    rows.append(("computing", "nodes and engine", report["compute_ms"]))
    rows.append(("cycle", "hop, waking and computing", report["cycle_ms"]))
    cells = [[name, kind, *(f"{times[c]:.3f}" for c in columns)] for name, kind, times in rows]
    return ["ms per cycle", "", *columns], cells, len(columns)


def blame(report: Report) -> TextTable:
    rows = [[row["cause"], str(row["missed"]), str(row["behind"])] for row in report["blame"]]
    return ["cause", "misses", "of these, behind its stall"], rows, 2


def comparison(report: Report) -> TextTable:
    forms = {"before": "{:.3f}", "now": "{:.3f}", "change_percent": "{:+.1f} %"}
    rows = [
        [row["figure"], *("-" if row[k] is None else f.format(row[k]) for k, f in forms.items())]
        for row in report["comparison"]
    ]
    return ["figure", "before", "now", "change"], rows, 3
