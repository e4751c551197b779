"""WAV files, as sound cards and hobby amplifiers write them."""

import struct
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from ...base.errors import FlowemgError, warn
from ...engine.streams import Array
from ..damage import damaged
from ..limits import check_loadable
from ..table import Column, Contents, Hints, Table


def is_wav(start: bytes) -> bool:
    return start[:4] in (b"RIFF", b"RIFX", b"RF64") and start[8:12] == b"WAVE"


def open_wav(path: Path, hints: Hints) -> Contents:
    from scipy.io import wavfile

    check_loadable(path.stat().st_size)
    with damaged("PCM or float WAV"):
        _check_length(path)
        with warnings.catch_warnings(action="ignore"):  # of chunks that it does not know
            rate, samples = wavfile.read(path)
    if not samples.size:
        raise FlowemgError("it holds no samples. Give another file.")
    samples = samples.reshape(len(samples), -1)
    table = Table.of(samples, [Column()] * samples.shape[1], float(rate), plain=True)
    if samples.dtype.kind == "f":
        note = "Its floating-point samples are as stored; WAV states no unit."
        return Contents([replace(table, notes=[note])])

    def scaled(picked: Sequence[int]) -> Iterator[Array]:
        # SciPy shifts every depth to the top of its type, and 8-bit samples are unsigned.
        full = 2.0 ** (8 * samples.itemsize - 1)
        middle = 1 if samples.dtype.kind == "u" else 0
        return (block / full - middle for block in table.numbers(picked))

    note = "Its integer samples are scaled so that full scale is ±1; WAV states no unit."
    return Contents([replace(table, numbers=scaled, notes=[note])])


def _check_length(path: Path) -> None:
    """SciPy takes the header's word for where the samples end."""
    length = path.stat().st_size
    long_size = None
    name = b""
    with path.open("rb") as file:
        tag = ">4sI" if file.read(12).startswith(b"RIFX") else "<4sI"
        while name != b"data":
            name, size = struct.unpack(tag, file.read(8))
            start = file.tell()
            if name == b"ds64":  # RF64 states its sizes here
                (long_size,) = struct.unpack("<8xQ", file.read(16))
            elif name == b"data" and long_size is not None:
                size = long_size
            if start + size > length:
                raise FlowemgError("it is shorter than its WAV header says. Copy it again.")
            file.seek(start + size + size % 2)  # chunks are padded to an even length
        spare = length - file.tell()
        if spare >= 8:
            name, size = struct.unpack(tag, file.read(8))
            if not name.isascii() or not name.strip().isalnum() or size > spare:
                warn(f"{path}: {spare:,} bytes follow the stated samples, and are left out.")
