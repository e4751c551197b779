"""C3D motion capture files: their analog channels and events."""

import json
import os
import re
import struct
import subprocess
import sys
from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from ...base.errors import FlowemgError, listed, needs_extra, warn
from ...engine.streams import Array, Chunk
from ..damage import damaged
from ..limits import check_loadable
from ..table import Column, Contents, Hints, Table

_BLOCK = 512
_INTEL, _DEC, _MIPS = 84, 85, 86


def is_c3d(start: bytes) -> bool:
    # The second byte is also the letter P, but no text has zeros in its first block.
    if len(start) < 24 or start[0] < 2 or start[1] != 0x50 or b"\0\0\0\0" not in start[:_BLOCK]:
        return False
    processor = start[(start[0] - 1) * _BLOCK + 3 :][:1]
    return not processor or processor[0] in (_INTEL, _DEC, _MIPS)


def open_c3d(path: Path, hints: Hints) -> Contents:
    with needs_extra("formats", "Reading C3D"):
        import_module("ezc3d")
    check_loadable(path.stat().st_size)
    with damaged("C3D"):
        stated = _stated_values(path)
        facts, samples = _load(path)
        if not samples.size:
            raise FlowemgError("it has no analog channels. Export it with its EMG.")
        if stated and samples.size != stated:
            warn(
                f"{path}: its header states {stated:,} analog values, but {samples.size:,} are "
                "read, so it may be damaged."
            )
        names, units = (_texts(facts["ANALOG"], k, samples.shape[1]) for k in ("LABELS", "UNITS"))
        columns = [Column(name, unit or None) for name, unit in zip(names, units, strict=True)]
        events = _events(facts["EVENT"], facts["first_frame"] / facts["frame_rate"])
        rate = float(str(np.float32(facts["rate"])))  # it is stored in single precision
    notes = _emg_notes(columns)
    if facts["first_frame"]:
        notes.append(f"Times count from its first frame, {facts['first_frame'] + 1}.")
    return Contents([Table.of(samples, columns, rate, notes=notes, plain=True)], events)


def _load(path: Path) -> tuple[dict[str, Any], Array]:
    done = subprocess.run(
        [sys.executable, "-P", Path(__file__).with_name("c3d_child.py"), path.absolute()],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},  # each thread would take of its memory
    )
    if done.returncode:
        said = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise ValueError(said or "ezc3d failed on it")
    end = done.stdout.index(b"\n")
    facts = json.loads(done.stdout[:end])
    return facts, np.frombuffer(done.stdout, offset=end + 1).reshape(facts["shape"])


def _stated_values(path: Path) -> int | None:
    """How many analog values the header counts. ezc3d reads on past the end of a cut file."""
    size = path.stat().st_size
    with path.open("rb") as file:
        header = file.read(_BLOCK)
        file.seek((header[0] - 1) * _BLOCK)
        parameters = file.read(_BLOCK)
    if len(parameters) < _BLOCK:
        raise FlowemgError("it is cut off inside its C3D header. Copy it again.")
    order = ">" if parameters[3] == _MIPS else "<"
    points, analogs, first, last, _, scale, block = struct.unpack_from(order + "5H4sH", header, 2)
    # A negative scale means floats, and each processor has the sign in another byte.
    floats = scale[{_INTEL: 3, _DEC: 1, _MIPS: 0}[parameters[3]]] & 0x80
    frames = last - first + 1
    frame = (4 * points + analogs) * (4 if floats else 2)
    if size < (block - 1) * _BLOCK + frames * frame:
        raise FlowemgError(f"it is cut off before the end of its {frames:,} frames. Copy it again.")
    return frames * analogs if first <= last < 0xFFFF else None  # a longer file counts elsewhere


def _texts(group: Mapping[str, Any], key: str, count: int) -> list[str]:
    """A list of over 255 goes on in KEY2, KEY3, and so on."""
    parts = [key, *(f"{key}{n}" for n in range(2, count // 255 + 2))]
    found = [text for part in parts if part in group for text in group[part]]
    texts = [_readable(text) for text in found[:count]]
    return texts + [""] * (count - len(texts))


def _readable(text: str) -> str:
    raw = text.encode(errors="surrogateescape").strip()
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("cp1252", "replace")


def _events(group: Mapping[str, Any], origin: float) -> dict[str, Chunk]:
    if "TIMES" not in group or not np.size(group["TIMES"]):
        return {}
    minutes, seconds = np.reshape(group["TIMES"], (2, -1))
    count = int(group["USED"][0]) if "USED" in group else len(seconds)
    times = np.round(60 * minutes + seconds - origin, 6)[:count]
    pairs = zip(*(_texts(group, key, len(times)) for key in ("CONTEXTS", "LABELS")), strict=True)
    names = np.array([" ".join(pair).strip() for pair in pairs], object)
    order = np.argsort(times, kind="stable")
    return {"events": Chunk(names[order], times[order])} if count else {}


def _emg_notes(columns: list[Column]) -> list[str]:
    named = [i for i, c in enumerate(columns) if "emg" in c.name.lower()]
    found = named or [i for i, c in enumerate(columns) if re.fullmatch("[muµμ]V", c.unit or "")]
    if len(found) in (0, len(columns)):
        return []
    return [
        f"By their {'names' if named else 'units'}, these look like EMG: "
        f"{listed(columns[i].name for i in found)}. To take them alone, give "
        f"--channels {','.join(str(i + 1) for i in found)}."
    ]
