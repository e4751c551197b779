"""The state machine behind both the terminal and the page. Its clock is the signal's own."""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..base.errors import FlowemgError, listed, warn
from ..datasets.dataset import LABEL
from ..engine.streams import NO_LABEL, Chunk, Spec, gather, is_rest
from ..nodes.sources.scripts import Follower
from .protocol import MAXIMAL_SECONDS, REACTION, RELEASE, CueProtocol, Hold
from .rig import Rig
from .signal_check import SignalCheck
from .store import Store

CHECK_SECONDS = 2.0
"""How long the check of a good signal lasts."""
FIXING_SECONDS = 8.0
"""How long that of a signal with a fault does, so that there is time to repair it."""
LEAD_IN = 1.0
"""Seconds before the cue that are kept, so that filters and windows have settled by then."""
SKEW = 10.0
"""Seconds by which one source may be ahead of another, and still have the rows of a hold."""
ATTEMPTS = 3
"""After this many tries with a gap or a dead channel, a hold is kept as it is."""


class Session:
    """Goes through check, then rest and hold for each hold that is missing, review, and done."""

    def __init__(
        self,
        protocol: CueProtocol,
        rig: Rig,
        store: Store,
        specs: Mapping[str, Spec],
        people: Sequence[Follower] = (),
    ) -> None:
        self._protocol = protocol
        self._rig = rig
        self._store = store
        self._specs = specs
        self._people = people
        self._holds = protocol.holds
        self._missing = deque(hold for hold in self._holds if not store.has(hold))
        self._kept = [hold for hold in self._holds if hold not in self._missing]
        self._recent: dict[str, deque[Chunk]] = {name: deque() for name in specs}
        self._now = -math.inf
        """The time of the signal's newest sample."""
        self._began = -math.inf
        """When the current phase did."""
        self._assessed = -math.inf
        self._length = CHECK_SECONDS
        self._attempts = 0
        self._mvc = store.mvc()
        self.phase = "check"
        self.paused = False
        self.redone = 0
        self._check = SignalCheck(rig.signal, specs[rig.signal], rig.has_notch)
        self._message = f"Resuming, with {len(self._kept)} holds kept." if self._kept else ""

    def take(self, rows: Mapping[str, Chunk]) -> None:
        """Move on by one cycle of the sources."""
        if signal := rows[self._rig.signal]:
            self._now = signal.times.item(-1)
            if not math.isfinite(self._began):
                self._began = self._now
        # Each by its own clock, so that none piles up while another stalls.
        span = max(self._protocol.hold, MAXIMAL_SECONDS) + LEAD_IN + SKEW
        for name, recent in self._recent.items():
            if rows[name]:
                recent.append(rows[name])
            while recent and recent[0].times[-1] < recent[-1].times[-1] - span:
                recent.popleft()
        if self.phase == "check" and self._now >= max(self._began + 1, self._assessed + 0.5):
            self._assess()
        if not self.paused and self._now - self._began >= self._length:
            self._advance()

    def command(self, action: str) -> None:
        """Obey "redo", "pause", which also goes on after one, or "continue"."""
        if action == "redo" and self._redo_label() is not None:
            if self.phase != "hold":
                self._missing.appendleft(self._kept.pop())
                self._store.discard(self._missing[0])
                self._mvc = self._store.mvc()
            self._again("as you asked")
        elif action == "pause":
            self.paused = not self.paused
            if self.phase != "check":
                self._rest()
        elif action == "continue" and self.phase == "check" and self._check.qualities:
            self._advance()

    def _assess(self) -> None:
        self._assessed = self._now
        self._check.look(self._between(self._rig.signal, self._now - 1, self._now))
        self._length = FIXING_SECONDS if self._check.needs_repair else CHECK_SECONDS

    def _advance(self) -> None:
        if self.phase == "check":
            self._check.conclude()
            self.paused = False
            self._rest()
        elif self.phase == "rest":
            hold = self._missing[0]
            self._message = ""
            self._enter("hold", hold.seconds)
            for person in self._people:
                person.cue(hold.label, hold.effort if self._rig.force else None)
        elif self.phase == "hold":
            self._finish(self._missing[0])
        else:
            self._enter("done", math.inf)

    def _enter(self, phase: str, length: float) -> None:
        self.phase = phase
        self._began = self._now
        self._length = length

    def _rest(self) -> None:
        if self.phase == "hold":
            for person in self._people:
                person.cue("rest")
        if self._missing:
            self._enter("rest", self._missing[0].rest)
        else:
            self._enter("review", self._protocol.rest)

    def _again(self, why: str) -> None:
        self._message = f"Doing {self._missing[0].label} again, {why}."
        self.paused = False
        self.redone += 1
        self._rest()

    def _finish(self, hold: Hold) -> None:
        start, end = self._began - min(LEAD_IN, hold.rest / 2), self._began + hold.seconds
        rows = {name: self._between(name, start, end) for name in self._specs}
        if fault := self._fault_in(rows, end):
            self._attempts += 1
            if self._attempts < ATTEMPTS:
                return self._again(f"as {fault}")
            if silent := [n for n, spec in self._specs.items() if spec.rate and not rows[n]]:
                raise FlowemgError(f"nothing comes from {listed(silent)}. Check it.")
            warn(f"After {ATTEMPTS} tries, {hold.name} is kept although {fault}.")
        # The first label says that the lead-in has none.
        times = np.array([start, self._began + REACTION, end - RELEASE])
        labels = Chunk(np.array([NO_LABEL, hold.label, NO_LABEL], object), times)
        self._store.keep(hold, {**rows, LABEL: labels})
        self._kept.append(self._missing.popleft())
        self._attempts = 0
        if hold.maximal:
            self._measure()
        self._rest()

    def _measure(self) -> None:
        self._mvc = self._store.mvc()
        if self._mvc == 0:
            for hold in self._holds:
                if hold.maximal:
                    self._store.discard(hold)
            raise FlowemgError(
                f'"{self._rig.force}" stayed at 0 through the maximal efforts. Check the sensor.'
            )
        if self._mvc:
            unit = self._specs[str(self._rig.force)].unit or ""
            self._message = f"Your maximum (MVC) is {self._mvc:.3g} {unit}".rstrip() + "."

    def _fault_in(self, rows: Mapping[str, Chunk], end: float) -> str:
        """Why the hold that has just ended is invalid, if it is."""
        if broken := [name for name in rows if self._has_gap(name, rows[name], end)]:
            return f"{listed(broken)} had a gap"
        dead = self._check.died(self._between(self._rig.signal, self._began, end))
        return f"{listed(dead)} went flat" if dead else ""

    def _has_gap(self, name: str, rows: Chunk, end: float) -> bool:
        rate = self._specs[name].rate
        if rate is None:
            return False
        times = rows.times[rows.times >= self._began]
        if not len(times):
            return True
        # A second device's last rows may still be on their way.
        if max(times[0] - self._began, end - times[-1]) > RELEASE + 1 / rate:
            return True
        return bool((np.diff(times) > 1.5 / rate).any())

    def _between(self, name: str, start: float, end: float) -> Chunk:
        rows = gather(self._recent[name], self._specs[name])
        return rows[(rows.times >= start) & (rows.times <= end)]

    def state(self) -> dict[str, Any]:
        """All that there is to show, as plain values."""
        elapsed = 0.0
        if math.isfinite(self._now) and not self.paused:
            elapsed = min(self._now - self._began, self._length)
        title, detail = self._instructions()
        messages = [self._message] if self._message else []
        if self.phase == "check":
            messages += self._check.faults
        state = {
            "phase": self.phase,
            "title": "Paused" if self.paused else title,
            "detail": detail,
            "elapsed": elapsed,
            "length": self._length,
            "paused": self.paused,
            "done": len(self._kept),
            "holds": len(self._holds),
            "messages": messages,
            "redo": self._redo_label(),
        }
        if self.phase in ("rest", "hold") and self._rig.force:
            state["force"] = self._force(self._missing[0], elapsed)
        return state

    def _redo_label(self) -> str | None:
        """The class of the hold that "redo" would repeat, if there is one."""
        if self.phase == "hold":
            return self._missing[0].label
        return self._kept[-1].label if self._kept and self.phase != "check" else None

    def _instructions(self) -> tuple[str, str]:
        if self.phase == "check":
            return "Relax", f"Checking the signal. {self._check.summary}".rstrip()
        if not self._missing:
            return "Relax", "That was the last hold."
        hold = self._missing[0]
        count = f"Repetition {hold.repetition} of {self._protocol.repetitions}"
        how = "keep still and loose" if is_rest(hold.label) else "hold it, with moderate effort"
        if hold.maximal:
            count = f"Maximal effort {hold.repetition}"
            how = "as hard as you safely can"
        elif hold.peak:
            axes = len(self._specs[str(self._rig.force)].channels)
            how = "follow the target"
            if axes > 1:
                how += ", and keep changing direction"
        title = f"Now: {hold.label}" if self.phase == "hold" else f"Relax. Next: {hold.label}"
        return title, f"{count}: {how}."

    def _force(self, hold: Hold, since: float) -> dict[str, Any]:
        """The force, in %MVC once that is known, and the target with its course."""
        name = str(self._rig.force)
        size = float(np.linalg.norm(self._recent[name][-1].data[-1])) if self._recent[name] else 0.0
        if hold.maximal or not self._mvc:
            return {"value": size, "unit": self._specs[name].unit or ""}
        target = float(hold.effort(np.array(since))) if self.phase == "hold" else 0.0
        return {
            "value": 100 * size / self._mvc,
            "unit": "%MVC",
            "target": 100 * target,
            "course": (100 * hold.effort(np.linspace(0, hold.seconds, 41))).round(1).tolist(),
        }
