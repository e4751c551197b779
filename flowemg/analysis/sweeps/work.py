"""What a worker does: evaluates some variants on one part of a dataset."""

import time
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from ...base.errors import FlowemgError
from ...datasets.dataset import Dataset
from ...engine.streams import Chunk, Stream, gather
from ...graph import Graph
from ...learning.cache import Cache
from ...learning.evaluation import Results, main_metric, summary, validation_loss
from ...learning.splits import Fold, validation
from ...learning.trial_streams import TrialStreams
from ...recordings.cursor import Cursor
from .variants import Params, as_json, branching_points, built

TIMED_PARTS = 3
TIMED_CYCLES = 80
CACHE_BYTES = 500_000_000

Row = dict[str, Any]
"""One variant's result on one subject."""


@dataclass
class Outcome:
    params: str
    rows: list[Row] = field(default_factory=list)
    error: str = ""
    notes: list[tuple[str, type[Warning]]] = field(default_factory=list)


@dataclass(frozen=True)
class Part:
    """Folds that share no subject with those of any other part."""

    number: int
    folds: Sequence[Fold]
    scored_by: str
    """The field whose values get a score each."""
    person: str
    validated: bool
    """Whether variants are also scored inside each fold's training trials."""

    def evaluate(self, graph: Graph, variants: Sequence[Params]) -> Iterator[Outcome]:
        cache = Cache(branching_points(graph, variants[0]), CACHE_BYTES)
        for params in variants:
            outcome = Outcome(as_json(params))
            with warnings.catch_warnings(record=True) as notes:
                warnings.simplefilter("always", UserWarning)
                try:
                    outcome.rows = self._rows(built(graph, params), outcome.params, cache)
                except FlowemgError as error:
                    outcome.error = str(error)
                except Exception as error:  # such as a library's, in training
                    outcome.error = f"it failed with {type(error).__name__}: {error}"
            if outcome.error:
                self._open_every_trial()
            outcome.notes = list(dict.fromkeys((str(n.message), n.category) for n in notes))
            yield outcome

    def _open_every_trial(self) -> None:
        """Data that cannot be read is no variant's fault, and ends the sweep."""
        trials = (t for fold in self.folds for t in (*fold.train.trials, *fold.test.trials))
        for trial in dict.fromkeys(trials):
            trial.streams()

    def _rows(self, graph: Graph, params: str, cache: Cache) -> list[Row]:
        results = Results()
        for fold in self.folds:
            model = results.add(graph, fold, cache)
        scores = results.scores(self.scored_by, self.person)
        ranked_by = main_metric(results.targets, summary(scores.values()))
        shared: Row = {"ranked_by": ranked_by, "delay_ms": None, "compute_us": None}
        if self.number < TIMED_PARTS:  # any fold's model will do, and this is the last one's
            shared["delay_ms"], shared["compute_us"] = _costs(model, self.folds[-1].test, cache)
        inner = [validation(fold.train) for fold in self.folds] if self.validated else []
        shared["validation"] = [validation_loss(graph, fold, cache) for fold in inner]
        return [
            {"params": params, "part": self.number, "subject": subject, **metrics, **shared}
            for subject, metrics in scores.items()
        ]

    def evaluate_choices(self, graph: Graph, choices: Sequence[Params]) -> Iterator[Any]:
        """The metrics by subject when each fold uses its own variant."""
        results = Results()
        cache = Cache(most_bytes=CACHE_BYTES)
        for fold, params in zip(self.folds, choices, strict=True):
            results.add(built(graph, params), fold, cache)
        yield results.scores(self.scored_by, self.person)


def _costs(model: Graph, data: Dataset, cache: Cache) -> tuple[float, float]:
    """The delay in ms, and the median µs of a cycle over the start of a trial."""
    streams = TrialStreams(model, data, cache)
    runner = model.runner()
    signals: dict[str, Chunk] = {}
    cursors: dict[str, Cursor] = {}
    for name, source in model.sources.items():
        streams.add(source)
        spec = streams.plan.specs[name]
        signals[name] = gather(streams.events(data.trials[0], [name])[0], spec)
        cursors[name] = Cursor(Stream(spec, partial(iter, [signals[name]])))
    first = min((rows.times[0] for rows in signals.values() if rows), default=0.0)
    last = max((rows.times[-1] for rows in signals.values() if rows), default=0.0)
    hop = runner.plan.hop or 0.01
    filled = min(first + (runner.first_output or 0), last)
    took = []
    # Each cycle ends just after the sample that completes a window, whatever the rounding.
    for end in np.arange(filled, last + hop / 2, hop)[:TIMED_CYCLES] + 1e-7:
        events = {name: cursor.until(end) for name, cursor in cursors.items()}
        began = time.perf_counter()
        runner.feed(events)
        took.append(time.perf_counter() - began)
    return 1e3 * runner.outputs[model.outputs[0]].delay, 1e6 * float(np.median(took))
