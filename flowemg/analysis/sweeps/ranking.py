"""What a sweep found: its variants in order, and how sure that order is."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ...datasets.dataset import Split
from ...learning.evaluation import Score, loss, summary
from ...learning.splits import as_dict
from .variants import Params
from .work import Row

Scores = Mapping[str, Mapping[str, float]]
"""Metrics by subject."""
_NOT_METRICS = {"params", "part", "subject", "ranked_by", "delay_ms", "compute_us", "validation"}


class Paired(NamedTuple):
    """A variant's main metric minus the leader's, subject by subject."""

    difference: float
    low: float
    high: float
    """With `low`, the difference's 95 % interval, by Student's t."""
    p: float
    """By Wilcoxon's signed-rank test, with Holm's correction for the number of variants."""


@dataclass(frozen=True)
class Variant:
    params: Params
    metrics: Mapping[str, Score]
    subjects: Scores
    delay_ms: float
    compute_us: float
    pareto: bool = False
    """Whether no other variant is as good in score, delay and computing, and better in one."""
    against_leader: Paired | None = None

    @classmethod
    def of(cls, params: Params, rows: Sequence[Row]) -> "Variant":
        subjects = {
            row["subject"]: {
                k: v for k, v in row.items() if k not in _NOT_METRICS and v is not None
            }
            for row in rows
        }
        timed = [row for row in rows if row["compute_us"] is not None]
        delay = max((row["delay_ms"] for row in timed), default=np.nan)
        # Other work on the machine can only add time.
        compute = min((row["compute_us"] for row in timed), default=np.nan)
        return cls(params, summary(subjects.values()), subjects, delay, compute)


@dataclass(frozen=True)
class Winner:
    """What choosing the best variant is worth on data that took no part in the choice."""

    metrics: Mapping[str, Score]
    chosen_by: str
    choices: Mapping[str, Params]
    """By subject, or by fold."""


@dataclass(frozen=True)
class Sweep:
    results: Sequence[Variant]
    """The best first."""
    failed: Sequence[tuple[Params, str]]
    main_metric: str
    winner: Winner | None
    """None for a random split of windows, which leaves no data apart."""
    split: Split

    def to_dict(self) -> dict[str, Any]:
        def plain(found: Variant | Winner) -> dict[str, Any]:
            return vars(found) | {"metrics": {k: s._asdict() for k, s in found.metrics.items()}}

        results = []
        for variant in self.results:
            test = variant.against_leader
            results.append(plain(variant) | {"against_leader": test._asdict() if test else None})
        return {
            "results": results,
            "failed": [{"params": params, "error": error} for params, error in self.failed],
            "main_metric": self.main_metric,
            "winner": plain(self.winner) if self.winner else None,
            "split": as_dict(self.split),
        }


def _mean_loss(scores: Sequence[float], metric: str) -> float:
    return loss(float(np.mean(scores)), metric) if scores else np.inf


def ranked(variants: Sequence[Variant], metric: str, paired: bool) -> list[Variant]:
    def costs(variant: Variant) -> tuple[float, float, float]:
        return loss(variant.metrics[metric].mean, metric), variant.delay_ms, variant.compute_us

    # Computing is measured, so it breaks no ties: the order is the same on any machine.
    order = sorted(variants, key=lambda variant: costs(variant)[:2])
    points = np.array([costs(variant) for variant in order])
    beaten = [((points <= own).all(axis=1) & (points < own).any(axis=1)).any() for own in points]
    tests = _holm([_paired(v, order[0], metric) if paired else None for v in order[1:]])
    return [
        replace(variant, pareto=not lost, against_leader=test)
        for variant, lost, test in zip(order, beaten, [None, *tests], strict=True)
    ]


def _paired(variant: Variant, leader: Variant, metric: str) -> Paired | None:
    from scipy import stats

    both = [name for name in leader.subjects if name in variant.subjects]
    gaps = np.array([variant.subjects[s][metric] - leader.subjects[s][metric] for s in both])
    if len(gaps) < 2:
        return None
    mean = float(gaps.mean())
    reach = float(stats.t.ppf(0.975, len(gaps) - 1) * stats.sem(gaps))
    p = float(stats.wilcoxon(gaps[gaps != 0]).pvalue) if gaps.any() else 1.0
    return Paired(mean, mean - reach, mean + reach, p)


def _holm(tests: Sequence[Paired | None]) -> list[Paired | None]:
    """Holm's step-down correction of each p, among the tests that could be made."""
    made = sorted((test.p, index, test) for index, test in enumerate(tests) if test)
    corrected = list(tests)
    highest = 0.0
    for place, (p, index, test) in enumerate(made):
        highest = max(highest, min(p * (len(made) - place), 1.0))
        corrected[index] = test._replace(p=highest)
    return corrected


def chosen_by_others(
    variants: Sequence[Variant], parts: Mapping[str, int], metric: str, field: str
) -> Winner:
    """Scores each subject with the variant that did best in the parts without that subject."""
    scores = []
    choices = {}
    for subject, part in parts.items():
        able = [variant for variant in variants if subject in variant.subjects]
        others = ([m[metric] for s, m in v.subjects.items() if parts[s] != part] for v in able)
        best = able[int(np.argmin([_mean_loss(values, metric) for values in others]))]
        scores.append(best.subjects[subject])
        choices[subject] = best.params
    return Winner(summary(scores), f"the other {field}s", choices)
