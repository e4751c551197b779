"""Puts a device's rows on the run's clock.

Exact timestamps are kept. Other rows are timed by their count, along a line that is fitted to their
timestamps or arrivals. Rows that come late wait a moment: a delay is made up, and a loss is not.
"""

import math
from collections import deque
from itertools import pairwise
from statistics import median
from typing import NamedTuple

import numpy as np

from ..engine.streams import SAME_TIME, Array, Chunk
from .devices import Packet

BUCKET, BUCKETS = 0.25, 32
"""The line is fitted to one point for each so many seconds, and to so many points."""
SURE_LOSS = 0.1
"""Seconds of lasting lateness that mean loss, even from a sender that keeps no steady pace."""
MIN_TIMESTAMP_LOSS, MIN_ARRIVAL_LOSS = 0.01, 0.03
"""The same for a sender that does."""
HOLD, MAX_HOLD = 0.15, 0.6
"""Seconds that late rows wait; longer while the sender is catching up."""
SETTLING = 0.5
"""The time constant with which times approach the line."""
EXACT_SLEW, FITTED_SLEW = 0.02, 0.3
"""By what part of the period a step may differ from it. Half would pass for a lost row."""
PROOF = 1.0
"""Seconds of even steps that show timestamps to be exact; twice this after an uneven one."""
DRIFT = 250e-6
"""How far the pace of exact timestamps may be from the rate."""
RESET = 1.0
"""Timestamps that go back, or leap into the future, by more seconds come from a clock set anew."""
FUTURE = 60.0
"""An event dated so many seconds after it came has a wrong timestamp."""


class _Segment(NamedTuple):
    """Rows with no loss among them."""

    data: Array
    lost: int
    """Rows that the device's counter shows to be missing just before these."""
    row: int
    """The number of the last one, from 1, counting those lost."""
    end: float
    """Its timestamp or arrival, on the run's clock."""


class _FittedLine:
    """Time against the count of rows, through the medians of timestamps or earliest arrivals."""

    def __init__(self, period: float, first: _Segment, timestamped: bool) -> None:
        self.slope = self._period = period
        self.jitter = 0.0
        """The usual distance of a segment from its bucket's level, in seconds."""
        self.steady = False
        """Whether the sender has kept to its stated rate for some seconds."""
        self._timestamped = timestamped
        self._row, self._time = float(first.row), first.end  # a point on the line
        self._points: deque[tuple[float, float]] = deque(maxlen=BUCKETS)  # row and time
        self._recent = deque([(first.row, first.end)], maxlen=16)
        self._bucket: list[tuple[int, float]] = []  # row and lateness
        self._bucket_start = first.row - len(first.data)

    def at(self, row: float) -> float:
        return self._time + (row - self._row) * self.slope

    def min_lateness(self) -> float:
        """How far behind the line the promptest of the latest segments was."""
        return min(end - self.at(row) for row, end in self._recent)

    def move(self, seconds: float) -> None:
        """Shift the line and its past too, so that a loss does not read as a slower pace."""
        self._time += seconds
        self._points = deque(((row, time + seconds) for row, time in self._points), BUCKETS)
        self._recent = deque(((row, end + seconds) for row, end in self._recent), 16)

    def add(self, segment: _Segment) -> None:
        self._recent.append((segment.row, segment.end))
        self._bucket.append((segment.row, segment.end - self.at(segment.row)))
        if (segment.row - self._bucket_start) * self._period >= BUCKET:
            self._fit()
            self._bucket = []
            self._bucket_start = segment.row

    def _fit(self) -> None:
        rows, lateness = zip(*self._bucket, strict=True)
        # Timestamps scatter both ways. An arrival can only be late, so the earliest is the truest.
        level = median(lateness) if self._timestamped else min(lateness)
        self.jitter += (median(abs(late - level) for late in lateness) - self.jitter) / 4
        if level < -SURE_LOSS:  # a backlog, or a sender in a hurry, says nothing of the pace
            self._points.clear()
        row = median(rows)
        self._points.append((row, self.at(row) + level))
        points = list(self._points)
        pace = 1.0
        if len(points) >= 3:
            # Pairs half the history apart are long enough to outweigh jitter, and their median
            # slope is not moved by one stall.
            pairs = zip(points, points[len(points) // 2 :], strict=False)
            pace = median((t1 - t0) / (r1 - r0) for (r0, t0), (r1, t1) in pairs) / self._period
        self.steady = len(points) >= 8 and abs(pace - 1) < 1e-3
        self.slope = self._period * min(max(pace, 1 - FITTED_SLEW), 1 + FITTED_SLEW)
        # Fewer points follow an unsteady sender sooner.
        latest = points[-9:] if self.steady else points[-3:]
        self._row, self._time = row, median(t + (row - r) * self.slope for r, t in latest)


class Dejitter:
    """Gives one stream's rows their times, for as long as the run lasts."""

    def __init__(self, rate: float | None) -> None:
        self._period = 1 / rate if rate else 0.0
        self._tolerance = 3e-6 + 5e-4 * self._period  # how far off an even step may be
        self._last = -math.inf  # the latest time given out, which later rows never go back on
        self._held: list[_Segment] = []  # late rows, until it is clear whether some were lost
        self._held_lateness = 0.0  # the least among them
        self._due = self._latest_due = 0.0  # when their wait ends, and how far that may be put off
        self._guessed = False  # whether the length of any gap so far was inferred
        self._was_exact = False  # whether timestamps were proven exact up to the held rows
        self._last_event_valid = True
        self.estimated = True
        """Whether losses so far are inferred from timing, and not known for certain."""
        self.offset = 0.0
        """What was last added to the device's own time, or its count over its rate."""
        self.jumps = 0
        """How often the device's clock was seen to be set anew."""
        self.restart(0)

    def restart(self, counter: int) -> None:
        """A new link begins, whose counter wraps after this many rows; 0 if it has none."""
        self._wrap = counter * self._period
        self._row = 0
        self._line: _FittedLine | None = None  # None until this link has given rows
        self._timestamped = False
        self._timestamp = 0.0  # the latest, on the device's clock
        self._reset = 0.0  # added to timestamps, to undo a setting of that clock
        self._ahead = 0.0  # how far the times given out are ahead of the line
        self._trust = 0.0  # seconds of even steps; timestamps are kept unless this is negative
        if self._last > -math.inf:  # nothing counts the rows between two links
            self._guessed = True

    def stamp(self, packet: Packet) -> list[Chunk]:
        """The rows that can be given times now. Times rise, and a loss is a step in them."""
        if not self._period:
            return [self._time_events(packet)]
        self._timestamped = packet.stamps is not None
        if packet.stamps is None:
            segment = self._next_segment(packet.data, packet.lost, packet.arrived)
            chunks = self._fit_or_hold(segment, packet)
            losses_known = self._wrap > 2 * SURE_LOSS  # a shorter wrap can pass unseen
        else:
            chunks = self._follow(packet, packet.stamps)
            losses_known = self._trust >= 0
        if chunks and not self._held:  # only then is `_last` the time of the device's latest row
            own = self._timestamp if self._timestamped else (self._row - 1) * self._period
            self.offset = self._last - own
        self.estimated = self._guessed or not losses_known
        return _joined(chunks)

    def release(self, time: float) -> list[Chunk]:
        """Any rows that were held back in doubt, and cannot wait past `time`."""
        line = self._line
        held = self._held
        if not held or not line or time < self._due:
            return []
        # A delay would have been made up by now, so what even the promptest row kept is loss.
        loss = self._held_lateness - line.min_lateness()
        if self._ahead > SURE_LOSS:  # times that ran ahead have covered so much of the pause
            loss -= self._ahead
        lasted = len(held) >= 3 and held[-1].end - held[0].end >= HOLD / 2
        if loss < self._min_loss(line, lasted):
            loss = 0.0
        elif self._wrap:  # a counter shows every loss but whole turns of itself
            loss = round(loss / self._wrap) * self._wrap
        if loss:
            line.move(loss)
            self._last += loss
            self.estimated = self._guessed = True
        return _joined(self._flush(line))

    def _time_events(self, packet: Packet) -> Chunk:
        """Rows with no rate keep their timestamps, or else take the time at which they came."""
        if packet.stamps is None:
            times = np.full(len(packet.data), packet.arrived)
        else:
            self.offset = packet.correction
            times = packet.stamps + packet.correction
            valid = (times >= self._last - RESET) & (times < packet.arrived + FUTURE)
            times = np.where(valid, times, packet.arrived)
            if self._last_event_valid and not valid.all():  # a run of wrong ones is one jump
                self.jumps += 1
            self._last_event_valid = bool(valid[-1])
        times = np.maximum.accumulate(np.maximum(times, self._last))
        self._last = times.item(-1)
        return Chunk(packet.data, times)

    def _next_segment(self, data: Array, lost: int, end: float) -> _Segment:
        self._row += lost + len(data)
        return _Segment(data, lost, self._row, end)

    def _follow(self, packet: Packet, timestamps: Array) -> list[Chunk]:
        """Take timestamped rows, in segments whose steps are one period."""
        period = self._period
        chunks = []
        uneven = np.abs(timestamps[1:] - timestamps[:-1] - period) > self._tolerance
        for start, stop in pairwise([0, *(uneven.nonzero()[0] + 1).tolist(), len(timestamps)]):
            step = timestamps.item(start) - self._timestamp if self._line else period
            span = (stop - start) * period
            self._timestamp = timestamps.item(stop - 1)
            end = self._timestamp + packet.correction
            if self._line and abs(step) > RESET + span:
                step += self._leap(self._line.at(self._row + stop - start), end, packet.arrived)
            elif step < -SURE_LOSS and self._trust >= PROOF / 4:
                self.jumps += 1  # it may have been set right, so the times ease over to it
            lost = packet.lost if start == 0 else 0
            segment = self._next_segment(packet.data[start:stop], lost, end + self._reset)

            # Exact timestamps step by whole periods, also across a loss.
            periods = max(round(step / period), 1)
            tolerance = self._tolerance + DRIFT * (periods - 1) * period
            if periods > 1 and self._trust < PROOF / 4:  # jitter may be whole periods by chance
                tolerance = SAME_TIME
            if abs(step - periods * period) > tolerance:
                self._was_exact = self._trust >= PROOF
                self._trust = -2 * PROOF
            else:  # one long chunk proves little: its timestamps may be counted back from the last
                self._trust += min(span, PROOF / 10)

            if self._trust < 0 or self._held:  # no row may overtake those that are held
                chunks += self._fit_or_hold(segment, packet)
            else:
                # The step itself measures the loss, so the counter's must not be added again.
                if periods > 1:
                    self._last += step - period
                chunks.append(self._emit(segment._replace(lost=0), segment.end, period, EXACT_SLEW))
                # Should the timestamps turn uneven, the fit starts from the last exact one.
                self._line = _FittedLine(period, segment, timestamped=True)
        return chunks

    def _leap(self, due: float, end: float, arrived: float) -> float:
        """Of a long step in the timestamps, what to undo: their clock was set, or rows were lost.

        The last row is `due` by the line, and at `end` by its timestamp. A loss cannot put it
        before it was due, nor after it `arrived`.
        """
        before = self._reset
        went_back = end < due - RESET
        in_future = due - RESET < arrived < end - RESET
        if not (went_back or in_future):  # a loss, or the clock is right again
            self._reset = 0.0
        elif arrived - due < SURE_LOSS:
            self._reset = due - end
        else:  # rows were lost as well, and only the arrival tells how many
            self._reset = arrived - end
        if abs(self._reset - before) > RESET:
            self.jumps += 1
        return self._reset - before

    def _min_loss(self, line: _FittedLine, lasted: bool = True) -> float:
        """The least lateness that may be a loss. One that has not `lasted` must be larger."""
        if lasted and self._timestamped and self._was_exact:
            return self._period / 2
        if not (lasted and line.steady):
            floor = SURE_LOSS
        elif self._timestamped:
            floor = MIN_TIMESTAMP_LOSS
        else:
            floor = MIN_ARRIVAL_LOSS
        # A loss is at least a row; one that a counter did not show is at least a turn of it.
        return max(floor + 2 * line.jitter, 0.75 * self._period, 0.75 * self._wrap)

    def _fit_or_hold(self, segment: _Segment, packet: Packet) -> list[Chunk]:
        """Time a segment along the line, or hold it if it is so late that rows may be lost."""
        # A link's first segment lies on its own line, so it is never held.
        line = self._line or _FittedLine(self._period, segment, self._timestamped)
        late = segment.end - line.at(segment.row)
        self._held.append(segment)
        if late < self._min_loss(line):  # so any held before it were only delayed
            chunks = self._flush(line)
            self._line = line  # not sooner: `_emit` tells a link's first rows by its absence
            return chunks
        if len(self._held) == 1:
            self._held_lateness = math.inf
            self._latest_due = packet.arrived + MAX_HOLD
        # The wait starts anew while the sender is catching up by more than noise.
        noise = max(len(segment.data) * self._period / 4, line.jitter, 1e-3)
        if late < self._held_lateness - noise:
            self._due = min(packet.arrived + HOLD, self._latest_due)
        self._held_lateness = min(self._held_lateness, late)
        return []

    def _flush(self, line: _FittedLine) -> list[Chunk]:
        held, self._held = self._held, []
        self._was_exact = False
        chunks = []
        for segment in held:
            line.add(segment)
            aim = line.at(segment.row)
            share = min(len(segment.data) * self._period / SETTLING, 1)
            chunks.append(self._emit(segment, aim, line.slope, FITTED_SLEW, share))
            self._ahead = self._last - aim
        return chunks

    def _emit(
        self, segment: _Segment, aim: float, step: float, slew: float, share: float = 1
    ) -> Chunk:
        """Even steps on from the last row, which make up a `share` of the way to end at `aim`."""
        count = len(segment.data)
        period = self._period
        if self._line:
            start = self._last + segment.lost * period
        else:  # a link's first rows go straight to their aim, but not back over the last link's
            start = max(self._last, aim - count * period)
        step += share * ((aim - start) / count - step)
        # So times always rise, and only a loss makes a step that reads as one.
        step = min(max(step, (1 - slew) * period), (1 + slew) * period)
        self._last = start + step * count
        return Chunk(segment.data, start + step * np.arange(1.0, count + 1))


def _joined(chunks: list[Chunk]) -> list[Chunk]:
    if len(chunks) < 2:
        return chunks
    data = np.concatenate([chunk.data for chunk in chunks])
    times = np.concatenate([chunk.times for chunk in chunks])
    return [Chunk(data, times)]
