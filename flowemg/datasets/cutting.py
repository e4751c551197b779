"""Cuts the streams of one recording into segments of time."""

import functools
from collections.abc import Callable, Collection, Iterator, Mapping

import numpy as np

from ..engine.streams import SAME_TIME, Chunk, Stream

Opener = Callable[[], Mapping[str, Stream]]


def in_memory(opener: Opener) -> dict[str, Stream]:
    """The streams, each of which is read at its first use and then kept."""

    def kept(stream: Stream) -> Stream:
        whole = functools.cache(stream.read)
        return Stream(stream.spec, lambda: iter([whole()]), stream.notes)

    return {name: kept(stream) for name, stream in opener().items()}


class LatestRecording:
    """Keeps one recording in memory. Else each of its pieces would read it from its start."""

    def __init__(self) -> None:
        self._kept: tuple[Opener, dict[str, Stream]] | None = None

    def open(self, opener: Opener) -> dict[str, Stream]:
        if not self._kept or self._kept[0] is not opener:
            self._kept = opener, in_memory(opener)
        return self._kept[1]

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return type(self), ()  # a sweep's workers read for themselves


def extent(stream: Stream) -> tuple[float, float]:
    """From its first sample to just after its last."""
    ends = [time for chunk in stream.chunks() if len(chunk) for time in chunk.times[[0, -1]]]
    if not ends:
        return 0.0, 0.0
    period = 1 / stream.spec.rate if stream.spec.rate else 0.0
    return ends[0], ends[-1] + period


def between(
    streams: Mapping[str, Stream], start: float, end: float, held: Collection[str]
) -> dict[str, Stream]:
    """The rows from `start` up to `end`. Events named in `held` begin with the one in force."""

    def cut(stream: Stream, carry: bool) -> Stream:
        def chunks() -> Iterator[Chunk]:
            before = None  # the event in force at `start`, held until no later one can replace it
            for chunk in stream.chunks():
                first, last = chunk.times.searchsorted(np.array([start, end]) - SAME_TIME)
                if first and carry:
                    before = Chunk(chunk.data[first - 1 : first], np.array([start - SAME_TIME]))
                if before and first < len(chunk):
                    yield before
                    before = None
                yield chunk[first:last]
                if last < len(chunk):
                    return
            if before:
                yield before

        return Stream(stream.spec, chunks, stream.notes)

    return {name: cut(s, name in held and s.spec.rate is None) for name, s in streams.items()}
