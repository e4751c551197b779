"""OpenBCI's Cyton, alone and with its Daisy module, after OpenBCI's data format page."""

import numpy as np

from flowemg import Array, FlowemgError, Spec

from .framed import Framed, integers
from .protocol import Ask

PACKET = 33
MICROVOLTS = 4.5e6 / 24 / (2**23 - 1)
"""Per count, at the gain of 24 that a reset leaves."""
PROMPT = b"$$$"


def _counter(packet: bytes) -> int | None:
    return packet[1] if packet[0] == 0xA0 and packet[-1] >> 4 == 0xC else None


def _microvolts(packets: Array) -> Array:
    return integers(packets[:, 2:26].reshape(-1, 8, 3), signed=True) * MICROVOLTS


def _reset_finds_daisy(ask: Ask) -> bool:
    return b"daisy" in ask(b"sv", PROMPT).lower()


class Cyton(Framed):
    """8 channels at 250 Hz."""

    rate = 250.0
    channels = Spec.of(None, 8).channels
    unit = "uV"
    size = PACKET
    check_bits = 12
    counter = 256
    start, stop = b"b", b"s"

    def prepare(self, ask: Ask) -> None:
        if _reset_finds_daisy(ask):
            ask(b"c", PROMPT)

    def check(self, frame: bytes) -> int | None:
        return _counter(frame)

    def values(self, frames: Array) -> Array:
        return _microvolts(frames)


class Daisy(Framed):
    """16 channels at 125 Hz: 9 to 16 in an even packet, then 1 to 8 in the odd one after it."""

    rate = 125.0
    channels = Spec.of(None, 16).channels
    unit = "uV"
    size = 2 * PACKET
    check_bits = 33
    counter = 128
    start, stop = b"b", b"s"

    def prepare(self, ask: Ask) -> None:
        # A lone Cyton's packets look just the same, so only its word can tell.
        if not _reset_finds_daisy(ask) and b"no daisy" in ask(b"C", PROMPT).lower():
            raise FlowemgError('the board has no Daisy module. Use protocol = "cyton".')

    def check(self, frame: bytes) -> int | None:
        even, odd = _counter(frame[:PACKET]), _counter(frame[PACKET:])
        return even // 2 if even is not None and even % 2 == 0 and odd == even + 1 else None

    def values(self, frames: Array) -> Array:
        return np.hstack([_microvolts(frames[:, PACKET:]), _microvolts(frames)])
