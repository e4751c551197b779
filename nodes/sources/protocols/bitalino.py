"""BITalino, after its maker's Python API."""

import numpy as np

from flowemg import Array, FlowemgError

from .framed import Framed
from .protocol import Ask, Settings

INPUTS = ("A1", "A2", "A3", "A4", "A5", "A6")
RATES = (1, 10, 100, 1000)
SIZES = (3, 4, 6, 7, 8, 8)
"""Bytes in a frame of 1 to 6 inputs."""
BITS = (10, 10, 10, 10, 6, 6)
"""Of the first to the sixth input in a frame."""
SPAN = 3300 / 1009
"""Millivolts across the converter's range, at the EMG sensor's gain."""


def _remainder(value: int) -> int:
    """Twelve bits modulo x⁴ + x + 1."""
    for bit in range(11, 3, -1):
        if (value >> bit) & 1:
            value ^= 0b10011 << (bit - 4)
    return value


REMAINDERS = bytes(map(_remainder, range(1 << 12)))


class Bitalino(Framed):
    """1 to 6 analog inputs, scaled as EMG sensors. By default A1, at 1000 Hz."""

    unit = "mV"
    check_bits = 4
    counter = 16
    stop = b"\0"

    def __init__(self, settings: Settings) -> None:
        self.rate = settings.rate or 1000.0
        if self.rate not in RATES:
            raise FlowemgError(f"a BITalino has no rate of {self.rate:g} Hz. Use 100 or 1000.")
        wanted = settings.channels or 1
        count = wanted if isinstance(wanted, int) else len(wanted)
        named = set() if isinstance(wanted, int) else set(wanted) & set(INPUTS)
        if count > len(INPUTS) or len(named) not in (0, count):
            raise FlowemgError(
                'a BITalino has the inputs A1 to A6. Give a count, or a list such as ["A1", "A3"].'
            )
        self.channels = tuple(sorted(named)) or INPUTS[:count]
        self.size = SIZES[count - 1]
        mask = sum(1 << INPUTS.index(name) for name in self.channels)
        set_rate = (RATES.index(int(self.rate)) << 6) | 3
        start_inputs = (mask << 2) | 1
        self.start = bytes([set_rate, start_inputs])
        bits = np.array(BITS[:count])
        self._levels = 2**bits
        # A frame is one little-endian number. Its top 12 bits are the counter, the CRC and the
        # digital inputs, and the analog ones follow downwards.
        self._shifts = 8 * self.size - 12 - np.cumsum(bits)

    def prepare(self, ask: Ask) -> None:
        ask(self.stop + b"\x07", b"BITalino")
        ask(b"", b"\n")

    def check(self, frame: bytes) -> int | None:
        crc = 0
        for byte in frame[:-1]:
            crc = REMAINDERS[crc << 8 | byte]
        return frame[-1] >> 4 if REMAINDERS[crc << 8 | frame[-1]] == 0 else None

    def values(self, frames: Array) -> Array:
        whole = frames @ (1 << (8 * np.arange(self.size)))
        counts = (whole[:, None] >> self._shifts) % self._levels
        millivolts: Array = (counts / self._levels - 0.5) * SPAN
        return millivolts
