"""One node at work. Training and running both move rows through this and nothing else."""

from collections.abc import Mapping, Sequence

from .join import Join, Joined
from .plan import Plan
from .streams import Chunk, Gap, Wire


def has_joins(plan: Plan) -> bool:
    """Only joins hold rows back, so without them no wire but an inlet keeps its horizon."""
    return any(len(inputs) > 1 for inputs in plan.inputs.values())


class Step:
    """Takes a node's inputs from their wires, and fills those of its outputs that have one."""

    def __init__(self, plan: Plan, name: str, wires: Mapping[str, Wire]) -> None:
        self.name, self.node, self._graph = name, plan.nodes[name], plan.graph
        self._inputs = [wires[reference] for reference in plan.inputs[name]]
        self._lead, self._out = self._inputs[0], wires[name]
        self._named = tuple(
            (wires[reference], getattr(self.node, output))
            for output in self.node.named_outputs()
            if (reference := f"{name}.{output}") in wires
        )
        specs = [plan.specs[reference] for reference in plan.inputs[name]]
        self.join = Join(specs, self.node.patience) if len(specs) > 1 else None
        self._has_horizon = has_joins(plan)
        self._process = self.node.process
        self.node.reset()

    def reset(self) -> None:
        self.node.reset()
        if self.join:
            self.join.reset()

    def run(self) -> None:
        join, named = self.join, self._named
        items: Sequence[Chunk | Joined] = join.take(self._inputs) if join else self._lead.events
        self._out.events = results = []
        for wire, _ in named:
            wire.events = []
        try:
            for item in items:
                if isinstance(item, Chunk):
                    result = self._process(item)
                elif isinstance(item, Gap):
                    self._start_afresh(item)
                    continue
                else:
                    result = self._process(*item)
                if result is not None and len(result.times):
                    results.append(result)
                    for wire, compute in named:
                        wire.events.append(Chunk(compute(), result.times))
            if self._has_horizon:
                horizon = self._out.horizon = self.node.complete_until((join or self._lead).horizon)
                for wire, _ in named:
                    wire.horizon = horizon
        except Exception:
            with self._graph.blaming(self.name):
                raise

    def _start_afresh(self, gap: Gap) -> None:
        self.node.reset()
        for wire in (self._out, *(wire for wire, _ in self._named)):
            wire.events.append(gap)
