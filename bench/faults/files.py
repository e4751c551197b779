"""Faults in the signal, as a file holds them."""

import numpy as np
import pandas as pd

from .checks import OLD, RATE, require, require_refusal, require_tidy, require_true_windows
from .rig import write_table

RAIL = 100.0
VALUES = {"NaN": np.nan, "Inf": np.inf, "-Inf": -np.inf, "1e300": 1e300}


def spell(rig, seconds):
    """The first and the end row of a fault that lasts so long, and begins in the second second."""
    first = int(rig.random.integers(RATE, 2 * RATE)) // 10 * 10
    return first, first + int(seconds * RATE)


def _played(rig, rows, times=None):
    write_table(rig.work / "in.csv", rows, times)
    (out := rig.work / "out.csv").write_bytes(OLD)
    words = "run ../plain.flowemg --source in.csv --fast --json --out out.csv"
    ending = rig.finished(*words.split())
    require_tidy(rig.work)
    return ending, out


def _levels(out):
    return pd.read_csv(out).filter(like="level").dropna().to_numpy()


def missing_in_file(rig, case):
    rows, (first, end) = rig.gripping(5), spell(rig, rig.random.uniform(0.002, 1))
    if case == "rows":
        kept = np.r_[:first, end : len(rows)]
        ending, out = _played(rig, rows[kept], kept / RATE)
    else:
        rows[first:end, rig.random.integers(rows.shape[1])] = VALUES[case]
        ending, out = _played(rig, rows)
    lost = ending.totals["lost"]
    require(lost == end - first, f"{lost} rows are counted as lost, not {end - first}")
    require_true_windows(_levels(out), [rows[:first], rows[end:]])


def backwards_in_file(rig, case):
    rows, (first, end) = rig.gripping(5), spell(rig, rig.random.uniform(0.01, 1))
    order = np.r_[:end, first : len(rows)]
    rows = rows[order] if case == "repeats" else rig.gripping(6)[: len(order)]
    require_refusal(*_played(rig, rows, order / RATE), "in.csv", "time")
