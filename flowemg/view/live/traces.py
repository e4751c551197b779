"""The last seconds of a stream, made small enough to draw."""

from base64 import b64encode
from collections import deque
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from ...engine.streams import Array, Chunk, Spec

SPAN = 6.0
"""Seconds that are on the screen."""
COLUMN = 0.005
"""Seconds that one pair of a minimum and a maximum stands for."""
MAX_SIGNALS = 256
MAX_SLOW_LINES = 32

_serials = count(1)  # one count for all traces, so that a page's place holds from run to run


def decimate(rows: Chunk, column: float) -> tuple[Array, Array]:
    """The time at which each column ends, and its extremes as (column, channel, low and high)."""
    starts = np.flatnonzero(np.diff(np.floor(rows.times / column), prepend=-np.inf))
    extremes = [reduce.reduceat(rows.data, starts) for reduce in (np.fmin, np.fmax)]
    return rows.times[np.append(starts[1:], len(rows)) - 1], np.stack(extremes, axis=-1)


def spectrum(samples: Array, rate: float) -> tuple[Array, Array]:
    """Welch's estimate, as the mean of the channels: frequencies, and power per Hz."""
    size = min(len(samples), int(rate / 4))
    pieces = np.lib.stride_tricks.sliding_window_view(samples, size, axis=0)[:: size // 2]
    taper = np.hanning(size + 1)[:-1]
    power = abs(np.fft.rfft((pieces - pieces.mean(axis=-1, keepdims=True)) * taper)) ** 2
    density = 2 * power.mean(axis=(0, 1)) / (rate * (taper @ taper))
    return np.fft.rfftfreq(size, 1 / rate), density


class _Piece(NamedTuple):
    serial: int
    rows: Chunk
    encoded: dict[str, Any]
    """The rows, decimated, as a page gets them."""


class Trace:
    """Pages take what is new to them, so nothing piles up for one that is slow."""

    def __init__(self, spec: Spec) -> None:
        self.spec = spec
        self.label = ""
        self.rate = (spec.sample_rate if spec.window else spec.rate) or 0
        self.dense = spec.classes is None and self.rate * COLUMN >= 0.75
        """Whether it is a signal, with about a sample or more for each column."""
        self._lanes = spec.classes or spec.channels
        self._shown = self._lanes[: MAX_SIGNALS if self.dense else MAX_SLOW_LINES]
        self._pieces: deque[_Piece] = deque(maxlen=1024)

    def describe(self) -> dict[str, Any]:
        cut = "" if self._shown == self._lanes else f" (the first {len(self._shown)})"
        return {
            "lanes": self._shown,
            "text": f"{self.spec}{cut}",
            "unit": self.spec.unit or "",
            "dense": self.dense,
            "labels": self.spec.classes is not None,
        }

    def add(self, rows: Chunk) -> None:
        if self.spec.classes is not None:
            self.label = str(rows.data[-1])
            one_hot = rows.data[:, None] == np.array(self._shown, object)
            rows = Chunk(one_hot.astype(float), rows.times)
        times, extremes = decimate(Chunk(rows.data[:, : len(self._shown)], rows.times), COLUMN)
        values = b64encode(extremes.astype("<f4").tobytes()).decode()
        encoded = {"times": times.tolist(), "values": values}
        self._pieces.append(_Piece(next(_serials), rows, encoded))
        while self._pieces[0].rows.times[-1] < rows.times[-1] - SPAN:
            self._pieces.popleft()

    def since(self, serial: int) -> tuple[int, list[dict[str, Any]]]:
        """The newest piece's serial number, and the pieces after the one given."""
        newest = self._pieces[-1].serial if self._pieces else serial
        return newest, [piece.encoded for piece in self._pieces if piece.serial > serial]

    def last_second(self) -> Array | None:
        """A signal's newest samples, once there are enough."""
        if not self.dense or not self._pieces:
            return None
        start = self._pieces[-1].rows.times[-1] - 1
        recent = [rows.data for _, rows, _ in self._pieces if rows.times[-1] > start]
        samples = np.concatenate(recent)[-round(self.rate) :]
        return samples if len(samples) >= self.rate / 2 else None
