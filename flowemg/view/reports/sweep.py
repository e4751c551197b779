"""A sweep as a table, and as one self-contained page."""

from __future__ import annotations

import math
import os
from collections import Counter
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from ...drawing.charts import Axis, Plot, key
from ...drawing.page import Markup, colour, note, page, save, table, tag
from ...learning.splits import described

if TYPE_CHECKING:
    from ...analysis.sweeps import Sweep, Variant

FIGURES = 6
"""The last columns of the ranking, which hold numbers."""
LEGEND = (
    "* is on the Pareto front of score, delay and computing. Differences are paired over subjects, "
    "with a 95 % interval; p is Wilcoxon's, with Holm's correction."
)


def _text(value: object) -> str:
    return "+".join(map(_text, value)) if isinstance(value, list | tuple) else str(value)


def named(params: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={_text(value)}" for name, value in params.items())


def _title(result: Sweep) -> str:
    return "RMSE" if result.main_metric == "rmse" else f"{result.main_metric.replace('_', ' ')} %"


def _figure(result: Sweep, value: float) -> str:
    return f"{value:.4g}" if result.main_metric == "rmse" else f"{100 * value:.2f}"


def ranking_table(result: Sweep) -> list[list[str]]:
    """A header, then a row for each variant."""
    figures = [_title(result), "sd", "delay ms", "compute µs", "against the leader", "p"]
    rows = [["rank", *result.results[0].params, *figures]]
    for rank, variant in enumerate(result.results, 1):
        against = ["", ""]
        if test := variant.against_leader:
            gap, low, high = (_figure(result, v) for v in (test.difference, test.low, test.high))
            against = [f"{gap} ({low} to {high})", f"{test.p:.2g}"]
        rows.append(
            [
                f"{rank} *" if variant.pareto else str(rank),
                *map(_text, variant.params.values()),
                *(_figure(result, value) for value in variant.metrics[result.main_metric]),
                f"{variant.delay_ms:.0f}",
                f"{variant.compute_us:.0f}",
                *against,
            ]
        )
    return rows


def verdict(result: Sweep) -> list[str]:
    """The score to report, and the choices behind it."""
    winner = result.winner
    if not winner:
        return ["A random split of windows leaves no data on which to score the winner fairly."]
    mean, sd = (_figure(result, value) for value in winner.metrics[result.main_metric])
    counts = Counter(map(named, winner.choices.values()))
    return [
        f"The winner, on data that did not choose it: {_title(result)} {mean} (sd {sd}). "
        "Report this, not the top of the ranking.",
        *(
            f"Chosen by {winner.chosen_by}, {count} of {counts.total()} times: {name}"
            for name, count in counts.most_common()
        ),
    ]


def save_sweep(result: Sweep, path: str | os.PathLike[str], title: str = "Sweep") -> None:
    """Write the winner's score, the Pareto plots and the ranking."""
    header, *rows = ranking_table(result)
    first, *choices = verdict(result)
    content = [
        note(f"Split: {described(result.split)}."),
        tag("p", first),
        *map(note, choices),
        tag("h2", "Score against delay and computing"),
        key({"▲ on the Pareto front, with its rank": colour(1), "● beaten by another": colour(0)}),
        _plot(result, "delay_ms", "delay, ms"),
        _plot(result, "compute_us", "computing per cycle, µs"),
        tag("h2", "Ranking"),
        tag("div", table(header, rows, FIGURES), class_="wide"),
        note(LEGEND),
    ]
    if result.failed:
        failures = ([named(params), error] for params, error in result.failed)
        content += [tag("h2", "Failed"), table(["variant", "why"], failures)]
    save(page(title, *content), path)


def _plot(result: Sweep, cost: str, title: str) -> Markup:
    def place(variant: Variant) -> tuple[float, float]:
        scale = 1 if result.main_metric == "rmse" else 100
        return getattr(variant, cost), scale * variant.metrics[result.main_metric].mean

    def axis(title: str, values: list[float]) -> Axis:
        low, high = min(values, default=0), max(values, default=0)
        margin = 0.08 * (high - low) or 0.01 * high or 1
        return Axis(title, low - margin, high + margin)

    shown = [(n, v) for n, v in enumerate(result.results, 1) if math.isfinite(sum(place(v)))]
    places = [place(variant) for _, variant in shown]
    plot = Plot(axis(title, [x for x, _ in places]), axis(_title(result), [y for _, y in places]))
    for _, variant in sorted(shown, key=lambda pair: pair[1].pareto):  # the front last, on top
        plot.point(*place(variant), colour(1 if variant.pareto else 0), variant.pareto)
    plot.labels({str(rank): place(variant) for rank, variant in shown if variant.pareto})
    return plot.draw(f"{_title(result)} against {title}")
