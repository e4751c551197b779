"""Works out every stream's spec before the first sample, and finds what does not fit."""

import copy
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence

from ..base.errors import FlowemgError, suggest
from ..base.limits import MAX_COLUMNS, MAX_OVERLAP, MAX_RATE, MAX_VALUES, at_most
from ..base.units import seconds
from .dag import Dag, node_of
from .join import MAX_DOUBT
from .node import Node, Source
from .streams import MAX_STEP, Spec

_FIXES = {
    ("numbers", "windows"): "Put a window node before it.",
    ("windows", "numbers"): "Put a features node before it, or move it above the window.",
}


class Plan:
    """A graph set up for particular sources. Its nodes are copies, ready for `reset`."""

    def __init__(self, graph: Dag) -> None:
        self.graph = graph
        self.nodes: dict[str, Node] = {}
        self.inputs: dict[str, tuple[str, ...]] = {}
        self.specs: dict[str, Spec] = {}
        """By reference: "gesture", "gesture.probabilities"."""
        self.clocks: dict[str, Hashable] = {}
        """By node. Streams with equal clocks have rows at the same times."""
        self.patience: dict[str, float] = {}
        """By node, the seconds for which a leading row waits for the side inputs."""
        self._holdback: dict[str, float] = {}

    @classmethod
    def of(cls, graph: Dag, sources: Mapping[str, Spec]) -> "Plan":
        """The plan for a run of the graph's outputs."""
        plan = cls(graph)
        for name in graph.needed([*graph.outputs, *graph.sinks]):
            plan.add(graph.nodes[name], sources.get(name))
        with graph.error_context():
            for output in graph.outputs:
                plan.spec(output)
        return plan

    def spec(self, reference: str) -> Spec:
        if reference not in self.specs:
            known = [other for other in self.specs if node_of(other) == node_of(reference)]
            raise FlowemgError(f'there is no output "{reference}". {suggest(reference, known)}')
        return self.specs[reference]

    def add(self, node: Node, bound: Spec | None = None) -> Node:
        """Set up a copy of a node whose inputs are planned, or of a source with what is bound."""
        node, name = node.copy(), node.name
        if not node.passes_conformance:  # it may write into them, which must not reach the model
            node.learned = {key: copy.copy(array) for key, array in node.learned.items()}
        inputs = tuple(self._preferred(node, r) for r in self.graph.inputs.get(name, ()))
        with self.graph.error_context(name, foreign=True):
            specs = [self.spec(reference) for reference in inputs]
            spec = _source_spec(bound) if isinstance(node, Source) else _set_up(node, specs)
            _check_size(spec, self.specs[self.leading(inputs[0])[-1]] if inputs else spec)
        # A fitted shape stays provisional all the way down, whatever nodes build their specs from.
        open_shape = not node.learned and any(other.provisional for other in specs)
        outputs = {name: spec} | {f"{name}.{k}": v for k, v in node.named_outputs().items()}
        for reference, output in outputs.items():
            self.specs[reference] = output.replace(
                name=reference, provisional=output.provisional or open_shape
            )
        self.nodes[name], self.inputs[name] = node, inputs
        self.clocks[name] = self._clock(name, spec, specs)
        self._time_waits(name)
        return node

    def _preferred(self, node: Node, reference: str) -> str:
        preferred = f"{reference}.{node.prefers}"
        return preferred if preferred in self.specs else reference

    def _time_waits(self, name: str) -> None:
        """A join waits at least as long as the graph itself may hold back a side input's row.

        Otherwise that row would be in time in a large chunk, and late in small ones. Say a side
        input bridges losses of 150 ms: its rows may come that late, so 100 ms is too short a wait.
        """
        node, spec = self.nodes[name], self.specs[name]
        if isinstance(node, Source):
            # A loss is bridged only once the row after it has come.
            max_gap = seconds(node.max_gap, spec.rate or 1)
            period = 1 / spec.rate if spec.rate else max_gap
            self._holdback[name] = max_gap + period if period < max_gap else 0.0
            return
        lead, *sides = (self._holdback[node_of(reference)] for reference in self.inputs[name])
        self.patience[name] = max(node.patience, *sides) if sides else 0.0
        self._holdback[name] = max(lead, self.patience[name] + MAX_DOUBT) if sides else lead
        rate = self.specs[self.inputs[name][0]].rate
        if rate and self.holds_back(name):
            self._holdback[name] += MAX_STEP / rate  # it needs its next row to complete one

    def holds_back(self, name: str) -> bool:
        """Whether a node's output may be complete less far than its input."""
        return type(self.nodes[name]).complete_until is not Node.complete_until

    def _clock(self, name: str, spec: Spec, specs: Sequence[Spec]) -> Hashable:
        clocks = {self.clocks[node_of(reference)] for reference in self.inputs[name]}
        if len(clocks) != 1 or spec.rate is None:
            return name
        if spec.window and not specs[0].window:
            return clocks.pop(), spec.rate, spec.window
        return clocks.pop() if spec.rate == specs[0].rate else name

    @property
    def hop(self) -> float:
        """Seconds from one cycle to the next: the longest step on the way to the first output."""
        rates = (self.specs[stream].rate for stream in self.leading(self.graph.outputs[0]))
        return max((1 / rate for rate in rates if rate), default=0.0)

    def leading(self, reference: str) -> list[str]:
        """A stream, its leading input, and so on up to a source."""
        references = [reference]
        while inputs := self.inputs[node_of(references[-1])]:
            references.append(inputs[0])
        return references

    def pulse(self, reference: str) -> str | None:
        """A stream itself if it has a rate; for events, the nearest behind it that has."""
        return next((r for r in self.leading(reference) if self.specs[r].rate), None)

    def between(self, given: Collection[str], wanted: Iterable[str]) -> list[str]:
        """The nodes that make the `wanted` streams of the `given` ones, in an order to run in."""
        found, waiting = set(), list(wanted)
        while waiting:
            reference = waiting.pop()
            if reference not in given and node_of(reference) not in found:
                found.add(node_of(reference))
                waiting += self.inputs[node_of(reference)]
        return [name for name in self.nodes if name in found]


def _source_spec(bound: Spec | None) -> Spec:
    if bound is None:
        raise FlowemgError("its rate and channels are not known. Give both.")
    if bound.form == "numbers":
        Spec.of(bound.rate, bound.channels)  # for its limits
    return bound


def _check_size(spec: Spec, source: Spec) -> None:
    """Refuse a stream that is too large, or whose rows each take too much of its source."""
    at_most(MAX_COLUMNS, len(spec.channels), "columns", "Use fewer channels or features.")
    at_most(MAX_RATE, spec.rate or 0, "Hz", "Use a lower rate.")
    if spec.window:
        at_most(MAX_VALUES, spec.window * len(spec.channels), "values in a window", "Shorten it.")
        overlap = spec.window / (spec.hop or spec.window)
        at_most(MAX_OVERLAP, overlap, "hops in a window", "Shorten it, or use a longer hop.")
    if spec.rate and source.rate:
        values = source.rate / spec.rate * len(source.channels)
        at_most(MAX_VALUES, values, f'values of "{source.name}" in a hop', "Shorten the hop.")


def _set_up(node: Node, specs: Sequence[Spec]) -> Spec:
    lead = specs[0]
    if lead.form not in node.takes:
        fix = _FIXES.get((lead.form, node.takes[0]), "Give it another input.")
        forms = " or ".join(node.takes)
        raise FlowemgError(f'{node.kind} takes {forms}, but "{lead.name}" gives {lead.form}. {fix}')
    spec = node.setup(*specs)
    if not isinstance(spec, Spec):
        raise FlowemgError(f"{type(node).__name__}.setup must return the Spec of its output.")
    return spec.replace(hop=None) if lead.window else spec  # its windows may no longer overlap
