"""Opens a text file however it was saved: in any usual encoding, and perhaps through gzip."""

import codecs
import gzip
import io
import os
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

from ...base.errors import FlowemgError
from ...base.files import decode
from ..limits import MAX_LINE_LENGTH, check_inflation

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


class _Unzipped(gzip.GzipFile):
    """Counts what comes out, as the size that a gzip file states wraps at 4 GB."""

    def read1(self, size: int = -1) -> bytes:
        check_inflation(self.tell(), os.fstat(self.fileno()).st_size)
        return super().read1(size)


class _Text(io.TextIOWrapper):
    """Refuses an endless line, also in a loop over its lines."""

    def readline(self, size: int = MAX_LINE_LENGTH, /) -> str:  # type: ignore[override]
        line = super().readline(size)
        if len(line) == MAX_LINE_LENGTH:
            raise FlowemgError(
                f"it has a line of over {MAX_LINE_LENGTH:,} characters. "
                "Give a row for each sample and a column for each channel."
            )
        return line


@contextmanager
def open_lines(path: Path) -> Iterator[TextIO]:
    with path.open("rb") as file:
        zipped = file.read(3) == _GZIP
    try:
        with _Unzipped(path) if zipped else path.open("rb") as raw:
            mark = raw.read(2)
            raw.seek(0)
            if mark in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
                yield _Text(raw, "utf-16", "replace")
            elif b"\0" in mark:
                yield _Text(raw, "utf-16-le" if mark[0] else "utf-16-be", "replace")
            else:
                yield _Text(raw, "utf-8-sig", "flowemg-cp1252")
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise FlowemgError("this gzip file is cut off or damaged. Copy it again.") from None
