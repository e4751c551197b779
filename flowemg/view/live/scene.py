"""All that the server knows of the run, and what each page has yet to hear of it."""

import json
import threading
from collections import deque
from collections.abc import Mapping, Sequence
from statistics import median
from typing import Any

import numpy as np

from ...base.clock import now
from ...drawing.diagram import draw_graph
from ...runtime.signal_health import assess
from .layout import Layout, Update
from .traces import SPAN, Trace, spectrum

RECENT_CYCLES = 200
RECENT_COSTS = 7
STATUS_EVERY = 0.4
SILENT_AFTER = 1.5
"""Seconds without a cycle, beyond a hop, after which the page says that it shows old news."""

Json = dict[str, Any]


class Scene:
    """One run."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.traces = {name: Trace(spec) for name, spec in layout.specs.items()}
        self._cycles: deque[float] = deque(maxlen=RECENT_CYCLES)
        self._costs: dict[str, deque[float]] = {}
        self._counted = 0
        self._missed = 0
        self._confidences: list[float] = []
        self._sources: Json = {}
        self._fail_safes: Sequence[Mapping[str, Any]] = ()
        self._heard = now()

    def update(self, update: Update) -> None:
        self._heard = now()
        self._fail_safes = update.fail_safes
        for name, rows in update.rows.items():
            self.traces[name].add(rows)
        for name, cost in update.costs.items():
            self._costs.setdefault(name, deque(maxlen=RECENT_COSTS)).append(1e3 * cost)
        self._cycles.extend(round(1e3 * cycle, 2) for cycle in update.cycles)
        self._counted += len(update.cycles)
        self._missed += sum(1 for cycle in update.cycles if cycle > self.layout.budget)
        if update.confidences:  # they come less often than updates
            self._confidences = list(update.confidences)
        self._sources.update(update.sources)

    def describe(self, node: str) -> Json:
        layout = self.layout
        return {
            "name": layout.name,
            # The captions make room for the costs, which the page writes in.
            "drawing": draw_graph(layout.inputs, dict.fromkeys(layout.inputs, "0.000 ms")),
            "node": node,
            "source": layout.source,
            "decision": layout.roles.get("decision"),
            "estimate": layout.roles.get("estimate"),
            "classes": layout.classes,
            "hop": 1e3 * layout.hop,
            "budget": 1e3 * layout.budget,
            "span": SPAN,
            "streams": {role: trace.describe() for role, trace in self.roles(node).items()},
        }

    def roles(self, node: str) -> dict[str, Trace]:
        traces = {role: self.traces[key] for role, key in self.layout.roles.items()}
        if "estimate" in traces and traces["estimate"].dense and "reference" not in traces:
            del traces["estimate"]  # it is just another signal
        return traces | {"node": self.traces[node]}

    def decision(self, node: str) -> Json:
        labels = {role: trace.label for role, trace in self.roles(node).items()}
        return {"labels": labels, "confidences": self._confidences, "guards": self._fail_safes}

    def status(self, node: str) -> Json:
        source = self.traces[self.layout.source]
        status = {
            "costs": [(name, median(costs)) for name, costs in self._costs.items()],
            "cycles": list(self._cycles),
            "counted": self._counted,
            "missed": self._missed,
            "sources": list(self._sources.items()),
        }
        silent = now() - self._heard
        if silent > SILENT_AFTER + self.layout.hop:
            return status | {"silent": round(silent)}
        if self._sources.get(self.layout.source, {}).get("state") == "stalled":
            return status  # old samples say nothing of the signal now
        samples = source.last_second()
        if samples is not None:
            qualities = assess(samples, source.rate)
            status["quality"] = list(zip(source.spec.channels, qualities, strict=True))
        name = node if self.traces[node].dense else self.layout.source
        samples = self.traces[name].last_second()
        if samples is not None:
            hertz, power = spectrum(samples, self.traces[name].rate)
            decibels = (10 * np.log10(power[1:] + 1e-30)).round(1).tolist()
            status["spectrum"] = {"of": name, "top": float(hertz[-1]), "decibels": decibels}
        return status


class Stage:
    """The current scene and the panels' states, under one lock."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.scene: Scene | None = None
        self.panels: dict[str, str] = {}

    def hear(self, kind: str, content: Any) -> None:
        with self.lock:
            if kind == "begin":
                self.scene = Scene(content)
            elif kind == "show":
                topic, state = content
                self.panels[topic] = state
            elif self.scene:
                self.scene.update(content)


class Audience:
    """One page's place in the stream of news."""

    def __init__(self, stage: Stage, node: str) -> None:
        self._stage = stage
        self.node = node
        self._scene: Scene | None = None
        self._panels: dict[str, str] = {}
        self._seen: dict[str, int] = {}
        self._status_due = 0.0

    def news(self) -> str:
        with self._stage.lock:
            panels = self._stage.panels
            changed = panels.items() - self._panels.items()
            news: Json = {"panels": {topic: json.loads(state) for topic, state in changed}}
            self._panels = dict(panels)
            if scene := self._stage.scene:
                news |= self._of(scene)
        # A browser reads no NaN.
        return json.dumps(json.loads(json.dumps(news), parse_constant=lambda _: None))

    def _of(self, scene: Scene) -> Json:
        node = self.node if self.node in scene.layout.inputs else scene.layout.source
        news: Json = {"pieces": {}, "decision": scene.decision(node)}
        if scene is not self._scene:
            self._scene = scene
            news["run"] = scene.describe(node)
        for role, trace in scene.roles(node).items():
            newest, pieces = trace.since(self._seen.get(role, 0))
            self._seen[role] = newest
            news["pieces"][role] = pieces
        if now() > self._status_due:
            news["status"] = scene.status(node)
            self._status_due = now() + STATUS_EVERY
        return news
