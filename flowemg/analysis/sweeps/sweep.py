"""Deals out a sweep's work, and gathers the results."""

import math
import os
import warnings
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from ...base.errors import FlowemgError, warn
from ...datasets.dataset import Dataset, Split
from ...graph import Graph
from ...learning.evaluation import scored_by, summary
from ...learning.splits import folds, person_field, settled
from ...learning.training import Progress
from .ranking import Sweep, Variant, Winner, chosen_by_others, ranked
from .store import ResultStore, identity
from .variants import Params, as_json, built, combinations
from .work import Part, Row
from .workers import Task, Workers, workers

MAX_TASK_VARIANTS = 48
"""A worker's results are saved only when its task ends, so an interruption can lose this many."""


def sweep(
    graph: Graph,
    dataset: Dataset,
    grid: Mapping[str, Iterable[Any]],
    split: Split | None = None,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
) -> Sweep:
    """Evaluate the graph with every combination of the grid's values: `{"lda.shrinkage": [0, 1]}`.

    The work goes to `jobs` processes, by default one a core, or to the Dask `scheduler` at an
    address. `out` is a Parquet file that takes results as they finish, and is resumed from.
    """
    split = settled(dataset, split)
    variants = {as_json(params): params for params in combinations(graph, grid)}
    parts = _parts(dataset, split)
    errors = _unbuildable(graph, variants)
    store = ResultStore(Path(out), identity(graph, dataset, split)) if out else None
    rows = store.rows if store else []  # the store's own list, so that it saves what is added
    done = {(row["params"], row["part"]) for row in rows if row["params"] in variants}
    waiting = [
        (part, [v for k, v in variants.items() if k not in errors and (k, part.number) not in done])
        for part in parts
    ]
    total = sum(len(some) for _, some in waiting)
    if done:
        warn(f"{out}: resumed, with {len(done)} of {len(done) + total} results already there.")
    with workers(jobs, scheduler) as pool:
        try:
            for count, outcome in enumerate(pool.run(_tasks(graph, waiting, pool.count)), 1):
                rows += outcome.rows
                if outcome.error:
                    errors.setdefault(outcome.params, outcome.error)
                for message, category in outcome.notes:
                    warnings.warn(message, category, stacklevel=2)
                if store:
                    store.save_if_due()
                if progress:
                    progress("Sweeping", count, total)
        finally:
            if store:
                store.save()
        by_variant, metric = _comparable(variants, rows, errors)
        found = [Variant.of(variants[key], own) for key, own in by_variant.items()]
        winner = None
        if len(parts) > 1:
            part_of = {row["subject"]: row["part"] for own in by_variant.values() for row in own}
            winner = chosen_by_others(found, part_of, metric, parts[0].scored_by)
        elif parts[0].validated:
            losses = [own[0]["validation"] for own in by_variant.values()]
            choices = [found[best].params for best in np.argmin(losses, axis=0)]
            winner = _chosen_in_training(graph, parts[0], choices, pool)
    failed = [(params, errors[key]) for key, params in variants.items() if key in errors]
    paired = bool(person_field(dataset, split))
    return Sweep(ranked(found, metric, paired), failed, metric, winner, split)


def _parts(dataset: Dataset, split: Split) -> list[Part]:
    """A part for each of the split's groups, unless a subject's trials are in several."""
    every = folds(dataset, split)
    field = scored_by(dataset, split)
    person = person_field(dataset, split)
    groups = [list(group) for _, group in groupby(every, key=lambda fold: fold.group)]
    people = [
        {t.fields.get(field) for fold in group for t in (*fold.train.trials, *fold.test.trials)}
        for group in groups
    ]
    are_disjoint = sum(map(len, people)) == len(set().union(*people))
    if len(groups) > 1 and are_disjoint:
        return [Part(n, group, field, person, validated=False) for n, group in enumerate(groups)]
    # With no other part to choose the winner by, it is chosen inside the training trials.
    return [Part(0, every, field, person, validated=not every[0].halved)]


def _unbuildable(graph: Graph, variants: Mapping[str, Params]) -> dict[str, str]:
    errors = {}
    for key, params in variants.items():
        try:
            built(graph, params)
        except FlowemgError as error:
            errors[key] = str(error)
    return errors


def _tasks(graph: Graph, waiting: Sequence[tuple[Part, list[Params]]], count: int) -> list[Task]:
    """Variants share work only within a task, so there are just enough to keep workers busy."""
    waiting = [(part, some) for part, some in waiting if some]
    tasks: list[Task] = []
    for part, some in waiting:
        size = len(some)
        if count > 1:
            tasks_per_part = math.ceil(2 * count / len(waiting))  # two for each worker, in all
            size = min(math.ceil(size / tasks_per_part), MAX_TASK_VARIANTS)
        starts = range(0, len(some), size)
        tasks += [partial(part.evaluate, graph, some[start : start + size]) for start in starts]
    return tasks


def _comparable(
    variants: Mapping[str, Params], rows: Sequence[Row], errors: dict[str, str]
) -> tuple[dict[str, list[Row]], str]:
    """The rows of each variant that can be ranked, and the metric. The rest join `errors`."""
    own = defaultdict(list)
    metric = ""
    for row in sorted(rows, key=lambda row: row["part"]):
        own[row["params"]].append(row)
    for key in variants:
        if key in errors:
            continue
        if not own[key]:
            errors[key] = "no test trial is long enough for a decision. Use a shorter window."
            continue
        if not metric:  # the first variant that works sets it for all
            metric = own[key][0]["ranked_by"]
        if any(row.get(metric) is None for row in own[key]):
            errors[key] = f"it has no {metric}, which the others are ranked by. Sweep it apart."
    if len(errors) == len(variants):
        raise FlowemgError(f"no variant works. The first: {errors[next(iter(variants))]}")
    return {key: own[key] for key in variants if key not in errors}, metric


def _chosen_in_training(graph: Graph, part: Part, choices: list[Params], pool: Workers) -> Winner:
    (scores,) = pool.run([partial(part.evaluate_choices, graph, choices)])
    by_fold = {f"fold {number}": params for number, params in enumerate(choices, 1)}
    return Winner(summary(scores.values()), "validation inside the training trials", by_fold)
