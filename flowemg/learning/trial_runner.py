"""Runs parts of a graph over whole trials, with the steps that a live run uses."""

import hashlib
import json
import uuid
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby, pairwise

import numpy as np

from ..base.errors import FlowemgError, error_context, listed, warn
from ..datasets.dataset import Dataset, Trial
from ..engine.executor import Step
from ..engine.graph import Graph, node_of
from ..engine.join import Join
from ..engine.node import Node, Source
from ..engine.plan import Plan
from ..engine.streams import NO_LABEL, Array, Chunk, Edge, Gap, Spec, Stream, gather
from ..runtime.binding import pick_stream
from ..runtime.source_stage import SourceStage
from .cache import Cache, Events


class TrialRunner:
    """Grows a plan node by node, and gives any planned stream for any trial."""

    def __init__(
        self, graph: Graph, dataset: Dataset, cache: Cache, half: int | None = None
    ) -> None:
        """With `half`, 0 or 1, only that random half of the rows with targets is given."""
        self._half = half
        self.graph, self.plan, self._dataset, self._cache = graph, Plan(graph), dataset, cache
        self._digests: dict[str, str] = {}
        self._opened: tuple[Trial, Mapping[str, Stream]] | None = None
        self._dead: dict[str, dict[Trial, set[str]]] = {}

    def mostly_dead(self, source: str) -> list[str]:
        """The channels that were dead in half of the trials read, or more; unless all were."""
        trials, channels = self._dead.get(source, {}).values(), self.plan.specs[source].channels
        counts = Counter(channel for dead in trials for channel in dead)
        found = [name for name in channels if 0 < counts[name] >= len(trials) / 2]
        return found if len(found) < len(channels) else []

    def add(self, node: Node) -> Node:
        """Plan a node, or plan it anew now that it has learned. Returns the copy that is set up."""
        bound = None
        if isinstance(node, Source):
            bound = self.graph.trained_on.get(node.name)
            bound = bound or self._stream(node, self._dataset.trials[0]).spec
        ready = self.plan.add(node, bound)
        inputs = [self._key(reference) for reference in self.plan.inputs[node.name]]
        recipe = [id(type(node)), node.params(), inputs, bound and (node.name, repr(bound))]
        digest = hashlib.sha256(json.dumps(recipe, default=id).encode())
        for array in map(np.asarray, node.learned.values()):
            digest.update(uuid.uuid4().bytes if array.dtype.hasobject else array.tobytes())
        self._digests[node.name] = digest.hexdigest()
        return ready

    def target(self, reader: str, target: str) -> str:
        """The reference under which a node's target can be asked for."""
        if self.graph.is_branch(target, reader):
            with self.graph.error_context(reader):
                self.plan.spec(target)
            return target
        if target not in self.open(self._dataset.trials[0]):
            with self.graph.error_context(reader):
                raise FlowemgError(
                    f'it learns the target "{target}", but the targets of '
                    f"{self._dataset.origin or 'the dataset'} are: "
                    f"{listed(self._dataset.targets)}. Add it, or pass --set {reader}.target=NAME."
                )
        return self.add(Source(stream=target, name=f"target {target}".replace(".", " "))).name

    def stretches(
        self, trial: Trial, inputs: Sequence[str], targets: Sequence[str]
    ) -> Iterator[tuple[Chunk, ...]]:
        """Inputs and targets, joined to the first input, in unbroken runs that have targets."""
        references = [*inputs, *targets]
        specs = [self.plan.specs[reference] for reference in references]
        streams = self.events(trial, references)
        for index in range(len(inputs), len(references)):
            # A sampled target that ends early must not be held for the rest of the trial.
            rate, events = specs[index].rate, streams[index]
            if rate and events and isinstance(events[-1], Chunk):
                streams[index] = [*events, Gap(events[-1].times[-1] + 2 / rate)]
        joined = Join(specs, patience=0).take([Edge(events) for events in streams])
        for _, items in groupby(joined, key=type):
            if rows := [item for item in items if not isinstance(item, Gap)]:
                chunks = [
                    gather(*pair) for pair in zip(zip(*rows, strict=True), specs, strict=True)
                ]
                for run in _with_targets(chunks, len(inputs)):
                    if self._half is None or not targets:
                        yield run
                    elif (kept := _coin(trial, run[0].times) == self._half).any():
                        yield tuple(chunk[kept] for chunk in run)

    def events(self, trial: Trial, references: Sequence[str]) -> list[Events]:
        board: dict[str, Events] = {}
        for reference in references:
            self._fill(board, trial, reference)
            self._cache.put(trial, self._key(reference), board[reference])
        return [board[reference] for reference in references]

    def _key(self, reference: str) -> str:
        return self._digests[node_of(reference)] + reference.partition(".")[2]

    def _fill(self, board: dict[str, Events], trial: Trial, reference: str) -> None:
        if reference in board:
            return
        name = node_of(reference)
        node = self.plan.nodes[name]
        if (kept := self._cache.get(trial, self._key(reference))) is not None:
            board[reference] = kept
        elif isinstance(node, Source):
            board[reference] = self._read(node, trial, self.plan.specs[name])
        else:
            for upstream in self.plan.inputs[name]:
                self._fill(board, trial, upstream)
            wires = {r: Edge(board.get(r)) for r in (*self.plan.inputs[name], name, reference)}
            with error_context(trial.origin):
                Step(self.plan, name, wires).run()
            board[reference] = wires[reference].events
        if name in self._cache.nodes:
            self._cache.put(trial, self._key(reference), board[reference])

    def open(self, trial: Trial) -> Mapping[str, Stream]:
        if not self._opened or self._opened[0] is not trial:
            self._opened = trial, trial.streams()
        return self._opened[1]

    def _stream(self, source: Source, trial: Trial) -> Stream:
        streams = self.open(trial)
        with error_context(trial.origin):
            return streams[pick_stream(streams, source, self._dataset.targets)]

    def _read(self, source: Source, trial: Trial, expected: Spec) -> Events:
        stream = self._stream(source, trial)
        is_target = source.name not in self.graph.sources  # a force may well rest at one value
        with error_context(trial.origin):
            inlet = SourceStage(source.copy(dead_channel="continue"), stream.spec, expected)
            inlet.watch.say = lambda note: None if is_target else warn(f"{trial.origin}: {note}")
            events = inlet.take(stream.read())
        self._dead.setdefault(source.name, {})[trial] = {*inlet.counts.flat, *inlet.counts.clipped}
        if inlet.counts.lost:
            warn(f'{trial.origin}, "{source.name}": {inlet.counts}.')
        return events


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
