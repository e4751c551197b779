"""Any stream of a graph for any trial: the executor of a live run, with a cache in front of it."""

import hashlib
import inspect
import json
import math
import uuid
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from itertools import groupby, pairwise

import numpy as np

from ..base.errors import FlowemgError, error_context, listed, warn
from ..datasets.dataset import Dataset, Trial
from ..engine.dag import Dag, Target, node_of
from ..engine.executor import Executor
from ..engine.join import Join
from ..engine.node import Node, Source
from ..engine.plan import Plan
from ..engine.streams import NO_LABEL, Array, Chunk, Edge, Gap, Stream, gather
from ..runtime.binding import pick_stream
from ..runtime.source_stage import SourceStage
from .cache import Cache, Events

TIMES_ONLY = "cycles"
"""A port of this name takes only the times of its markers, so they may also be the labels."""


class MarkerTimes(Source):
    """A stream of markers without their text."""


class TrialStreams:
    """Grows a plan node by node, and gives any planned stream for any trial."""

    def __init__(self, graph: Dag, dataset: Dataset, cache: Cache, half: int | None = None) -> None:
        """With `half`, 0 or 1, only that random half of the rows with targets is given."""
        self.graph, self.dataset = graph, dataset
        self.plan = Plan(graph)
        self._cache, self._half = cache, half
        self._digests: dict[str, str] = {}
        self._opened: tuple[Trial, Mapping[str, Stream]] | None = None
        self._dead: dict[str, dict[Trial, set[str]]] = {}

    def add_all(self, names: Iterable[str], hidden: Collection[str] = ()) -> None:
        for name in names:
            self.add(self.graph.nodes[name], hidden)

    def add(self, node: Node, hidden: Collection[str] = ()) -> Node:
        """Plan a node, or plan it anew now that it has learned. Returns the copy that is set up.

        From the sources named in `hidden`, a port that takes only times is given no more.
        """
        bound = None
        if isinstance(node, Source):
            bound = self.graph.trained_on.get(node.name)
            bound = bound or self.stream(node, self.dataset.trials[0]).spec
            self._note_stand_in(node)
        ready = self.plan.add(node, bound)
        inputs = list(self.plan.inputs[node.name])
        for index, upstream in enumerate(inputs):
            if upstream in hidden and _port(ready, index) == TIMES_ONLY:
                inputs[index] = self._times_of(upstream)
        self.plan.inputs[node.name] = tuple(inputs)
        # All that the node's rows depend on, so that equal digests mean equal rows.
        origin = (node.name, repr(bound)) if bound else [self._key(r) for r in inputs]
        recipe = json.dumps([id(type(node)), node.params(), origin], default=id)
        digest = hashlib.sha256(recipe.encode())
        learned = {} if bound else node.learned  # what a source has learned changes no row
        for array in map(np.asarray, learned.values()):
            digest.update(uuid.uuid4().bytes if array.dtype.hasobject else array.tobytes())
        self._digests[node.name] = digest.hexdigest()
        return ready

    def _times_of(self, name: str) -> str:
        source = self.plan.nodes[name]
        assert isinstance(source, Source)
        # A space is in no node's name, so this one is free.
        return self.add(MarkerTimes(stream=self.stream_name(source), name=f"{name} times")).name

    def target(self, reader: str, target: Target) -> str:
        """The reference under which a node's target can be asked for."""
        with self.graph.error_context(reader):
            if target.is_node:
                self.plan.spec(target.name)
                self._refuse_shadow(reader, target.name)
                return target.name
            if target.name not in self._open(self.dataset.trials[0]):
                raise FlowemgError(
                    f'it learns the target "{target.name}", but the targets of '
                    f"{self.dataset.origin or 'the dataset'} are: "
                    f"{listed(self.dataset.targets)}. Add it, or pass --set {reader}.target=NAME."
                )
        name = f"target {target.name}".replace(".", " ")
        return self.add(Source(stream=target.name, name=name)).name

    def _refuse_shadow(self, reader: str, name: str) -> None:
        """A node that is named like a dataset's target may refine it, but not stand in for it."""
        if name not in self.dataset.targets:
            return
        for source in self.sources_behind(name):
            if self.stream_name(source) != name and not self.gives_markers(source):
                raise FlowemgError(
                    f'its target "{name}" could be the dataset\'s, or the node "{name}", which is '
                    "not made from that alone. Rename the node."
                )

    def _note_stand_in(self, source: Source) -> None:
        """A source that finds no stream of its name takes the signal, which is seldom a target."""
        is_for_target = source.name in self.graph.nodes and source.name not in self.graph.sources
        if is_for_target and not self.graph.trained_on and not source.stream:
            name = self.stream_name(source)
            if name != source.name and not source.declared():
                warn(f'There is no stream "{source.name}", so that target is made from "{name}".')

    def sources_behind(self, reference: str, skipping: str = "") -> list[Source]:
        """The sources whose values reach a stream, other than through ports named `skipping`."""
        behind, waiting = set(), [node_of(reference)]
        while waiting:
            node = self.plan.nodes[waiting.pop()]
            if node.name in behind:
                continue
            behind.add(node.name)
            for index, upstream in enumerate(self.plan.inputs[node.name]):
                if not (index == 0 and node.leads_by_times) and _port(node, index) != skipping:
                    waiting.append(node_of(upstream))
        nodes = [node for name, node in self.plan.nodes.items() if name in behind]
        return [node for node in nodes if isinstance(node, Source)]

    def gives_markers(self, source: Source) -> bool:
        return self.plan.specs[source.name].form == "labels"

    def rows(self, trial: Trial, reference: str) -> Chunk:
        return gather(self.events(trial, [reference])[0], self.plan.specs[reference])

    def segments(
        self, trial: Trial, inputs: Sequence[str], targets: Sequence[str]
    ) -> Iterator[tuple[Chunk, ...]]:
        """Inputs and targets, joined to the first input, in unbroken runs that have targets."""
        references = [*inputs, *targets]
        specs = [self.plan.specs[reference] for reference in references]
        edges = [Edge(events, math.inf) for events in self.events(trial, references)]
        for _, items in groupby(Join(specs).take(edges), key=type):
            joined = [item for item in items if not isinstance(item, Gap)]
            if not joined:
                continue
            chunks = [gather([row[i] for row in joined], spec) for i, spec in enumerate(specs)]
            for segment in _with_targets(chunks, len(inputs)):
                if self._half is None or not targets:
                    yield segment
                    continue
                is_kept = _coin(trial, segment[0].times) == self._half
                if is_kept.any():
                    yield tuple(chunk[is_kept] for chunk in segment)

    def events(self, trial: Trial, references: Sequence[str]) -> list[Events]:
        """These streams of a trial, whole. To the executor, a trial is one cycle."""
        executor = Executor(self.plan, self._at_hand(trial, references), references)
        with error_context(trial.origin):
            executor.run()
        for reference, edge in executor.edges.items():
            if reference in references or node_of(reference) in self._cache.nodes:
                self._cache.put(trial, self._key(reference), edge.events)
        return [executor.edges[reference].events for reference in references]

    def _at_hand(self, trial: Trial, references: Sequence[str]) -> dict[str, Edge]:
        """The nearest streams behind these that need no computing: cached, or sources."""
        found: dict[str, Edge] = {}
        seen, waiting = set(), list(references)
        while waiting:
            reference = waiting.pop()
            if reference in seen:
                continue
            seen.add(reference)
            node = self.plan.nodes[node_of(reference)]
            events = self._cache.get(trial, self._key(reference))
            if events is None and isinstance(node, Source):
                events = self._read(node, trial)
            if events is None:
                waiting += self.plan.inputs[node.name]
            else:
                found[reference] = Edge(events, watermark=math.inf)
        return found

    def _key(self, reference: str) -> str:
        return self._digests[node_of(reference)] + reference.partition(".")[2]

    def _open(self, trial: Trial) -> Mapping[str, Stream]:
        if not self._opened or self._opened[0] is not trial:
            self._opened = trial, trial.streams()
        return self._opened[1]

    def stream_name(self, source: Source, trial: Trial | None = None) -> str:
        """Which of a trial's streams a source takes; by default of the first trial's."""
        trial = trial or self.dataset.trials[0]
        streams = self._open(trial)
        with error_context(trial.origin):
            return pick_stream(streams, source, self.dataset.targets)

    def stream(self, source: Source, trial: Trial) -> Stream:
        return self._open(trial)[self.stream_name(source, trial)]

    def _read(self, source: Source, trial: Trial) -> Events:
        stream = self.stream(source, trial)
        is_signal = source.name in self.graph.sources  # a target may well rest at one value

        def say(note: str) -> None:
            if is_signal:
                warn(f"{trial.origin}: {note}")

        with error_context(trial.origin):
            expected = self.plan.specs[source.name]
            stage = SourceStage(source.copy(dead_channel="continue"), stream.spec, expected)
            stage.watch.say = say
            rows = stream.read()
            if isinstance(source, MarkerTimes):
                rows = Chunk(np.full(len(rows), "marker", object), rows.times)
            stage.take([rows])
        counts = stage.counts
        self._dead.setdefault(source.name, {})[trial] = {*counts.flat, *counts.clipped}
        if counts.lost:
            warn(f'{trial.origin}, "{source.name}": {counts}.')
        return stage.edge.events

    def mostly_dead(self, source: str) -> list[str]:
        """The channels that were dead in half of the trials read, or more; unless all were."""
        trials, channels = self._dead.get(source, {}).values(), self.plan.specs[source].channels
        counts = Counter(channel for dead in trials for channel in dead)
        found = [name for name in channels if name in counts and counts[name] >= len(trials) / 2]
        return found if len(found) < len(channels) else []


def _port(node: Node, index: int) -> str:
    ports = list(inspect.signature(node.process).parameters)
    return ports[min(index, len(ports) - 1)]  # the last may take any number of inputs


def _coin(trial: Trial, times: Array) -> Array:
    """0 or 1 for each row, at random but the same whenever it is asked."""
    name = repr(sorted(trial.fields.items())).encode()
    return np.array([hashlib.sha256(name + time.tobytes()).digest()[0] % 2 for time in times])


def _with_targets(chunks: Sequence[Chunk], first_target: int) -> Iterator[tuple[Chunk, ...]]:
    known = np.ones(len(chunks[0]), bool)
    for target in chunks[first_target:]:
        labels = target.data.dtype == object
        known &= target.data != NO_LABEL if labels else np.isfinite(target.data).all(axis=1)
    for start, end in pairwise([0, *(np.flatnonzero(np.diff(known)) + 1), len(known)]):
        if known[start]:
            yield tuple(chunk[start:end] for chunk in chunks)
