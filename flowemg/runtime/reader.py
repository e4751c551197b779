"""The thread that keeps one device connected, and turns all that befalls it into events."""

import math
import threading
from collections.abc import Callable, Iterable, Mapping

from ..base.clock import now, wait_until
from ..base.errors import FlowemgError, warn
from ..base.units import seconds
from ..engine.node import Source
from ..engine.streams import END, Event, Gap, Note, Spec
from .binding import conversion, pick_stream
from .devices import Device, Link, Packet, UnavailableError
from .source_buffer import SourceBuffer
from .source_stage import STALL

MIN_RETRY, MAX_RETRY = 0.1, 1.0
STABLE_AFTER = 5.0
"""Seconds. A connection that lasted this long is tried again at once, and others ever later."""
CORRECTION_PERIOD = 2.0
"""Seconds between notes of the clock correction."""


class DeviceReader(threading.Thread):
    """Reads one device into a buffer for each of the `sources` that share it."""

    def __init__(
        self,
        device: Device,
        sources: Mapping[str, Source],
        expected: Spec | None,
        wake: Callable[[], None],
        stop: threading.Event,
    ) -> None:
        super().__init__(name=f"flowemg {device.name}", daemon=True)
        self.device = device
        self.deadline = now() + seconds(device.timeout)
        """For the first connection. After that, the device is looked for without end."""
        self.buffers: dict[str, SourceBuffer] = {}
        """Empty until that connection is made."""
        self.problem = ""
        """Why it is not connected, as last said."""
        self.failure: BaseException | None = None
        self.has_ended = False
        self._sources, self._expected = sources, expected
        self._wake, self._ending = wake, stop
        self._stall = seconds(device.stall)

    def run(self) -> None:
        try:
            self._keep_connected()
        except BaseException as error:  # some drivers call sys.exit()
            self.failure = error
        finally:
            self.has_ended = True
            self._wake()

    def _keep_connected(self) -> None:
        pause = MIN_RETRY
        while not self._ending.is_set():
            began = now()
            try:
                self._serve(self.device.connect(self._expected, self._ending))
            except EOFError as error:
                if self.buffers:
                    return self._announce("ended", END)
                reason = f" ({error})" if str(error) else ""
                self._failed(UnavailableError(f"it hung up{reason}. Check that it is ready."))
            except (FlowemgError, OSError) as error:
                self._failed(error)
            self._break_off(self.buffers.values())
            pause = MIN_RETRY if now() - began > STABLE_AFTER else min(2 * pause, MAX_RETRY)
            retry = max(began + pause, now() + MIN_RETRY)
            wait_until(retry if self.buffers else min(retry, self.deadline), self._ending.wait)

    def _failed(self, error: Exception) -> None:
        """Give up, if the device was never there and trying again cannot help. Else say why."""
        if self._ending.is_set():
            return
        if not self.buffers and (now() >= self.deadline or not isinstance(error, UnavailableError)):
            raise FlowemgError(str(error)) from error
        if str(error) != self.problem:
            warn(f'Waiting for "{self.device.name}": {error}')
        self.problem = str(error)

    def _serve(self, link: Link) -> None:
        try:
            self._attach(link)
            buffers, corrupt = list(self.buffers.values()), 0
            while not self._ending.is_set():
                packets = link.read()
                time = now()
                for buffer in buffers:
                    self._receive(buffer, [p for p in packets if p.stream == buffer.stream], time)
                    buffer.status.corrupt_bytes += link.corrupt - corrupt
                corrupt = link.corrupt
                stalled = [buffer for buffer in buffers if self._has_stalled(buffer, time)]
                self._break_off(stalled)
                if stalled and not link.outlasts_silence:
                    raise UnavailableError(f"it has sent nothing for {self.device.stall}.")
        finally:
            for buffer in self.buffers.values():
                buffer.put(buffer.dejitter.release(math.inf), now())
            self._close(link)

    def _close(self, link: Link) -> None:
        try:
            link.close()
        except (FlowemgError, OSError) as error:
            if self._ending.is_set():  # else the device has gone, and that is being said
                warn(f'"{self.device.name}" could not be closed: {error}')

    def _has_stalled(self, buffer: SourceBuffer, time: float) -> bool:
        """Events may be silent for any time."""
        rate = buffer.spec.rate
        return rate is not None and time - buffer.heard > max(self._stall, 3 / rate)

    def _attach(self, link: Link) -> None:
        for buffer in self.buffers.values():
            spec = link.specs.get(buffer.stream)
            if spec is None or _differs(spec, buffer.spec):
                raise UnavailableError(f"it came back as {spec}, but was {buffer.spec}.")
        self._announce("live", Note(now(), "reconnect"))  # to none, the first time
        for buffer in self.buffers.values():
            buffer.status.reconnects += 1
        buffers = self.buffers or self._new_buffers(link.specs)
        for buffer in buffers.values():
            buffer.status.state = "live"
            buffer.heard = now()
            buffer.dejitter.restart(link.counter)
        self.buffers = buffers  # last, as the graph's thread takes this for the sign to go on
        self.problem = ""
        self._wake()

    def _new_buffers(self, specs: Mapping[str, Spec]) -> dict[str, SourceBuffer]:
        buffers = {}
        for name, source in self._sources.items():
            has_no_choice = len(specs) == 1 and len(self._sources) == 1
            stream = next(iter(specs)) if has_no_choice else pick_stream(specs, source)
            buffers[name] = SourceBuffer(stream, specs[stream], seconds(self.device.buffer))
        return buffers

    def _receive(self, buffer: SourceBuffer, packets: Iterable[Packet], time: float) -> None:
        events: list[Event] = []
        status = buffer.status
        repeated, jumps = status.repeated, status.clock_jumps
        for packet in packets:
            if len(packet.data):
                events += buffer.timed(packet)
                status.state = "live"
                buffer.heard = time
        if status.repeated and not repeated:
            warn(f'"{self.device.name}" sent rows twice. Repeats are left out, and counted.')
        if status.clock_jumps and not jumps:
            warn(f'The clock of "{self.device.name}" jumped. Its rows are kept, with rising times.')
        events += buffer.dejitter.release(time)
        if not events:
            return
        if time >= buffer.correction_due:
            buffer.correction_due = time + CORRECTION_PERIOD
            events.append(Note(time, "correction", buffer.dejitter.offset))
        status.estimated = buffer.dejitter.estimated
        buffer.put(events, time)
        self._wake()

    def _break_off(self, buffers: Iterable[SourceBuffer]) -> None:
        for buffer in buffers:
            if buffer.status.state != "live" or self._ending.is_set():
                continue
            buffer.status.state = "stalled"
            buffer.status.stalls += 1
            events: list[Event] = [Note(now(), STALL)]
            if buffer.spec.rate is None:
                events.append(Gap(now()))
            elif buffer.newest > -math.inf:
                events.append(Gap(buffer.newest + 1 / buffer.spec.rate))
            buffer.put(events, now())
            self._wake()

    def _announce(self, state: str, event: Event) -> None:
        for buffer in self.buffers.values():
            buffer.put([event], now())
            buffer.status.state = state


def _differs(spec: Spec, before: Spec) -> bool:
    try:
        return conversion(spec, before) != (None, 1.0)
    except FlowemgError:
        return True
