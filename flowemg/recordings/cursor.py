"""Reads a stream from its start, a piece at a time."""

import math

from ..engine.streams import Chunk, Stream


class Cursor:
    def __init__(self, stream: Stream) -> None:
        self._chunks = filter(len, stream.chunks())
        self._ahead = next(self._chunks, None)

    @property
    def next_time(self) -> float:
        """Infinite once there are no more rows."""
        return self._ahead.times.item(0) if self._ahead else math.inf

    @property
    def next_row(self) -> Chunk | None:
        return self._ahead[:1] if self._ahead else None

    def until(self, time: float) -> list[Chunk]:
        """The rows up to and including this time."""
        pieces = []
        while self._ahead and self.next_time <= time:
            if self._ahead.times.item(-1) <= time:
                count = len(self._ahead)
            else:
                count = int(self._ahead.times.searchsorted(time, "right"))
            pieces.append(self._advance(self._ahead, max(count, 1)))
        return pieces

    def take(self, count: int) -> list[Chunk]:
        """So many rows, or as many as are left."""
        pieces = []
        while self._ahead and count > 0:
            pieces.append(self._advance(self._ahead, count))
            count -= len(pieces[-1])
        return pieces

    def _advance(self, ahead: Chunk, count: int) -> Chunk:
        self._ahead = ahead[count:] if count < len(ahead) else next(self._chunks, None)
        return ahead[:count]
