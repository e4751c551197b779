"""Runs a graph: samples in, outputs out, on the caller's thread."""

import copy
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..base.errors import FlowemgError, listed, suggest
from ..engine.executor import Step
from ..engine.graph import Graph
from ..engine.plan import Plan
from ..engine.streams import END, Chunk, Edge, Event, Spec, Watermark, gather
from .fail_safe import guards
from .source_stage import Counts, SourceStage


class Runner:
    """A graph in motion. Get one from `Graph.runner`."""

    def __init__(self, graph: Graph, sources: Mapping[str, Spec]) -> None:
        self.graph, self._given = graph, sources
        self._build(graph.without_safety())
        self.first_output = self._warm_up()
        """Seconds from the first sample to the first row of an output that has a rate."""
        self._build(graph)  # anew, so that nothing of the warm-up is remembered
        for step in self.steps:
            step.node.keeps_adapted = True

    def _build(self, graph: Graph) -> None:
        self._inlets = {}
        for name, source in graph.sources.items():
            with graph.error_context(name):
                self._inlets[name] = SourceStage(
                    source, self._given[name], graph.trained_on.get(name)
                )
        self.plan = plan = Plan.of(graph, {name: i.spec for name, i in self._inlets.items()})
        self.outputs = {output: plan.specs[output] for output in graph.outputs}
        """The spec of each output."""
        read = {*plan.nodes, *self.outputs, *(r for inputs in plan.inputs.values() for r in inputs)}
        wires: Mapping[str, Edge] = {reference: Edge() for reference in read} | self._inlets
        self.steps = [Step(plan, name, wires) for name in plan.nodes if name not in self._inlets]
        self.guard_of = guards(plan, wires)
        """For each output and sink that has a safe value, what gives it."""
        self.guards = list(dict.fromkeys(self.guard_of.values()))
        self._wires = wires = {**wires, **self.guard_of}
        self._results = [(n, wires[n], spec, gather([], spec)) for n, spec in self.outputs.items()]
        inlets = list(self._inlets.values())
        self._only = inlets[0] if len(inlets) == 1 else None
        self._untimed = [inlet for inlet in inlets if inlet.given.rate is None]

    def _warm_up(self) -> float | None:
        """Send noise through every node, so that no real cycle has to compile a kernel."""
        random, hop = np.random.default_rng(0), self.plan.hop or 0.01
        filled = min(2 * max(spec.delay for spec in self.plan.specs.values()) + 3 * hop, 60)
        first, start = None, 0.0
        for end in filled + hop * np.arange(4):
            events: dict[str, list[Event]] = {}
            for name, inlet in self._inlets.items():
                spec, rate = inlet.given, inlet.given.rate or 1 / hop
                times = np.arange(math.ceil(start * rate), math.ceil(end * rate)) / rate
                data = random.normal(size=(len(times), len(spec.channels)))
                if spec.classes is not None:
                    data = np.full(len(times), (*spec.classes, "1")[0], dtype=object)
                events[name] = [Chunk(data, times), Watermark(end - 1e-6)]
            results, start = self.feed(events), end
            steady = (rows for name, rows in results.items() if rows and self.outputs[name].rate)
            if first is None:
                first = next((rows.times.item(0) for rows in steady), None)
        return first

    def push(
        self,
        samples: ArrayLike | Mapping[str, ArrayLike],
        times: ArrayLike | Mapping[str, ArrayLike] | None = None,
    ) -> dict[str, Chunk]:
        """Take new samples, (time, channel), and return the rows of each output that fell due.

        `times` are the samples' own, in seconds; a step of 1.5 samples or more is a loss. With
        several sources, give dicts by name. Events must be pushed no later than the samples of
        their time.
        """
        if self._only and not isinstance(samples, dict):
            self._push(self._only, samples, times)
            return self._cycle()
        inlets = self._inlets
        if not isinstance(samples, Mapping) or not isinstance(times, Mapping | None):
            raise FlowemgError(f"push takes dicts here, with the keys {listed(inlets)}.")
        times = times or {}
        for name in {*samples, *times} - inlets.keys():
            raise FlowemgError(f'there is no source "{name}". {suggest(name, inlets)}')
        for name, inlet in inlets.items():
            self._push(inlet, samples.get(name, ()), times.get(name))
        for inlet in self._untimed:
            inlet.take(Watermark(max(other.newest for other in inlets.values())))
        return self._cycle()

    def _push(self, inlet: SourceStage, samples: Any, times: Any) -> None:
        try:
            inlet.events = inlet.push(samples, times)
        except FlowemgError:
            with self.graph.error_context(inlet.spec.name):
                raise

    def feed(self, events: Mapping[str, Iterable[Event]]) -> dict[str, Chunk]:
        """Like `push`, for the ordered events of the source layer."""
        for name, inlet in self._inlets.items():
            inlet.events = taken = []
            try:
                for event in events.get(name, ()):
                    taken += inlet.take(event)
            except FlowemgError:
                with self.graph.error_context(name):
                    raise
        return self._cycle()

    def finish(self) -> dict[str, Chunk]:
        """Say that no more samples will come, and get the rows that were waiting at a join."""
        return self.feed({name: [END] for name in self._inlets})

    def _cycle(self) -> dict[str, Chunk]:
        for step in self.steps:
            step.run()
        for guard in self.guards:
            guard.run()
        results = {}
        for name, wire, spec, nothing in self._results:
            if wire.events:
                # Nodes may still hold these arrays, so the caller gets copies to change at will.
                rows = wire.rows(spec)
                results[name] = Chunk(rows.data.copy(), rows.times.copy())
            else:
                results[name] = Chunk(nothing.data, nothing.times)
        return results

    def latest(self, name: str) -> Chunk | None:
        """The rows, if any, of a node or an output in the latest cycle. Do not change them."""
        wire = self._wires[name]
        return wire.rows(self.plan.specs[name]) if wire.events else None

    def reset(self) -> None:
        """Start a new trial: time begins again and every node forgets. The counts go on."""
        for inlet in self._inlets.values():
            inlet.reset()
        for guard in self.guards:
            guard.reset()
        for step in self.steps:
            step.node.keeps_adapted = False
            step.reset()
            step.node.keeps_adapted = True

    def model(self) -> Graph:
        """A copy of the model, with all that its nodes have adapted so far."""
        model = copy.copy(self.graph)
        model.nodes = dict(model.nodes)
        for name, node in self.plan.nodes.items():
            if adapted := node.adapted():
                model.nodes[name] = model.nodes[name].copy(learned=adapted)
        return model

    @property
    def counts(self) -> dict[str, Counts]:
        """For each source, the samples received, lost and bridged, and the gaps."""
        return {name: inlet.counts for name, inlet in self._inlets.items()}

    @property
    def safe(self) -> dict[str, str]:
        """The outputs and sinks that are at their safe value now, each with the reason."""
        return {name: guard.cause for name, guard in self.guard_of.items() if guard.cause}

    @property
    def late(self) -> dict[str, int]:
        """For each node with several inputs, the rows that came too late for their place."""
        return {step.name: step.join.late for step in self.steps if step.join}
