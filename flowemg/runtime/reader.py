"""The thread that keeps one device connected, and turns all that befalls it into events."""

import math
import threading
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ..base.errors import FlowemgError, warn
from ..base.units import seconds
from ..engine.node import Source
from ..engine.streams import END, Chunk, Event, Gap, Note, Spec, as_rows
from .binding import conversion, pick_stream
from .deduplicate import Deduplicate
from .dejitter import Dejitter
from .devices import Device, Link, Packet, UnavailableError, now

FIRST_RETRY, SLOWEST_RETRY = 0.1, 1.0
EVENT_RATE = 1000
"""Rows per second that the buffer allows for a stream with no rate."""
CORRECTION_PERIOD = 2.0
"""Seconds between notes of the clock correction."""


@dataclass
class Health:
    """How a live source is doing."""

    state: str = "waiting"
    """waiting, live, stalled or ended."""
    reconnects: int = 0
    stalls: int = 0
    dropped: int = 0
    """Rows that overflowed the buffer. They are among the lost."""
    repeated: int = 0
    """Rows that came again with the same stamps and values, and were left out."""
    clock_jumps: int = 0
    """How often the device's stamps went back, leapt into the future, or were no times."""
    corrupt_bytes: int = 0
    estimated: bool = False
    """Whether the count of lost rows is inferred from timing."""


class SourceBuffer:
    """One source's events, on their way from a reader to the graph."""

    def __init__(self, stream: str, spec: Spec, buffer: float) -> None:
        self.stream, self.spec, self.health, self.clock = (
            stream,
            spec,
            Health(),
            Dejitter(spec.rate),
        )
        self._stamps = Deduplicate(spec.rate)
        self.heard = self.noted = now()
        self.newest = -math.inf
        self._room = buffer * (spec.rate or EVENT_RATE)
        self._lock, self._rows = threading.Lock(), 0
        self._waiting: deque[tuple[Event, float]] = deque()

    def stamp(self, packet: Packet) -> list[Event]:
        """The rows that can be given times now, and notes of what was wrong with them."""
        health, mended = self.health, self._stamps.mended(packet := self._own(packet))
        events: list[Event] = [*self.clock.stamp(mended)] if len(mended.data) else []
        if repeated := len(packet.data) - len(mended.data):
            health.repeated += repeated
            events.append(Note(packet.arrived, "repeat", repeated))
        if (jumps := self.clock.jumps + self._stamps.lapses) > health.clock_jumps:
            health.clock_jumps = jumps
            events.append(Note(packet.arrived, "jump"))
        return events

    def _own(self, packet: Packet) -> Packet:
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
        with self._lock:
            for event in events:
                self._waiting.append((event, arrived))
                if isinstance(event, Chunk):
                    self._rows += len(event.times)
                    self.newest = event.times.item(-1)
            kept = []
            while self._rows > self._room and len(self._waiting) > 1:
                if isinstance((oldest := self._waiting.popleft())[0], Chunk):
                    self._rows -= len(oldest[0])
                    self.health.dropped += len(oldest[0])
                else:
                    kept.append(oldest)
            self._waiting.extendleft(reversed(kept))

    def take(self) -> deque[tuple[Event, float]]:
        """Each waiting event, with when it arrived."""
        with self._lock:
            taken, self._waiting, self._rows = self._waiting, deque(), 0
        return taken


class Reader(threading.Thread):
    """Reads one device into a lane for each of the `sources` that share it."""

    def __init__(
        self,
        device: Device,
        sources: Mapping[str, Source],
        expected: Spec | None,
        wake: Callable[[], None],
        stop: threading.Event,
    ) -> None:
        super().__init__(name=f"flowemg {device.name}", daemon=True)
        self.device, self.lanes = device, dict[str, SourceBuffer]()
        self.failure: BaseException | None = None
        self._sources, self._expected, self._wake, self._ending = sources, expected, wake, stop
        self._stall, self._said = seconds(device.stall), ""

    def run(self) -> None:
        deadline, pause = now() + seconds(self.device.timeout), FIRST_RETRY
        try:
            while not self._ending.is_set():
                began = now()
                try:
                    self._serve(self.device.connect(self._expected, self._ending))
                except EOFError:
                    return self._tell("ended", lambda lane: [END])
                except (FlowemgError, OSError) as error:
                    hopeless = not isinstance(error, UnavailableError) or now() > deadline
                    if hopeless and not self.lanes:
                        raise FlowemgError(str(error)) from error
                    self._say(str(error))
                self._break_off(self.lanes.values())
                pause = FIRST_RETRY if now() - began > 5 else min(2 * pause, SLOWEST_RETRY)
                self._ending.wait(pause - min(now() - began, pause - FIRST_RETRY))
        except BaseException as error:  # some drivers call sys.exit()
            self.failure = error
        finally:
            self._wake()

    def _say(self, problem: str) -> None:
        if problem != self._said and not self._ending.is_set():
            warn(f'Waiting for "{self.device.name}": {problem}')
        self._said = problem

    def _serve(self, link: Link) -> None:
        try:
            self._attach(link)
            lanes, corrupt = list(self.lanes.values()), 0
            while not self._ending.is_set():
                packets = link.read()
                time = now()
                for lane in lanes:
                    self._receive(lane, [p for p in packets if p.stream == lane.stream], time)
                    lane.health.corrupt_bytes += link.corrupt - corrupt
                corrupt = link.corrupt
                silent = [n for n in lanes if n.spec.rate and self._is_silent(n, time)]
                self._break_off(silent)
                if silent and not link.outlasts_silence:
                    raise UnavailableError(f"it has sent nothing for {self.device.stall}.")
        finally:
            for lane in self.lanes.values():
                lane.put(lane.clock.release(math.inf), now())
            with suppress(FlowemgError, OSError):
                link.close()

    def _is_silent(self, lane: SourceBuffer, time: float) -> bool:
        return time - lane.heard > max(self._stall, 3 / lane.spec.regular_rate)

    def _attach(self, link: Link) -> None:
        for lane in self.lanes.values():
            spec = link.specs.get(lane.stream)
            if spec is None or _differs(spec, lane.spec):
                raise UnavailableError(f"it came back as {spec}, but was {lane.spec}.")
        if self.lanes:
            self._tell("live", lambda lane: [Note(now(), "reconnect")])
        lanes = self.lanes or self._new_lanes(link.specs)
        for lane in lanes.values():
            lane.health.reconnects += bool(self.lanes)
            lane.health.state, lane.heard = "live", now()
            lane.clock.restart(link.counter)
        self.lanes, self._said = lanes, ""
        self._wake()

    def _new_lanes(self, specs: Mapping[str, Spec]) -> dict[str, SourceBuffer]:
        only = next(iter(specs)) if len(specs) == len(self._sources) == 1 else None
        picked = {name: only or pick_stream(specs, node) for name, node in self._sources.items()}
        buffer = seconds(self.device.buffer)
        return {
            name: SourceBuffer(stream, specs[stream], buffer) for name, stream in picked.items()
        }

    def _receive(self, lane: SourceBuffer, packets: Iterable[Packet], time: float) -> None:
        events: list[Event] = []
        health = lane.health
        repeated, jumps = health.repeated, health.clock_jumps
        for packet in packets:
            if len(packet.data):
                events += lane.stamp(packet)
                health.state, lane.heard = "live", time
        if health.repeated and not repeated:
            warn(f'"{self.device.name}" sent rows twice. Repeats are left out, and counted.')
        if health.clock_jumps and not jumps:
            warn(f'The clock of "{self.device.name}" jumped. Its rows are kept, with rising times.')
        events += lane.clock.release(time)
        if events:
            if time > lane.noted:
                lane.noted = time + CORRECTION_PERIOD
                events.append(Note(time, "correction", lane.clock.offset))
            health.estimated = lane.clock.estimated
            lane.put(events, time)
            self._wake()

    def _break_off(self, lanes: Iterable[SourceBuffer]) -> None:
        for lane in lanes:
            if lane.health.state == "live" and not self._ending.is_set():
                lane.health.state = "stalled"
                lane.health.stalls += 1
                gap = lane.newest + 1 / lane.spec.rate if lane.spec.rate else now()
                events: list[Event] = [Note(now(), "stall"), *[Gap(gap)] * math.isfinite(gap)]
                lane.put(events, now())
                self._wake()

    def _tell(self, state: str, events: Callable[[SourceBuffer], list[Event]]) -> None:
        for lane in self.lanes.values():
            lane.put(events(lane), now())
            lane.health.state = state


def _differs(spec: Spec, before: Spec) -> bool:
    try:
        return conversion(spec, before) != (None, 1.0)
    except FlowemgError:
        return True
