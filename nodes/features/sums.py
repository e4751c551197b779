"""Features that are sums over a window, at the cost of one hop however much the windows overlap.

Each hop is a block. A window is its first two samples, the tail of one block, and some whole
blocks. Nothing is ever subtracted, so nothing drifts and a burst leaves no trace.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from flowemg import Array, kernel

MAGNITUDE, SQUARE, ROOT, STEP, LARGE_STEP, CROSSING, TURN = range(7)
"""The terms that can be summed; `_add_terms` defines them."""
COUNTS = LARGE_STEP, CROSSING, TURN
"""The terms that are 0 or 1, and so hide a NaN."""
REACH = 2
"""The most samples that a term looks back."""
LANES = 64
"""Shorter loops are not vectorised, so with few channels several samples go side by side."""


class Sum(NamedTuple):
    """(Σ term / divisor) over a window for each channel, or its square root."""

    term: int
    threshold: float = 0.0
    divisor: float = 1.0
    root: bool = False


class SlidingSums:
    """Works out `sums`, keyed by their first output column, for one window after another."""

    def __init__(
        self, sums: Mapping[int, Sum], length: int, hop: int | None, channels: int
    ) -> None:
        self._recipes = np.array([(column, *each) for column, each in sums.items()], np.float64)
        self._hop = hop or length
        blocks = max(length - REACH, 0) // self._hop
        lanes = channels * min(math.ceil(LANES / channels), self._hop)
        self._state = np.zeros((2 * blocks + 2, len(sums), lanes))
        self._seen = 0

    def reset(self) -> None:
        self._seen = 0  # the next window then works out every block afresh

    def write(self, windows: Array, out: Array) -> None:
        # One window at a time: the layout of the whole stack varies with the chunking.
        for row in range(len(windows)):
            _slide(windows[row], self._recipes, self._state, self._hop, self._seen, out, row)
            self._seen += 1


@kernel()
def _slide(
    window: Array, recipes: Array, state: Array, hop: int, seen: int, out: Array, row: int
) -> None:
    """`state` holds the sums of each block, then of each block's tail, then two working rows.

    The blocks are a ring. A row of `recipes` is the first output column, then a `Sum`'s fields.
    """
    length, channels = window.shape
    blocks = len(state) // 2 - 1
    recent, total = 2 * blocks, 2 * blocks + 1
    if blocks:
        tail_length = length - REACH - blocks * hop
        # The first window brings all its blocks, the oldest first; any later one only the newest.
        for age in range(0 if seen else blocks, -1, -1):
            whole = (seen + blocks - age) % blocks
            tail = blocks + whole
            end = length - age * hop
            if whole == 0:
                _settle(state, blocks)
            _copy(state, tail, total)  # the window begins with the tail that is now replaced
            _clear(state, tail)
            _add_terms(window, end - tail_length, end, recipes, state, tail)
            _copy(state, tail, whole)
            _add_terms(window, max(end - hop, 0), end - tail_length, recipes, state, whole)
            _add(state, whole, recent)
        _add(state, recent, total)
    else:
        _clear(state, total)
    _add_terms(window, 0, REACH if blocks else length, recipes, state, total)
    for feature in range(len(recipes)):
        first = int(recipes[feature, 0])
        divisor = recipes[feature, 3]
        root = recipes[feature, 4]
        # Fold the lanes that lie side by side onto the first `channels` of them.
        for lane in range(state.shape[2] - channels - 1, -1, -1):
            here, beside = np.uintp(lane), np.uintp(lane + channels)
            state[total, feature, here] += state[total, feature, beside]
        for channel in range(channels):
            value = state[total, feature, channel] / divisor
            out[row, np.uintp(first + channel)] = math.sqrt(value) if root else value


@kernel()
def _settle(state: Array, blocks: int) -> None:
    """Add to each tail all the blocks after it, so that a window is one tail plus `recent`.

    Once in `blocks` windows this keeps the cost flat however short the hop (van Herk's method).
    """
    recent = 2 * blocks
    _clear(state, recent)
    for block in range(blocks - 1, -1, -1):
        _add(state, recent, blocks + block)
        _add(state, block, recent)
    _clear(state, recent)


@kernel()
def _add_terms(
    window: Array, start: int, stop: int, recipes: Array, state: Array, into: int
) -> None:
    """Add the terms that end on the samples from `start` to `stop` to `state[into]`."""
    channels = window.shape[1]
    x = window.reshape(-1)
    at, end = start * channels, stop * channels
    while at < end:
        width = np.uintp(min(state.shape[2] if at >= REACH * channels else channels, end - at))
        # Before the window, its first sample repeats, which adds nothing to any term. Unsigned
        # indices spare the test for negative ones, which would stop the loops from vectorising.
        now = np.uintp(at)
        last = np.uintp(max(at - channels, 0))
        before = np.uintp(max(at - 2 * channels, 0))
        for feature in range(len(recipes)):
            term, threshold = recipes[feature, 1], recipes[feature, 2]
            if term == MAGNITUDE:
                for i in range(width):
                    state[into, feature, i] += abs(x[now + i])
            elif term == SQUARE:
                for i in range(width):
                    state[into, feature, i] += x[now + i] * x[now + i]
            elif term == ROOT:
                for i in range(width):
                    state[into, feature, i] += math.sqrt(abs(x[now + i]))
            elif term == STEP:
                for i in range(width):
                    state[into, feature, i] += abs(x[now + i] - x[last + i])
            # The counts add truth values, and use & for "and", since a branch would be slower.
            elif term == LARGE_STEP:
                for i in range(width):
                    state[into, feature, i] += abs(x[now + i] - x[last + i]) > threshold
            elif term == CROSSING:
                for i in range(width):
                    a, b = x[last + i], x[now + i]
                    state[into, feature, i] += (a * b < 0) & (abs(a - b) > threshold)
            elif term == TURN:
                for i in range(width):
                    a, b, c = x[before + i], x[last + i], x[now + i]
                    state[into, feature, i] += (b - a) * (b - c) > threshold
        at += np.intp(width)


@kernel()
def _clear(state: Array, row: int) -> None:
    for feature in range(state.shape[1]):
        for lane in range(state.shape[2]):
            state[row, feature, lane] = 0.0


@kernel()
def _add(state: Array, row: int, into: int) -> None:
    for feature in range(state.shape[1]):
        for lane in range(state.shape[2]):
            state[into, feature, lane] += state[row, feature, lane]


@kernel()
def _copy(state: Array, row: int, into: int) -> None:
    for feature in range(state.shape[1]):
        for lane in range(state.shape[2]):
            state[into, feature, lane] = state[row, feature, lane]
