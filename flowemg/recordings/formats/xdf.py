"""XDF, as LabRecorder writes it: streams with their own clocks, which pyxdf brings onto one."""

import io
import logging
import mmap
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...base.errors import FlowemgError, needs_extra, warn
from ...engine.streams import Chunk
from ..damage import damaged
from ..limits import check_loadable
from ..names import distinct, label_text
from ..table import Column, Contents, Hints, Table
from .xdf_chunks import valid_spans

_DAMAGED = "this XDF file is cut off or damaged"


def open_xdf(path: Path, hints: Hints) -> Contents:
    streams, loss = _load(path)
    names = distinct(_text(s["info"], "name") or "unnamed" for s in streams)
    signals = []
    events = {}
    notes = []
    for name, stream in zip(names, streams, strict=True):
        info = stream["info"]
        rows = stream["time_series"]
        timestamps = stream["time_stamps"]
        rate = float(_text(info, "nominal_srate") or 0)
        marks = re.search("marker|trigger|event", _text(info, "type"), re.IGNORECASE)
        if not len(timestamps):
            notes.append(f"Left out (an empty stream): {name}.")
        elif isinstance(rows, list) or (not rate and (marks or _is_sparse(stream))):
            labels = [" ".join(map(label_text, row)).strip() for row in rows]
            events[name] = Chunk(np.array(labels, object), timestamps)
        else:
            table = Table.of(
                rows,
                _columns(info, rows.shape[1]),
                rate or None,
                name=name,
                start=float(timestamps[0]),
                stamps=timestamps - timestamps[0],
                plain=True,
            )
            signals.append((_likeness(info), table))
    if loss:
        if not (signals or events):
            raise FlowemgError(f"{_DAMAGED}. Copy it again.")
        warn(f"{path}: {loss}.")
    signals.sort(key=lambda pair: (pair[0], pair[1].rate or 0), reverse=True)
    tables = [table for _, table in signals]
    if tables:
        tables[0] = replace(tables[0], notes=notes)
    ambiguous = len(signals) > 1 and signals[0][0] == signals[1][0]
    return Contents(tables, events, ambiguous)


def _load(path: Path) -> tuple[list[Any], str]:
    """The streams, and what to say if a part of the file could not be read."""
    with needs_extra("formats", "Reading XDF"):
        import pyxdf

    size = path.stat().st_size
    check_loadable(size)
    with damaged("XDF"), path.open("rb") as file:
        with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
            spans = list(valid_spans(content))
            lost = size - sum(span.stop - span.start for span in spans)
            source = io.BytesIO(b"".join(content[span] for span in spans)) if lost else file
        with _logged_errors() as errors, np.errstate(all="ignore"):
            streams, _ = pyxdf.load_xdf(source, dejitter_timestamps=False)
    if lost:
        return streams, f"{_DAMAGED}, so {lost:,} of its bytes are left out"
    if errors or not streams or any("footer" not in stream for stream in streams):
        return streams, f"{_DAMAGED}, so only its whole chunks are read"
    return streams, ""


@contextmanager
def _logged_errors() -> Iterator[list[logging.LogRecord]]:
    """pyxdf only logs damage, and reads on."""
    errors = []

    def keep(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR:
            errors.append(record)
        return False

    logger = logging.getLogger("pyxdf.pyxdf")
    logger.addFilter(keep)
    try:
        yield errors
    finally:
        logger.removeFilter(keep)


def _children(element: Any, tag: str) -> list[Any]:
    return list(element.get(tag) or ()) if isinstance(element, dict) else []


def _text(element: Any, tag: str) -> str:
    return next((text.strip() for text in _children(element, tag) if isinstance(text, str)), "")


def _channels(info: Any) -> list[Any]:
    lists = [found for desc in _children(info, "desc") for found in _children(desc, "channels")]
    return [channel for found in lists for channel in _children(found, "channel")]


def _columns(info: Any, width: int) -> list[Column]:
    channels = _channels(info)
    if len(channels) != width:
        return [Column()] * width
    return [
        Column(_text(c, "label") or _text(c, "name"), _text(c, "unit") or None) for c in channels
    ]


def _likeness(info: Any) -> int:
    """How plainly a stream says that it is EMG."""
    about = [_text(c, tag) for c in _channels(info) for tag in ("type", "label")]
    signs = (_text(info, "type"), _text(info, "name"), " ".join(about))
    return max((3 - rank for rank, text in enumerate(signs) if "emg" in text.lower()), default=0)


def _is_sparse(stream: Any) -> bool:
    """Whether numbers with no stated rate come now and then, as codes do, and not steadily."""
    steps = np.diff(stream["time_stamps"])
    return len(steps) < 2 or (not _likeness(stream["info"]) and not 0 < steps.mean() < 0.2)
