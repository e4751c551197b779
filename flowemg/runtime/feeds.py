"""Where a run's cycles come from: streams that are played, or devices that are read."""

import math
import queue
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

from ..engine.graph import Graph
from ..engine.node import Source
from ..engine.streams import Chunk, Event, Note, Spec, Stream, Watermark, gather
from .devices import Device, Link, Packet, now
from .player import Pace, slices
from .reader import Health, Reader, SourceBuffer
from .runner import Runner
from .source_stage import SILENCE

Cycle = Mapping[str, Sequence[Event]]
"""Each source's events."""

SHORTEST_SLICE = 0.005
"""A graph that gives a row for every sample is still fed in packets, as a device would feed it."""
FAST_SLICE_VALUES = 1 << 16
"""Enough to hide the cost of a cycle, and few enough to stay in the processor's cache."""


class Feed:
    specs: Mapping[str, Spec]
    health: Mapping[str, Health]
    """For each live source."""
    longest_slice = math.inf
    """The most seconds in a cycle of streams that are hurried, for a caller that steers them."""

    def cycles(self, runner: Runner, duration: float) -> Iterator[Cycle]:
        raise NotImplementedError

    def arrival(self, time: float) -> float:
        """When the row with this time, one of the latest cycle, was there to be taken."""
        raise NotImplementedError

    def stop(self) -> None:
        """Make `cycles` end soon. Safe from another thread or a signal handler."""
        raise NotImplementedError

    def close(self) -> None:
        """Let go of the sources."""


class Playback(Feed):
    """Plays streams; or the cycles of a recorded run, so that its outputs come out the same."""

    def __init__(
        self,
        streams: Mapping[str, Stream],
        fast: bool,
        recorded: Callable[[], Iterator[Cycle]] | None = None,
    ) -> None:
        self.specs, self.health = {name: stream.spec for name, stream in streams.items()}, {}
        self._streams, self._fast, self._recorded = streams, fast, recorded
        self._pace, self._stopped = Pace(), False

    def cycles(self, runner: Runner, duration: float) -> Iterator[Cycle]:
        if self._fast:
            values = sum((spec.rate or 1) * len(spec.channels) for spec in self.specs.values())
            step = min(FAST_SLICE_VALUES / max(values, 1), self.longest_slice)
        else:
            hop = runner.plan.hop or SHORTEST_SLICE
            step = hop * math.ceil(SHORTEST_SLICE / hop)
        timed: Iterator[tuple[float, Cycle]]
        timed = slices(self._streams, step, runner.first_output or 0, duration)
        for end, events in _timed(self._recorded(), duration) if self._recorded else timed:
            while not (self._fast or self._stopped or self._pace.wait(end)):
                pass
            if self._stopped:
                return
            yield events

    def arrival(self, time: float) -> float:
        return time + self._pace.offset

    def stop(self) -> None:
        self._stopped = True


def _timed(cycles: Iterator[Cycle], duration: float) -> Iterator[tuple[float, Cycle]]:
    start, end = math.inf, -math.inf
    for cycle in cycles:
        for chunk in (e for events in cycle.values() for e in events if isinstance(e, Chunk)):
            start, end = min(start, chunk.times[0]), max(end, chunk.times[-1])
        if end - start > duration:
            return
        yield end, cycle


class LiveFeed(Feed):
    """Connects to every device, then gives a cycle whenever any of them has sent something."""

    def __init__(self, graph: Graph, bound: Mapping[str, Device | Stream]) -> None:
        self._graph, self._ending, self._stopped = graph, threading.Event(), False
        self._wakes: queue.SimpleQueue[None] = queue.SimpleQueue()
        self._arrivals: list[tuple[Chunk, float]] = []
        sharing: dict[Hashable, dict[str, Source]] = defaultdict(dict)
        devices: dict[Hashable, Device] = {}
        for name, what in bound.items():
            device = what if isinstance(what, Device) else _Played(what, now(), name=name)
            devices.setdefault(device.connection, device)
            slot = graph.sources[name]
            sharing[device.connection][name] = device.copy(name=name) if device.stream else slot
        self._readers = []
        for key, device in devices.items():
            expected = graph.trained_on.get(device.name) or graph.sources[device.name].declared()
            self._readers.append(Reader(device, sharing[key], expected, self._wake, self._ending))
        try:
            for reader in self._readers:
                reader.start()
            while not all(reader.lanes for reader in self._readers):
                self._wait()
        except BaseException:
            self.close()
            raise
        self._began = now()
        lanes = {name: lane for reader in self._readers for name, lane in reader.lanes.items()}
        self._lanes: dict[str, SourceBuffer] = {name: lanes[name] for name in bound}
        self.specs = {name: lane.spec for name, lane in self._lanes.items()}
        self.health = {name: lane.health for name, lane in self._lanes.items()}

    def _wake(self) -> None:
        self._wakes.put(None)

    def _wait(self, most: float = 0.25) -> None:
        # Readers wake it. The limit only keeps the status fresh, and lets Windows see Ctrl-C.
        with suppress(queue.Empty):
            self._wakes.get(timeout=most)
        while not self._wakes.empty():
            self._wakes.get()
        for reader in self._readers:
            if error := reader.failure:
                with self._graph.error_context(reader.device.name, foreign=True):
                    raise error

    def cycles(self, runner: Runner, duration: float) -> Iterator[Cycle]:
        deadline, last, grace = self._began + duration, False, self._graph.grace
        silent_at = dict.fromkeys(self._lanes, math.inf)
        while not last:
            self._wait(min(max(min(deadline, *silent_at.values()) - now(), 0), grace / 2, 0.25))
            ended = not any(map(Reader.is_alive, self._readers))
            if last := self._stopped or ended or now() > deadline:
                self.close()  # first, so that the rows in the readers' hands are not left behind
            time, cycle, self._arrivals = now(), {}, []
            for name, lane in self._lanes.items():
                # No join should wait for a marker that may never come, or for a dead device.
                quiet = lane.spec.rate is None or lane.health.state == "stalled"
                taken = [pair for pair in lane.take() if pair[1] <= deadline]
                cycle[name] = events = [event for event, _ in taken] + [Watermark(time)] * quiet
                if rows := [(e, when) for e, when in taken if isinstance(e, Chunk)]:
                    self._arrivals += rows
                    if rate := lane.spec.rate:
                        silent_at[name] = rows[-1][1] + max(grace, 3 / rate)
                if silent_at[name] < time and not last:
                    silent_at[name] = math.inf
                    events.append(Note(time, SILENCE))
            yield cycle

    def arrival(self, time: float) -> float:
        fresh = (
            when for chunk, when in self._arrivals if chunk.times[0] <= time <= chunk.times[-1]
        )
        return min(fresh, default=time)

    def stop(self) -> None:
        self._stopped = True
        self._wake()

    def close(self) -> None:
        self._ending.set()
        deadline = now() + 0.6
        for reader in self._readers:
            if reader.is_alive():
                reader.join(max(deadline - now(), 0))


class _Played(Device):
    """A file or a simulation among live devices: it plays from `start` on their clock."""

    rows: Any
    start: float

    @property
    def connection(self) -> Hashable:
        return id(self)

    def connect(self, expected: Spec | None, stop: threading.Event) -> Link:
        return _PlayedLink(self.rows, self.start)


class _PlayedLink(Link):
    outlasts_silence = True

    def __init__(self, stream: Stream, start: float) -> None:
        self.specs, self._slices = {"emg": stream.spec}, slices({"": stream}, SHORTEST_SLICE)
        self._next = next(self._slices, None)
        self._offset = start - self._next[0] if self._next else 0.0

    def read(self) -> Sequence[Packet]:
        if self._next is None:
            raise EOFError
        end, events = self._next
        time.sleep(min(max(end + self._offset - now(), 0), 0.2))
        if now() < end + self._offset:
            return []
        rows, self._next = gather(events[""], self.specs["emg"]), next(self._slices, None)
        return [Packet(rows.data, stamps=rows.times, correction=self._offset)]
