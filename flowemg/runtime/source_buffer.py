"""One live source's events, on their way from its device's reader to the graph."""

import math
import threading
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..base.clock import now
from ..base.errors import FlowemgError
from ..engine.streams import Chunk, Event, Note, Spec, as_rows
from .deduplicate import Deduplicate
from .dejitter import Dejitter
from .devices import Packet

Arrival = tuple[Event, float]
"""An event, and when it came."""

EVENT_RATE = 1000
"""Rows per second that the buffer allows for a stream with no rate."""


@dataclass
class Status:
    """How a live source's connection is doing."""

    state: str = "waiting"
    """waiting, live, stalled or ended."""
    reconnects: int = 0
    stalls: int = 0
    dropped: int = 0
    """Rows that overflowed the buffer. They are among the lost."""
    repeated: int = 0
    """Rows that came again with the same timestamps and values, and were left out."""
    clock_jumps: int = 0
    """How often the device's timestamps went back, leapt into the future, or were no times."""
    corrupt_bytes: int = 0
    estimated: bool = False
    """Whether the count of lost rows is inferred from timing."""


class SourceBuffer:
    """The graph's thread calls `take`. All else is for the reader's thread."""

    def __init__(self, stream: str, spec: Spec, seconds: float) -> None:
        self.stream, self.spec = stream, spec
        self.status = Status()
        self.dejitter = Dejitter(spec.rate)
        self.heard = now()
        """When rows last came."""
        self.correction_due = now()
        self.newest = -math.inf
        self._deduplicate = Deduplicate(spec.rate)
        self._capacity = seconds * (spec.rate or EVENT_RATE)
        self._lock = threading.Lock()
        self._waiting: deque[Arrival] = deque()
        self._rows = 0

    def timed(self, packet: Packet) -> list[Event]:
        """The rows that can be given times now, and notes of what was wrong with them."""
        packet = self._copied(packet)
        fresh = self._deduplicate.filtered(packet)
        events: list[Event] = [*self.dejitter.stamp(fresh)] if len(fresh.data) else []
        if repeated := len(packet.data) - len(fresh.data):
            self.status.repeated += repeated
            events.append(Note(packet.arrived, "repeat", repeated))
        jumps = self.dejitter.jumps + self._deduplicate.clock_faults
        if jumps > self.status.clock_jumps:
            self.status.clock_jumps = jumps
            events.append(Note(packet.arrived, "jump"))
        return events

    def _copied(self, packet: Packet) -> Packet:
        """A copy in the form that chunks have: a driver may fill its buffer again."""
        try:
            data = as_rows(packet.data, self.spec)
            stamps = None if packet.stamps is None else np.array(packet.stamps, np.float64)
            if stamps is not None and stamps.shape != (len(data),):
                raise FlowemgError(f"give one stamp for each of the {len(data)} rows.")
        except FlowemgError as error:
            raise ValueError(f"in its packets, {error}") from None  # connecting anew will not help
        return Packet(data, packet.stream, stamps, packet.correction, packet.lost, packet.arrived)

    def put(self, events: Iterable[Event], arrived: float) -> None:
        """Add events. Past the capacity the oldest rows are dropped, but no gap or note is."""
        with self._lock:
            for event in events:
                self._waiting.append((event, arrived))
                if isinstance(event, Chunk):
                    self._rows += len(event.times)
                    self.newest = event.times.item(-1)
            kept = []
            while self._rows > self._capacity and len(self._waiting) > 1:
                oldest, when = self._waiting.popleft()
                if isinstance(oldest, Chunk):
                    self._rows -= len(oldest)
                    self.status.dropped += len(oldest)
                else:
                    kept.append((oldest, when))
            self._waiting.extendleft(reversed(kept))

    def take(self) -> Iterable[Arrival]:
        with self._lock:
            taken = self._waiting
            self._waiting, self._rows = deque(), 0
        return taken
