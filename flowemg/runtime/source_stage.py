"""Where samples enter a graph: every loss is found, counted, and bridged or made a gap.

All watermarks begin here. Nodes only pass them on.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from ..base.errors import FlowemgError, counted, listed
from ..base.kernels import kernel
from ..base.units import seconds
from ..engine.node import Source
from ..engine.streams import (
    END,
    JUST_BEFORE,
    MAX_STEP,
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
from .channel_watch import ChannelWatch
from .signal_health import watch_channels

MAX_MAGNITUDE = 1e100
"""Larger values would overflow when squared and summed, so they count as missing, like NaN."""
SILENCE = "silence"
"""The note that a live source has sent nothing for the graph's `safe_after`."""
STALL = "stall"
"""The note that it has sent nothing for its own `stall`, or has gone."""
RATE_CHECK_ROWS = 100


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
        text = f"{self.samples:,} samples, {self.lost:,} lost"
        if self.bridged:
            text += f" ({self.bridged:,} bridged)"
        text += f", {counted(self.gaps, 'gap')}"
        if self.gap_seconds:
            text += f" ({self.gap_seconds:.3f} s)"
        if self.flat:
            text += f"; flat: {listed(self.flat)}"
        if self.clipped:
            text += f"; clipped: {listed(self.clipped)}"
        return text


@kernel(reorder=True)
def _inspect(
    data: Array, times: Array, last: float, period: float, state: Array, schedule: Array
) -> int:
    """-1 if a row is missing or invalid. Else what `watch_channels` gives, which saves a call."""
    # Faults are added up, by index: with an `if`, or over the values, the loop is not vectorised.
    faults, values = 0, data.ravel()
    for index in range(len(values)):
        faults += not abs(values[index]) < MAX_MAGNITUDE
    for time in times:
        faults += not (0 < time - last < MAX_STEP * period or last == -math.inf)
        last = time
    return -1 if faults else watch_channels(data, state, schedule)


@kernel()
def _fill_times(times: Array, start: float, first: int, rate: float) -> None:
    for row in range(len(times)):
        times[row] = start + (first + row) / rate


@kernel()
def _first_out_of_order(times: Array, last: float, may_repeat: bool) -> int:
    """The first row whose time does not rise, or -1."""
    for row in range(len(times)):
        if not (times[row] > last or (may_repeat and times[row] == last)):
            return row
        last = times[row]
    return -1


class SourceStage:
    """Turns one source's raw events into valid chunks and gaps on its `edge`.

    `given` describes what comes in, and `expected`, if the graph was trained, what must go out.
    """

    def __init__(self, source: Source, given: Spec, expected: Spec | None = None) -> None:
        self.given = given
        self.spec = (expected or given).replace(name=source.name)
        self.edge = Edge()
        self.watch = ChannelWatch(source, self.spec)
        self.counts = Counts(flat=self.watch.flat, clipped=self.watch.clipped)
        self._columns, self._factor = conversion(given, expected) if expected else (None, 1.0)
        self._rate = float(given.rate) if given.rate else None
        # Losses are looked for only among numbers at a steady rate. All else has no period.
        self._period = 1 / given.rate if given.rate and given.classes is None else 0.0
        self._max_gap = seconds(source.max_gap, given.rate or 1)
        self._first_times: list[float] = []
        _fill_times(np.empty(0), 0.0, 0, 1.0)  # so that no cycle need compile these
        _first_out_of_order(np.empty(0), 0.0, False)
        watch_channels(np.empty((0, 0)), self.watch.state, self.watch.schedule)
        self.reset()

    def reset(self) -> None:
        self.edge.watermark = self.edge.idle_until = -math.inf
        self.newest = -math.inf
        """The time of its latest row, valid or not."""
        self.is_silent = False
        """Whether its rows are overdue by the wall clock, so that outputs must be safe."""
        self._is_stalled = False
        self.watch.reset()
        self._last: Chunk | None = None  # the latest valid chunk, unless a gap came after it
        self._last_time = -math.inf
        self._invalid = 0  # rows dropped since then, and counted already
        self._origin, self._next_row = 0.0, 0  # what rows pushed without times follow on from

    @property
    def is_idle(self) -> bool:
        """Whether its next row may never come, so that nothing should wait for it."""
        has_ended = self.edge.watermark == math.inf
        return self._rate is None or self.is_silent or self._is_stalled or has_ended

    def checked(self, samples: ArrayLike, times: ArrayLike | None) -> Chunk:
        """A caller's array as a chunk that `push` will accept. This changes nothing.

        Without times, its rows follow on from those before.
        """
        data = as_rows(samples, self.given)
        if times is None or not len(data):
            filled = np.empty(len(data))
            if self._rate:
                _fill_times(filled, self._origin, self._next_row, self._rate)
            elif len(data):
                raise FlowemgError("its rows come at any time, so push needs their times.")
            return Chunk(data, filled)
        chunk = Chunk(data, as_times(times, len(data)))
        if self._period and len(self._first_times) < RATE_CHECK_ROWS:
            self._check_rate(self._first_times + chunk.times[:RATE_CHECK_ROWS].tolist())
        self._check_order(chunk.times)
        return chunk

    def push(self, chunk: Chunk, is_timed: bool) -> None:
        """Take what `checked` gave, as all the rows of this cycle."""
        if not len(chunk.times):
            self.edge.events = []
            return
        if is_timed:
            if len(self._first_times) < RATE_CHECK_ROWS:
                self._first_times += chunk.times[:RATE_CHECK_ROWS].tolist()
            self._origin, self._next_row = chunk.times.item(-1), 1
        else:
            self._next_row += len(chunk.times)
        self.edge.events = self._take_rows(chunk)  # last, as a dead channel may raise an error
        if self._rate and not (is_timed or self._invalid):
            # The time of the next row is known, so joins need not wait for it.
            self.edge.idle_until = self._origin + self._next_row / self._rate - JUST_BEFORE

    def take(self, events: Iterable[Event]) -> None:
        """Take a feed's events, as all those of this cycle."""
        self.edge.events = taken = []
        for event in events:
            if isinstance(event, Chunk):
                self.is_silent = self._is_stalled = False
                self.edge.idle_until = -math.inf
                # Kernels are compiled for writable arrays in C order. A reader's may be neither.
                if not (event.data.flags.carray and event.times.flags.carray):
                    event = Chunk(event.data.copy(), event.times.copy())
                if len(event.times):
                    taken += self._take_rows(event)
            elif isinstance(event, Gap):
                taken += self._break_off(event.time)
            elif isinstance(event, Note):
                self.is_silent |= event.kind == SILENCE
                self._is_stalled |= event.kind == STALL
            elif event == END:
                self.edge.watermark = math.inf
            elif self._is_next_in_time(event):
                self.edge.idle_until = event.time

    def _is_next_in_time(self, word: Watermark) -> bool:
        """If not, there is a loss, and rows may yet be filled in before the feed's next one."""
        step = word.time + JUST_BEFORE + SAME_TIME - self._last_time  # to that row, at most
        return not self._invalid and step < MAX_STEP * self._period

    def _check_rate(self, times: list[float]) -> None:
        """A caller's first times must bear out the rate: other units would pass for losses."""
        if len(times) < RATE_CHECK_ROWS:
            return
        step = float(np.median(np.diff(times)))
        if step > 0 and abs(step / self._period - 1) > 0.1:
            raise FlowemgError(
                f"the times give {1 / step:.4g} Hz, but the rate is {1 / self._period:g} Hz. "
                "Give each sample's own time, in seconds."
            )

    def _check_order(self, times: Array) -> None:
        row = _first_out_of_order(times, self.newest, not self._period)
        if row >= 0:
            before = times[row - 1] if row else self.newest
            raise FlowemgError(
                f"the time {times[row]:.6f} s does not come after the one before it "
                f"({before:.6f} s). Give each row its own, rising time."
            )

    def _take_rows(self, chunk: Chunk) -> list[Chunk | Gap]:
        if self._columns is not None:
            chunk = Chunk(chunk.data.take(self._columns, axis=1), chunk.times)
        if self._factor != 1:
            chunk = Chunk(chunk.data * self._factor, chunk.times)
        if self._period and not self._invalid and self._accept(chunk, self._last_time):
            return [chunk]
        self._check_order(chunk.times)
        if self._period:
            return self._repair(chunk)
        self.newest = self.edge.watermark = chunk.times.item(-1)
        if self.given.classes is None:
            is_valid = valid_rows(chunk)
            self.counts.lost += int((~is_valid).sum())
            chunk = chunk[is_valid]
        self.counts.samples += len(chunk)
        return [chunk] if chunk else []

    def _accept(self, chunk: Chunk, after: float) -> bool:
        """Take note of rows that are valid and follow on from the time `after`, if they do."""
        watch, data, times = self.watch, chunk.data, chunk.times
        row = _inspect(data, times, after, self._period, watch.state, watch.schedule)
        if row < 0:
            return False
        self._last = chunk
        self._last_time = self.newest = self.edge.watermark = times.item(-1)
        self.counts.samples += len(times)
        while row < len(times):
            watch.changed(times.item(row))
            row = watch_channels(data, watch.state, watch.schedule)
        return True

    def _repair(self, chunk: Chunk) -> list[Chunk | Gap]:
        """Take a chunk run by run: rows that are valid with none missing, or that are invalid."""
        is_valid = valid_rows(chunk)
        is_cut = (np.diff(chunk.times) >= MAX_STEP * self._period) | np.diff(is_valid)
        events: list[Chunk | Gap] = []
        for start, end in pairwise([0, *(np.flatnonzero(is_cut) + 1), len(chunk)]):
            run = chunk[start:end]
            if is_valid[start]:
                events += [*self._cross(run.times.item(0)), run]
                self._invalid = 0
                self._accept(run, -math.inf)
            else:
                events += self._drop(run.times)
        return events

    def _drop(self, times: Array) -> list[Chunk | Gap]:
        """Count invalid rows. The first that makes the loss too long to bridge opens a gap."""
        events: list[Chunk | Gap] = []
        for count, time in enumerate(times, self._invalid + 1):
            if self._last is None:
                break
            if not self._can_bridge(self._missing(time + self._period, count)):
                events = self._break_off(float(time))
        self._invalid += len(times)
        self.counts.lost += len(times)
        self.newest = times.item(-1)
        # While the loss may yet be bridged, rows may yet be filled in from the last valid one on.
        self.edge.watermark = self.newest if self._last is None else self._last_time
        return events

    def _missing(self, time: float, invalid: int) -> int:
        """Rows between the last valid one and `time`."""
        return max(invalid, int((time - self._last_time) / self._period + 0.5) - 1)

    def _can_bridge(self, missing: int) -> bool:
        return missing * self._period < self._max_gap - SAME_TIME

    def _cross(self, time: float) -> list[Chunk | Gap]:
        """What stands between the last valid row and the next, at `time`."""
        if self._last_time == -math.inf:
            return []
        missing = self._missing(time, self._invalid)
        if not missing:
            return []
        self.counts.lost += missing - self._invalid
        if self._last and self._can_bridge(missing):
            self.counts.bridged += missing
            # Held, not interpolated: a filled row must not depend on a later one.
            times = np.linspace(self._last_time, time, missing + 2)[1:-1]
            return [Chunk(np.repeat(self._last.data[-1:], missing, axis=0), times)]
        self.counts.gap_seconds += missing * self._period
        return self._break_off(time)

    def _break_off(self, time: float) -> list[Chunk | Gap]:
        if self._period and self._last is None:
            return []  # it has broken off already
        self._last = None
        self.counts.gaps += 1
        return [Gap(time)]


def valid_rows(chunk: Chunk) -> Array:
    return np.asarray((np.abs(chunk.data) < MAX_MAGNITUDE).all(axis=1))
