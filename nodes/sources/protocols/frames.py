"""Binary frames that the graph file describes."""

import binascii
import functools
import operator
from collections.abc import Callable
from typing import Annotated, Literal

import numpy as np

from flowemg import Array, FlowemgError, Node, Range, Spec

from ..input import ChannelCount
from .framed import Framed, integers
from .protocol import Settings


def _crc8(data: bytes) -> int:
    crc = 0
    for byte in data:
        crc = _crc8_of_byte(crc ^ byte)
    return crc


@functools.cache
def _crc8_of_byte(crc: int) -> int:
    for _ in range(8):
        crc = (crc << 1) ^ (0x107 if crc & 0x80 else 0)
    return crc


CHECKSUMS: dict[str, tuple[int, Callable[[bytes], int]]] = {
    "sum8": (1, lambda data: sum(data) & 0xFF),
    "xor8": (1, lambda data: functools.reduce(operator.xor, data, 0)),
    "crc8": (1, _crc8),
    "crc16": (2, lambda data: binascii.crc_hqx(data, 0xFFFF)),
}
"""Each one's bytes and function."""


def _from_hex(text: str) -> bytes:
    try:
        return bytes.fromhex(text.lower().replace("0x", ""))
    except ValueError:
        raise FlowemgError(f'"{text}" is not bytes in hex. Write them like "A5 5A".') from None


def _width(type_name: str) -> int:
    return int("".join(filter(str.isdigit, type_name))) // 8


Hex = Annotated[str, _from_hex]
Sample = Literal[
    "int8", "uint8", "int16", "uint16", "int24", "uint24", "int32", "uint32", "float32", "float64"
]


class Frame(Node):
    """The `frame` table, a Node only so that its keys are checked as parameters are.

    On the wire: sync, counter, samples, padding, checksum, footer.
    """

    type: Sample
    """What each sample is."""
    channels: ChannelCount
    """Samples in a frame."""
    sync: Hex = ""
    """The bytes that start a frame, in hex."""
    order: Literal["little", "big"] = "little"
    """The byte order of the counter, the samples and the checksum."""
    counter: Literal["uint8", "uint16", "uint32"] | None = None
    """A count that rises by one with each frame."""
    padding: Annotated[int, Range(0, 4096)] = 0
    """Bytes after the samples that are passed over."""
    checksum: Literal["sum8", "xor8", "crc8", "crc16"] | None = None
    """Over the bytes between the sync and itself. The CRCs are CRC-8/SMBUS and CCITT-FALSE."""
    checksum_covers_sync: bool = False
    """Whether the checksum takes in the sync bytes too."""
    footer: Hex = ""
    """The bytes that end a frame, in hex."""
    zero: float = 0
    """The sample value that stands for no signal."""
    scale: float = 1
    """What one step of a sample is worth, in `unit`."""
    unit: str | None = None
    """Such as "uV"."""
    start: Hex = ""
    """Bytes that make the device send, in hex."""
    stop: Hex = ""
    """Bytes that make it stop, in hex."""


class Frames(Framed):
    """One row in each binary frame, laid out as the `frame` table says."""

    def __init__(self, settings: Settings) -> None:
        if settings.frame is None:
            raise FlowemgError(
                "frames have to be described. Add a table such as "
                'frame = { sync = "A5 5A", type = "int16", channels = 4 }.'
            )
        given = settings.channels
        defaults = {}
        if given:
            defaults["channels"] = given if isinstance(given, int) else len(given)
        try:
            self._frame = frame = Frame.build({**defaults, **settings.frame})
        except FlowemgError as error:
            raise FlowemgError(f"frame: {error}") from None
        self._sync, self._footer = _from_hex(frame.sync), _from_hex(frame.footer)
        self.start, self.stop = _from_hex(frame.start), _from_hex(frame.stop)
        self.channels = Spec.of(None, frame.channels).channels
        self.unit = frame.unit
        counter_bytes = _width(frame.counter) if frame.counter else 0
        self.counter = 256**counter_bytes if frame.counter else 0
        self._sum = CHECKSUMS[frame.checksum][1] if frame.checksum else None
        checksum_bytes = CHECKSUMS[frame.checksum][0] if frame.checksum else 0

        self._width = _width(frame.type)
        first = len(self._sync) + counter_bytes
        self._counter = slice(len(self._sync), first)
        self._samples = slice(first, first + frame.channels * self._width)
        end = self._samples.stop + frame.padding
        self._summed = slice(0 if frame.checksum_covers_sync else len(self._sync), end)
        self._checksum = slice(end, end + checksum_bytes)
        self.size = self._checksum.stop + len(self._footer)
        self.check_bits = 8 * (len(self._sync) + checksum_bytes + len(self._footer))
        if not self._sync and not self._footer:
            raise FlowemgError("frame: nothing marks where one begins. Add its sync or its footer.")

    def check(self, frame: bytes) -> int | None:
        if not (frame.startswith(self._sync) and frame.endswith(self._footer)):
            return None
        stated = int.from_bytes(frame[self._checksum], self._frame.order)
        if self._sum and self._sum(frame[self._summed]) != stated:
            return None
        return int.from_bytes(frame[self._counter], self._frame.order)

    def values(self, frames: Array) -> Array:
        frame = self._frame
        parts = frames[:, self._samples].reshape(-1, frame.channels, self._width)
        if frame.order == "little":
            parts = parts[..., ::-1]
        with np.errstate(all="ignore"):  # corrupt floats can be anything
            if frame.type.startswith("float"):
                samples = parts.copy().view(f">f{self._width}")[..., 0].astype(np.float64)
            else:
                samples = integers(parts, signed=frame.type.startswith("int"))
            scaled = (samples - frame.zero) * frame.scale
        return np.where(np.isfinite(scaled), scaled, np.nan)
