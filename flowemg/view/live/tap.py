"""Collects a run's cycles for the live view, at the least cost to the engine's thread."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...base.clock import now
from ...base.errors import FlowemgError, warn
from ...engine.executor import Interval
from ...engine.streams import Array, Chunk, Spec, Stream, gather
from ...latency.cycle import sampled_at
from ...recordings.cursor import Cursor
from ...runtime.feeds import Cycle
from ...runtime.run import Run
from ...runtime.runner import Runner
from .layout import Update, lay_out
from .takes import Show, Takes

# Seconds between two looks at what is too costly to collect in every cycle.
TIMING_EVERY = 0.3
CONFIDENCE_EVERY = 0.08
HEALTH_EVERY = 0.25
MAX_INTERVALS = 100_000


class Glimpse(NamedTuple):
    """One cycle, as references to rows that nothing will change."""

    tap: "Tap"
    rows: dict[str, Chunk | None]
    length: float | None
    """Seconds: the hop, plus the time from due to delivered. None if nothing was due."""
    intervals: Sequence[Interval]
    confidences: Array | None


class Tap:
    """`after` and `close` are called on the engine's thread, and `digest` on the work queue's."""

    def __init__(self, run: Run, put: Callable[[Glimpse, int], None], show: Show) -> None:
        self.layout, references = lay_out(run)
        self.takes = Takes(run, show)
        self._run = run
        self._put = put
        self._always: dict[str, str] = {}
        self._references: dict[str, Cursor] = {}
        for key in (self.layout.source, *self.layout.roles.values()):
            origin = references.get(key, key)
            if isinstance(origin, Stream):
                readable = Stream(origin.spec, partial(_until_unreadable, origin))
                self._references[key] = Cursor(readable)
            else:
                self._always[key] = origin
        # `digest` replaces this dict and never changes it, as the engine's thread loops over it.
        self._read = self._always
        self._timers = run.runner.executor.timers
        self._intervals: list[Interval] | None = None
        self._timing_due = 0.0
        self._confidence_due = 0.0
        self._health_due = 0.0
        if decider := self.layout.decider:
            # Compiles now what would otherwise hold up the first cycles.
            Runner(run.runner.graph.with_outputs([f"{decider}.probabilities"]), run.feed.specs)

    def after(self, cycle: Cycle, delivered: float) -> None:
        run = self._run
        length = intervals = confidences = None
        if decided := run.runner.computed(self.layout.pacer):
            if not run.fast:  # else nothing is ever due
                length = self.layout.hop + delivered - sampled_at(run, decided.times.item(0))
            intervals = self._time_steps(delivered)
        elif self._intervals and len(self._intervals) > MAX_INTERVALS:
            self._time_steps(delivered)  # no decision is coming, so what was noted is let go
        if delivered > self._confidence_due:
            confidences = self._confidences()
            if confidences is not None:
                self._confidence_due = delivered + CONFIDENCE_EVERY
        rows = {key: run.runner.latest(name) for key, name in self._read.items()}
        self.takes.add(cycle, rows[self.layout.source])
        self._put(Glimpse(self, rows, length, intervals or (), confidences), 1)

    def close(self) -> None:
        if self._intervals is not None:
            self._timers.remove(self._intervals.append)
        self.takes.close()

    def _confidences(self) -> Array | None:
        """Asked of the node itself, so that the graph's outputs stay as they are."""
        name = self.layout.decider
        runner = self._run.runner
        if not name or not runner.latest(name):
            return None
        node: Any = runner.plan.nodes[name]
        try:
            return np.array(node.probabilities()[-1])
        except (AttributeError, IndexError):  # a gap has reset it since its last row
            return None

    def _time_steps(self, time: float) -> list[Interval] | None:
        """Now and then, time each step from one decision to the next, and return what it took."""
        intervals = self._intervals
        if intervals is not None:
            self._intervals = None
            self._timers.remove(intervals.append)
            self._timing_due = time + TIMING_EVERY
        elif time > self._timing_due:
            self._intervals = []
            self._timers.append(self._intervals.append)
        return intervals

    def digest(self, glimpses: Sequence[Glimpse], wanted: Sequence[str]) -> Update:
        """`wanted` names the nodes that pages are looking at."""
        specs = self.layout.specs
        rows = {}
        self._read = self._always | {name: name for name in wanted if name in self.layout.inputs}
        for key in self._read:
            chunks = (glimpse.rows.get(key) for glimpse in glimpses)
            pieces = [_flat(chunk, specs[key]) for chunk in chunks if chunk]
            if pieces:
                rows[key] = gather(pieces, specs[key])
        played = rows.get(self.layout.source)
        for key, cursor in self._references.items():
            pieces = cursor.until(played.times.item(-1)) if played else []
            if pieces:
                rows[key] = gather(pieces, specs[key])
        sources = {}
        if now() > self._health_due:
            sources = self._run.totals()["sources"]
            self._health_due = now() + HEALTH_EVERY
        confidences = [g.confidences for g in glimpses if g.confidences is not None]
        return Update(
            rows=rows,
            cycles=[glimpse.length for glimpse in glimpses if glimpse.length is not None],
            costs=_costs(next((g.intervals for g in glimpses if g.intervals), ())),
            confidences=confidences[-1].tolist() if confidences else (),
            sources=sources,
            fail_safes=[
                {"name": each.name, "value": each.value, "cause": each.cause, "count": each.count}
                for each in self._run.runner.fail_safes
            ],
        )


def _costs(intervals: Sequence[Interval]) -> dict[str, float]:
    costs: dict[str, float] = {}
    for name, start, end in intervals:
        costs[name] = costs.get(name, 0) + end - start
    return costs


def _flat(chunk: Chunk, spec: Spec) -> Chunk:
    """Of windows, the samples that each has added."""
    if not spec.window:
        return chunk
    rate = spec.sample_rate or spec.window * (spec.rate or 1)
    new = min(max(round(rate / spec.rate), 1), spec.window) if spec.rate else spec.window
    times = chunk.times[:, None] + np.arange(1 - new, 1) / rate
    return Chunk(chunk.data[:, -new:].reshape(times.size, -1), times.ravel())


def _until_unreadable(stream: Stream) -> Iterator[Chunk]:
    try:
        yield from stream.chunks()
    except FlowemgError as error:  # the run itself does not need this stream
        warn(f"The view's reference ends here: {error}")
