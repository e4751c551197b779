"""Which stream keeps a graph's time, when a cycle starts, and how long it may take."""

from ..base.errors import error_context
from ..base.units import seconds
from ..engine.plan import Plan
from ..runtime.run import Run

COMPUTING_ALLOWANCE = 0.00875
"""What a 40 ms cycle leaves beside a hop of 31.25 ms; a graph with no budget gets as much."""


def pacer(plan: Plan) -> str:
    """The first output. If that is of rare events, the steady stream behind it stands in."""
    output = plan.graph.outputs[0]
    return plan.pulse(output) or output


def sampled_at(run: Run, time: float) -> float:
    """When the row with this stream time was sampled, on the clock of live runs.

    A device's timestamps are on that clock already. A played row counts from when it was due.
    """
    return time if run.live else run.feed.arrival(time)


def budget_of(plan: Plan, stated: str | None = None) -> float:
    """Seconds: as stated, else the graph's own, else the hop and the usual allowance."""
    stated = stated or plan.graph.budget
    with error_context("budget"):
        return seconds(stated) if stated else plan.hop + COMPUTING_ALLOWANCE
