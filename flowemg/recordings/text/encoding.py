"""Opens a text file however it was saved: in any usual encoding, and perhaps through gzip."""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

from ...engine.errors import FlowemgError
from ...engine.files import decode

_GZIP = b"\x1f\x8b\x08"


def _as_windows_text(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


# The first byte that is not UTF-8 may come at any depth, so the fallback works byte by byte.
codecs.register_error("flowemg-cp1252", _as_windows_text)


def unzipped(start: bytes) -> bytes:
    """A file's first bytes, or those of its content if it is gzip."""
    if start.startswith(_GZIP):
        with suppress(zlib.error):
            return zlib.decompressobj(wbits=31).decompress(start, 4096)
    return start


def is_text(start: bytes) -> bool:
    text = decode(unzipped(start)).rstrip("\0\x1a")
    plain = len(text.encode("ascii", "ignore"))
    return 3 * plain > len(text) and not re.search(r"[\x00-\x08\x0e-\x1f]", text)


@contextmanager
def open_lines(path: Path) -> Iterator[TextIO]:
    with path.open("rb") as file:
        zipped = file.read(3) == _GZIP
    try:
        with gzip.GzipFile(path) if zipped else path.open("rb") as raw:
            mark = raw.read(2)
            raw.seek(0)
            if mark in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
                yield io.TextIOWrapper(raw, "utf-16", "replace")
            elif b"\0" in mark:
                yield io.TextIOWrapper(raw, "utf-16-le" if mark[0] else "utf-16-be", "replace")
            else:
                yield io.TextIOWrapper(raw, "utf-8-sig", "flowemg-cp1252")
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise FlowemgError("this gzip file is cut off or damaged. Copy it again.") from None
