"""Plays streams side by side, in slices of time."""

import math
import time
from collections.abc import Iterator, Mapping

from ..engine.streams import END, SAME_TIME, Chunk, Event, Stream, Watermark


class _Cursor:
    def __init__(self, stream: Stream) -> None:
        self._chunks = (chunk for chunk in stream.chunks() if len(chunk))
        self._rest: Chunk | None = next(self._chunks, None)

    @property
    def next_time(self) -> float:
        return self._rest.times.item(0) if self._rest else math.inf

    def until(self, end: float) -> list[Event]:
        events: list[Event] = []
        while self._rest and self._rest.times[-1] <= end:
            events.append(self._rest)
            self._rest = next(self._chunks, None)
        if self._rest and (count := int(self._rest.times.searchsorted(end, "right"))):
            events.append(self._rest[:count])
            self._rest = self._rest[count:]
        return [*events, Watermark(end - SAME_TIME) if self._rest else END]


def slices(
    streams: Mapping[str, Stream], step: float, phase: float = 0.0, duration: float = math.inf
) -> Iterator[tuple[float, dict[str, list[Event]]]]:
    """For each `step` seconds that hold rows: when the slice ends, and each stream's events.

    Slices end `phase` seconds after the first row, and every `step` before and after that.
    """
    cursors = {name: _Cursor(stream) for name, stream in streams.items()}
    start = min(cursor.next_time for cursor in cursors.values())
    stop = start + duration - 2 * SAME_TIME
    while (coming := min(cursor.next_time for cursor in cursors.values())) < stop:
        end = start + phase + step * math.ceil((coming - start - phase - SAME_TIME) / step)
        limit = min(max(end + SAME_TIME, coming), stop)
        events = {name: cursor.until(limit) for name, cursor in cursors.items()}
        if limit == stop:
            events = {name: [*given, END] for name, given in events.items()}
        yield min(end, stop), events


class Pace:
    """Waits for stream times as they fall due. Deadlines are absolute, so errors never add up."""

    def __init__(self) -> None:
        self.offset = math.nan
        """Add it to a stream time to get when that is due on `time.perf_counter`."""

    def wait(self, stream_time: float) -> bool:
        """Whether the time has come. It waits at most 0.2 s, so that the caller can be stopped."""
        if not math.isfinite(self.offset):
            self.offset = time.perf_counter() - stream_time
        if (remaining := stream_time + self.offset - time.perf_counter()) > 0:
            time.sleep(min(remaining, 0.2))
        return not remaining > 0.2
