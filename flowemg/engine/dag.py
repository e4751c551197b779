"""Named nodes and what each reads. A model is a DAG whose nodes have learned."""

import copy
import json
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from graphlib import CycleError, TopologicalSorter
from typing import Any, NamedTuple, Self

from ..base.errors import FlowemgError, error_context, suggest, warn
from ..base.limits import MAX_NODES
from ..base.params import checked
from ..base.units import seconds
from .flow import Connectable, Wiring, wiring_of
from .node import Node, Sink, Source, order_inputs
from .streams import Spec

SafeValue = bool | str | float | Sequence[float]
SAFE_AFTER = "300 ms"
MIN_SAFE_AFTER = 0.02


def node_of(reference: str) -> str:
    """The node in a reference such as "gesture.probabilities"."""
    return reference.partition(".")[0]


class Target(NamedTuple):
    """What a node learns to predict: a stream of the graph, or else a target of the dataset."""

    name: str
    is_node: bool


class Dag:
    """The structure under a `Graph`, checked whole when it is built."""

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
        self.trained_with: Mapping[str, str] = {}
        """For a model, the parameters that its `fixed` nodes had in training."""
        self.read_options: Mapping[str, Any] = {}
        """For a model, how its training files were read, so that it can read more of them."""
        self.nodes: dict[str, Node] = {}
        self.inputs: dict[str, tuple[str, ...]] = {}
        self.targets: dict[str, tuple[Target, ...]] = {}
        taught_by_branch: Sequence[tuple[str, str]] = ()
        if len(branches) == 1 and isinstance(branches[0], Mapping):
            self._connect(branches[0])
        else:
            wiring, taught_by_branch = wiring_of(branches)
            self._connect(wiring)
        self.resolve_targets()
        for reader, target in taught_by_branch:
            if Target(target, is_node=True) not in self.targets[reader]:
                with self.error_context(reader):
                    raise FlowemgError(
                        f'the node "{target}" estimates the target of that name, so as a target '
                        "the name means the dataset's. Rename the node, or give the name as text."
                    )
        self._check_settings()
        for key in self.safe:
            if key not in self._ends():
                with self.error_context():
                    fix = suggest(key, sorted(self._ends()))
                    raise FlowemgError(f'safe: "{key}" is no output or sink. {fix}')

    def error_context(self, node: str = "", foreign: bool = False) -> AbstractContextManager[None]:
        """Names the file, and the node if given, in any error raised inside."""
        place = [self.origin, f'node "{node}"' if node else ""]
        return error_context(", ".join(filter(None, place)), foreign)

    def _connect(self, wiring: Wiring) -> None:
        with self.error_context():
            if not wiring:
                raise FlowemgError('the graph has no nodes. Start with a source: kind = "input".')
            if len(wiring) > MAX_NODES:
                raise FlowemgError(f"{len(wiring):,} nodes are over the limit of {MAX_NODES}.")
        for name, (node, inputs) in wiring.items():
            with self.error_context(name):
                if not re.fullmatch(r"[\w-]+", name):
                    raise FlowemgError("use only letters, digits, _ and - in a node's name.")
                self.nodes[name] = node.copy(name=name)
                self.inputs[name] = order_inputs(node, inputs)
                for upstream in map(node_of, self.inputs[name]):
                    if upstream not in wiring:
                        fix = suggest(upstream, sorted(wiring.keys() - {name}))
                        raise FlowemgError(f'its input "{upstream}" is no node. {fix}')
        with self.error_context():
            self.needed(self.nodes)  # refuses a cycle, in which `_past_sinks` would never end
        for name, references in self.inputs.items():
            self.inputs[name] = tuple(map(self._past_sinks, references))

    def _past_sinks(self, reference: str) -> str:
        """To read a sink is to read what it reads, so that sinks can follow one another."""
        while isinstance(self.nodes.get(reference), Sink):
            reference = self.inputs[reference][0]
        return reference

    def resolve_targets(self) -> None:
        """Settle what each target's name means, for all that reads the graph from here on.

        It means the node of that name, unless that node is an estimate of it: a node that learns
        it, or is made from one that does. So a regressor named "force" hides no dataset's force.
        """
        named = {
            name: [getattr(node, param) for param in node.target_params if getattr(node, param)]
            for name, node in self.nodes.items()
        }

        def is_node(target: str) -> bool:
            if node_of(target) not in self.nodes:
                return False
            return not any(target in named[behind] for behind in self.needed([target]))

        self.targets = {
            name: tuple(Target(target, is_node(target)) for target in targets)
            for name, targets in named.items()
        }
        with self.error_context():
            self.needed(self.nodes, training=True)

    def _check_settings(self) -> None:
        with self.error_context():
            for name in map(node_of, self.outputs):
                if name not in self.nodes:
                    fix = suggest(name, self.nodes)
                    raise FlowemgError(f'the output "{name}" is no node. {fix}')
            if self.budget is not None:
                with error_context("budget"):
                    seconds(self.budget)
            with error_context("safe_after"):
                if self.grace < MIN_SAFE_AFTER:
                    raise FlowemgError(f'{self.safe_after} is too soon. Give "20 ms" or more.')

    def _ends(self) -> set[str]:
        """What may be given a safe value."""
        sinks = [name for name, node in self.nodes.items() if isinstance(node, Sink)]
        return {*self.outputs, *sinks, *(self.inputs[name][0] for name in sinks)}

    def _reads(self, name: str, training: bool) -> list[str]:
        references = list(self.inputs[name])
        if training:
            references += [target.name for target in self.targets[name] if target.is_node]
        return [node_of(reference) for reference in references]

    def needed(self, outputs: Iterable[str], training: bool = False) -> list[str]:
        """The nodes behind `outputs`, each after all that it reads; in training, targets too."""
        reads: dict[str, list[str]] = {}
        waiting = [node_of(output) for output in outputs]
        while waiting:
            name = waiting.pop()
            if name not in reads:
                reads[name] = self._reads(name, training)
                waiting += reads[name]
        in_file_order = {name: reads[name] for name in self.nodes if name in reads}
        try:
            return list(TopologicalSorter(in_file_order).static_order())
        except CycleError as error:
            raise FlowemgError(
                f"the nodes {' -> '.join(error.args[1])} form a cycle. Change one of their inputs."
            ) from None

    @property
    def grace(self) -> float:
        """`safe_after` in seconds."""
        return math.inf if self.safe_after == "never" else seconds(self.safe_after)

    @property
    def outputs(self) -> tuple[str, ...]:
        if self.listed_outputs:
            return self.listed_outputs
        names = [name for name, node in self.nodes.items() if not isinstance(node, Sink)]
        read = {upstream for name in names for upstream in self._reads(name, training=True)}
        return tuple(name for name in names if name not in read)

    @property
    def sources(self) -> dict[str, Source]:
        """The sources that a run needs."""
        nodes = {name: self.nodes[name] for name in self.needed(self.outputs)}
        return {name: node for name, node in nodes.items() if isinstance(node, Source)}

    @property
    def sinks(self) -> list[str]:
        """The sinks that a run needs: those whose input is computed."""
        computed = self.needed(self.outputs)
        sinks = [name for name, node in self.nodes.items() if isinstance(node, Sink)]
        return [name for name in sinks if node_of(self.inputs[name][0]) in computed]

    @property
    def untrained(self) -> list[str]:
        """The nodes that must be trained before the graph can run."""
        nodes = [self.nodes[name] for name in self.needed(self.outputs)]
        return [node.name for node in nodes if node.trainable and not node.learned]

    @property
    def fixed(self) -> list[str]:
        """The trained nodes and all behind them, less the sources, which a run may replace."""
        trained = [name for name, node in self.nodes.items() if node.learned]
        behind = self.needed(trained, training=True)
        sources = self.sources
        return [name for name in behind if name not in sources]

    def mark_trained(self) -> None:
        self.trained_with = {name: _as_text(self.nodes[name]) for name in self.fixed}

    def check_unchanged(self) -> None:
        """Warn of parameters that were changed in place, which `with_params` would refuse."""
        for name, params in self.trained_with.items():
            if name in self.nodes and _as_text(self.nodes[name]) != params:
                warn(
                    f'The parameters of "{name}" were {params} in training, and are now '
                    f"{_as_text(self.nodes[name])}. What the model learned may no longer hold. "
                    "Train it again."
                )

    def check_trained(self) -> None:
        if self.untrained:
            with self.error_context(self.untrained[-1]):
                raise FlowemgError(
                    "it is not trained. Make a model with `flowemg train GRAPH DATASET -o MODEL`, "
                    "and run that."
                )
        self.check_unchanged()

    def with_outputs(self, outputs: Sequence[str]) -> Self:
        """The same graph or model with other outputs, such as "gesture.confidence"."""
        twin = copy.copy(self)
        twin.listed_outputs = (outputs,) if isinstance(outputs, str) else tuple(outputs)
        twin._check_settings()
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


def _as_text(node: Node) -> str:
    """A node's parameters, in a form that a change inside a list cannot reach."""
    settings = {"kind": node.kind, **node.params()}
    return json.dumps(settings, default=lambda item: type(item).__name__, skipkeys=True)
