"""Finds frames of a fixed size among bytes."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from flowemg import Array

from .protocol import Decoded, Protocol

PROOF_BITS = 28
"""A place is trusted once noise would pass its checks only once in 2 to this power."""


class Place(NamedTuple):
    """The state just after a valid frame. Anywhere else the state is None."""

    counter: int


class Framed(Protocol):
    """A protocol of fixed-size frames, each one row.

    A valid frame that follows on from the last is taken at once. Any other has to be confirmed by
    those after it, since sync bytes occur in data too, and a counter can itself be corrupt.
    """

    size: int
    """Bytes in a frame."""
    check_bits: int
    """How many of a frame's bits `check` can verify."""

    def check(self, frame: bytes) -> int | None:
        """The frame's counter (0 if it has none), or None if the frame is not valid."""
        raise NotImplementedError

    def values(self, frames: Array) -> Array:
        """The rows in valid frames, which come as uint8, (frame, byte)."""
        raise NotImplementedError

    def decode(self, data: bytes, state: Place | None = None) -> Decoded:
        at = 0
        size = self.size
        frames = []
        counters = []
        while at + size <= len(data):
            frame = data[at : at + size]
            count = self.check(frame)
            if count is not None and not (state and self._follows(state.counter, count)):
                needed = size * (2 if state else self._proof_frames)
                proof = data[at : at + needed]
                if len(proof) < needed:  # the next call has more bytes to judge by
                    break
                if not self._confirms(proof, state):
                    count = None
            if count is None:
                if state is None:  # else the place is just lost: look afresh from this very byte
                    at += 1
                state = None
            else:
                frames.append(frame)
                counters.append(count)
                at += size
                state = Place(count)
        rows = self.values(np.frombuffer(b"".join(frames), np.uint8).reshape(-1, size))
        return Decoded(rows, at, at - size * len(frames), counters if self.counter else (), state)

    @property
    def _proof_frames(self) -> int:
        counter_bits = math.log2(self.counter or 1)
        return max(2, math.ceil((PROOF_BITS + counter_bits) / (self.check_bits + counter_bits)))

    def _follows(self, before: int, count: int) -> bool:
        return not self.counter or (count - before) % self.counter == 1

    def _confirms(self, proof: bytes, state: Place | None) -> bool:
        checked = [self.check(proof[i : i + self.size]) for i in range(0, len(proof), self.size)]
        counts = [count for count in checked if count is not None]
        if len(counts) < len(checked):
            return False
        if state:  # the counter jumped: believe it if it lies between its neighbours
            this, after = ((count - state.counter - 1) % self.counter for count in counts)
            return this < after
        return all(self._follows(*pair) for pair in pairwise(counts))


def integers(parts: Array, signed: bool) -> Array:
    """The integers whose bytes, most significant first, lie along the last axis."""
    width = parts.shape[-1]
    whole: Array = parts @ 256.0 ** np.arange(width - 1, -1, -1)
    if signed:  # two's complement
        return np.where(parts[..., 0] > 127, whole - 256.0**width, whole)
    return whole
