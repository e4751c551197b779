"""Cuts a signal into windows without copying their overlap."""

import numpy as np

from flowemg import Array, Chunk, Duration, Node, Spec, kernel

ROOM = 4
"""Windows to a buffer. More would mean fewer moves, but more memory to keep in the cache."""
SPARE_ROWS = 256
"""So that very short windows do not move at every chunk."""
FLOAT = np.dtype(np.float64)


class Window(Node):
    """Cuts the signal into windows, which may overlap.

    The first comes once `length` samples have, and another after every `hop`. Each carries the
    time of its last sample, and none spans a gap.

    >>> Input() >> Window("250 ms", hop="50 ms")
    >>> Input() >> Window(30, hop=47)
    """

    length: Duration
    """How long each window is."""
    hop: Duration | None = None
    """From one window to the next; by default the length. A longer hop skips samples."""

    def setup(self, spec: Spec) -> Spec:
        rate = spec.regular_rate
        self._width = len(spec.channels)
        self._length = length = self.samples("length", spec)
        self._hop = hop = length if self.hop is None else self.samples("hop", spec)
        windows = spec.replace(rate=rate / hop, window=length, sample_rate=rate, hop=hop)
        windows = windows.delayed("half the window", length / rate / 2)
        return windows.delayed("half the hop", hop / rate / 2)

    def reset(self) -> None:
        self._buffer = np.empty((0, self._width))
        self._start = 0  # the row at which the next window begins
        self._end = 0  # the rows filled

    def _move(self, coming: int) -> None:
        """Go on in a fresh buffer. The old one is never reused: windows handed on point into it."""
        spent = min(self._start, self._end)  # a hop above the length puts the start past the end
        tail = self._buffer[spent : self._end]
        rows = max(ROOM * self._length + SPARE_ROWS, len(tail) + coming)
        self._buffer = np.empty((rows, self._width))
        self._buffer[: len(tail)] = tail
        row = self._buffer.strides[0]
        shape = rows - self._length + 1, self._length, self._width
        strides = row, row, FLOAT.itemsize
        # A read-only view with a window at every row, of which `process` takes each hop-th.
        self._windows = np.ndarray(shape, FLOAT, self._buffer.data.toreadonly(), 0, strides)
        self._start -= spent
        self._end -= spent

    def process(self, chunk: Chunk) -> Chunk | None:
        rows = len(chunk.times)
        length = self._length
        hop = self._hop
        if self._end + rows > len(self._buffer):
            self._move(rows)
        start, end = self._start, self._end
        _append(chunk.data, self._buffer, end)
        self._end = end + rows
        due = start + length - 1 - end  # the row of this chunk that completes the next window
        if due >= rows:
            return None
        times = chunk.times[due::hop].copy()
        self._start = start + len(times) * hop
        return Chunk(self._windows[start : self._start : hop], times)


@kernel()
def _append(rows: Array, buffer: Array, at: int) -> None:
    # With cold caches, numpy's own assignment costs more than this call.
    source, target = rows.reshape(-1), buffer[at:].reshape(-1)
    for index in range(len(source)):
        target[index] = source[index]
