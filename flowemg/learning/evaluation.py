"""Evaluation: train on one part of a dataset, and score the graph's outputs on another."""

import warnings
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from ..base.errors import FlowemgError, listed, warn
from ..base.units import unit_factor
from ..datasets.dataset import Dataset, Split, Trial
from ..engine.streams import Spec
from ..graph import Graph
from . import metrics
from .cache import Cache
from .metrics import Prediction
from .splits import Fold, as_dict, folds, is_named_for_people, person_field, settled
from .targets import scored_targets
from .training import Progress, fit
from .trial_streams import TrialStreams


class Score(NamedTuple):
    mean: float
    sd: float


@dataclass(frozen=True)
class Evaluation:
    """The scores of a graph on trials that it was not trained on."""

    metrics: Mapping[str, Score]
    """Mean and sample SD over subjects; over the groups, if the dataset names no subjects."""
    groups: Mapping[str, Mapping[str, float]]
    """The metrics for each value of the field `grouped_by`."""
    grouped_by: str
    split: Split
    predictions: Mapping[str, Sequence[Prediction]]
    """By output."""
    targets: Mapping[str, Spec]
    """By output."""

    @property
    def confusion(self) -> dict[str, dict[str, int]]:
        """For the first output that gives classes: row counts by true, then by decided class."""
        outputs = [name for name, spec in self.targets.items() if spec.form == "labels"]
        return metrics.confusion(self.predictions[outputs[0]]) if outputs else {}

    @property
    def main_metric(self) -> str:
        """What variants are ranked by: RMSE, or accuracy; balanced, for continuous recordings."""
        return main_metric(self.targets, self.metrics)

    def loss(self) -> float:
        """The main metric's mean, signed so that less is better."""
        return loss(self.metrics[self.main_metric].mean, self.main_metric)

    def to_dict(self) -> dict[str, Any]:
        return {
            "metrics": {name: score._asdict() for name, score in self.metrics.items()},
            "main_metric": self.main_metric,
            "grouped_by": self.grouped_by,
            "groups": self.groups,
            "split": as_dict(self.split),
            "confusion": self.confusion,
        }


def evaluate(
    graph: Graph, dataset: Dataset, split: Split | None = None, *, progress: Progress | None = None
) -> Evaluation:
    """Train and test the graph on each fold of `split`, by default the dataset's own."""
    return evaluate_each([graph], dataset, split, progress)[0]


def evaluate_each(
    graphs: Sequence[Graph], dataset: Dataset, split: Split | None, progress: Progress | None
) -> list[Evaluation]:
    """Evaluate several graphs. What they have in common is computed once."""
    split = settled(dataset, split)
    all_folds = folds(dataset, split)
    results = [Results() for _ in graphs]
    done = 0
    for _, group in groupby(all_folds, key=lambda fold: fold.group):
        cache = Cache()
        for fold in group:
            for graph, result in zip(graphs, results, strict=True):
                if progress:
                    progress("Evaluating", done, len(all_folds) * len(graphs))
                result.add(graph, fold, cache)
                done += 1
            cache.forget_unused()
    return [summarised(result, dataset, split) for result in results]


def validation_loss(graph: Graph, fold: Fold, cache: Cache) -> float:
    """To choose among graphs by. It is infinite for one that cannot be trained on the fold."""
    try:
        with warnings.catch_warnings(action="ignore"):
            results = Results()
            results.add(graph, fold, cache)
            return summarised(results, fold.test, Split()).loss()
    except FlowemgError:
        return np.inf


def summarised(results: "Results", dataset: Dataset, split: Split) -> Evaluation:
    if not all(results.predictions.values()):
        raise FlowemgError("no test trial is long enough for a decision. Use a shorter window.")
    field = scored_by(dataset, split)
    grouped_by = split.per or field
    person = person_field(dataset, split)
    people = results.scores(field, person)
    has_peaks = any(t.form == "numbers" and t.unit != "%MVC" for t in results.targets.values())
    if has_peaks and person and not is_named_for_people(person):
        warn(f'rmse_mvc takes each "{person}" for a person, with a maximum of their own.')
    groups = people if grouped_by == field else results.scores(grouped_by, person)
    overall = summary(people.values())
    return Evaluation(overall, groups, grouped_by, split, results.predictions, results.targets)


def scored_by(dataset: Dataset, split: Split) -> str:
    """The field over whose values metrics are averaged, if there is one."""
    person = person_field(dataset, split)
    if is_named_for_people(person):
        return person
    for field in (split.per, split.leave_out, person):
        if field and field in dataset.fields:
            return field
    return ""


def main_metric(targets: Mapping[str, Spec], names: Collection[str]) -> str:
    if next(iter(targets.values())).form == "numbers":
        return "rmse"
    return "balanced_accuracy" if "changes_per_label_change" in names else "accuracy"


def loss(score: float, metric: str) -> float:
    """A score of the main metric, signed so that less is better."""
    return score if metric == "rmse" else -score


def summary(people: Collection[Mapping[str, float]]) -> dict[str, Score]:
    names = dict.fromkeys(name for scores in people for name in scores)
    return {name: _summary([s[name] for s in people if name in s]) for name in names}


def _summary(values: Sequence[float]) -> Score:
    return Score(float(np.mean(values)), float(np.std(values, ddof=1)) if len(values) > 1 else 0.0)


class Results:
    """Gathers the predictions of fold after fold."""

    def __init__(self) -> None:
        self.predictions: dict[str, list[Prediction]] = defaultdict(list)
        self.targets: dict[str, Spec] = {}
        self._continuous: dict[str, bool] = {}
        self._peaks: dict[str, dict[Trial, float]] = defaultdict(dict)

    def add(self, graph: Graph, fold: Fold, cache: Cache) -> Graph:
        """Train and test on a fold. Returns the model."""
        model = fit(graph, fold.train, cache, half=0 if fold.halved else None)
        both = replace(fold.train, trials=[*fold.train.trials, *fold.test.trials])
        streams = TrialStreams(model, both, cache, 1 if fold.halved else None)
        for output, target in scored_targets(streams).items():
            spec = streams.plan.specs[target]
            _require_alike(self.targets.setdefault(output, spec), spec, fold)
            self._continuous[output] = streams.plan.specs[output].rate is not None
            made = _predictions(streams, fold.test, output, target)
            self.predictions[output] += made
            if known := streams.plan.specs[output].classes:
                if unseen := {label for p in made for label in p.truth} - set(known):
                    warn(f"Tested but not trained on, so never right: {listed(sorted(unseen))}.")
            elif spec.form == "numbers":
                for trial in both.trials:
                    rows = streams.rows(trial, target).data
                    self._peaks[output][trial] = np.linalg.norm(rows, axis=1).max(initial=0)
        return model

    def scores(self, field: str, person: str) -> dict[str, dict[str, float]]:
        """The metrics for each value of a field. A second output of a sort prefixes its own.

        `person` is the field within which a target's largest magnitude is taken, if there is one.
        """
        scores: dict[str, dict[str, float]] = defaultdict(dict)
        forms = set()
        for output, target in self.targets.items():
            prefix = f"{output}." if target.form in forms else ""
            forms.add(target.form)
            grouped = defaultdict(list)
            for prediction in self.predictions[output]:
                grouped[prediction.fields.get(field, "all")].append(prediction)
            for value, group in grouped.items():
                if target.form == "labels":
                    found = metrics.classification(group, continuous=self._continuous[output])
                else:
                    found = metrics.regression(group, target, self._peak(output, group, person))
                scores[value] |= {prefix + name: score for name, score in found.items()}
        return dict(scores)

    def _peak(self, output: str, group: Sequence[Prediction], person: str) -> float:
        people = {prediction.fields.get(person) for prediction in group}
        peaks = self._peaks[output].items()
        return max(peak for trial, peak in peaks if trial.fields.get(person) in people)


def _require_alike(first: Spec, spec: Spec, fold: Fold) -> None:
    """A model converts trials to match its first, but the models of two folds may differ."""
    is_reordered = spec.channels != first.channels and set(spec.channels) & set(first.channels)
    if is_reordered or unit_factor(spec.unit, first.unit) != 1:
        raise FlowemgError(
            f"{fold.train.trials[0].origin}: its target is {spec} ({listed(spec.channels)}), but "
            f"that of other trials is {first} ({listed(first.channels)}), so their scores cannot "
            "be pooled. Give all trials the same unit and axes."
        )


def _predictions(
    streams: TrialStreams, test: Dataset, output: str, target: str
) -> list[Prediction]:
    made, unscored = [], []
    for trial in test.trials:
        segments = list(streams.segments(trial, [output], [target]))
        if not segments:
            unscored.append(trial.origin)
        for rows, truth in segments:
            if rows.data.dtype != object and not np.isfinite(rows.data).all():
                raise FlowemgError(
                    f'{trial.origin}: "{output}" gives values that are not finite, so it cannot '
                    "be scored. Check the trial for flat channels, or leave it out with --where."
                )
            made.append(Prediction(rows.times, rows.data, truth.data, trial.fields))
    if unscored:
        warn(f"Not scored, as they gave no decision with a target: {listed(unscored, 3)}.")
    return made
