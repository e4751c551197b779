"""The cycles of a run with devices. All that depends on the wall clock becomes events here."""

import math
import queue
import threading
from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import partial

from ..base.clock import now, wait_until
from ..base.errors import FlowemgError, warn
from ..engine.dag import Dag
from ..engine.node import Source
from ..engine.streams import END, Chunk, Event, Note, Watermark
from .devices import Device
from .feeds import Cycle, Feed
from .player import PACKET, Player
from .reader import DeviceReader
from .runner import Runner
from .source_buffer import Arrival, Status
from .source_stage import SILENCE
from .work_queue import has_joined

MAX_WAIT = 0.25
"""Readers wake the feed. This only keeps the status fresh, and lets Windows see Ctrl-C."""
CONNECT_GRACE = 0.5
"""Seconds past a device's time-out in which its reader may still give the reason itself."""
CLOSE_TIMEOUT = 0.6


class LiveFeed(Feed):
    """Connects to every device, then gives a cycle whenever any of them has sent something.

    Each of `players` plays a recording beside them, from that moment on.
    """

    is_live = True

    def __init__(
        self,
        graph: Dag,
        devices: Mapping[str, Device],
        players: Sequence[Player],
    ) -> None:
        self._graph, self._ending = graph, threading.Event()
        self._wakes: queue.SimpleQueue[None] = queue.SimpleQueue()
        self._arrivals: list[tuple[Chunk, float]] = []
        self._players = players
        self._readers = self._make_readers(devices)
        try:
            self._connect()
        except BaseException:
            self.close()
            raise
        self._began = now()
        self._buffers = {n: b for reader in self._readers for n, b in reader.buffers.items()}
        specs = {name: spec for player in players for name, spec in player.specs.items()}
        self.status = {name: Status("live") for name in specs}
        specs |= {name: buffer.spec for name, buffer in self._buffers.items()}
        self.status |= {name: buffer.status for name, buffer in self._buffers.items()}
        self.specs = {name: specs[name] for name in graph.sources}

    def _make_readers(self, devices: Mapping[str, Device]) -> list[DeviceReader]:
        """One for each connection, however many sources take a stream of it."""
        graph, readers = self._graph, []
        sharing: dict[Hashable, dict[str, Source]] = defaultdict(dict)
        for name, device in devices.items():
            picker = device.copy(name=name) if device.stream else graph.sources[name]
            sharing[device.connection][name] = picker
        for sources in sharing.values():
            device = devices[next(iter(sources))]
            expected = graph.trained_on.get(device.name) or graph.sources[device.name].declared()
            readers.append(DeviceReader(device, sources, expected, self._wake, self._ending))
        return readers

    def _connect(self) -> None:
        for reader in self._readers:
            reader.start()
        while waiting := [reader for reader in self._readers if not reader.buffers]:
            first = min(waiting, key=lambda reader: reader.deadline)
            if now() >= first.deadline + CONNECT_GRACE:
                with self._graph.error_context(first.device.name):
                    raise FlowemgError(
                        first.problem
                        or f"it did not answer within {first.device.timeout}. Check that it is on, "
                        f"or pass --set {first.device.name}.timeout=1min."
                    )
            self._wait(first.deadline + CONNECT_GRACE)

    def _wake(self) -> None:
        self._wakes.put(None)  # of all queues, only this kind may be used by a signal handler

    def _woken(self, seconds: float) -> bool:
        try:
            self._wakes.get(timeout=seconds)
        except queue.Empty:
            return False
        return True

    def _wait(self, deadline: float) -> None:
        wait_until(min(deadline, now() + MAX_WAIT), self._woken)
        while not self._wakes.empty():
            self._wakes.get()
        for reader in self._readers:
            if reader.failure:
                failure, reader.failure = reader.failure, None
                with self._graph.error_context(reader.device.name, foreign=True):
                    raise failure

    def cycles(self, runner: Runner, duration: float) -> Iterator[Cycle]:
        deadline, grace = self._began + duration, self._graph.grace
        silent_at = dict.fromkeys(self.specs, math.inf)
        time, is_last = self._began, False
        while not is_last:
            due = max(self._next_played(), time + PACKET)
            self._wait(min(deadline, due, now() + grace / 2, *silent_at.values()))
            is_last = self.is_stopped or self._has_ended() or now() >= deadline
            if is_last:
                self.close()  # first, so that the rows in the readers' hands are not left behind
            time = now()
            arrivals = {name: buffer.take() for name, buffer in self._buffers.items()}
            arrivals |= self._play(min(time, deadline))
            cycle: dict[str, list[Event]] = {}
            self._arrivals = []
            for name, spec in self.specs.items():
                cycle[name] = events = []
                for event, arrived in arrivals.get(name, ()):
                    if arrived > deadline:
                        break
                    events.append(event)
                    if isinstance(event, Chunk):
                        self._arrivals.append((event, arrived))
                        if spec.rate:
                            silent_at[name] = arrived + max(grace, 3 / spec.rate)
                if silent_at[name] <= time and not is_last:
                    silent_at[name] = math.inf
                    events.append(Note(time, SILENCE))
            yield cycle

    def _has_ended(self) -> bool:
        is_reading = any(not reader.has_ended for reader in self._readers)
        return not is_reading and self._next_played() == math.inf

    def _next_played(self) -> float:
        """When the next row of a recording is due."""
        ahead = [p.next_time - p.start for p in self._players if p.next_time < math.inf]
        return self._began + min(ahead, default=math.inf)

    def _play(self, time: float) -> dict[str, list[Arrival]]:
        """The recordings' events up to now, with their times moved onto the devices' clock."""
        arrivals: dict[str, list[Arrival]] = defaultdict(list)
        for player in self._players:
            offset = self._began - player.start
            for name, events in player.until(time - offset).items():
                for event in events:
                    if isinstance(event, Chunk):
                        event = Chunk(event.data, event.times + offset)
                    elif event != END:
                        event = Watermark(event.time + offset)
                    else:
                        self.status[name].state = "ended"
                    arrivals[name].append((event, time))
        return arrivals

    def arrival(self, time: float) -> float:
        for chunk, arrived in self._arrivals:
            if chunk.times[0] <= time <= chunk.times[-1]:
                return arrived
        return time

    def stop(self) -> None:
        super().stop()
        self._wake()

    def close(self) -> None:
        if self._ending.is_set():
            return
        self._ending.set()
        deadline = now() + CLOSE_TIMEOUT
        for reader in self._readers:
            name = reader.device.name
            if not wait_until(deadline, partial(has_joined, reader)):
                warn(f'"{name}" is not closed yet: its driver has not returned. It will be then.')
            elif reader.failure:
                warn(f'"{name}" failed as the run ended, and may not be closed: {reader.failure}')
