"""Opens serial ports, once each: one board is often both a source and an actuator."""

import errno
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated

from flowemg import FlowemgError, Range, UnavailableError

Baud = Annotated[int, Range(50, 100_000_000)]
USUAL_BAUD = 115_200
READ_TIMEOUT = 0.1


def present_ports() -> dict[str, str]:
    """Each port with a description, but for the bare sockets that Linux lists on any machine."""
    from serial.tools.list_ports import comports

    return {
        port.device: port.description if port.description != "n/a" else "a serial port"
        for port in sorted(comports())
        if port.vid or not port.device.startswith("/dev/ttyS")
    }


def _only_port() -> str:
    ports = present_ports()
    if not ports:
        raise UnavailableError("there is no serial port. Plug the device in, or name its port.")
    if len(ports) > 1:
        raise FlowemgError(f"there are several serial ports: {', '.join(ports)}. Name one.")
    return next(iter(ports))


def _why_not(port: str, error: Exception) -> FlowemgError:
    code = getattr(error, "errno", None)
    # On Windows, pyserial passes on only the text of the cause, and a busy port is "denied".
    if code in (errno.ENOENT, errno.ENODEV, errno.ENXIO) or "FileNotFoundError" in str(error):
        there = ", ".join(present_ports()) or "none"
        return UnavailableError(
            f"there is no port {port}. Plug the device in, or name another. Ports here: {there}."
        )
    if code in (errno.EBUSY, errno.EAGAIN) or "PermissionError" in str(error):
        return UnavailableError(
            f"{port} is busy. Close the program that has it, such as Arduino's Serial Monitor."
        )
    if code in (errno.EACCES, errno.EPERM):
        return FlowemgError(
            f"you have no permission to open {port}. Join the group that owns it, usually with "
            "sudo usermod -aG dialout $USER, and log in again."
        )
    return UnavailableError(f"{port} did not open as a serial port ({error}). Check port and baud.")


class _OpenPort:
    """An open port, and who is using it."""

    def __init__(self, port: str, baud: int) -> None:
        import serial

        try:
            self.serial = serial.Serial(port, baud, timeout=READ_TIMEOUT, exclusive=True)
        except (OSError, ValueError) as error:
            raise _why_not(port, error) from None
        with suppress(AttributeError, NotImplementedError, ValueError):  # few drivers have it
            self.serial.set_low_latency_mode(True)
        self.users: set[SerialPort] = set()
        self.reading, self.writing = threading.Lock(), threading.Lock()


_open_ports: dict[str, _OpenPort] = {}
_open_ports_lock = threading.RLock()


class SerialPort:
    """One user's hold on a port. With no `baud` it goes along with whoever has the port open."""

    def __init__(self, port: str, baud: int | None, write_timeout: float = 0.2) -> None:
        self.name = port or _only_port()
        self._write_timeout = write_timeout
        self._key = os.path.realpath(self.name) if Path(self.name).is_absolute() else self.name
        with _open_ports_lock:
            if self._key not in _open_ports:
                _open_ports[self._key] = _OpenPort(self.name, baud or USUAL_BAUD)
            self._port = _open_ports[self._key]
            self.baud: int = self._port.serial.baudrate
            if baud not in (None, self.baud):
                raise FlowemgError(
                    f"{self.name} is already open at {self.baud} baud. Give its nodes one baud."
                )
            self._port.users.add(self)

    @property
    def shared(self) -> bool:
        return len(self._port.users) > 1

    def read(self) -> bytes:
        port = self._port.serial
        with self._using(self._port.reading):
            first: bytes = port.read(1)
            if not first:
                return b""
            rest: bytes = port.read(port.in_waiting)
            return first + rest

    def write(self, data: bytes) -> None:
        """Raises TimeoutError if the device does not take it all in time."""
        from serial import SerialTimeoutException

        port = self._port.serial
        with self._using(self._port.writing):
            if port.write_timeout != self._write_timeout:
                port.write_timeout = self._write_timeout
            with suppress(SerialTimeoutException):
                port.write(data)
                return
            port.reset_output_buffer()  # or stale commands would be obeyed later
        raise TimeoutError(f"{self.name} takes no more bytes.")

    def discard_input(self) -> None:
        with self._using(self._port.reading):
            self._port.serial.reset_input_buffer()

    def close(self) -> None:
        with _open_ports_lock:
            self._port.users.discard(self)
            if not self._port.users:
                self._shut()

    @contextmanager
    def _using(self, lock: threading.Lock) -> Iterator[None]:
        try:
            with lock:
                yield
        except Exception as error:  # a dead port raises OSError, TypeError or termios.error
            # Shut it for every user: while it is held, the device would return under a new name.
            self._shut()
            raise UnavailableError(f"{self.name} has gone. Plug it in again.") from error

    def _shut(self) -> None:
        with _open_ports_lock:
            if _open_ports.get(self._key) is self._port:
                del _open_ports[self._key]
                self._port.users.clear()
                with self._port.reading, self._port.writing, suppress(OSError):
                    self._port.serial.close()
