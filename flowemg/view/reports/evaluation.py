"""An evaluation as a table of scores, and as one self-contained page."""

import os
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ...drawing.charts import Bar, bars, heat_map, key
from ...drawing.page import Markup, colour, note, page, save, table, tag
from ...drawing.timeline import COLUMNS, ColumnPeaks, Timeline
from ...engine.streams import Chunk, Spec
from ...learning.evaluation import Evaluation
from ...learning.metrics import FRACTIONS, Prediction, confusion
from ...learning.splits import described

MAX_GROUPS = 100
MAX_CLASSES = 60
MAX_AXES = 8
MAX_TIMELINES = 6
MAX_METRICS_ACROSS = 7
SECONDS = 120
"""About the most that one timeline shows."""
MIN_SEGMENTS, MAX_SEGMENTS = 8, 24
"""How many segments of trials share those seconds, if there are so many."""
T = TypeVar("T")


def _shown(name: str, value: float | None) -> str:
    if value is None:
        return ""
    is_fraction = name.endswith(FRACTIONS)
    return f"{100 * value:.2f} %" if is_fraction else f"{value:.4g}"


def score_table(result: Evaluation) -> list[list[str]]:
    """A header, then a row for each group; or for each metric, if that is narrower."""
    names = list(result.metrics)
    groups = list(result.groups.items())
    if len(groups) > 1:
        groups.append(("mean", {name: score.mean for name, score in result.metrics.items()}))
        groups.append(("sd", {name: score.sd for name, score in result.metrics.items()}))
    rows = [[group, *(_shown(n, scores.get(n)) for n in names)] for group, scores in groups]
    cells = [[result.grouped_by, *(name.replace("_", " ") for name in names)], *rows]
    if len(names) > max(len(rows), MAX_METRICS_ACROSS):
        return [list(column) for column in zip(*cells, strict=True)]
    return cells


def save_evaluation(
    result: Evaluation, path: str | os.PathLike[str], title: str = "Evaluation"
) -> None:
    """Write the scores, the confusions, and the outputs over time against the truth."""
    content = [*_scores(result)]
    for output, target in result.targets.items():
        if predictions := result.predictions[output]:
            if target.form == "labels":
                content += _confusions(output, predictions)
            content += _over_time(output, target, predictions, result.grouped_by)
    save(page(title, *content), path)


def _scores(result: Evaluation) -> Iterator[Markup]:
    name = result.main_metric
    count = len(result.groups)
    words = name.replace("_", " ").replace("rmse", "RMSE")
    if score := result.metrics.get(name):
        unit = next(iter(result.targets.values())).unit if name == "rmse" else None
        spread = f" (SD {_shown(name, score.sd)})" if score.sd else ""
        headline = f"{words[0].upper()}{words[1:]} {_shown(name, score.mean)} {unit or ''}"
        yield tag("p", tag("strong", headline.strip()), spread, " on data it was not trained on.")
    yield note(f"Split: {described(result.split)}.")
    yield tag("h2", f"Results by {result.grouped_by}" if result.grouped_by else "Results")
    groups = dict(list(result.groups.items())[:MAX_GROUPS])
    if count > 1:
        rows = [Bar(g, s[name], _shown(name, s[name])) for g, s in groups.items() if name in s]
        yield bars(words, rows, None if name == "rmse" else 1)
    header, *cells = score_table(replace(result, groups=groups))
    yield tag("div", table(header, cells, numbers=len(header) - 1), class_="wide")
    if count > len(groups):
        yield note(f"The first {len(groups)} of {count:,} are listed; mean and sd cover all.")


def _confusions(output: str, predictions: Sequence[Prediction]) -> Iterator[Markup]:
    counts = confusion(predictions)
    true = list(counts)[:MAX_CLASSES]
    decided = list(next(iter(counts.values())))
    yield tag("h2", f"Confusion matrix of {output}")
    yield note("For each true class (a row), the share of decisions for each class, in %.")
    shares = [[100 * n / sum(counts[t].values()) for n in counts[t].values()] for t in true]
    columns = decided[: MAX_CLASSES + 1]
    yield heat_map("Confusion matrix", true, columns, [row[: len(columns)] for row in shares])
    if len(counts) > len(true) or len(decided) > len(columns):
        yield note(f"These are the first of {len(decided):,} classes; --json gives them all.")
    wrong = {}
    for truth, row in counts.items():
        for taken, count in row.items():
            if count and taken != truth:
                wrong[truth, taken] = count / sum(row.values())
    if worst := Counter(wrong).most_common(3):
        said = (
            f"{truth} taken for {taken} ({100 * share:.1f}\N{NO-BREAK SPACE}%)"
            for (truth, taken), share in worst
        )
        yield tag("p", f"Most confused: {'; '.join(said)}.")


def _evenly(items: Sequence[T], count: int) -> list[T]:
    return [items[round(at)] for at in np.linspace(0, len(items) - 1, min(count, len(items)))]


def _over_time(
    output: str, target: Spec, predictions: Sequence[Prediction], field: str
) -> Iterator[Markup]:
    groups = defaultdict(list)
    for prediction in predictions:
        groups[prediction.fields.get(field, "all")].append(prediction)
    chosen = _evenly(list(groups), MAX_TIMELINES)
    yield tag("h2", f"{output} over time, against the truth")
    caption = (
        "Test trials, evenly spaced and not picked by their score, set end to end between dashed "
        f"lines; about {SECONDS} s at most, so long ones are cut short."
    )
    if len(groups) > len(chosen):
        caption += f" {len(chosen)} of {len(groups):,} are drawn ({field})."
    if len(target.channels) > MAX_AXES:
        caption += f" Only the first {MAX_AXES} axes are."
    yield note(caption)
    if target.form == "labels":
        band = f"color-mix(in srgb, {colour(2)} 24%, transparent)"
        yield key({"true class": band, "right decision": colour(0), "wrong decision": colour(1)})
    else:
        yield key({"truth": "var(--ink)", "estimate": colour(1)})
    for group in chosen:
        segments = _end_to_end(groups[group])
        timeline = Timeline(0, float(segments[-1].times[-1]))
        if target.form == "labels":
            _add_decisions(timeline, segments)
        else:
            _add_estimates(timeline, segments, target)
        name = f"{field} {group}" if field else output
        yield tag("h3", name)
        yield timeline.draw(f"{name} over time", [s.times[0] for s in segments[1:]])


def _end_to_end(predictions: Sequence[Prediction]) -> list[Prediction]:
    usual = float(np.median([np.ptp(p.times) for p in predictions])) or 1
    picked = _evenly(predictions, int(np.clip(SECONDS / usual, MIN_SEGMENTS, MAX_SEGMENTS)))
    segments = []
    start = 0.0
    for p in picked:
        times = p.times - p.times[0]
        kept = times <= SECONDS / len(picked)
        segments.append(Prediction(start + times[kept], p.predicted[kept], p.truth[kept], p.fields))
        step = times[kept][1] if kept.sum() > 1 else 1
        start += times[kept][-1] + step
    return segments


def _add_decisions(timeline: Timeline, segments: Sequence[Prediction]) -> None:
    times = np.concatenate([s.times for s in segments])
    truth = np.concatenate([s.truth for s in segments])
    decided = np.concatenate([s.predicted for s in segments])
    # Each column shows every row that falls in it, or else the latest: no mistake is dropped.
    columns = timeline.columns(times)
    empty = np.setdiff1d(np.arange(COLUMNS), columns)
    rows = np.append(np.arange(len(times)), np.searchsorted(columns, empty) - 1)
    columns = np.append(columns, empty)
    for name in sorted({*truth, *decided})[:MAX_CLASSES]:
        is_true = truth[rows] == name
        is_decided = decided[rows] == name
        masks = is_true, is_decided & is_true, is_decided & ~is_true
        timeline.presence(name, *(np.bincount(columns[m], minlength=COLUMNS) > 0 for m in masks))


def _add_estimates(timeline: Timeline, segments: Sequence[Prediction], target: Spec) -> None:
    truth = ColumnPeaks(timeline, len(target.channels))
    estimate = ColumnPeaks(timeline, len(target.channels))
    for segment in segments:
        truth.add(Chunk(segment.truth, segment.times), apart=True)
        estimate.add(Chunk(segment.predicted, segment.times), apart=True)
    for index, axis in enumerate(target.channels[:MAX_AXES]):
        traces = [(estimate, index, colour(1)), (truth, index, "var(--ink)")]
        timeline.signal(f"{axis} ({target.unit})" if target.unit else axis, traces, 110)
