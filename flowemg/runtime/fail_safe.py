"""Fail-safe outputs: a decision that is overdue, or rests on a bad signal, becomes a safe value.

This goes by the signal's time and by events, so any chunking or replay gives the same rows.
"""

import math
from collections import deque
from collections.abc import Mapping

import numpy as np

from ..base.errors import warn
from ..engine.executor import Executor
from ..engine.plan import Plan
from ..engine.streams import (
    NO_LABEL,
    SAME_TIME,
    Array,
    Chunk,
    Edge,
    gather,
)
from .channel_watch import Outage
from .safe_values import safe_rows, shown, stream_of
from .source_stage import SourceStage

Timeout = tuple[float, str]
"""When a decision became overdue, and why."""
MAX_CAUSES_SAID = 100


def fail_safes(
    plan: Plan, executor: Executor, stages: Mapping[str, SourceStage]
) -> dict[str, "FailSafe"]:
    """That of each output and sink that has a safe value. Like ones share theirs."""
    shared: dict[tuple[str, str], FailSafe] = {}
    found = {}
    for name, row in safe_rows(plan).items():
        key = stream_of(plan, name), repr(row.tolist())
        if key not in shared:
            shared[key] = FailSafe(plan, name, row, executor, stages)
        found[name] = shared[key]
    return found


class FailSafe:
    """Puts a stream on its `edge`, with the safe value wherever it cannot be trusted."""

    def __init__(
        self,
        plan: Plan,
        name: str,
        row: Array,
        executor: Executor,
        stages: Mapping[str, SourceStage],
    ) -> None:
        self.name, self.row, self.value = name, row, shown(row)
        self.edge = Edge()
        self.count = 0
        """How often it has gone to its safe value."""
        stream = stream_of(plan, name)
        self._computed, self._spec = executor.edges[stream], plan.specs[stream]
        self._stages = [stages[node] for node in plan.graph.needed([stream]) if node in stages]
        self._lead = stages[plan.leading(stream)[-1]]
        self._progress = self._computed if executor.has_joins else self._lead.edge
        # Events come at any time, so it is the steady stream behind them that must keep up.
        pulse = plan.pulse(stream)
        self._pulse = executor.edges[pulse] if pulse else Edge()
        self._period = 1 / plan.specs[pulse].regular_rate if pulse else 0.0
        self._allowed = self._period + plan.graph.grace
        self._memory = 2 * self._spec.delay  # how long a bad sample stays in the windows
        self._outages: deque[Outage] = deque()
        for stage in self._stages:
            stage.watch.subscribers.append(self._outages)
        self._said: set[str] = set()
        self.reset()

    def reset(self) -> None:
        self.cause = ""
        """Why it is at its safe value; empty while it is not."""
        self._due = math.inf  # when the next row of the pulse is overdue
        self._has_begun = False
        self._outages.clear()
        self._told: list[Outage] = []

    def run(self) -> None:
        silence = ""
        for stage in self._stages:
            if stage.is_silent:
                silence = f'"{stage.spec.name}" has stalled'
        timeouts = self._timeouts(silence)
        self.edge.events = events = self._computed.events
        is_degraded = timeouts or silence or self._outages or self.cause or not self._has_begun
        if is_degraded or (events and _has_blanks(self._computed.rows(self._spec).data)):
            self._intervene(timeouts, silence)

    def _timeouts(self, silence: str) -> list[Timeout]:
        """One for each time that the pulse has stopped for too long, up to now."""
        timeouts = []
        for event in self._pulse.events:
            if isinstance(event, Chunk):
                first, last = event.times.item(0), event.times.item(-1)
                if first > self._due + SAME_TIME:
                    timeouts.append((self._due, self._overdue))
                if last - first > self._allowed:  # a node may have left out rows in between
                    dues = event.times[:-1] + self._allowed
                    for due in dues[event.times[1:] > dues + SAME_TIME].tolist():
                        timeouts.append((due, self._overdue))
                self._due = last + self._allowed
        # The signal must be past the deadline, and no join still hold a row from before it.
        deadline = self._due + SAME_TIME
        if self._lead.newest > deadline and self._progress.reached > deadline:
            timeouts.append((self._due, self._overdue))
            self._due = math.inf
        elif silence and not self.cause and self._due < math.inf:
            # Rows that were only held up may yet come, and times must rise.
            timeouts.append((self._due - self._allowed + self._period / 2, silence))
            self._due = math.inf
        return timeouts

    @property
    def _overdue(self) -> str:
        for stage in (self._lead, *self._stages):
            if stage.counts.lost or stage.counts.gaps:
                return f'"{stage.spec.name}" is losing samples'
        return "it is overdue"

    def _intervene(self, timeouts: list[Timeout], silence: str) -> None:
        rows = self._computed.rows(self._spec)
        causes = self._causes(rows, silence)
        timeouts += self._passed_outages()
        if timeouts:
            times, reasons = zip(*timeouts, strict=True)
            added = Chunk(self.row.repeat(len(times), axis=0), np.array(times))
            rows = gather([rows, added], self._spec)
            order = rows.times.argsort(kind="stable")
            rows, causes = rows[order], np.append(causes, reasons)[order]
        is_unsafe = causes != ""
        if is_unsafe.any():
            rows = Chunk(rows.data.copy(), rows.times)
            rows.data[is_unsafe] = self.row
        self.edge.events = [rows] if rows else []
        for cause in causes.tolist():
            if cause and not self.cause:
                self.report(cause)
            self.cause = cause

    def _causes(self, rows: Chunk, silence: str) -> Array:
        """For each row, why it cannot be trusted; or nothing."""
        causes = np.full(len(rows), silence, object)
        data = rows.data
        is_blank = data == NO_LABEL if data.dtype == object else ~np.isfinite(data).all(axis=1)
        # A node may give blanks until its first value, as while it waits for a marker.
        has_begun = self._has_begun | np.logical_or.accumulate(~is_blank)
        causes[is_blank & has_begun] = silence or "it has no value"
        if has_begun.any():
            self._has_begun = True
        for outage in self._outages:
            is_inside = (outage.start <= rows.times) & (rows.times < outage.end + self._memory)
            causes[is_inside] = outage.cause
        return causes

    def _passed_outages(self) -> list[Timeout]:
        """Forget the outages that are over. Events need a row for each: theirs may never come."""
        timeouts = []
        reached = min(self._lead.newest, self._progress.reached)
        for outage in list(self._outages):
            if self._spec.rate is None and outage.start <= reached and outage not in self._told:
                timeouts.append((outage.start, outage.cause))
                self._told.append(outage)
            if outage.end + self._memory < reached - self._allowed:
                self._outages.remove(outage)
        self._told = [outage for outage in self._told if outage in self._outages]
        return timeouts

    def report(self, cause: str) -> None:
        """Count a fall to the safe value, and say so if its cause is new."""
        self.count += 1
        if cause not in self._said and len(self._said) < MAX_CAUSES_SAID:
            self._said.add(cause)
            warn(f'"{self.name}" went to its safe value, {self.value}: {cause}.')


def _has_blanks(data: Array) -> bool:
    values = data.ravel().tolist()  # for a row or two, far quicker than numpy
    return NO_LABEL in values if data.ndim == 1 else not math.isfinite(sum(values))
