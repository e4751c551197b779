"""Sets a profile beside an earlier one."""

import json
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..base.errors import FlowemgError
from ..base.files import os_errors, read_text

Earlier = Mapping[str, Any] | str | os.PathLike[str]


def figures(report: Mapping[str, Any]) -> dict[str, float]:
    """The figures worth comparing, by name."""
    rows = {f"node {node['name']}": node for node in report["nodes"]}
    rows |= {"computing": report["compute_ms"], "cycle": report["cycle_ms"]}
    found = {f"{name} {p}, ms": row[p] for name, row in rows.items() for p in ("p50", "p99")}
    found["missed, %"] = 100 * report["missed"] / report["cycles"]
    if "delay" in report:
        found["felt delay, ms"] = report["delay"]["predicted_ms"]
    return {name: float(value) for name, value in found.items() if math.isfinite(value)}


def earlier_figures(earlier: Earlier) -> dict[str, float]:
    try:
        if isinstance(earlier, Mapping):
            return figures(earlier)
        with os_errors(earlier, "read"):
            return figures(json.loads(read_text(Path(earlier))))
    except FlowemgError:
        raise
    except (ValueError, LookupError, TypeError, ArithmeticError, RecursionError):
        place = "compare" if isinstance(earlier, Mapping) else earlier
        raise FlowemgError(
            f"{place}: this is not a profile. Make one with flowemg profile GRAPH --json > FILE."
        ) from None


def compared(before: Mapping[str, float], now: Mapping[str, float]) -> list[dict[str, Any]]:
    """A row for each figure of either; a side that lacks it has None."""
    rows = []
    for name in {**now, **before}:
        old, new = before.get(name), now.get(name)
        change = 100 * (new - old) / old if old and new is not None else None
        rows.append({"figure": name, "before": old, "now": new, "change_percent": change})
    return rows
