"""Which stream keeps a graph's time, and how long a cycle may take."""

from ..base.errors import error_context
from ..base.units import seconds
from ..engine.graph import node_of
from ..engine.plan import Plan
from ..engine.streams import Chunk
from ..runtime.runner import Runner

COMPUTING_ALLOWANCE = 0.00875
"""What a 40 ms cycle leaves beside a hop of 31.25 ms; a graph with no budget gets as much."""


def upstream(plan: Plan, output: str | None = None) -> list[str]:
    """An output, by default the first, then each stream on the way back to its leading source."""
    path = [output or plan.graph.outputs[0]]
    while inputs := plan.inputs[node_of(path[-1])]:
        path.append(inputs[0])
    return path


def pacer(plan: Plan) -> str:
    """The first output. If that is of rare events, the steady stream behind it stands in."""
    path = upstream(plan)
    return next((stream for stream in path if plan.specs[stream].rate), path[0])


def computed(runner: Runner, stream: str) -> Chunk | None:
    """A stream's latest rows as its node gave them. A row that a guard adds is no cycle."""
    if guard := runner.guard_of.get(stream):
        return guard._wire.rows(runner.plan.specs[stream])
    return runner.latest(stream)


def budget_of(plan: Plan, stated: str | None = None) -> float:
    """Seconds: as stated, else the graph's own, else the hop and the usual allowance."""
    stated = stated or plan.graph.budget
    with error_context("budget"):
        return seconds(stated) if stated else plan.hop + COMPUTING_ALLOWANCE
