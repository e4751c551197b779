"""Finds the valid chunks of an XDF file, as pyxdf takes their lengths and counts on trust."""

import mmap
import re
from collections.abc import Iterator

from ..limits import check_width

_HEADER, _SAMPLES = 2, 3
_BOUNDARY = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")
_VALUE_BYTES = {b"int8": 1, b"int16": 2, b"int32": 4, b"float32": 4, b"int64": 8, b"double64": 8}


def valid_spans(file: mmap.mmap) -> Iterator[slice]:
    """The spans of whole chunks. After a faulty one, the next starts at a boundary chunk."""
    start = 0
    at = len(b"XDF:")
    layouts = dict[bytes, tuple[int, int | None]]()
    while at < len(file):
        length, body = _count(file, at)
        if 2 <= length <= len(file) - body and _is_valid(file, body, body + length, layouts):
            at = body + length
            continue
        yield slice(start, at)
        boundary = file.find(_BOUNDARY, at)
        if boundary < 0:
            return
        start = at = boundary + len(_BOUNDARY)
    yield slice(start, at)


def _count(file: mmap.mmap, at: int) -> tuple[int, int]:
    """A number that is led by its own size, or else -1; and where it ends."""
    size = file[at] if at < len(file) else 0
    end = at + 1 + size
    if size not in (1, 4, 8):
        return -1, end
    return int.from_bytes(file[at + 1 : end], "little"), end


def _is_valid(
    file: mmap.mmap, at: int, end: int, layouts: dict[bytes, tuple[int, int | None]]
) -> bool:
    """Notes a header's channels and value size in `layouts`, and holds samples against them."""
    tag, stream = int.from_bytes(file[at : at + 2], "little"), file[at + 2 : at + 6]
    if tag == _HEADER:
        xml = file[at:end]
        channels = re.search(rb"<channel_count>\s*(\d{1,18})\s*<", xml)
        kind = re.search(rb"<channel_format>\s*(\w+)", xml)
        if not (channels and kind) or stream in layouts:
            return False
        check_width(int(channels[1]))
        layouts[stream] = int(channels[1]), _VALUE_BYTES.get(kind[1])
    elif tag == _SAMPLES:
        if stream not in layouts:
            return False
        rows, first = _count(file, at + 6)
        width, size = layouts[stream]
        # A row is a byte, perhaps a time of 8 more, and its values. A text takes 2 or more.
        spare = end - first - rows * (1 + width * (size or 2))
        if rows < 0 or spare < 0:
            return False
        if size:  # values of a fixed size leave room for nothing but times
            return spare <= 8 * rows and spare % 8 == 0
    return True
