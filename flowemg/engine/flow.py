"""The `>>` notation that connects nodes in Python."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from ..base.errors import FlowemgError

if TYPE_CHECKING:
    from .node import Node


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

    node: Node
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
