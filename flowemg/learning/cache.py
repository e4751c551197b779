"""Keeps the streams that folds and variants have in common."""

import math
from collections.abc import Collection

from ..datasets.dataset import Trial
from ..engine.streams import Chunk, Gap

Events = list[Chunk | Gap]
CHUNK_OVERHEAD = 500
"""Bytes, beside its arrays."""


class Cache:
    """Streams by trial and by a digest of all that made them.

    It takes the streams that are asked for, and those of `nodes` on the way to them. Past
    `most_bytes`, it forgets the least recently used.
    """

    def __init__(self, nodes: Collection[str] = (), most_bytes: float = math.inf) -> None:
        self.nodes, self._room = nodes, most_bytes
        self._kept: dict[tuple[Trial, str], Events] = {}
        self._used: set[str] = set()

    def get(self, trial: Trial, digest: str) -> Events | None:
        self._used.add(digest)
        return self._kept.get((trial, digest))

    def put(self, trial: Trial, digest: str, events: Events) -> None:
        self._forget((trial, digest))
        self._kept[trial, digest] = events
        self._room -= _bytes(events)
        while self._room < 0:
            self._forget(next(iter(self._kept)))

    def forget_unused(self) -> None:
        """Drop what nothing has asked for since the last call, such as an earlier fold's own."""
        for key in [key for key in self._kept if key[1] not in self._used]:
            self._forget(key)
        self._used.clear()

    def _forget(self, key: tuple[Trial, str]) -> None:
        self._room += _bytes(self._kept.pop(key, []))


def _bytes(events: Events) -> int:
    chunks = (event for event in events if isinstance(event, Chunk))
    return sum(CHUNK_OVERHEAD + chunk.data.nbytes + chunk.times.nbytes for chunk in chunks)
