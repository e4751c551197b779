"""Scores decisions and estimates against the truth. Every row counts, rejected ones too."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..engine.streams import NO_LABEL, REJECTED, Array, Spec, is_rest

STEADY_DECISIONS = 5
"""An onset is found at the first of this many right decisions in a row."""
FRACTIONS = ("accuracy", "active_error", "instability", "rejection_rate", "onsets_found")
"""How the names of the metrics that run from 0 to 1 end."""


@dataclass(frozen=True)
class Prediction:
    """One output beside its target, over an unbroken segment of a test trial."""

    times: Array
    predicted: Array
    truth: Array
    fields: Mapping[str, str]
    """The trial's."""


def confusion(predictions: Sequence[Prediction]) -> dict[str, dict[str, int]]:
    """Row counts by true class, then by decided class."""
    pairs = Counter(pair for p in predictions for pair in zip(p.truth, p.predicted, strict=True))
    true = sorted({truth for truth, _ in pairs})
    decided = true + sorted({decision for _, decision in pairs} - set(true))
    return {truth: {decision: pairs[truth, decision] for decision in decided} for truth in true}


def classification(predictions: Sequence[Prediction], continuous: bool = True) -> dict[str, float]:
    """Only `continuous` decisions, which come at a steady rate, are scored on their timing."""
    table = confusion(predictions)
    right = np.array([row[truth] for truth, row in table.items()])
    total = np.array([sum(row.values()) for row in table.values()])
    scores = {"accuracy": right.sum() / total.sum(), "balanced_accuracy": (right / total).mean()}
    # Each row of the table has every class, true or decided.
    if any(map(is_rest, next(iter(table.values())))):
        scores["active_error"] = _active_error(table)
    label_changes = sum(len(_changes(p.truth)) for p in predictions)
    output_changes = sum(len(_changes(p.predicted)) for p in predictions)
    if continuous:
        scores["instability"] = max(output_changes - label_changes, 0) / total.sum()
    scores["rejection_rate"] = sum(row.get(REJECTED, 0) for row in table.values()) / total.sum()
    if continuous and label_changes:
        scores["changes_per_label_change"] = output_changes / label_changes
        delays = np.array([delay for p in predictions for delay in _onset_delays(p)])
        found = delays[np.isfinite(delays)]
        if len(delays):
            scores["onsets_found"] = len(found) / len(delays)
        if len(found):
            scores["onset_delay_ms"] = 1000 * np.median(found)
    return {name: float(score) for name, score in scores.items()}


def _active_error(table: Mapping[str, Mapping[str, int]]) -> float:
    """The share of wrong decisions among those that would move a device."""
    moves = [
        (count, decision != truth)
        for truth, row in table.items()
        for decision, count in row.items()
        if decision not in (NO_LABEL, REJECTED) and not is_rest(decision)
    ]
    return sum(count for count, wrong in moves if wrong) / max(sum(n for n, _ in moves), 1)


def _changes(labels: Array) -> Array:
    return np.flatnonzero(labels[1:] != labels[:-1]) + 1


def _onset_delays(prediction: Prediction) -> list[float]:
    """Seconds from each onset to a steady right decision, or infinity if the label ends first.

    An onset is a change to any class but rest.
    """
    truth, times, delays = prediction.truth, prediction.times, []
    for rows in np.split(np.arange(len(truth)), _changes(truth))[1:]:
        if not is_rest(truth[rows[0]]):
            right = (prediction.predicted[rows] == truth[rows]).astype(int)
            in_a_row = np.convolve(right, np.ones(STEADY_DECISIONS, int))[STEADY_DECISIONS - 1 :]
            steady = rows[in_a_row == STEADY_DECISIONS]
            delays.append(times[steady[0]] - times[rows[0]] if len(steady) else np.inf)
    return delays


def regression(predictions: Sequence[Prediction], target: Spec, peak: float) -> dict[str, float]:
    """Each score over all axes, and as "rmse.Fx" for each of several.

    `peak` stands in for the maximum voluntary contraction, unless the target is in %MVC already.
    """
    truth = np.concatenate([p.truth for p in predictions])
    predicted = np.concatenate([p.predicted for p in predictions])
    error, spread, swing = predicted - truth, truth - truth.mean(0), predicted - predicted.mean(0)
    rmse = np.sqrt((error**2).mean(0))
    variance, other = (spread**2).mean(0), (swing**2).mean(0)
    with np.errstate(all="ignore"):  # a constant target has no r2 or scc, and they are left out
        by_axis = {
            "rmse": rmse,
            "mae": np.abs(error).mean(0),
            "max_error": np.abs(error).max(0),
            "rmse_mvc": rmse if target.unit == "%MVC" else 100 * rmse / peak,
            "r2": 1 - rmse**2 / variance,
            "scc": (spread * swing).mean(0) ** 2 / (variance * np.where(other > 0, other, 1)),
        }
    scores = {name: v.max() if name == "max_error" else v.mean() for name, v in by_axis.items()}
    if len(target.channels) > 1:
        for name, values in by_axis.items():
            scores |= {f"{name}.{axis}": v for axis, v in zip(target.channels, values, strict=True)}
    return {name: float(score) for name, score in scores.items() if np.isfinite(score)}
