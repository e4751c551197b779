"""Takes a run's timestamps. All that happens inside a cycle is here, and it only reads a clock."""

import gc
import math
import time
from collections.abc import Callable, Generator
from contextlib import ExitStack
from dataclasses import dataclass
from statistics import median

from ..base.clock import now
from ..engine.executor import Interval
from ..runtime.run import Run

COLLECTOR = "garbage collector"


@dataclass(slots=True)
class CycleTiming:
    """One pass through the graph, which gives any number of decisions. Its moments are in order."""

    resumed: float
    """When the profiler had finished with the cycle before."""
    read: float
    """When a played source had these rows at hand."""
    woke: float
    delivered: float
    played_to: float | None
    """For a played source, the stream time that the engine waited for."""
    nodes: list[Interval]
    pauses: list[Interval]


def timed_cycles(run: Run, per_node: bool) -> Generator[CycleTiming, None, None]:
    """Play the run, and leave it and the garbage collector as they were found."""
    nodes: list[Interval] = []
    pauses: list[Interval] = []
    collecting = math.inf

    def collected(phase: str, _: object) -> None:
        nonlocal collecting
        if phase == "start":
            collecting = now()
        else:
            pauses.append((COLLECTOR, collecting, now()))

    with ExitStack() as undo:
        if per_node:
            run.runner.executor.timers.append(nodes.append)
            undo.callback(run.runner.executor.timers.remove, nodes.append)
        gc.callbacks.append(collected)
        undo.callback(gc.callbacks.remove, collected)
        resumed = now()
        for _ in run:
            delivered = now()
            if not run.is_finishing:  # rows that are let go at the end have no deadline
                read, played_to = run.feed.played or (resumed, None)
                yield CycleTiming(
                    resumed, read, run.woke, delivered, played_to, nodes[:], pauses[:]
                )
            nodes.clear()  # in place, since the executor's timer appends to this very list
            pauses.clear()
            resumed = now()


def cost_in_cycle(nodes: int) -> float:
    """Seconds that timing this many nodes adds to a cycle, measured on idle ones after a sleep."""
    intervals: list[Interval] = []

    def cycle(timers: list[Callable[[Interval], None]]) -> float:
        time.sleep(0.01)  # real time on any clock: it lets the caches go cold, as between cycles
        began = now()
        for _ in range(nodes):
            for timer in timers:
                timer(("", now(), now()))
        return now() - began

    if not nodes:
        return 0.0
    return max(median(cycle([intervals.append]) - cycle([]) for _ in range(7)), 0.0)
