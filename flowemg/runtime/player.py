"""Plays streams side by side, in slices of time. Files and simulations all go through this."""

import math
from collections.abc import Iterator, Mapping

from ..engine.streams import END, JUST_BEFORE, SAME_TIME, Event, Stream, Watermark
from ..recordings.cursor import Cursor
from .source_stage import valid_rows

PACKET = 0.005
"""Seconds. A graph that gives a row for every sample is still fed in packets, as by a device."""


class Player:
    """Streams that share a time axis."""

    def __init__(self, streams: Mapping[str, Stream]) -> None:
        self.specs = {name: stream.spec for name, stream in streams.items()}
        self._cursors = {name: Cursor(stream) for name, stream in streams.items()}
        self.start = self.next_time
        # Only a join of different sources has any use for word of when a next row is.
        regular = [name for name, s in streams.items() if s.spec.rate and s.spec.classes is None]
        self._announced = regular if len(streams) > 1 else []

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
            elif name in self._announced and events[name]:
                # An invalid row may be replaced by one at a slightly earlier time.
                row = cursor.next_row
                if row and valid_rows(row).all():
                    events[name].append(Watermark(cursor.next_time - JUST_BEFORE))
        return events

    def stop_time(self, duration: float) -> float:
        """Rows before this are within the duration. A whole number of periods is so many rows."""
        return self.start + duration - JUST_BEFORE

    def slices(
        self, step: float, phase: float = 0.0, duration: float = math.inf
    ) -> Iterator[tuple[float, dict[str, list[Event]]]]:
        """For each `step` seconds that hold rows: when the slice ends, and the events in it.

        Slices end `phase` seconds after the first row, and every `step` before and after that.
        """
        origin, stop = self.start + phase, self.stop_time(duration)
        while (coming := self.next_time) < stop:
            end = origin + step * math.ceil((coming - origin - SAME_TIME) / step)
            # Rounding must never leave the coming row outside its slice.
            yield min(end, stop), self.until(min(max(end + SAME_TIME, coming), stop))
