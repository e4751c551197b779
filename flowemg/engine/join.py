"""The join rule: each row of the leading input takes the others' latest values as of its time."""

import math
from bisect import bisect_right
from collections import deque
from collections.abc import Sequence

import numpy as np

from ..base.kernels import kernel
from .streams import SAME_TIME, Array, Chunk, Edge, Gap, Spec, gather

Joined = tuple[Chunk, ...] | Gap


@kernel()
def _as_of(since: Array, times: Array, picks: Array) -> None:
    for row in range(len(times)):
        picks[row] = np.searchsorted(since, times[row] + SAME_TIME, "right") - 1


class _Follower:
    """The rows of one other input that leading rows may still ask for."""

    def __init__(self, spec: Spec) -> None:
        self.spec = spec
        self.gaps: deque[float] = deque()
        self.restart(Chunk(spec.blank(1), np.array([-math.inf])))

    def restart(self, rows: Chunk) -> None:
        self._rows = rows
        self._since = rows.times  # when each row takes effect
        self._answer: Chunk | None = None

    def add(self, events: Sequence[Chunk | Gap]) -> None:
        pieces, since = [self._rows], [self._since]
        for event in events:
            if isinstance(event, Gap):
                latest = max(event.time, since[-1][-1])
                self.gaps.append(latest)
                pieces.append(Chunk(self.spec.blank(1), np.array([-math.inf])))
                since.append(np.array([latest]))
            else:
                pieces.append(event)
                in_order = event.times.item(0) >= (latest := since[-1].item(-1))
                since.append(event.times if in_order else np.maximum(event.times, latest))
        self.restart(gather(pieces, self.spec))
        self._since = np.concatenate(since)

    def as_of(self, lead: Chunk) -> Chunk:
        if self._answer is not None and len(self._answer.times) == len(lead.times):
            return self._answer
        _as_of(self._since, lead.times, picks := np.empty(len(lead.times), np.intp))
        rows = self._rows[picks]
        if len(self._since) == 1:  # as between two markers: the same until the next row comes
            self._answer = rows
        return rows

    def forget_before(self, time: float) -> None:
        if len(self._since) > 1 and (first := bisect_right(self._since, time) - 1) > 0:
            self._rows, self._since = self._rows[first:], self._since[first:]


class Join:
    """Holds leading rows until the other inputs have caught up with them, or `patience` is over.

    A gap on any input comes out in its place among the rows.
    """

    def __init__(self, specs: Sequence[Spec], patience: float) -> None:
        self._specs, self._patience = specs, patience
        self.late = 0
        """Rows of other inputs that came after a leading row that they belonged to had gone."""
        self.reset()

    def reset(self) -> None:
        self.horizon = self._released = -math.inf
        self._held: deque[Chunk | Gap] = deque()
        self._followers = [_Follower(spec) for spec in self._specs[1:]]

    def take(self, wires: Sequence[Edge]) -> list[Joined]:
        horizon = wires[0].horizon
        for wire in wires:
            horizon = min(horizon, wire.horizon)
        self.horizon = max(self.horizon, horizon, wires[0].horizon - self._patience)
        if chunks := self._abreast(wires):
            return [chunks]
        self._held += wires[0].events
        for index, follower in enumerate(self._followers, 1):
            if events := wires[index].events:
                follower.add(events)
                for chunk in events:
                    if isinstance(chunk, Chunk) and chunk.times.item(0) <= self._released:
                        self.late += int((chunk.times <= self._released).sum())
        joined = self._release()
        for follower in self._followers:
            follower.forget_before(self.horizon)
        return joined

    def _abreast(self, wires: Sequence[Edge]) -> tuple[Chunk, ...] | None:
        """The inputs as they are, if their rows have the same times, as branches' mostly do."""
        chunks: list[Chunk] = []
        for wire, spec in zip(wires, self._specs, strict=True):
            rows = wire.events[0] if len(wire.events) == 1 else None
            if not (spec.rate and isinstance(rows, Chunk)):
                return None
            times = chunks[0].times if chunks else rows.times
            if rows.times is not times and rows.times.tobytes() != times.tobytes():
                return None
            chunks.append(rows)
        if self._held or any([follower.gaps for follower in self._followers]):  # noqa: C419
            return None
        for index, follower in enumerate(self._followers, 1):
            follower.restart(chunks[index])
        self._released = times.item(-1) + SAME_TIME
        return tuple(chunks)

    def _release(self) -> list[Joined]:
        joined: list[Joined] = []
        while self._held:
            lead = self._held.popleft()
            if isinstance(lead, Gap):
                joined.append(lead)
                continue
            gaps = min([f.gaps for f in self._followers if f.gaps], default=None)
            gap = gaps[0] if gaps else math.inf
            if gaps and gap - SAME_TIME <= lead.times[0] <= self.horizon + SAME_TIME:
                joined.append(Gap(gaps.popleft()))
                self._held.appendleft(lead)
                continue
            if lead.times.item(-1) > (limit := min(self.horizon + SAME_TIME, gap - SAME_TIME)):
                ready = int(lead.times.searchsorted(limit, "right"))
                self._held.appendleft(lead[ready:])
                if not ready:
                    break
                lead = lead[:ready]
            joined.append((lead, *[follower.as_of(lead) for follower in self._followers]))
            self._released = lead.times.item(-1) + SAME_TIME
        return joined
