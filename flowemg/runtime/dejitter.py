"""Puts a device's rows on the run's clock.

Exact stamps are kept. Other rows are timed by their count, along a line that is fitted to their
stamps or arrivals. Rows that come late wait a moment: a delay is made up, and a loss is not.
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
MIN_STAMPED_LOSS, MIN_ARRIVAL_LOSS = 0.01, 0.03
"""The same for a sender that does."""
HOLD, LONGEST_HOLD = 0.15, 0.6
"""Seconds that late rows wait; longer while the sender is catching up."""
SETTLING = 0.5
"""The time constant with which times approach the line."""
EXACT_GIVE, FITTED_GIVE = 0.02, 0.3
"""By what part of the period a step may differ from it. Half would pass for a lost row."""
PROOF = 1.0
"""Seconds of even steps that show stamps to be exact; twice this after an uneven one."""
DRIFT = 250e-6
"""How far the pace of exact stamps may be from the rate."""
RESET = 1.0
"""Deduplicate that go back, or leap into the future, by more seconds come from a clock set anew."""
FUTURE = 60.0
"""An event stamped so many seconds after it came has a wrong stamp."""


class _Piece(NamedTuple):
    """Rows with no loss among them."""

    data: Array
    lost: int
    row: int
    """The count of the last one."""
    end: float
    """Its stamp or arrival, on the run's clock."""


class _Line:
    """Time against the count of rows, through the medians of stamps or the earliest arrivals."""

    def __init__(self, period: float, first: _Piece, stamped: bool) -> None:
        self.slope = self._period = period
        self.jitter, self.steady = 0.0, False
        self._row, self._time, self._stamped = float(first.row), first.end, stamped
        self._points: deque[tuple[float, float]] = deque(maxlen=BUCKETS)
        self._recent = deque([(first.row, first.end)], maxlen=16)
        self._bucket: list[tuple[int, float]] = []
        self._bucket_start = first.row - len(first.data)

    def at(self, row: float) -> float:
        return self._time + (row - self._row) * self.slope

    def least_late(self) -> float:
        """How far behind the line the promptest of the latest pieces was."""
        return min(end - self.at(row) for row, end in self._recent)

    def move(self, seconds: float) -> None:
        self._time += seconds
        self._points = deque(((row, time + seconds) for row, time in self._points), BUCKETS)
        self._recent = deque(((row, end + seconds) for row, end in self._recent), 16)

    def add(self, piece: _Piece) -> None:
        self._recent.append((piece.row, piece.end))
        self._bucket.append((piece.row, piece.end - self.at(piece.row)))
        if (piece.row - self._bucket_start) * self._period >= BUCKET:
            self._fit()
            self._bucket, self._bucket_start = [], piece.row

    def _fit(self) -> None:
        rows, lateness = zip(*self._bucket, strict=True)
        level = median(lateness) if self._stamped else min(lateness)
        self.jitter += (median(abs(late - level) for late in lateness) - self.jitter) / 4
        if level < -SURE_LOSS:  # a backlog, or a sender in a hurry, says nothing of the pace
            self._points.clear()
        row = median(rows)
        self._points.append((row, self.at(row) + level))
        points, pace = list(self._points), 1.0
        if len(points) >= 3:
            pairs = zip(points, points[len(points) // 2 :], strict=False)
            pace = median((t1 - t0) / (r1 - r0) for (r0, t0), (r1, t1) in pairs) / self._period
        self.steady = len(points) >= 8 and abs(pace - 1) < 1e-3
        self.slope = self._period * min(max(pace, 1 - FITTED_GIVE), 1 + FITTED_GIVE)
        latest = points[-9 if self.steady else -3 :]
        self._row, self._time = row, median(t + (row - r) * self.slope for r, t in latest)


class Dejitter:
    """Gives one stream's rows their times, for as long as the run lasts."""

    def __init__(self, rate: float | None) -> None:
        self._period, self._last = 1 / rate if rate else 0.0, -math.inf
        self._tolerance = 3e-6 + 5e-4 * self._period
        self._held: list[_Piece] = []
        self._due = self._latest_due = self._least_late = 0.0
        self._guessed, self._was_exact, self._believed = False, False, True
        self.estimated = True
        """Whether losses so far are inferred from timing, and not known for certain."""
        self.offset = 0.0
        """What was last added to the device's own time, or its count over its rate."""
        self.jumps = 0
        """How often the device's clock was seen to be set anew."""
        self.restart(0)

    def restart(self, counter: int) -> None:
        """A new link begins, whose counter wraps after this many rows; 0 if it has none."""
        self._wrap, self._row, self._stamped = counter * self._period, 0, False
        self._line: _Line | None = None
        self._stamp = self._reset = self._ahead = 0.0
        self._trust = 0.0  # stamps are kept unless this is negative
        self._guessed |= self._last > -math.inf

    def stamp(self, packet: Packet) -> list[Chunk]:
        """The rows that can be given times now. Times rise, and a loss is a step in them."""
        if not self._period:
            return [self._stamp_events(packet)]
        self._stamped = packet.stamps is not None
        if packet.stamps is None:
            chunks = self._fit(self._piece(packet.data, packet.lost, packet.arrived), packet)
            known = self._wrap > 2 * SURE_LOSS  # a shorter wrap can pass unseen
        else:
            chunks, known = self._follow(packet, packet.stamps), self._trust >= 0
        if chunks and not self._held:
            own = self._stamp if self._stamped else (self._row - 1) * self._period
            self.offset = self._last - own
        self.estimated = self._guessed or not known
        return _joined(chunks)

    def release(self, time: float) -> list[Chunk]:
        """Any rows that were held back in doubt, and cannot wait past `time`."""
        line, held = self._line, self._held
        if not held or not line or time < self._due:
            return []
        loss = self._least_late - line.least_late() - self._ahead * (self._ahead > SURE_LOSS)
        lasted = len(held) >= 3 and held[-1].end - held[0].end >= HOLD / 2
        if loss < self._limit(line, lasted):
            loss = 0.0
        elif self._wrap:
            loss = round(loss / self._wrap) * self._wrap
        if loss:
            line.move(loss)
            self._last += loss
            self.estimated = self._guessed = True
        return _joined(self._flush(line))

    def _stamp_events(self, packet: Packet) -> Chunk:
        if packet.stamps is None:
            times = np.full(len(packet.data), packet.arrived)
        else:
            times, self.offset = packet.stamps + packet.correction, packet.correction
            believed = (times >= self._last - RESET) & (times < packet.arrived + FUTURE)
            times = np.where(believed, times, packet.arrived)
            self.jumps += self._believed and not believed.all()
            self._believed = bool(believed[-1])
        times = np.maximum.accumulate(np.maximum(times, self._last))
        self._last = times.item(-1)
        return Chunk(packet.data, times)

    def _piece(self, data: Array, lost: int, end: float) -> _Piece:
        self._row += lost + len(data)
        return _Piece(data, lost, self._row, end)

    def _follow(self, packet: Packet, stamps: Array) -> list[Chunk]:
        """Take stamped rows, in pieces whose steps are one period."""
        period, chunks = self._period, []
        uneven = np.abs(stamps[1:] - stamps[:-1] - period) > self._tolerance
        for start, stop in pairwise([0, *(uneven.nonzero()[0] + 1).tolist(), len(stamps)]):
            step = stamps.item(start) - self._stamp if self._line else period
            self._stamp, span = stamps.item(stop - 1), (stop - start) * period
            end = self._stamp + packet.correction
            if self._line and abs(step) > RESET + span:
                step += self._leap(self._line.at(self._row + stop - start), end, packet.arrived)
            elif step < -SURE_LOSS and self._trust >= PROOF / 4:
                self.jumps += 1  # it may have been set right, so the times ease over to it
            piece = self._piece(
                packet.data[start:stop], packet.lost * (not start), end + self._reset
            )
            whole = max(round(step / period), 1)
            tolerance = self._tolerance + DRIFT * (whole - 1) * period
            if whole > 1 and self._trust < PROOF / 4:  # jitter may be whole periods by chance
                tolerance = SAME_TIME
            if abs(step - whole * period) > tolerance:
                self._was_exact, self._trust = self._trust >= PROOF, -2 * PROOF
            else:  # one long chunk proves little: its stamps may be counted back from the last
                self._trust += min(span, PROOF / 10)
            if self._trust < 0 or self._held:
                chunks += self._fit(piece, packet)
            else:
                self._last += (whole > 1) * (step - period)
                chunks.append(self._emit(piece._replace(lost=0), piece.end, period, EXACT_GIVE))
                self._line = _Line(period, piece, stamped=True)
        return chunks

    def _leap(self, due: float, end: float, arrived: float) -> float:
        """Of a long step in the stamps, what to undo: their clock was set, or rows were lost."""
        before, self._reset = self._reset, 0.0
        if end < due - RESET or due - RESET < arrived < end - RESET:
            self._reset = (due if arrived - due < SURE_LOSS else arrived) - end
        self.jumps += abs(self._reset - before) > RESET
        return self._reset - before

    def _limit(self, line: _Line, lasted: bool = True) -> float:
        """The lateness that may be a loss."""
        if lasted and self._stamped and self._was_exact:
            return self._period / 2
        least = MIN_STAMPED_LOSS if self._stamped else MIN_ARRIVAL_LOSS
        least = least if lasted and line.steady else SURE_LOSS
        return max(least + 2 * line.jitter, 0.75 * self._period, 0.75 * self._wrap)

    def _fit(self, piece: _Piece, packet: Packet) -> list[Chunk]:
        line = self._line or _Line(self._period, piece, self._stamped)
        late, limit = piece.end - line.at(piece.row), self._limit(line)
        self._held.append(piece)
        if late < limit:
            chunks = self._flush(line)
            self._line = line
            return chunks
        if len(self._held) == 1:
            self._least_late, self._latest_due = math.inf, packet.arrived + LONGEST_HOLD
        if late < self._least_late - max(len(piece.data) * self._period / 4, line.jitter, 1e-3):
            self._due = min(packet.arrived + HOLD, self._latest_due)
        self._least_late = min(self._least_late, late)
        return []

    def _flush(self, line: _Line) -> list[Chunk]:
        chunks, held, self._held, self._was_exact = [], self._held, [], False
        for piece in held:
            line.add(piece)
            aim = line.at(piece.row)
            share = min(len(piece.data) * self._period / SETTLING, 1)
            chunks.append(self._emit(piece, aim, line.slope, FITTED_GIVE, share))
            self._ahead = self._last - aim
        return chunks

    def _emit(self, piece: _Piece, aim: float, step: float, give: float, share: float = 1) -> Chunk:
        """Even steps on from the last row, which make up a `share` of the way to end at `aim`."""
        count, period = len(piece.data), self._period
        if self._line:
            start = self._last + piece.lost * period
        else:
            start = max(self._last, aim - count * period)
        step += share * ((aim - start) / count - step)
        step = min(max(step, (1 - give) * period), (1 + give) * period)
        self._last = start + step * count
        return Chunk(piece.data, start + step * np.arange(1.0, count + 1))


def _joined(chunks: list[Chunk]) -> list[Chunk]:
    if len(chunks) < 2:
        return chunks
    data, times = zip(*((chunk.data, chunk.times) for chunk in chunks), strict=True)
    return [Chunk(np.concatenate(data), np.concatenate(times))]
