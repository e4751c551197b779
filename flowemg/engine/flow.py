"""The `>>` notation that connects nodes in Python."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ..base.errors import FlowemgError

Wiring = Mapping[str, tuple[Any, Sequence[str] | Mapping[str, str]]]
"""By name, each node with what it reads: references in the order of its ports, or by port."""


class Connectable:
    """`a >> b` chains; `[a, b] >> c` and `{"port": a} >> c` join; `a["name"]` picks an output."""

    __iter__ = None  # indexing picks an output, and must not make this look like a sequence

    def as_flow(self) -> Flow:
        raise NotImplementedError

    def __rshift__(self, after: Connectable) -> Flow:
        return flow_of(after).fed((self.as_flow(),))

    def __rrshift__(self, inputs: Sequence[Connectable] | Mapping[str, Connectable]) -> Flow:
        if isinstance(inputs, Mapping):
            return self.as_flow().fed(tuple(map(flow_of, inputs.values())), tuple(inputs))
        several = isinstance(inputs, list | tuple)
        return self.as_flow().fed(tuple(map(flow_of, inputs if several else [inputs])))

    def __getitem__(self, output: str) -> Flow:
        return replace(self.as_flow(), output=output)


@dataclass(frozen=True)
class Flow(Connectable):
    """A node with all that feeds it. Equal flows are one node of the graph: that makes a branch."""

    node: Any
    inputs: tuple[Flow, ...] = ()
    ports: tuple[str, ...] = ()
    output: str = ""

    def as_flow(self) -> Flow:
        return self

    def fed(self, inputs: tuple[Flow, ...], ports: tuple[str, ...] = ()) -> Flow:
        """This flow with `inputs` connected to its first node."""
        if not self.inputs:
            return replace(self, inputs=inputs, ports=ports)
        return replace(self, inputs=tuple(flow.fed(inputs, ports) for flow in self.inputs))


def flow_of(item: object) -> Flow:
    if isinstance(item, Connectable):
        return item.as_flow()
    fix = "Connect nodes, such as Input() >> Rectify()."
    if isinstance(item, type):
        fix = f"Call it: {item.__name__}()."
    elif hasattr(item, "get_params"):
        fix = "Wrap it: flowemg.nodes.Sklearn(estimator)."
    raise FlowemgError(f"{item!r} is not a node. {fix}")


def wiring_of(ends: Iterable[object]) -> tuple[Wiring, list[tuple[str, str]]]:
    """Name the nodes of `>>` expressions. Also gives (node, branch) where one learns from one."""
    flows: dict[Flow, dict[str, Flow]] = {}  # each after all that it reads, with those branches

    def visit(flow: Flow) -> None:
        flow = replace(flow, output="")
        if flow in flows:
            return
        targets = {param: getattr(flow.node, param) for param in flow.node.target_params}
        branches = {p: t.as_flow() for p, t in targets.items() if isinstance(t, Connectable)}
        for upstream in [*flow.inputs, *branches.values()]:
            visit(upstream)
        flows[flow] = branches

    for end in ends:
        visit(flow_of(end))
    names = _names(list(flows))

    def reference(flow: Flow) -> str:
        name = names[replace(flow, output="")]
        return f"{name}.{flow.output}" if flow.output else name

    wiring: dict[str, tuple[Any, Sequence[str] | Mapping[str, str]]] = {}
    for flow, branches in flows.items():
        node = flow.node.copy(**{param: reference(end) for param, end in branches.items()})
        inputs = [reference(upstream) for upstream in flow.inputs]
        wiring[names[flow]] = node, dict(zip(flow.ports, inputs, strict=False)) or inputs
    taught = [(names[f], reference(end)) for f, ends in flows.items() for end in ends.values()]
    return wiring, taught


def _names(flows: Sequence[Flow]) -> dict[Flow, str]:
    """Each node's own name, or else its kind, numbered from the second on: gain, gain_2."""
    names = {}
    taken = [flow.node.name for flow in flows]
    for flow in flows:
        name = flow.node.name
        if not name:
            name, number = flow.node.kind, 1
            while name in taken:
                number += 1
                name = f"{flow.node.kind}_{number}"
            taken.append(name)
        elif taken.count(name) > 1:
            raise FlowemgError(f'two nodes are named "{name}". Rename one.')
        names[flow] = name
    return names
