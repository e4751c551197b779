"""Variants of a graph, or of its task, side by side on one split."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from ..base.errors import FlowemgError, suggest
from ..datasets.dataset import LABEL, Dataset, Split, Trial
from ..engine.streams import NO_LABEL, Chunk, Stream
from ..graph import Graph
from ..learning.evaluation import Evaluation, evaluate, evaluate_each
from ..learning.training import Progress
from ..nodes.models.base import Regressor
from .table import Table

MAX_SUBSETS = 1000
_NOTE = (
    "Means over subjects on test trials. The best of many is partly luck: confirm it on new data."
)


def _ranked(title: str, column: str, results: Mapping[str, Evaluation]) -> Table:
    rows = []
    for variant, result in sorted(results.items(), key=lambda item: item[1].loss()):
        name = result.main_metric
        rows.append(
            {column: variant, name: result.metrics[name].mean, "sd": result.metrics[name].sd}
        )
    return Table(title, rows, _NOTE)


def _compare(
    what: str,
    variants: Mapping[str, Graph],
    dataset: Dataset,
    split: Split | None,
    progress: Progress | None,
) -> Table:
    results = evaluate_each(list(variants.values()), dataset, split, progress)
    return _ranked(f"Comparison of {what}", what, dict(zip(variants, results, strict=True)))


def compare_features(
    graph: Graph,
    dataset: Dataset,
    sets: Sequence[Sequence[str]] = (),
    split: Split | None = None,
    *,
    progress: Progress | None = None,
) -> Table:
    """The graph with each list of features in all its features nodes.

    By default: its own, then SSA, MAV, VAR, RMS and WL alone, and the last four together.
    """
    nodes = [name for name, node in graph.nodes.items() if node.kind == "features"]
    if not nodes:
        with graph.error_context():
            raise FlowemgError("it has no features node to vary. Give another graph.")
    usual = ["mav", "var", "rms", "wl"]
    variants = {} if sets else {"as in the graph": graph}
    for names in sets or ["ssa", *usual, usual]:
        label = names if isinstance(names, str) else ", ".join(names)
        variants[label] = graph.with_params({f"{node}.names": names for node in nodes})
    return _compare("features", variants, dataset, split, progress)


def compare_classifiers(
    graph: Graph,
    dataset: Dataset,
    kinds: Sequence[str] = (),
    split: Split | None = None,
    *,
    progress: Progress | None = None,
) -> Table:
    """The graph with each kind in place of the model behind its first output.

    By default: its own, then lda, svm and naive_bayes; for a regressor, ridge and svr.
    """
    models = [name for name in graph.needed(graph.outputs[:1]) if graph.targets[name]]
    if not models:
        with graph.error_context():
            raise FlowemgError("it has no model to vary. Give another graph.")
    own = graph.nodes[models[-1]]
    usual = ["ridge", "svr"] if isinstance(own, Regressor) else ["lda", "svm", "naive_bayes"]
    kinds = kinds or [own.kind, *usual]
    variants = {kind: graph.with_params({f"{models[-1]}.kind": kind}) for kind in kinds}
    return _compare("models", variants, dataset, split, progress)


def compare_classes(
    graph: Graph,
    dataset: Dataset,
    subsets: int | Sequence[Sequence[str]],
    split: Split | None = None,
    *,
    progress: Progress | None = None,
) -> Table:
    """The graph trained and tested on each list of classes; given a number, on all of that size."""
    labels = {trial: _classes_in(trial) for trial in dataset.trials}
    classes = sorted(set().union(*labels.values()) - {NO_LABEL})
    if isinstance(subsets, int):
        size = max(subsets, 0)
        count = math.comb(len(classes), size)
        if count > MAX_SUBSETS:
            raise FlowemgError(
                f"{len(classes)} classes have {count:,} subsets of {size}, and the limit is "
                f"{MAX_SUBSETS:,}. List the ones to try."
            )
        subsets = list(combinations(classes, size))
    if not subsets or min(len(set(subset)) for subset in subsets) < 2:
        raise FlowemgError(f"each subset needs from 2 to {len(classes)} classes.")
    if unknown := [name for subset in subsets for name in subset if name not in classes]:
        raise FlowemgError(f'there is no class "{unknown[0]}". {suggest(unknown[0], classes)}')
    results = {}
    for done, subset in enumerate(subsets):
        if progress:
            progress("Evaluating", done, len(subsets))
        trials = [_only(trial, subset) for trial, has in labels.items() if has & set(subset)]
        results[", ".join(subset)] = evaluate(graph, replace(dataset, trials=trials), split)
    return _ranked("Comparison of subsets of the classes", "classes", results)


def _classes_in(trial: Trial) -> set[str]:
    streams = trial.streams()
    if LABEL not in streams:
        raise FlowemgError(f"{trial.origin}: it has no labels. Give a dataset that has.")
    return set(streams[LABEL].read().data)


def _only(trial: Trial, classes: Sequence[str]) -> Trial:
    """The trial with every other class unlabelled."""

    def streams() -> Mapping[str, Stream]:
        opened = trial.streams()
        labels = opened[LABEL]

        def chunks() -> Iterator[Chunk]:
            for chunk in labels.chunks():
                kept = np.where(np.isin(chunk.data, classes), chunk.data, NO_LABEL)
                yield Chunk(kept, chunk.times)

        return {**opened, LABEL: Stream(labels.spec, chunks)}

    return replace(trial, streams=streams)


def kruskal_wallis(*setups: Sequence[float]) -> Table:
    """Whether set-ups differ, from a score for each subject under each."""
    from scipy.stats import kruskal

    if len(setups) < 2 or min(map(len, setups)) < 2:
        raise FlowemgError(
            "give two set-ups or more, each with the scores of two subjects or more."
        )
    pooled = np.concatenate(setups)
    if not np.isfinite(pooled).all() or not np.ptp(pooled):
        raise FlowemgError("the scores must be finite, and not all the same.")
    statistic, p = kruskal(*setups)
    medians = {f"median {n}": float(np.median(scores)) for n, scores in enumerate(setups, 1)}
    note = "A large p shows no difference; it does not show that the set-ups are alike."
    return Table("Kruskal-Wallis test", [{"H": float(statistic), "p": float(p), **medians}], note)
