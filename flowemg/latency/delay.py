"""The delay that a user feels, by cause, and its check against a step response."""

from typing import Any

from ..base.errors import FlowemgError
from ..runtime.run import Run
from .step_response import step_response

CAUSES = (
    "transport",
    "buffering",
    "filter",
    "half the window",
    "half the hop",
    "computing",
    "smoothing",
)
"""In the order that a signal meets them. A node may add others."""
TOLERANCE = 0.1
"""The share of the predicted delay by which a step response may differ and still agree."""


def felt_delay(run: Run, timed: dict[str, float], amplitude: float) -> dict[str, Any]:
    """`timed` holds the seconds of the causes that only a run can show."""
    graph = run.runner.graph
    specs = run.runner.plan.specs
    parts = dict.fromkeys(CAUSES, 0.0) | timed
    for cause, seconds in specs[graph.outputs[0]].delays:
        parts[cause] = parts.get(cause, 0.0) + seconds
    total = sum(parts.values())
    report: dict[str, Any] = {
        "parts_ms": {cause: 1e3 * seconds for cause, seconds in parts.items()},
        "predicted_ms": 1e3 * total,
        "measured_ms": None,
        "measured_at": None,
    }
    try:
        response = step_response(graph, run.feed.specs, amplitude)
    except FlowemgError as error:
        return report | {"note": f"No step response: the graph fails on a step in noise ({error})"}
    if response is None:
        note = "No step response: nothing on the way to the output follows a step in amplitude."
        return report | {"note": note}
    stream, measured = response
    predicted = specs[stream].delay
    note = (
        f'A step in amplitude reached "{stream}" in {1e3 * measured:.1f} ms, against '
        f"{1e3 * predicted:.1f} ms predicted; transport, buffering and computing come on top."
    )
    if abs(measured - predicted) > max(TOLERANCE * predicted, run.runner.plan.hop / 4):
        note += (
            " They disagree: the prediction takes the slowest branch and each node's mean delay, "
            "which a model or a lopsided filter need not follow."
        )
    if stream != graph.outputs[0]:
        note += " The output does not follow such a step, so later delays are only predicted."
    measured_ms = 1e3 * (total - predicted + measured)
    return report | {"measured_ms": measured_ms, "measured_at": stream, "note": note}
