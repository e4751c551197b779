"""Text lines to an actuator on a serial port."""

import math
from collections.abc import Mapping
from typing import Annotated

import numpy as np

from flowemg import (
    NO_LABEL,
    REJECTED,
    Array,
    Chunk,
    FlowemgError,
    Range,
    Sink,
    Span,
    Spec,
    now,
    seconds,
    suggest,
    warn,
)

from ..sources.serial_port import Baud, SerialPort

REOPEN_PERIOD = 0.25


class SerialOut(Sink):
    """Sends each row to a serial port as a line of text: a class, or numbers between commas.

    It can share its port with a `serial` source. Rows that come while the device is unplugged or
    not listening are counted, and never sent late.

    >>> Input() >> Window(250, hop=50) >> Features(["mav"]) >> Lda() >> SerialOut("/dev/ttyACM0")
    """

    port: str = ""
    """Such as "/dev/ttyACM0" or "COM3"; by default the only one there is."""
    baud: Baud | None = None
    """The port's speed; by default that of a source on the same port, else 115200."""
    commands: Mapping[str, str | int] | None = None
    """What to send for each class, such as { open = "O", close = "C" }. Others send nothing."""
    on_change: bool = False
    """Whether to send a line only if it differs from the last one sent."""
    decimals: Annotated[int, Range(0, 15)] | None = None
    """Decimal places of numbers; by default six significant digits. Never with an exponent."""
    end: str = "\n"
    """What follows each line."""
    write_timeout: Span = "100 ms"
    """How long the device may take to accept a line."""
    boot: Span | None = None
    """How long to send nothing after opening the port. That resets an Uno, which needs "2 s"."""

    fails_safe = True

    def setup(self, spec: Spec) -> Spec:
        if self.commands is not None and spec.classes is None:
            raise FlowemgError(f'commands are for classes, but "{spec.name}" is {spec}. Drop them.')
        if spec.classes and not spec.provisional:
            unknown = (self.commands or {}).keys() - {*spec.classes, REJECTED}
            if unknown:
                name = min(unknown)
                raise FlowemgError(f'commands: no class is "{name}". {suggest(name, spec.classes)}')
        return spec

    def check_safe(self, value: Array) -> None:
        safe = value.tolist()[0]
        if self._line(safe) is None:
            raise FlowemgError(
                f'"{safe}" has no command, so nothing would stop the device. Add it to commands, '
                f"or choose another class with --set graph.safe.{self.name}=CLASS."
            )

    def open(self) -> None:
        self._baud = self.baud
        self._unsent = 0
        self._trouble = ""  # why the last write failed, so that each outage warns once
        self._cut_short = False  # whether a write timed out, perhaps in the middle of a line
        self._port: SerialPort | None = None
        self._opened()

    def send(self, chunk: Chunk) -> None:
        lines = []
        last = self._last
        for line in map(self._line, chunk.data.tolist()):
            if line is not None and not (self.on_change and line == last):
                lines.append(line)
                last = line
        try:
            self._write(lines)
        except (FlowemgError, OSError) as error:
            self._unsent += len(lines)
            if not self._trouble:
                warn(f'"{self.name}" cannot send: {error}')
            self._trouble = str(error)

    def close(self, failed: bool) -> None:
        if self._port:
            self._port.close()
        if self._unsent:
            warn(f'"{self.name}" could not send {self._unsent:,} lines to {self._name}.')

    def _line(self, row: str | list[float]) -> str | None:
        if not isinstance(row, str):
            return ",".join(map(self._number, row)) if all(map(math.isfinite, row)) else None
        if self.commands is None:
            return None if row == NO_LABEL else row
        return str(self.commands[row]) if row in self.commands else None

    def _number(self, value: float) -> str:
        if self.decimals is None:
            return np.format_float_positional(value, 6, fractional=False, trim="-")
        return f"{value:z.{self.decimals}f}"

    def _opened(self) -> SerialPort:
        self._retry_at = now() + REOPEN_PERIOD
        port = self._port = SerialPort(self.port, self._baud, seconds(self.write_timeout))
        self._baud, self._name = port.baud, port.name
        self._ready_at = now() + (seconds(self.boot) if self.boot else 0)
        self._last: str | None = None
        return port

    def _write(self, lines: list[str]) -> None:
        if self._port is None and now() < self._retry_at:
            raise FlowemgError(self._trouble)
        port = self._port or self._opened()
        if now() < self._ready_at:
            self._unsent += len(lines)
            return
        try:
            if not port.shared:  # some boards stop when no one reads what they print
                port.discard_input()
            if lines:
                text = "".join(line + self.end for line in lines)
                if self._cut_short:  # end the broken line, or it would run into the next
                    text = self.end + text
                port.write(text.encode())
                self._last = lines[-1]
                self._trouble = ""
                self._cut_short = False
        except TimeoutError:
            self._last = None
            self._cut_short = True
            raise
        except FlowemgError:  # the port has gone, and has shut itself
            self._port = self._last = None
            raise
