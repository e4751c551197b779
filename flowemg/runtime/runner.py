"""Runs a graph on the caller's thread: source stages, then the executor, then the fail-safes."""

import copy
import math
import threading
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..base.errors import FlowemgError, listed, suggest
from ..engine.dag import Dag
from ..engine.executor import Executor
from ..engine.plan import Plan
from ..engine.streams import END, Chunk, Event, Spec, gather
from .fail_safe import fail_safes
from .source_stage import Counts, SourceStage

_MAPPING = (dict, Mapping)
"""For `isinstance`, which is slow for the second, and so mostly spared it."""


class Runner:
    """A graph in motion. Get one from `Graph.runner`."""

    def __init__(self, graph: Dag, sources: Mapping[str, Spec]) -> None:
        self.graph, self._given = graph, sources
        self._feeding = threading.RLock()
        self._build(graph.without_safety())
        self.first_output = self._warm_up()
        """Seconds from the first sample to the first row of an output that has a rate."""
        self._build(graph)  # anew, so that nothing of the warm-up is remembered

    def _build(self, graph: Dag) -> None:
        self._stages = stages = dict[str, SourceStage]()
        for name, source in graph.sources.items():
            with graph.error_context(name):
                stages[name] = SourceStage(source, self._given[name], graph.trained_on.get(name))
        self._only = next(iter(stages.values())) if len(stages) == 1 else None
        self.plan = Plan.of(graph, {name: stage.spec for name, stage in stages.items()})
        self.outputs = {output: self.plan.specs[output] for output in graph.outputs}
        """The spec of each output."""
        sources = {name: stage.edge for name, stage in stages.items()}
        self.executor = Executor(self.plan, sources, [*graph.outputs, *graph.sinks])
        self.fail_safe_of = fail_safes(self.plan, self.executor, stages)
        """For each output and sink that has a safe value, what gives it."""
        self.fail_safes = list(dict.fromkeys(self.fail_safe_of.values()))
        self._edges = self.executor.edges | {n: f.edge for n, f in self.fail_safe_of.items()}
        self._results = [
            (name, self._edges[name], spec, gather([], spec)) for name, spec in self.outputs.items()
        ]

    def _warm_up(self) -> float | None:
        """Send noise through every node, so that no real cycle has to compile a kernel."""
        for step in self.executor.steps:
            step.node.keeps_adapted = False  # by which a node knows that these rows are made up
        random, hop = np.random.default_rng(0), self.plan.hop or 0.01
        filled = min(2 * max(spec.delay for spec in self.plan.specs.values()) + 3 * hop, 60)
        first, start = None, 0.0
        for end in filled + hop * np.arange(4):
            events: dict[str, list[Event]] = {}
            for name, stage in self._stages.items():
                spec, rate = stage.given, stage.given.rate or 1 / hop
                times = np.arange(math.ceil(start * rate), math.ceil(end * rate)) / rate
                data = random.normal(size=(len(times), len(spec.channels)))
                if spec.classes is not None:
                    data = np.full(len(times), (*spec.classes, "1")[0], dtype=object)
                events[name] = [Chunk(data, times), END]  # so that no join holds these rows back
            for name, rows in self.feed(events).items():
                if first is None and rows and self.outputs[name].rate:
                    first = rows.times.item(0)
            start = end
        return first

    def push(
        self,
        samples: ArrayLike | Mapping[str, ArrayLike],
        times: ArrayLike | Mapping[str, ArrayLike] | None = None,
    ) -> dict[str, Chunk]:
        """Take new samples, (time, channel), and return the rows of each output that fell due.

        `times` are the samples' own, in seconds; a step of 1.5 samples or more is a loss. With
        several sources, give dicts by name. Events must be pushed no later than the samples of
        their time. A push that is refused changes nothing.
        """
        stage = self._only
        if stage is None or isinstance(samples, dict):
            return self._push_by_name(samples, times)
        # A context is entered only on failure, here and elsewhere, as it costs a microsecond.
        try:
            chunk = stage.checked(samples, times)  # type: ignore[arg-type]
        except FlowemgError:
            with self.graph.error_context(stage.spec.name):
                raise
        try:
            stage.push(chunk, times is not None)
        except FlowemgError:
            self._stop_for_dead_channel(stage)
        return self._cycle(stage.newest)

    def _push_by_name(self, samples: Any, times: Any) -> dict[str, Chunk]:
        stages = self._stages
        times = {} if times is None else times
        if not (isinstance(samples, _MAPPING) and isinstance(times, _MAPPING)):
            raise FlowemgError(f"push takes dicts here, with the keys {listed(stages)}.")
        for name in (*samples, *times):
            if name not in stages:
                raise FlowemgError(f'there is no source "{name}". {suggest(name, stages)}')
        chunks = {}
        for name, stage in stages.items():  # all are checked before any is taken
            try:
                chunks[name] = stage.checked(samples.get(name, ()), times.get(name))
            except FlowemgError:
                with self.graph.error_context(name):
                    raise
        for name, stage in stages.items():
            try:
                stage.push(chunks[name], times.get(name) is not None)
            except FlowemgError:
                self._stop_for_dead_channel(stage)
        return self._cycle(self._mark_idle())

    def _stop_for_dead_channel(self, stage: SourceStage) -> None:
        """Raise the error that is being handled: that is the source's policy."""
        self._start_afresh()
        with self.graph.error_context(stage.spec.name):
            raise

    def feed(self, events: Mapping[str, Iterable[Event]]) -> dict[str, Chunk]:
        """Like `push`, for a feed's events."""
        with self._feeding:
            for name, stage in self._stages.items():
                try:
                    stage.take(events.get(name, ()))
                except FlowemgError:
                    with self.graph.error_context(name):
                        raise
            return self._cycle(self._mark_idle())

    def finish(self) -> dict[str, Chunk]:
        """Say that no more samples will come, and get the rows that were waiting at a join."""
        return self.feed({name: [END] for name in self._stages})

    def _mark_idle(self) -> float:
        """Let no join wait for a source that may never give a row. Returns the newest time."""
        newest = -math.inf
        for stage in self._stages.values():
            if stage.newest > newest:
                newest = stage.newest
        for stage in self._stages.values():
            if stage.is_idle:
                stage.edge.idle_until = newest
        return newest

    def _cycle(self, newest: float) -> dict[str, Chunk]:
        try:
            self.executor.run(newest)
        except BaseException:
            self._start_afresh()
            raise
        for fail_safe in self.fail_safes:
            fail_safe.run()
        results = {}
        for name, edge, spec, nothing in self._results:
            if edge.events:
                # Nodes may still hold these arrays, so the caller gets copies to change at will.
                rows = edge.rows(spec)
                results[name] = Chunk(rows.data.copy(), rows.times.copy())
            else:
                results[name] = Chunk(nothing.data, nothing.times)
        return results

    def _start_afresh(self) -> None:
        """Some nodes have missed a cycle's rows. If the caller goes on, that must be a gap."""
        for stage in self._stages.values():
            stage.counts.gaps += 1
        self.executor.interrupt()

    def latest(self, name: str) -> Chunk | None:
        """The rows, if any, of a node or an output in the latest cycle. Do not change them."""
        edge = self._edges[name]
        return edge.rows(self.plan.specs[name]) if edge.events else None

    def computed(self, name: str) -> Chunk | None:
        """Like `latest`, as the node gave them: with no safe values."""
        edge = self.executor.edges[name]
        return edge.rows(self.plan.specs[name]) if edge.events else None

    def reset(self) -> None:
        """Start a new trial: time begins again and every node forgets. The counts go on."""
        for stage in self._stages.values():
            stage.reset()
        for fail_safe in self.fail_safes:
            fail_safe.reset()
        self.executor.reset()

    def model(self) -> Any:
        """A copy of the model, a `Graph`, with all that its nodes have adapted so far."""
        model = copy.copy(self.graph)
        model.nodes = dict(model.nodes)
        with self._feeding:  # a run on another thread may be in the middle of adapting them
            for name, node in self.plan.nodes.items():
                if adapted := node.adapted():
                    model.nodes[name] = model.nodes[name].copy(learned=adapted)
        return model

    @property
    def counts(self) -> dict[str, Counts]:
        """For each source, the samples received, lost and bridged, and the gaps."""
        return {name: stage.counts for name, stage in self._stages.items()}

    @property
    def safe(self) -> dict[str, str]:
        """The outputs and sinks that are at their safe value now, each with the reason."""
        return {name: each.cause for name, each in self.fail_safe_of.items() if each.cause}

    @property
    def late(self) -> dict[str, int]:
        """For each node with several inputs, the rows that came too late for their place."""
        return {step.name: step.join.late for step in self.executor.steps if step.join}
