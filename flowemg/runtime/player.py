"""Plays streams side by side, in slices of time. Files and simulations all go through this."""

import math
from collections.abc import Callable, Iterator, Mapping

from ..engine.streams import END, SAME_TIME, Event, Stream
from ..recordings.cursor import Cursor

PACKET = 0.005
"""Seconds. A graph that gives a row for every sample is still fed in packets, as by a device."""


class Player:
    """Streams that share a time axis."""

    def __init__(self, streams: Mapping[str, Stream]) -> None:
        self._cursors = {name: Cursor(stream) for name, stream in streams.items()}
        self.start = self.next_time

    @property
    def next_time(self) -> float:
        """That of the earliest row that is left; infinite if none is."""
        return min((cursor.next_time for cursor in self._cursors.values()), default=math.inf)

    def until(self, time: float) -> dict[str, list[Event]]:
        """The events up to this time of each stream that has not ended before."""
        events: dict[str, list[Event]] = {}
        for name, cursor in list(self._cursors.items()):
            events[name] = [*cursor.until(time)]
            if cursor.next_time == math.inf:
                events[name].append(END)
                del self._cursors[name]
        return events

    def stop_time(self, duration: float) -> float:
        """Rows before this are within the duration. A whole number of periods is so many rows."""
        return self.start + duration - 2 * SAME_TIME

    def slices(
        self,
        step: float,
        phase: float = 0.0,
        duration: float = math.inf,
        is_awaited: Callable[[], bool] = lambda: False,
    ) -> Iterator[tuple[float, dict[str, list[Event]]]]:
        """For each `step` seconds that hold rows: when the slice ends, and the events in it.

        Slices end `phase` seconds after the first row, and every `step` before and after that.
        While the next rows are awaited, they come in packets between those times.
        """
        origin, stop = self.start + phase, self.stop_time(duration)
        end = -math.inf
        while (coming := self.next_time) < stop:
            soon = max(coming, end + PACKET)
            end = origin + step * math.ceil((coming - origin - SAME_TIME) / step)
            if is_awaited():
                end = min(end, soon)
            # Rounding must never leave the coming row outside its slice.
            yield min(end, stop), self.until(min(max(end + SAME_TIME, coming), stop))
