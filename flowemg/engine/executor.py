"""One node at work. Training and running both move rows through this and nothing else."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from ..base.errors import FlowemgError
from .join import Join, Joined
from .plan import Plan
from .streams import Chunk, Edge, Gap, Spec, as_rows


def has_joins(plan: Plan) -> bool:
    """Only joins hold rows back, so without them no wire but an inlet keeps its horizon."""
    return any(len(inputs) > 1 for inputs in plan.inputs.values())


def _plain(rows: object, spec: Spec) -> Chunk:
    """A copy of rows that fit the spec: kernels and actuators take that on trust."""
    if not isinstance(rows, Chunk):
        raise FlowemgError(f"it gave a {type(rows).__name__}. Return Chunk(data, times).")
    data, times = np.asarray(rows.data), np.array(rows.times, np.float64)
    shape = times.size, *spec.blank().shape[1:]
    if times.ndim != 1 or (len(times) and data.shape != shape):
        raise FlowemgError(
            f'it gave data of the shape {data.shape} for {times.size} times, but "{spec.name}" '
            f"is {spec}. Return {shape}, or have setup return another spec."
        )
    if spec.classes is not None:
        return Chunk(as_rows(data, spec), times)
    if data.dtype.kind not in "biuf":
        raise FlowemgError("it must give real numbers, or have setup return spec.labels(...).")
    return Chunk(np.array(data, np.float64, order="C"), times)


class Step:
    """Takes a node's inputs from their wires, and fills those of its outputs that have one."""

    def __init__(self, plan: Plan, name: str, wires: Mapping[str, Edge]) -> None:
        self.name, self.node, self._graph = name, plan.nodes[name], plan.graph
        self._inputs = [wires[reference] for reference in plan.inputs[name]]
        self._lead, self._out = self._inputs[0], wires[name]
        self._named = tuple(
            (wires[reference], getattr(self.node, output), plan.specs[reference])
            for output in self.node.named_outputs()
            if (reference := f"{name}.{output}") in wires
        )
        specs = [plan.specs[reference] for reference in plan.inputs[name]]
        self.join = Join(specs, self.node.patience) if len(specs) > 1 else None
        self._has_horizon = has_joins(plan)
        self._spec = plan.specs[name]
        self._is_ours = type(self.node).__module__.startswith("flowemg.")  # our tests check those
        self._process: Callable[..., Chunk | None]
        self._process = self.node.process if self._is_ours else self._process_copies
        self.node.reset()

    def _process_copies(self, *chunks: Chunk) -> Chunk | None:
        """A node that wrote into its input would change another branch, or the recording."""
        rows = self.node.process(*(Chunk(c.data.copy(), c.times.copy()) for c in chunks))
        return None if rows is None else _plain(rows, self._spec)

    def reset(self) -> None:
        self.node.reset()
        if self.join:
            self.join.reset()

    def run(self) -> None:
        join, named = self.join, self._named
        items: Sequence[Chunk | Joined] = join.take(self._inputs) if join else self._lead.events
        self._out.events = results = []
        for wire, _, _ in named:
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
                    for wire, compute, spec in named:
                        rows = Chunk(compute(), result.times)
                        wire.events.append(rows if self._is_ours else _plain(rows, spec))
            if self._has_horizon:
                horizon = self._out.horizon = self.node.complete_until((join or self._lead).horizon)
                for wire, _, _ in named:
                    wire.horizon = horizon
        except Exception:
            with self._graph.error_context(self.name, foreign=True):
                raise

    def _start_afresh(self, gap: Gap) -> None:
        self.node.reset()
        for wire in (self._out, *(wire for wire, _, _ in self._named)):
            wire.events.append(gap)
