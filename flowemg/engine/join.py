"""The join rule: each row of the leading input takes the others' latest values as of its time.

What a row takes follows from the rows' times alone, never from how they were split or when they
came. The one exception is a row that comes after the join has stopped waiting, and that is counted.
"""

import math
from collections import deque
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ..base.kernels import kernel
from .streams import JUST_BEFORE, MAX_STEP, SAME_TIME, Array, Chunk, Edge, Gap, Spec, gather

Joined = tuple[Chunk, ...] | Gap

HISTORY = 5.0
"""Seconds of the side inputs that are kept for an idle leading input, whose rows may yet come."""
MAX_DOUBT = 0.025
"""Seconds for which a join may hold a row to learn whether a side input's row is late, or lost."""
ABSENT = 0
"""In place of a segment's number: the side input has no value."""


@kernel()
def _match(
    times: Array,
    side_times: Array,
    segments: Array,
    hold: float,
    step: float,
    picks: Array,
    seen: Array,
) -> bool:
    """Fill in, for each of `times`, the side input's row and its segment.

    Says whether all are of one segment.
    """
    pick = 0
    for row in range(len(times)):
        time = times[row] + SAME_TIME
        while pick + 1 < len(side_times) and side_times[pick + 1] <= time:
            pick += 1
        picks[row] = pick
        is_fresh = time - side_times[pick] < hold
        if not is_fresh and pick + 1 < len(side_times):
            is_fresh = side_times[pick + 1] - side_times[pick] < step
        seen[row] = segments[pick] if is_fresh and side_times[pick] <= time else ABSENT
    return bool(seen.min() == seen.max())


class SideInput:
    """The rows of one further input that leading rows may still ask for."""

    def __init__(self, spec: Spec) -> None:
        self.spec = spec
        # Any value ends at a gap. A regular stream's also expires by time, as word of a gap comes
        # late: it holds until the next row if that is within `_step`, and else for `_hold`.
        # Up to 20 Hz, that is one period. Events do not expire.
        self._step = MAX_STEP / spec.rate if spec.rate else math.inf
        self._hold = max(1 / spec.rate, self._step - MAX_DOUBT) if spec.rate else math.inf
        self._segment = 1  # goes up at each gap
        self._seen = ABSENT  # the segment that the latest leading row saw
        self._pieces = deque([(Chunk(spec.blank(1), np.array([-math.inf])), ABSENT)])
        self._steady: Chunk | None = None

    @property
    def is_unbroken(self) -> bool:
        """Whether its next row will follow on from what the latest leading row saw."""
        return self._seen in (ABSENT, self._segment)

    def known_until(self, reached: float) -> float:
        """Up to when its value is certain, if no more rows will come up to `reached`."""
        last = self._pieces[-1][0].times.item(-1)
        if self.spec.rate and reached < last + self._step:  # its next row may yet be in time
            return min(reached, last + self._hold - JUST_BEFORE)
        return reached

    def add(self, event: Chunk | Gap) -> None:
        self._steady = None
        if isinstance(event, Chunk):
            self._pieces.append((event, self._segment))
            return
        self._segment += 1
        self._pieces.append((Chunk(self.spec.blank(1), np.array([event.time])), ABSENT))

    def take_whole(self, rows: Chunk) -> None:
        """Take rows that have gone on as they are, beside leading rows of the same times."""
        self._pieces.clear()
        self._pieces.append((rows, self._segment))
        self._seen = self._segment

    def as_of(self, times: Array) -> tuple[Chunk, list[int]]:
        """Its row for each of these times, and the places at which it has just broken off."""
        if self._steady is not None and len(self._steady.times) == len(times):
            return self._steady, []
        rows, segments = self._around(times)
        picks, seen = np.empty(len(times), np.intp), np.empty(len(times), np.intp)
        is_uniform = _match(times, rows.times, segments, self._hold, self._step, picks, seen)
        matched = Chunk(rows.data.take(picks, axis=0), rows.times.take(picks))
        before, self._seen = self._seen, seen.item(-1)
        if not is_uniform or self._seen == ABSENT:
            matched.data[seen == ABSENT] = self.spec.blank(1)
            matched.times[seen == ABSENT] = -math.inf
        if not is_uniform or self._seen != before:
            previous = np.append(before, seen[:-1])
            return matched, np.flatnonzero((previous != ABSENT) & (seen != previous)).tolist()
        if self.spec.rate is None and rows.times.item(-1) <= times.item(0):
            self._steady = matched  # until the next event, every answer is the same
        return matched, []

    def _around(self, times: Array) -> tuple[Chunk, Array]:
        """The rows in force at these times and one row more, and the segment of each."""
        self.forget_before(times.item(0))  # leading rows come in order
        end = times.item(-1) + SAME_TIME
        pieces, numbers = [], []
        for piece, segment in self._pieces:
            numbers.append(segment)
            if piece.times.item(-1) > end:
                pieces.append(piece[: int(piece.times.searchsorted(end, "right")) + 1])
                break
            pieces.append(piece)
        sizes = [len(piece.times) for piece in pieces]
        return gather(pieces, self.spec), np.array(numbers).repeat(sizes)

    def forget_before(self, time: float) -> None:
        """Keep the row in force at `time`, and all after it."""
        pieces = self._pieces
        while len(pieces) > 1 and pieces[1][0].times.item(0) <= time:
            pieces.popleft()
        rows, segment = pieces[0]
        if len(rows.times) > 1 and rows.times.item(1) <= time:
            pieces[0] = rows[int(rows.times.searchsorted(time, "right")) - 1 :], segment


class Join:
    """Holds leading rows until the side inputs have caught up with them, or it stops waiting.

    A gap in the leading input comes out in its place, as does one where a side input breaks off.
    """

    def __init__(self, specs: Sequence[Spec]) -> None:
        self._specs = specs
        self.late = 0
        """Rows that came after the rows that they belonged with had gone."""
        self.reset()

    def reset(self) -> None:
        self.progress = Edge()
        """How far the joined rows have come."""
        self._held: deque[Chunk | Gap] = deque()
        self._released = self._forgotten = -math.inf
        self._sides = [SideInput(spec) for spec in self._specs[1:]]

    def take(self, edges: Sequence[Edge], overdue: float = -math.inf) -> list[Joined]:
        """The rows that this cycle's events complete. Those up to `overdue` wait no longer."""
        lead, progress = edges[0], self.progress
        progress.watermark, progress.idle_until = lead.watermark, lead.idle_until
        if aligned := self._aligned(edges):
            return [aligned]
        limit = math.inf
        for side, edge in zip(self._sides, edges[1:], strict=True):
            for event in edge.events:
                side.add(event)
                if isinstance(event, Chunk) and event.times.item(0) <= self._released:
                    self.late += int((event.times <= self._released).sum())
            limit = min(limit, side.known_until(max(edge.reached, overdue)))
        self._held += lead.events
        joined = self._release(limit + SAME_TIME)
        if self._held:
            progress.watermark = min(lead.watermark, limit)
            progress.idle_until = min(lead.idle_until, limit)
        # No leading row can be earlier than the watermark, so nothing before it is needed.
        self._forgotten = max(progress.watermark, progress.idle_until - HISTORY)
        if not joined:  # else they have just forgotten what came before those rows
            for side in self._sides:
                side.forget_before(self._forgotten)
        return joined

    def _aligned(self, edges: Sequence[Edge]) -> tuple[Chunk, ...] | None:
        """The inputs as they are, if their rows have the same times, as branches' mostly do."""
        if self._held:
            return None
        chunks: list[Chunk] = []
        for edge, spec in zip(edges, self._specs, strict=True):
            rows = edge.events[0] if len(edge.events) == 1 else None
            if not (spec.rate and isinstance(rows, Chunk)):
                return None
            times = chunks[0].times if chunks else rows.times
            if rows.times is not times and rows.times.tobytes() != times.tobytes():
                return None
            chunks.append(rows)
        for side in self._sides:
            if not side.is_unbroken:
                return None
        for index, side in enumerate(self._sides, 1):
            side.take_whole(chunks[index])
        self._released = times.item(-1) + SAME_TIME
        return tuple(chunks)

    def _release(self, limit: float) -> list[Joined]:
        joined: list[Joined] = []
        while self._held:
            lead = self._held.popleft()
            if isinstance(lead, Gap):
                joined.append(lead)
            elif lead.times.item(-1) <= limit:
                joined += self._matched(lead)
            else:
                ready = int(lead.times.searchsorted(limit, "right"))
                if ready:
                    joined += self._matched(lead[:ready])
                self._held.appendleft(lead[ready:])
                break
        return joined

    def _matched(self, lead: Chunk) -> list[Joined]:
        if lead.times.item(0) < self._forgotten < math.inf:
            self.late += int((lead.times < self._forgotten).sum())
        self._released = lead.times.item(-1) + SAME_TIME
        chunks, breaks = [lead], set()
        for side in self._sides:
            rows, places = side.as_of(lead.times)
            chunks.append(rows)
            breaks.update(places)
        if not breaks:
            return [tuple(chunks)]
        joined: list[Joined] = []
        for start, end in pairwise(sorted({0, *breaks, len(lead)})):
            if start in breaks:
                joined.append(Gap(lead.times.item(start)))
            joined.append(tuple(chunk[start:end] for chunk in chunks))
        return joined
