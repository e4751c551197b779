"""Which channels matter."""

import functools
import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from ..base.errors import FlowemgError
from ..datasets.cutting import in_memory
from ..datasets.dataset import LABEL, Dataset, Split, Trial, natural
from ..engine.dag import Target
from ..graph import Graph
from ..learning.cache import Cache
from ..learning.evaluation import Results, summarised, validation_loss
from ..learning.splits import RANDOM_WINDOWS, Fold, folds, person_field, settled, validation
from ..learning.training import Progress
from ..learning.trial_streams import TrialStreams
from ..nodes import Features, Input, Select, Window
from ..storage.graph_file import settings_of
from .table import Table

MAX_SUBSETS = 200
"""With more subsets than this, channels are added one at a time."""
MAIN_SHARE = 0.25


def best_channels(
    graph: Graph,
    dataset: Dataset,
    count: int,
    split: Split | None = None,
    *,
    progress: Progress | None = None,
) -> Table:
    """For each fold, the `count` channels that validate best within its training trials, and
    their score on its test trials beside that of all channels."""
    split = settled(dataset, split)
    streams = TrialStreams(graph, dataset, Cache())
    if split.leave_out == RANDOM_WINDOWS:
        raise FlowemgError("a random split leaves no trial apart to test on. Split by a field.")
    streams.add_all(graph.sources)
    source = max(graph.sources, key=lambda name: streams.plan.specs[name].rate or 0)
    names = streams.plan.specs[source].channels
    if not 1 <= count < len(names):
        raise FlowemgError(f"there are {len(names)} channels. Ask for 1 to {len(names) - 1}.")

    def using(positions: Sequence[int]) -> Graph:
        return selecting(graph, source, positions)

    rows = []
    all_folds = folds(dataset, split)
    for done, fold in enumerate(all_folds):
        if progress:
            progress("Searching", done, len(all_folds))
        inner = validation(replace(fold.train, trials=[*map(_kept, fold.train.trials)]))
        chosen: tuple[int, ...] = ()
        while len(chosen) < count:
            tries = _subsets(chosen, len(names), count)
            losses = [validation_loss(using(subset), inner, Cache()) for subset in tries]
            chosen = tries[int(np.argmin(losses))]
        metric, score = _score(using(chosen), fold)
        row: dict[str, object] = {split.per: fold.group} if split.per else {}
        row |= {"fold": done + 1, "channels": [names[position - 1] for position in chosen]}
        rows.append(row | {metric: score, "with all": _score(graph, fold)[1]})
    note = "The channels were chosen on training trials alone, and scored on test trials."
    return Table(f"The best {count} of {len(names)} channels", rows, note)


def _subsets(chosen: Sequence[int], width: int, count: int) -> list[tuple[int, ...]]:
    """The next to try, as positions from 1: all of the final size, or those with one more."""
    every = range(1, width + 1)
    if math.comb(width, count) <= MAX_SUBSETS:
        return list(combinations(every, count))
    return [tuple(sorted([*chosen, extra])) for extra in every if extra not in chosen]


def _score(graph: Graph, fold: Fold) -> tuple[str, float]:
    results = Results()
    results.add(graph, fold, Cache())
    result = summarised(results, fold.test, Split())
    return result.main_metric, result.metrics[result.main_metric].mean


def _kept(trial: Trial) -> Trial:
    """The trial, read only once however many subsets are tried on it."""
    return replace(trial, streams=functools.cache(lambda: in_memory(trial.streams)))


def selecting(graph: Graph, source: str, channels: Sequence[str | int]) -> Graph:
    """The graph with a selection of channels just below a source."""
    select = f"{source}-selected"
    wiring = {
        name: (
            node,
            [select if reference == source else reference for reference in graph.inputs[name]],
        )
        for name, node in graph.nodes.items()
    }
    wiring[select] = Select(channels), [source]
    return Graph(wiring, origin=graph.origin, **settings_of(graph.with_outputs(graph.outputs)))


def leading_channels(dataset: Dataset, by: str) -> Table:
    """For each class and each value of the field `by`, such as the recording day: in how many
    windows (150 ms every 100 ms) each channel has the largest SSA."""
    dataset.values(by)  # refuses an unknown field
    ssa = Features(["ssa"], name="ssa")
    graph = Graph(Input(name="emg") >> Window("150 ms", hop="100 ms") >> ssa)
    streams = TrialStreams(graph, dataset, Cache(most_bytes=0))
    streams.add_all(graph.nodes)
    names = streams.plan.specs["emg"].channels
    target = streams.target("ssa", Target(LABEL, is_node=False))
    wanted = dict.fromkeys([person_field(dataset), "class", by])  # `by` may be the person's field
    fields = [field for field in wanted if field in ("class", *dataset.fields)]
    counts: dict[tuple[str, ...], Counter[int]] = defaultdict(Counter)
    for trial in dataset.trials:
        for sums, labels in streams.segments(trial, ["ssa"], [target]):
            for label in set(labels.data):
                values = {**trial.fields, "class": label}
                leaders = sums.data[labels.data == label].argmax(axis=1).tolist()
                counts[tuple(values.get(field, "") for field in fields)].update(leaders)
    rows = []
    for key in sorted(counts, key=lambda key: list(map(natural, key))):
        led = counts[key]
        main = [names[c] for c, n in led.most_common() if n >= MAIN_SHARE * led.total()]
        each = {name: led[column] for column, name in enumerate(names)}
        rows.append({**dict(zip(fields, key, strict=True)), **each, "main": main})
    return Table("Windows led by each channel", rows, "A main channel leads a quarter or more.")
