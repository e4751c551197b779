"""Fail-safe outputs: a decision that is overdue, or rests on a bad signal, becomes a safe value.

This goes by the signal's time and by events, so any chunking or replay gives the same rows.
"""

import math
from collections import deque
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..base.errors import FlowemgError, error_context, suggest, warn
from ..engine.executor import has_joins
from ..engine.graph import node_of
from ..engine.plan import Plan
from ..engine.streams import (
    NO_LABEL,
    REJECTED,
    SAME_TIME,
    Array,
    Chunk,
    Edge,
    Spec,
    gather,
    is_rest,
)
from .devices import Sink
from .health import Outage
from .source_stage import SourceStage


def safe_rows(plan: Plan) -> dict[str, Array]:
    """For each output and sink that has a safe value, that value as one row."""
    graph, rows = plan.graph, {}
    for name in [*graph.outputs, *graph.sinks] if graph.grace < math.inf else ():
        reference, node = _reference(plan, name), plan.nodes.get(name)
        usual: Any = node.fails_safe if isinstance(node, Sink) else None
        if usual is not False:
            usual = graph.safe.get(reference, usual or _is_decision(plan, reference))
        if (value := graph.safe.get(name, usual)) is not False:
            with graph.error_context(name), error_context("its safe value"):
                rows[name] = _row(value, plan.specs[reference])
                if isinstance(node, Sink) and not plan.specs[reference].provisional:
                    node.check_safe(rows[name])
    return rows


def shown(row: Array) -> str:
    """A safe value, for people."""
    values = row.ravel().tolist()
    if isinstance(values[0], str):
        return values[0]
    return ", ".join(f"{value:g}" for value in (values if len(set(values)) > 1 else values[:1]))


def _reference(plan: Plan, name: str) -> str:
    return plan.inputs[name][0] if isinstance(plan.nodes.get(name), Sink) else name


def _is_decision(plan: Plan, reference: str) -> bool:
    def classifies(name: str) -> bool:
        given = [plan.specs[other].form for other in plan.inputs[name]]
        spec = plan.specs[name]
        return bool(spec.classes and spec.rate and given and "labels" not in given)

    names = map(node_of, plan.leading(reference))
    decided = any(plan.nodes[name].decides or classifies(name) for name in names)
    return decided and not plan.specs[reference].window


def _row(value: Any, spec: Spec) -> Array:
    if spec.window:
        raise FlowemgError("windows can have none. Leave it out of [graph] safe.")
    if spec.classes is not None:
        label = next(filter(is_rest, spec.classes), REJECTED) if value is True else str(value)
        if spec.classes and label not in (*spec.classes, REJECTED):
            raise FlowemgError(f'there is no class "{label}". {suggest(label, spec.classes)}')
        return np.array([label], object)
    numbers = [0] if value is True else value if isinstance(value, list) else [value]
    fits = spec.provisional or len(numbers) in (1, len(spec.channels))
    if isinstance(value, str) or not numbers or not fits:
        raise FlowemgError(f"{value!r} does not fit {spec}. Give a number, or one for each.")
    return np.resize(np.array(numbers, np.float64), (1, len(spec.channels)))


def guards(plan: Plan, wires: Mapping[str, Edge]) -> dict[str, "FailSafe"]:
    """The guard of each output and sink that has a safe value. Like ones share a guard."""
    shared: dict[tuple[str, str], FailSafe] = {}
    found = {}
    for name, row in safe_rows(plan).items():
        if (key := (_reference(plan, name), repr(row.tolist()))) not in shared:
            shared[key] = FailSafe(plan, name, row, wires)
        found[name] = shared[key]
    return found


class FailSafe(Edge):
    """A stream as it leaves the graph, with its safe value wherever it cannot be trusted."""

    def __init__(self, plan: Plan, name: str, row: Array, wires: Mapping[str, Edge]) -> None:
        super().__init__()
        self.name, self.row, self.value = name, row, shown(row)
        self.count = 0
        """How often it has gone to its safe value."""
        reference = _reference(plan, name)
        self._wire, self._spec = wires[reference], plan.specs[reference]
        behind = [wires[other] for other in plan.graph.needed([reference])]
        self._inlets = [wire for wire in behind if isinstance(wire, SourceStage)]
        lead = plan.leading(reference)
        self._source = next(inlet for inlet in self._inlets if inlet is wires[lead[-1]])
        # Events come at any time, so it is the steady stream behind them that must keep up.
        pulse = next((other for other in lead if plan.specs[other].rate), None)
        self._pulse = wires[pulse] if pulse else Edge()
        self._period = 1 / plan.specs[pulse].regular_rate if pulse else 0.0
        self._complete = self._wire if has_joins(plan) else self._source
        self._allowed = self._period + plan.graph.grace
        self._memory = 2 * self._spec.delay  # how long a bad sample stays in the windows
        self._outages: deque[Outage] = deque()
        for inlet in self._inlets:
            inlet.watch.followers.append(self._outages)
        self._said: set[str] = set()
        self.reset()

    def reset(self) -> None:
        self.cause = ""
        """Why it is at its safe value; empty while it is not."""
        self._due = math.inf
        self._has_begun = False
        self._outages.clear()
        self._told: list[Outage] = []

    def run(self) -> None:
        lapses: list[tuple[float, str]] = []
        for event in self._pulse.events:
            if isinstance(event, Chunk):
                if event.times.item(0) > self._due + SAME_TIME:
                    lapses.append((self._due, self._overdue))
                self._due = event.times.item(-1) + self._allowed
        stalled = ""
        for inlet in self._inlets:
            if inlet.is_silent:
                stalled = f'"{inlet.spec.name}" has stalled'
        if self._source.newest > self._due + SAME_TIME < self._complete.horizon:
            lapses.append((self._due, self._overdue))
            self._due = math.inf
        elif stalled and not self.cause and self._due < math.inf:
            # Rows that were only held up may yet come, and times must rise.
            lapses.append((self._due - self._allowed + self._period / 2, stalled))
            self._due = math.inf
        self.events = events = self._wire.events
        ailing = lapses or stalled or self._outages or self.cause or not self._has_begun
        if ailing or (events and _has_blanks(self._wire.rows(self._spec).data)):
            self._intervene(lapses, stalled)

    @property
    def _overdue(self) -> str:
        for inlet in (self._source, *self._inlets):
            if inlet.counts.lost or inlet.counts.gaps:
                return f'"{inlet.spec.name}" is losing samples'
        return "it is overdue"

    def _intervene(self, lapses: list[tuple[float, str]], stalled: str) -> None:
        rows = self._wire.rows(self._spec)
        causes = np.full(len(rows), stalled, object)
        data = rows.data
        blank = data == NO_LABEL if data.dtype == object else ~np.isfinite(data).all(axis=1)
        begun = self._has_begun | np.logical_or.accumulate(~blank)
        causes[blank & begun] = stalled or "it has no value"
        self._has_begun |= bool(begun.any())
        for outage in self._outages:
            inside = (outage.start <= rows.times) & (rows.times < outage.end + self._memory)
            causes[inside] = outage.cause
        lapses += self._passed_outages()
        if lapses:
            times, reasons = zip(*lapses, strict=True)
            added = Chunk(self.row.repeat(len(times), axis=0), np.array(times))
            rows = gather([rows, added], self._spec)
            order = rows.times.argsort(kind="stable")
            rows, causes = rows[order], np.append(causes, reasons)[order]
        if (unsafe := causes != "").any():
            rows = Chunk(rows.data.copy(), rows.times)
            rows.data[unsafe] = self.row
        self.events = [rows] if rows else []
        for cause in causes.tolist():
            if cause and not self.cause:
                self.report(cause)
            self.cause = cause

    def _passed_outages(self) -> list[tuple[float, str]]:
        """Forget the outages that are over. Events need a row for each: theirs may never come."""
        lapses, reached = [], min(self._source.newest, self._complete.horizon)
        for outage in list(self._outages):
            if self._spec.rate is None and outage.start <= reached and outage not in self._told:
                lapses.append((outage.start, outage.cause))
                self._told.append(outage)
            if outage.end + self._memory < reached - self._allowed:
                self._outages.remove(outage)
        self._told = [outage for outage in self._told if outage in self._outages]
        return lapses

    def report(self, cause: str) -> None:
        """Count a fall to the safe value, and say so if its cause is new."""
        self.count += 1
        if cause not in self._said and len(self._said) < 100:
            self._said.add(cause)
            warn(f'"{self.name}" went to its safe value, {self.value}: {cause}.')


def _has_blanks(data: Array) -> bool:
    values = data.ravel().tolist()  # for a row or two, far quicker than numpy
    return NO_LABEL in values if data.ndim == 1 else not math.isfinite(sum(values))
