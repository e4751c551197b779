"""PhysioNet's WFDB records: a header, its signal files, and annotations beside them."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ...base.errors import FlowemgError, needs_extra, warn
from ...base.limits import MAX_TEXT_BYTES
from ...engine.streams import Chunk
from ..damage import damaged
from ..limits import check_loadable, check_width
from ..table import Column, Contents, Hints, Table

_HEADER = re.compile(
    rb"(\s*#.*\n)*\s*[\w-]+(/\d+[ \t]+\d+.*\n|[ \t]+\d+.*\n(\s*#.*\n)*\s*[\w-]+\.[a-z]\w*[ \t]+\d)"
)
_BITS = {"8": 8, "80": 8, "212": 12, "16": 16, "61": 16, "160": 16, "24": 24, "32": 32}
"""The size of a sample in each format that has a fixed one."""
_ANNOTATORS = ("atr", "ann", "evt", "event", "trigger", "qrs")


def is_wfdb(start: bytes) -> bool:
    return bool(_HEADER.match(start))


def has_header(path: Path) -> bool:
    """Whether this is a signal file, which only the header beside it can tell."""
    header = path.with_suffix(".hea")
    if header == path or not header.is_file():
        return False
    with header.open("rb") as file:
        return path.name.encode() in file.read(MAX_TEXT_BYTES).split()


def open_wfdb(path: Path, hints: Hints) -> Contents:
    with needs_extra("formats", "Reading WFDB"):
        import wfdb
    # wfdb takes an absolute path for a local one, but "::" would chain it to a URL.
    base = path.absolute().with_suffix("")
    if "::" in str(base) or not path.with_suffix(".hea").is_file():
        raise FlowemgError('a WFDB header must be named .hea, with no "::" in its path. Rename it.')
    with damaged("WFDB"):
        try:
            _check_header(base.with_name(f"{base.name}.hea"), wfdb.rdheader)
            with np.errstate(all="ignore"):
                record = wfdb.rdrecord(str(base), smooth_frames=False)
        except FileNotFoundError as error:
            raise FlowemgError(
                f"its signal file {Path(error.filename).name} is missing. Put it beside the header."
            ) from None
        if not record.n_sig:
            raise FlowemgError("it holds no signals. Give another record.")
        tables = [_table(record, per_frame) for per_frame in set(record.samps_per_frame)]
    tables.sort(key=lambda t: (not any("emg" in c.name.lower() for c in t.columns), -(t.rate or 0)))
    events = {}
    for annotator in _ANNOTATORS:
        if not path.with_suffix(f".{annotator}").is_file():
            continue
        try:
            with damaged("WFDB annotation"):
                events[annotator] = _events(wfdb.rdann(str(base), annotator), record.fs)
        except FlowemgError as error:
            warn(f"{path.with_suffix(f'.{annotator}')} is left out: {error}")
    return Contents(tables, events)


def _check_header(path: Path, read_header: Callable[[str], Any]) -> None:
    """wfdb sets aside the memory that a header asks for, and reads no further than it says."""
    if path.stat().st_size > MAX_TEXT_BYTES:
        raise FlowemgError(
            f"its header is over {MAX_TEXT_BYTES:,} bytes long. Give another record."
        )
    header = read_header(str(path.with_suffix("")))
    check_width(header.n_sig)
    frames = header.sig_len or 0
    if hasattr(header, "seg_name"):  # its segments have headers of their own
        stored = sum(file.stat().st_size for file in path.parent.iterdir() if file.is_file())
        check_loadable(stored, 8 * frames * header.n_sig)
        return
    sizes = {
        name: (path.parent / name).stat().st_size for name in set(header.file_name or ()) - {"~"}
    }
    check_loadable(sum(sizes.values()), 8 * frames * sum(header.samps_per_frame or ()))
    for name, size in sizes.items():
        own = [i for i, file in enumerate(header.file_name) if file == name]
        frame = sum(_BITS.get(header.fmt[i], 0) * header.samps_per_frame[i] for i in own) / 8
        if not (frame and frames):  # a compressed format, or no stated length: nothing to compare
            continue
        held = int((size - (header.byte_offset[own[0]] or 0)) / frame)
        if held < frames:
            raise FlowemgError(
                f"{name} is cut off at {held:,} of {frames:,} samples. Copy it again."
            )
        if held > frames + 1:
            warn(f"{path} states {frames:,} samples, so {held - frames:,} in {name} are left out.")


def _table(record: Any, per_frame: int) -> Table:
    """The signals that have so many samples in each frame."""
    chosen = [i for i, count in enumerate(record.samps_per_frame) if count == per_frame]
    columns = [Column(record.sig_name[i] or "", record.units[i]) for i in chosen]
    samples = np.column_stack([record.e_p_signal[i] for i in chosen])
    rate = float(record.fs * per_frame)
    name = f"{rate:g}Hz" if len(chosen) < record.n_sig else ""
    return Table.of(samples, columns, rate, name=name, plain=True)


def _events(annotations: Any, rate: float) -> Chunk:
    pairs = zip(annotations.aux_note, annotations.symbol, strict=True)
    names = [note.strip("\0 ") or str(symbol) for note, symbol in pairs]
    return Chunk(np.array(names, object), annotations.sample / (annotations.fs or rate))
