"""A graph: named nodes and what each reads. A model is a graph whose nodes have learned."""

from __future__ import annotations

import copy
import importlib
import math
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from typing import TYPE_CHECKING, Any, Self

from ..base.errors import FlowemgError, error_context, listed, suggest, warn
from ..base.limits import MAX_NODES
from ..base.params import checked
from ..base.units import seconds
from ..runtime.devices import Sink
from .flow import Connectable, Flow, flow_of
from .node import Node, Source, order_inputs
from .streams import Spec

if TYPE_CHECKING:
    from ..runtime.runner import Runner

Wiring = Mapping[str, tuple[Node, Sequence[str] | Mapping[str, str]]]
SafeValue = bool | str | float | Sequence[float]
SAFE_AFTER, SOONEST_SAFE = "300 ms", 0.02


def node_of(reference: str) -> str:
    """The node in a reference such as "gesture.probabilities"."""
    return reference.partition(".")[0]


class Graph:
    """Nodes and their connections, checked whole when it is built.

    Give it the ends of the branches: `Graph(Input() >> Window("250 ms") >> Features(["mav"]))`.
    `budget` is the time allowed for a cycle, hop and computing together. `outputs` defaults to
    the nodes that nothing reads. A decision that is `safe_after` overdue goes to its safe value:
    rest or 0, unless `safe` gives that output or sink another, or False for none.
    """

    def __init__(
        self,
        *branches: Connectable | Wiring,
        name: str = "",
        budget: str | None = None,
        outputs: Sequence[str] = (),
        safe: Mapping[str, SafeValue] | None = None,
        safe_after: str = SAFE_AFTER,
        origin: str = "",
    ) -> None:
        self.name, self.budget, self.origin = name, budget, origin
        self.listed_outputs = (outputs,) if isinstance(outputs, str) else tuple(outputs)
        with self.error_context(), error_context("safe"):
            self.safe: Mapping[str, SafeValue] = checked(safe or {}, Mapping[str, SafeValue])
        self.safe_after = safe_after
        self.trained_on: Mapping[str, Spec] = {}
        """For a model, what each source gave in training."""
        self.read_options: Mapping[str, Any] = {}
        """For a model, how its training files were read, so that it can read more of them."""
        self.nodes: dict[str, Node] = {}
        self.inputs: dict[str, tuple[str, ...]] = {}
        by_name = branches[0] if len(branches) == 1 else None
        wiring = by_name if isinstance(by_name, Mapping) else _wire(map(flow_of, branches))
        if len(wiring) > MAX_NODES:
            with self.error_context():
                raise FlowemgError(f"{len(wiring):,} nodes are over the limit of {MAX_NODES}.")
        for key, (node, inputs) in wiring.items():
            with self.error_context(key):
                if not re.fullmatch(r"[\w-]+", key):
                    raise FlowemgError("use only letters, digits, _ and - in a node's name.")
                self.nodes[key] = node.copy(name=key)
                self.inputs[key] = order_inputs(node, inputs)
        self._check()
        for key, inputs in self.inputs.items():
            self.inputs[key] = tuple(map(self._past_sinks, inputs))
        for key in self.safe.keys() - self._ends():
            with self.error_context():
                ends = sorted(self._ends())
                raise FlowemgError(f'safe: "{key}" is no output or sink. {suggest(key, ends)}')

    def _ends(self) -> set[str]:
        sinks = [name for name, node in self.nodes.items() if isinstance(node, Sink)]
        return {*self.outputs, *sinks, *(self.inputs[name][0] for name in sinks)}

    def _past_sinks(self, reference: str) -> str:
        """To read a sink is to read what it reads, so that sinks can follow one another."""
        while isinstance(self.nodes.get(reference), Sink):
            reference = self.inputs[reference][0]
        return reference

    def error_context(self, node: str = "", foreign: bool = False) -> AbstractContextManager[None]:
        """Names the file, and the node if given, in any error raised inside."""
        place = [self.origin, f'node "{node}"' if node else ""]
        return error_context(", ".join(filter(None, place)), foreign)

    def _check(self) -> None:
        for name, inputs in self.inputs.items():
            for missing in (node_of(i) for i in inputs if node_of(i) not in self.nodes):
                with self.error_context(name):
                    others = self.nodes.keys() - {name}
                    raise FlowemgError(
                        f'its input "{missing}" is no node. {suggest(missing, sorted(others))}'
                    )
        with self.error_context():
            if not self.nodes:
                raise FlowemgError('the graph has no nodes. Start with a source: kind = "input".')
            self.needed(self.nodes, training=True)
            for missing in (node_of(o) for o in self.outputs if node_of(o) not in self.nodes):
                raise FlowemgError(
                    f'the output "{missing}" is no node. {suggest(missing, self.nodes)}'
                )
            if self.budget is not None:
                with error_context("budget"):
                    seconds(self.budget)
            with error_context("safe_after"):
                if self.grace < SOONEST_SAFE:
                    raise FlowemgError(f'{self.safe_after} is too soon. Give "20 ms" or more.')

    @property
    def grace(self) -> float:
        """`safe_after` in seconds."""
        return math.inf if self.safe_after == "never" else seconds(self.safe_after)

    @property
    def outputs(self) -> tuple[str, ...]:
        names = [name for name, node in self.nodes.items() if not isinstance(node, Sink)]
        read = {node_of(r) for name in names for r in self._reads(name, training=True)}
        return self.listed_outputs or tuple(name for name in names if name not in read)

    @property
    def sinks(self) -> list[str]:
        """The sinks that a run needs: those whose input is computed."""
        computed = self.needed(self.outputs)
        sinks = [name for name, node in self.nodes.items() if isinstance(node, Sink)]
        return [name for name in sinks if node_of(self.inputs[name][0]) in computed]

    def targets(self, name: str) -> tuple[str, ...]:
        """What a node learns to predict: each a node of this graph, or a dataset's target."""
        node = self.nodes[name]
        return tuple(t for param in node.target_params if (t := getattr(node, param)))

    def is_branch(self, target: str, reader: str) -> bool:
        """Whether a target means a node. It never means its reader, nor what lies below that."""
        node = node_of(target)
        return node in self.nodes and reader not in self.needed([node])

    def _reads(self, name: str, training: bool) -> list[str]:
        targets = [t for t in self.targets(name) if self.is_branch(t, name)] if training else []
        return [*self.inputs[name], *targets]

    def needed(self, outputs: Iterable[str], training: bool = False) -> list[str]:
        """The nodes behind `outputs`, each after all that it reads; in training, targets too."""
        reads: dict[str, list[str]] = {}
        waiting = [node_of(output) for output in outputs]
        while waiting:
            if (name := waiting.pop()) not in reads:
                reads[name] = [node_of(r) for r in self._reads(name, training)]
                waiting += reads[name]
        try:
            in_file_order = {name: reads[name] for name in self.nodes if name in reads}
            return list(TopologicalSorter(in_file_order).static_order())
        except CycleError as error:
            raise FlowemgError(
                f"the nodes {' -> '.join(error.args[1])} form a cycle. Change one of their inputs."
            ) from None

    @property
    def sources(self) -> dict[str, Source]:
        """The sources that a run needs."""
        nodes = {name: self.nodes[name] for name in self.needed(self.outputs)}
        return {name: node for name, node in nodes.items() if isinstance(node, Source)}

    @property
    def untrained(self) -> list[str]:
        """The nodes that must be trained before the graph can run."""
        nodes = [self.nodes[name] for name in self.needed(self.outputs)]
        return [node.name for node in nodes if node.trainable and not node.learned]

    def check_trained(self) -> None:
        for name in self.untrained[-1:]:
            with self.error_context(name):
                raise FlowemgError(
                    "it is not trained. Make a model with `flowemg train GRAPH DATASET -o MODEL`, "
                    "and run that."
                )

    def with_outputs(self, outputs: Sequence[str]) -> Self:
        """The same graph or model with other outputs, such as "gesture.confidence"."""
        twin = copy.copy(self)
        twin.listed_outputs = (outputs,) if isinstance(outputs, str) else tuple(outputs)
        twin._check()
        twin.safe = {name: value for name, value in self.safe.items() if name in twin._ends()}
        return twin

    def without_sinks(self) -> Self:
        """The same graph or model, sending nothing anywhere."""
        twin = copy.copy(self)
        twin.nodes = {name: n for name, n in self.nodes.items() if not isinstance(n, Sink)}
        twin.inputs = {name: self.inputs[name] for name in twin.nodes}
        return twin.with_outputs(self.listed_outputs)

    def without_safety(self) -> Self:
        """The same graph or model, giving only what its nodes compute."""
        twin = copy.copy(self)
        twin.safe_after = "never"
        return twin

    def with_params(self, changes: Mapping[str, Any]) -> Graph:
        """A copy with parameters changed: `{"band.high": "90 Hz"}`.

        In a model, only nodes that nothing trained depends on can be changed.
        """
        from ..storage.graph_file import changed

        return changed(self, changes)

    def runner(
        self,
        rate: float | str | None = None,
        channels: int | Sequence[str] | None = None,
        *,
        sources: Mapping[str, Spec] | None = None,
    ) -> Runner:
        """A compiled, warm runner to `push` samples into.

        `rate` and `channels` describe the first source, `sources` any of them by name. What is
        left out comes from the model, or else from the source node.
        """
        from ..runtime.binding import source_specs
        from ..runtime.runner import Runner

        self.check_trained()
        if self.sinks:
            warn(f"The sinks {listed(self.sinks)} work in flowemg.Run, not under push.")
        return Runner(self, source_specs(self, rate, channels, sources))

    def to_toml(self) -> str:
        """The graph file for this graph, without what it has learned."""
        from ..storage.graph_file import to_toml

        return to_toml(self)

    @staticmethod
    def from_toml(text: str) -> Graph:
        from ..storage.graph_file import from_toml

        return from_toml(text)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a model file; or, to a path that ends in .toml, a graph file."""
        from ..storage.model_file import save

        save(self, path)

    def __repr__(self) -> str:
        return f"<Graph {self.name or self.origin}: {', '.join(self.nodes)}>"

    def _repr_svg_(self) -> str:
        """What a notebook shows."""
        # The view builds on the engine, so it is looked up only when a notebook asks.
        return str(importlib.import_module("flowemg.view").graph_svg(self))


def _wire(ends: Iterable[Flow]) -> Wiring:
    """Name the nodes of `>>` expressions."""
    flows: dict[Flow, dict[str, Flow]] = {}

    def visit(flow: Flow) -> None:
        if (flow := replace(flow, output="")) not in flows:
            targets = {param: getattr(flow.node, param) for param in flow.node.target_params}
            branches = {p: t.as_flow() for p, t in targets.items() if isinstance(t, Connectable)}
            for upstream in [*flow.inputs, *branches.values()]:
                visit(upstream)
            flows[flow] = branches

    for end in ends:
        visit(end)
    taken = [flow.node.name for flow in flows if flow.node.name]
    names: dict[Flow, str] = {}
    for flow in flows:
        name, number = flow.node.name, 1
        if taken.count(name) > 1:
            raise FlowemgError(f'two nodes are named "{name}". Rename one.')
        while not flow.node.name and (not name or name in taken or name in names.values()):
            name, number = flow.node.kind + f"_{number}" * (number > 1), number + 1
        names[flow] = name

    def reference(flow: Flow) -> str:
        return names[replace(flow, output="")] + f".{flow.output}" * bool(flow.output)

    wiring: dict[str, tuple[Node, Sequence[str] | Mapping[str, str]]] = {}
    for flow, branches in flows.items():
        node = flow.node.copy(**{param: reference(end) for param, end in branches.items()})
        inputs = [reference(upstream) for upstream in flow.inputs]
        wiring[names[flow]] = node, dict(zip(flow.ports, inputs, strict=False)) or inputs
    return wiring
