"""Which stream keeps a graph's time, and how long a cycle may take."""

from ..base.errors import error_context
from ..base.units import seconds
from ..engine.plan import Plan

COMPUTING_ALLOWANCE = 0.00875
"""What a 40 ms cycle leaves beside a hop of 31.25 ms; a graph with no budget gets as much."""


def pacer(plan: Plan) -> str:
    """The first output. If that is of rare events, the steady stream behind it stands in."""
    output = plan.graph.outputs[0]
    return plan.pulse(output) or output


def budget_of(plan: Plan, stated: str | None = None) -> float:
    """Seconds: as stated, else the graph's own, else the hop and the usual allowance."""
    stated = stated or plan.graph.budget
    with error_context("budget"):
        return seconds(stated) if stated else plan.hop + COMPUTING_ALLOWANCE
