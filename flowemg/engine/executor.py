"""Moves rows through a plan. `push`, `Run`, training and evaluation all use this, and only this."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress

import numpy as np

from ..base.clock import now
from ..base.errors import FlowemgError
from .dag import node_of
from .join import Join, Joined
from .plan import Plan
from .streams import Chunk, Edge, Gap, Spec, as_rows

Interval = tuple[str, float, float]
"""What was at work, from when and until when."""


class Executor:
    """Computes the `wanted` streams from the `given` ones, a cycle at a time.

    The caller fills the given edges, calls `run`, and reads `edges`. It gives the sources, or in
    training any streams that it has already.
    """

    def __init__(self, plan: Plan, given: Mapping[str, Edge], wanted: Sequence[str]) -> None:
        names = plan.between(given, wanted)
        inputs = [reference for name in names for reference in plan.inputs[name]]
        made = {r: Edge() for r in (*names, *inputs, *wanted) if node_of(r) in names}
        self.edges = {**given, **made}
        self.has_joins = any(len(plan.inputs[name]) > 1 for name in names)
        """Only joins read watermarks, so a graph without any is spared passing them on."""
        self.steps = [Step(plan, name, self.edges, self.has_joins) for name in names]
        self._waiting = [
            (step, _timekeepers(plan, step.name, names, given), plan.patience[step.name])
            for step in self.steps
            if step.join
        ]
        self.timers: list[Callable[[Interval], None]] = []
        """Each is told how long every step took. While there is none, no clock is read."""
        self._given = list(given.items())
        self._promised = dict.fromkeys(given, -math.inf)

    def run(self, newest: float = math.inf) -> None:
        """One cycle. `newest` is the time of the latest sample of any source."""
        promised = self._promised
        for name, edge in self._given:
            # Joins let go of rows on the strength of these promises. An ended stream may resume.
            for event in edge.events:
                if isinstance(event, Chunk) and event.times.item(0) < promised[name] < math.inf:
                    raise AssertionError(f'"{name}" gave a row from before its watermark.')
            promised[name] = edge.watermark
        for step, sources, patience in self._waiting:
            # A source that has ended, or says when its next row is, has reached beyond `newest`.
            time = -math.inf
            for source in sources:
                time = max(time, source.reached)
            step.overdue = min(time, newest) - patience
        if not self.timers:
            for step in self.steps:
                step.run()
            return
        for step in self.steps:
            start = now()
            step.run()
            for timer in self.timers:
                timer((step.name, start, now()))

    def interrupt(self) -> None:
        """After a cycle that failed half way: drop what waits, and start afresh as after a gap."""
        for step in self.steps:
            if step.join:
                step.join.reset()
            with suppress(Exception):  # the failure that is being raised says more
                step.node.reset()

    def reset(self) -> None:
        """Let time begin again, with every node as it was trained."""
        self._promised = dict.fromkeys(self._promised, -math.inf)
        for step in self.steps:
            step.reset()


def _timekeepers(
    plan: Plan, name: str, names: Iterable[str], given: Mapping[str, Edge]
) -> list[Edge]:
    """The sources by whose time a join stops waiting: the leading one of each join from it down.

    In `[c, [a, b] >> inner] >> outer`, if `a` and `b` both die, `inner` must still let go of its
    last rows before `outer` stops waiting for them. So it keeps time by `c` too.
    """
    joins = [other for other in names if len(plan.inputs[other]) > 1]
    below = [join for join in joins if name in plan.graph.needed([join])]
    sources = {plan.leading(join)[-1] for join in below}
    return [given[source] for source in sources if source in given]


class Step:
    """One node at work. It reads its inputs' edges, and fills those that its outputs have."""

    def __init__(self, plan: Plan, name: str, edges: Mapping[str, Edge], tracks_time: bool) -> None:
        self.name, self.node = name, plan.nodes[name]
        self._graph, self._spec = plan.graph, plan.specs[name]
        self._inputs = [edges[reference] for reference in plan.inputs[name]]
        self._lead, self._out = self._inputs[0], edges[name]
        self._named = tuple(
            (edges[f"{name}.{output}"], getattr(self.node, output), plan.specs[f"{name}.{output}"])
            for output in self.node.named_outputs()
            if f"{name}.{output}" in edges
        )
        self._outputs = [self._out, *(edge for edge, _, _ in self._named)]
        specs = [plan.specs[reference] for reference in plan.inputs[name]]
        self.join = Join(specs) if len(specs) > 1 else None
        self.overdue = -math.inf
        """The time up to which its leading rows have waited long enough for the side inputs."""
        self._tracks_time = tracks_time
        self._holds_back = plan.holds_back(name)
        self._is_trusted = self.node.passes_conformance
        self._process: Callable[..., Chunk | None]
        self._process = self.node.process if self._is_trusted else self._process_copies
        self.reset()

    def reset(self) -> None:
        self.node.keeps_adapted = False
        self.node.reset()
        self.node.keeps_adapted = True  # for the resets at gaps
        if self.join:
            self.join.reset()

    def run(self) -> None:
        join, named = self.join, self._named
        items: Sequence[Chunk | Joined]
        items = join.take(self._inputs, self.overdue) if join else self._lead.events
        self._out.events = results = []
        for edge, _, _ in named:
            edge.events = []
        try:
            for item in items:
                if isinstance(item, Chunk):
                    result = self._process(item)
                elif isinstance(item, Gap):
                    self.node.reset()
                    for edge in self._outputs:
                        edge.events.append(item)
                    continue
                else:
                    result = self._process(*item)
                if result is not None and len(result.times):
                    results.append(result)
                    for edge, compute, spec in named:
                        rows = Chunk(compute(), result.times)
                        edge.events.append(rows if self._is_trusted else _checked(rows, spec))
            if self._tracks_time:
                progress = join.progress if join else self._lead
                watermark, idle_until = progress.watermark, progress.idle_until
                if self._holds_back:
                    watermark = self.node.complete_until(watermark)
                    idle_until = self.node.complete_until(idle_until)
                for edge in self._outputs:
                    edge.watermark, edge.idle_until = watermark, idle_until
        except Exception:
            with self._graph.error_context(self.name, foreign=True):
                raise

    def _process_copies(self, *chunks: Chunk) -> Chunk | None:
        """A node that wrote into its input would change another branch, or the recording."""
        rows = self.node.process(*(Chunk(c.data.copy(), c.times.copy()) for c in chunks))
        return None if rows is None else _checked(rows, self._spec)


def _checked(rows: object, spec: Spec) -> Chunk:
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
