"""Takes a run's timestamps. All that happens inside a cycle is here, and it only reads a clock."""

import gc
import math
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from statistics import median
from typing import Any

from ..engine.executor import Step
from ..runtime.devices import now
from ..runtime.player import Pace
from ..runtime.run import Run

Span = tuple[str, float, float]
"""What was at work, from when and until when."""

COLLECTOR = "garbage collector"


@dataclass(slots=True)
class CycleTiming:
    """One pass through the graph, which gives any number of decisions. Its moments are in order."""

    resumed: float
    """When the profiler had done its books on the turn before."""
    read: float
    """When a played source had these rows at hand."""
    woke: float
    delivered: float
    played_to: float | None
    """For a played source, the stream time that the engine waited for."""
    nodes: list[Span]
    pauses: list[Span]


def turns(run: Run, per_node: bool) -> Generator[CycleTiming, None, None]:
    """Play the run, and leave it and the garbage collector as they were found."""
    nodes: list[Span] = []
    pauses: list[Span] = []
    waits: list[tuple[float, float]] = []
    collecting = math.inf

    def collected(phase: str, _: object) -> None:
        nonlocal collecting
        if phase == "start":
            collecting = now()
        else:
            pauses.append((COLLECTOR, collecting, now()))

    with ExitStack() as undo:
        undo.enter_context(timing(run.runner.steps if per_node else (), nodes.append))
        for pace in (part for part in vars(run.feed).values() if isinstance(part, Pace)):
            undo.enter_context(_replaced(pace, "wait", _noted(pace.wait, waits)))
        gc.callbacks.append(collected)
        undo.callback(gc.callbacks.remove, collected)
        resumed = now()
        for _ in run:
            delivered = now()
            if run.woke >= resumed:  # else these are rows let go at the end, with no deadline
                read, played_to = waits[0] if waits else (resumed, None)
                yield CycleTiming(
                    resumed, read, run.woke, delivered, played_to, nodes[:], pauses[:]
                )
            del nodes[:], pauses[:], waits[:]
            resumed = now()


@contextmanager
def timing(steps: Iterable[Step], note: Callable[[Span], None]) -> Iterator[None]:
    """Note each run of these steps. Outside the block they carry no clock, and so no cost."""
    with ExitStack() as undo:
        for step in steps:
            undo.enter_context(_replaced(step, "run", _timed(step.name, step.run, note)))
        yield


@contextmanager
def _replaced(owner: object, method: str, wrapper: object) -> Iterator[None]:
    before = getattr(owner, method)
    setattr(owner, method, wrapper)
    try:
        yield
    finally:
        setattr(owner, method, before)


def _timed(name: str, run: Callable[..., Any], note: Callable[[Span], None]) -> Callable[..., Any]:
    def timed(*args: Any) -> Any:
        start = now()
        result = run(*args)
        note((name, start, now()))
        return result

    return timed


def _noted(wait: Callable[..., bool], waits: list[tuple[float, float]]) -> Callable[..., bool]:
    def noted(stream_time: float, *args: Any) -> bool:
        if not waits:
            waits.append((now(), stream_time))
        return wait(stream_time, *args)

    return noted


def cost_in_cycle(nodes: int) -> float:
    """Seconds that timing this many nodes adds to a cycle, measured on idle ones after a sleep."""

    def idle() -> None:
        pass

    def cycle(steps: list[Callable[..., Any]]) -> float:
        time.sleep(0.01)
        start = now()
        for step in steps:
            step()
        return now() - start

    if not nodes:
        return 0.0
    spans: list[Span] = []
    timed = [_timed("", idle, spans.append) for _ in range(nodes)]
    return max(median(cycle(timed) - cycle([idle] * nodes) for _ in range(7)), 0.0)
