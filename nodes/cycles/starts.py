"""What the nodes that read cycle starts on a second port share.

The join hands them, for each row, the time of the latest start: -inf before the first.
"""

from itertools import pairwise

import numpy as np

from flowemg import Array, FlowemgError, Spec

SLACK = 1e-6
"""Seconds that rounding may add to a difference of two times."""


def require_events(cycles: Spec) -> None:
    if cycles.rate is not None:
        raise FlowemgError(
            f'cycle starts must come as events, but "{cycles.name}" gives {cycles}. '
            "Put a cycle_detector after it, or use an input with markers = true."
        )


def latest_entry(spec: Spec) -> float:
    """How long after a start a stream's first row may come, if its signal began with the cycle.

    A stream that comes in later, as after a gap, has missed the beginning of that cycle.
    """
    return 2 * spec.delay + 1 / spec.regular_rate + SLACK


def cycles_in(times: Array, starts: Array, spec: Spec) -> list[slice]:
    """The rows of each cycle whose beginning was seen. The last may be unfinished."""
    edges = [0, *(np.flatnonzero(starts[1:] != starts[:-1]) + 1), len(times)]
    cycles = [slice(first, end) for first, end in pairwise(edges)]
    return cycles if times[0] - starts[0] <= latest_entry(spec) else cycles[1:]
