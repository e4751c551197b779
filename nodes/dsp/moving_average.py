"""The moving average."""

import numpy as np

from flowemg import Array, Chunk, Duration, Node, Spec, kernel

from ..checks import rows_kept


class MovingAverage(Node):
    """The mean of each channel's latest values. At the start, of as many as there have been.

    >>> Input() >> Rectify() >> MovingAverage("50 ms")
    """

    length: Duration
    """How far back the mean reaches. The delay is half of this."""

    def setup(self, spec: Spec) -> Spec:
        self._count = rows_kept(self, "length", spec)
        self._width = len(spec.channels)
        return spec.delayed("smoothing", (self._count - 1) / 2 / spec.regular_rate)

    def reset(self) -> None:
        self._ring = np.empty((self._count, self._width))  # no row is read before it is written
        self._seen = 0

    def process(self, chunk: Chunk) -> Chunk:
        out = np.empty(chunk.data.shape)
        moving_mean(chunk.data, self._ring, self._seen, out)
        self._seen += len(out)
        return Chunk(out, chunk.times)


@kernel()
def moving_mean(rows: Array, ring: Array, seen: int, out: Array) -> None:
    """Summed afresh from `ring` for each row: a running sum would drift, and keep a NaN."""
    for row in range(len(rows)):
        count = min(seen + row + 1, len(ring))
        for c in range(rows.shape[1]):
            ring[(seen + row) % len(ring), c] = rows[row, c]
            out[row, c] = 0.0
        for kept in range(count):
            for c in range(rows.shape[1]):
                out[row, c] += ring[kept, c]
        for c in range(rows.shape[1]):
            out[row, c] /= count
