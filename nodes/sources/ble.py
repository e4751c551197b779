"""Any Bluetooth Low Energy device that sends its bytes as notifications."""

import threading
from collections.abc import Mapping
from typing import ClassVar

from flowemg import FlowemgError

from . import myo
from .bluetooth import Peripheral, find, scan
from .protocols import ByteDevice, Port

UART, UART_COMMANDS, UART_DATA = (f"6e40000{n}-b5a3-f393-e0a9-e50e24dcca9e" for n in (1, 2, 3))
"""Nordic's UART service, and its two characteristics."""


class Ble(ByteDevice):
    """A Bluetooth Low Energy device that notifies, by default through Nordic's UART service.

    Its notifications are read as one run of bytes, in any of the protocols that `serial` reads, so
    a line or a frame may straddle them.

    >>> Ble("EMG-1", rate="500 Hz") >> Highpass("20 Hz")
    """

    address: str | None = None
    """The device's address or name; by default the only one near that advertises Nordic UART."""
    characteristic: str = UART_DATA
    """The UUID, long or short, of the characteristic that notifies."""
    write_to: str = UART_COMMANDS
    """The UUID of the characteristic that takes commands, if any are sent."""

    argument: ClassVar[str] = "address"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._wanted = self.address

    def open_port(self, stop: threading.Event) -> Port:
        device = find(self.kind, self._wanted, UART, "device with Nordic UART", stop)
        self._wanted = device.address  # a run never moves on to another device of the same name
        peripheral = Peripheral(device, stop)
        try:
            peripheral.subscribe(self.characteristic)
        except FlowemgError:
            peripheral.close()
            raise
        return _BlePort(peripheral, self.write_to)

    @classmethod
    def discover(cls, seconds: float) -> Mapping[str, str]:
        found = {}
        for advert in scan(seconds):
            if myo.SERVICE in advert.services:  # the myo source lists those
                continue
            description = str(advert)
            if UART in advert.services:
                description += ", Nordic UART"
            found[f"{cls.kind}:{advert.address}"] = description
        return found


class _BlePort:
    def __init__(self, peripheral: Peripheral, write_to: str) -> None:
        self._peripheral = peripheral
        self._write_to = write_to

    def read(self) -> bytes:
        return b"".join(notification.data for notification in self._peripheral.read())

    def write(self, data: bytes) -> None:
        self._peripheral.write(self._write_to, data)

    def close(self) -> None:
        self._peripheral.close()
