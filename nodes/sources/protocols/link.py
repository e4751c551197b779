"""Turns a port's bytes into packets."""

import threading
import typing
from contextlib import suppress
from itertools import pairwise

import numpy as np

from flowemg import FlowemgError, Link, Packet, UnavailableError, now, warn

from .protocol import Decoded, Protocol

REPLY_TIMEOUT = 2.0
START_PERIOD = 1.0
"""Seconds between start commands while nothing comes: a board that is booting misses them."""
MAX_LOST = 2**15
"""A longer jump of a wide counter is a step back, and no loss."""
BACKLOG, MEASURING = 0.25, 1.5
"""To measure a rate: the seconds passed over, as the first rows come in a rush, and those used."""
CHECKING, RATE_TOLERANCE = 4.0, 0.1
"""After so many seconds, a rate that is off by more than this share draws a warning."""


class Port(typing.Protocol):
    """An open two-way path for bytes."""

    def read(self) -> bytes:
        """What has come, after at most 0.2 s. Raises OSError or UnavailableError once gone."""

    def write(self, data: bytes, /) -> None: ...

    def close(self) -> None: ...


class ByteLink(Link):
    """A protocol spoken over a port."""

    def __init__(self, port: Port, protocol: Protocol, stop: threading.Event) -> None:
        self._port = port
        self._protocol = protocol
        self._stop = stop
        self.counter = protocol.counter
        self.channels = protocol.channels
        self.columns: list[int] | None = None
        """Which columns to pass on, if not all."""
        self._unread = b""
        self._state = None
        self._last_count: int | None = None
        self._early: list[Packet] = []
        self._timed_from: float | None = None
        self._timed_rows = 0

    def begin(self, commands: bytes, timeout: float) -> None:
        """Start the device and wait for its first rows, which `read` will still give."""
        self._protocol.prepare(self._ask)
        self._write(commands + self._protocol.start)
        began = asked = now()
        heard = self._unread[-40:]  # the latest bytes, to quote if they make no rows
        while not self._early:
            data = self._listen()
            heard = (heard + data)[-40:]
            self._early += self._decode(data)
            if data:
                asked = now()
            elif now() > asked + START_PERIOD:
                self._write(commands + self._protocol.start)
                asked = now()
            if not self._early and now() > began + timeout:
                raise UnavailableError(
                    f"it sends {repr(heard)[1:]}, which makes no rows. Check the protocol and, on "
                    "a serial port, the baud."
                    if heard
                    else "it is there, but sends nothing. Check that it is on, and the protocol."
                )
        self.corrupt = 0  # a banner, or joining in mid-frame, is no fault
        self._timed_from = now()

    def measure_rate(self) -> float:
        """Rows per second, from when they arrive."""
        start = now() + BACKLOG
        timed: list[Packet] = []
        while now() < start + MEASURING or (len(timed) < 5 and now() < start + 3 * MEASURING):
            packets = self._decode(self._listen())
            self._early += packets
            timed += [packet for packet in packets if packet.arrived > start]
        if len(timed) < 5:
            raise UnavailableError("too few rows come to measure their rate. Set the rate.")
        counts = np.cumsum([len(packet.data) + packet.lost for packet in timed])
        times = np.array([packet.arrived for packet in timed])
        # The median of slopes over half the span shrugs off rows that were read late.
        half = len(timed) // 2
        slopes = (counts[half:] - counts[:-half]) / (times[half:] - times[:-half])
        return float(f"{np.median(slopes):.3g}")

    def read(self) -> list[Packet]:
        packets = self._early or self._decode(self._port.read())
        self._early = []
        self._check_rate(packets)
        if self.columns is None:
            return packets
        return [
            Packet(p.data.take(self.columns, axis=1), lost=p.lost, arrived=p.arrived)
            for p in packets
        ]

    def close(self) -> None:
        with suppress(FlowemgError, OSError):  # it may be gone
            self._write(self._protocol.stop)
        self._port.close()

    def _check_rate(self, packets: list[Packet]) -> None:
        """A sketch easily runs slower than meant, and every filter would then be mistuned."""
        if self._timed_from is None or not packets:
            return
        self._timed_rows += sum(
            len(p.data) + p.lost for p in packets if p.arrived > self._timed_from
        )
        span = packets[-1].arrived - self._timed_from
        rate = self.specs["emg"].regular_rate
        if span > max(CHECKING, 50 / rate):
            self._timed_from = None
            found = self._timed_rows / span
            if abs(found - rate) > RATE_TOLERANCE * rate:
                warn(
                    f"A device is taken to run at {rate:g} Hz, but about {found:.0f} rows come "
                    "each second. Correct its rate, or look for what slows it, such as the baud."
                )

    def _write(self, data: bytes) -> None:
        if data:
            self._port.write(data)

    def _listen(self) -> bytes:
        if self._stop.is_set():
            raise UnavailableError("the run ended before it was ready.")
        return self._port.read()

    def _ask(self, command: bytes, end: bytes) -> bytes:
        self._write(command)
        deadline = now() + REPLY_TIMEOUT
        while end not in self._unread:
            if now() > deadline:
                return b""
            self._unread += self._listen()
        reply, _, self._unread = self._unread.partition(end)
        return reply + end

    def _decode(self, data: bytes) -> list[Packet]:
        arrived = now()
        data = self._unread + data
        decoded = self._protocol.decode(data, self._state)
        self._unread = data[decoded.consumed :]
        self._state = decoded.state
        self.corrupt += decoded.skipped
        self.channels = decoded.channels or self.channels
        if not len(decoded.rows):
            return []
        # A packet begins at the first row, and wherever rows were lost.
        losses = {0: 0} | self._losses(decoded)
        return [
            Packet(decoded.rows[first:end], lost=losses[first], arrived=arrived)
            for first, end in pairwise([*losses, len(decoded.rows)])
        ]

    def _losses(self, decoded: Decoded) -> dict[int, int]:
        """How many rows are missing before each row where the counter jumps."""
        losses = {}
        for row, count in enumerate(decoded.counters):
            before = self._last_count
            self._last_count = count
            if before is None:
                continue
            lost = (count - before - 1) % self.counter
            if lost > MAX_LOST:
                raise UnavailableError("its counter started again, so it must have been reset.")
            if lost:
                losses[row] = lost
        return losses
