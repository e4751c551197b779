"""Where samples enter a graph: every loss is found, counted, and bridged or made a gap."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from ..base.errors import FlowemgError, listed
from ..base.kernels import kernel
from ..base.units import seconds
from ..engine.node import Source
from ..engine.streams import (
    SAME_TIME,
    Array,
    Chunk,
    Edge,
    Event,
    Gap,
    Note,
    Spec,
    Watermark,
    as_rows,
    as_times,
)
from .binding import conversion
from .health import ChannelWatch, look

LARGEST = 1e100
"""Larger values would overflow when squared and summed, so they count as missing, like NaN."""
SILENCE = "silence"
"""The note that a live source has sent nothing for the graph's `safe_after`."""


@dataclass
class Counts:
    """What became of one source's samples."""

    samples: int = 0
    """Rows received whole."""
    lost: int = 0
    """Rows missing between received ones, or holding NaN or infinity."""
    bridged: int = 0
    """Of the lost rows, those filled with the row before."""
    gaps: int = 0
    gap_seconds: float = 0.0
    flat: list[str] = field(default_factory=list)
    """Channels that stayed at one value for long, as that of a loose electrode does."""
    clipped: list[str] = field(default_factory=list)
    """Channels that stayed at their extremes nearly all through some time."""

    def __str__(self) -> str:
        lost = f"{self.lost:,} lost" + f" ({self.bridged:,} bridged)" * bool(self.bridged)
        gaps = f"{self.gaps} gap{'s' * (self.gaps != 1)}"
        gaps += f" ({self.gap_seconds:.3f} s)" * bool(self.gap_seconds)
        flat = f"; flat: {listed(self.flat)}" * bool(self.flat)
        clipped = f"; clipped: {listed(self.clipped)}" * bool(self.clipped)
        return f"{self.samples:,} samples, {lost}, {gaps}{flat}{clipped}"


@kernel(reorder=True)
def _inspect(
    data: Array, times: Array, last: float, period: float, state: Array, pace: Array
) -> int:
    """-1 if a row is missing or unsound. Else what `look` gives: one call costs less than two."""
    faults, values = 0, data.ravel()
    for index in range(len(values)):  # a loop over the values themselves is not vectorised
        faults += not abs(values[index]) < LARGEST
    for time in times:
        faults += not (0 < time - last < 1.5 * period or last == -math.inf)
        last = time
    return -1 if faults else look(data, state, pace)


@kernel()
def _stamp(times: Array, start: float, first: int, rate: float) -> None:
    for row in range(len(times)):
        times[row] = start + (first + row) / rate


class SourceStage(Edge):
    """Turns one source's raw events into clean chunks and gaps.

    `given` describes what comes in, and `expected`, if the graph was trained, what must go out.
    """

    def __init__(self, source: Source, given: Spec, expected: Spec | None = None) -> None:
        super().__init__()
        self.given = given
        self.spec = (expected or given).replace(name=source.name)
        self.watch = watch = ChannelWatch(source, self.spec)
        self.counts = Counts(flat=watch.flat, clipped=watch.clipped)
        self._columns, self._factor = conversion(given, expected) if expected else (None, 1.0)
        self._period = 1 / given.rate if given.rate and given.classes is None else 0.0
        self._rate = float(given.rate) if given.rate else None
        self._max_gap = seconds(source.max_gap, given.rate or 1)
        self._first_times: list[float] = []
        _stamp(np.empty(0), 0.0, 0, 1.0)  # so that no cycle need compile these
        look(np.empty((0, 0)), watch.state, watch.pace)
        self.reset()

    def reset(self) -> None:
        self.horizon = -math.inf
        self.newest = -math.inf
        self.is_silent = False
        self.watch.reset()
        self._last: Chunk | None = None  # the latest sound chunk, unless a gap came after it
        self._last_time = -math.inf
        self._unsound = 0  # rows dropped since then, and counted already
        self._origin, self._stamped = 0.0, 0

    def push(self, samples: ArrayLike, times: ArrayLike | None) -> list[Chunk | Gap]:
        """Take a caller's array. Without times, its rows follow on from those before."""
        data, rate = as_rows(samples, self.given), self._rate
        if not len(data):
            return []
        if times is not None:
            stamps = as_times(times, len(data))
            if self._period and len(self._first_times) < 100:
                self._check_pace(stamps)
            events = self._take_chunk(Chunk(data, stamps))
            self._origin, self._stamped = self.newest, 1
            return events
        if rate is None:
            raise FlowemgError("its rows come at any time, so push needs their times.")
        _stamp(stamps := np.empty(len(data)), self._origin, self._stamped, rate)
        self._stamped += len(data)
        events = self._take_chunk(Chunk(data, stamps))
        if not self._unsound:  # the time of the next row is known, so joins need not wait for it
            self.horizon = self._origin + self._stamped / rate - 3 * SAME_TIME
        return events

    def take(self, event: Event) -> list[Chunk | Gap]:
        if isinstance(event, Chunk):
            self.is_silent = False
            # Kernels are compiled for writable arrays in C order, and a reader's may be neither.
            if not (event.data.flags.carray and event.times.flags.carray):
                event = Chunk(event.data.copy(), event.times.copy())
            return self._take_chunk(event) if len(event.times) else []
        if isinstance(event, Gap):
            return self._break_off(event.time)
        if isinstance(event, Watermark):
            self.horizon = max(self.horizon, event.time)
        elif isinstance(event, Note) and event.kind == SILENCE:
            self.is_silent = True
        return []

    def _take_chunk(self, chunk: Chunk) -> list[Chunk | Gap]:
        if self._columns is not None:
            chunk = Chunk(chunk.data.take(self._columns, axis=1), chunk.times)
        if self._factor != 1:
            chunk = Chunk(chunk.data * self._factor, chunk.times)
        if self._period and not self._unsound and self._accept(chunk, self._last_time):
            self.counts.samples += len(chunk.times)
            self.newest = self._last_time
            return [chunk]
        if self.given.classes is not None:
            times = [self.newest, *chunk.times.tolist()]
            if times == sorted(times):
                self.counts.samples += len(times) - 1
                self.newest, self.horizon = times[-1], max(self.horizon, times[-1])
                return [chunk]
        return self._mend(chunk)

    def _accept(self, chunk: Chunk, after: float) -> bool:
        """Take note of rows that are sound and follow on from the time `after`, if they do."""
        watch, data, times = self.watch, chunk.data, chunk.times
        row = _inspect(data, times, after, self._period, watch.state, watch.pace)
        if row < 0:
            return False
        self._last = chunk
        self._last_time = self.horizon = times.item(-1)
        while row < len(times):
            watch.changed(times.item(row))
            row = look(data, watch.state, watch.pace)
        return True

    def _check_pace(self, times: Array) -> None:
        """A caller's first times must bear out the rate: other units would pass for losses."""
        self._first_times += times[:100].tolist()
        if len(self._first_times) >= 100:
            step = float(np.median(np.diff(self._first_times)))
            if step > 0 and abs(step / self._period - 1) > 0.1:
                raise FlowemgError(
                    f"the times give {1 / step:.4g} Hz, but the rate is {1 / self._period:g} Hz. "
                    "Give each sample's own time, in seconds."
                )

    def _mend(self, chunk: Chunk) -> list[Chunk | Gap]:
        steps = np.diff(chunk.times, prepend=self.newest)
        for row in np.flatnonzero(~(steps > 0) if self._period else ~(steps >= 0))[:1]:
            raise FlowemgError(
                f"the time {chunk.times[row]:.6f} s does not come after the one before it "
                f"({chunk.times[row] - steps[row]:.6f} s). Give each row its own, rising time."
            )
        self.newest = chunk.times.item(-1)
        rows = np.flatnonzero((np.abs(chunk.data) < LARGEST).all(axis=1))
        self.counts.samples += len(rows)
        self.counts.lost += len(chunk) - len(rows)
        if not self._period:
            self.horizon = max(self.horizon, self.newest)
            return [chunk[rows]] if len(rows) else []
        events: list[Chunk | Gap] = []
        breaks = (np.diff(chunk.times[rows]) >= 1.5 * self._period) | (np.diff(rows) > 1)
        seen = 0
        for run in np.split(rows, np.flatnonzero(breaks) + 1) if len(rows) else ():
            self._unsound += int(run[0]) - seen
            seen = int(run[-1]) + 1
            piece = chunk[run[0] : seen]
            events += [*self._cross(piece.times.item(0)), piece]
            self._unsound = 0
            self._accept(piece, -math.inf)
        self._unsound += len(chunk) - seen
        if self._unsound and not self._can_bridge(self.newest + self._period):
            events += self._break_off(self._last_time + self._period)
            self.horizon = self.newest
        return events

    def _missing(self, time: float) -> int:
        """Rows between the last sound one and `time`."""
        return max(self._unsound, int((time - self._last_time) / self._period + 0.5) - 1)

    def _can_bridge(self, time: float) -> bool:
        return bool(self._last) and self._missing(time) * self._period < self._max_gap - SAME_TIME

    def _cross(self, time: float) -> list[Chunk | Gap]:
        """What stands between the last sound row and the next, at `time`."""
        if self._last_time == -math.inf or not (missing := self._missing(time)):
            return []
        self.counts.lost += missing - self._unsound
        if self._last and self._can_bridge(time):
            self.counts.bridged += missing
            # Held, not interpolated: a filled row must not depend on a later one.
            times = np.linspace(self._last_time, time, missing + 2)[1:-1]
            return [Chunk(np.repeat(self._last.data[-1:], missing, axis=0), times)]
        self.counts.gap_seconds += missing * self._period
        return self._break_off(self._last_time + self._period)

    def _break_off(self, time: float) -> list[Chunk | Gap]:
        if self._period and self._last is None:
            return []
        self._last = None
        self.counts.gaps += 1
        return [Gap(time)]
