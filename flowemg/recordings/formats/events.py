"""Events as files list them, and the file of events that `convert` puts beside a table."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from ...base.errors import FlowemgError
from ...engine.streams import NO_LABEL, SAME_TIME, Chunk
from ..text.layout import unguarded
from .parquet import check_footer

Annotation = tuple[float, float, str]
"""Onset and duration in seconds, and text."""

EVENT_COLUMNS = {"time": pa.float64(), "stream": pa.string(), "event": pa.string()}


def as_events(annotations: Iterable[Annotation]) -> Chunk:
    """Label rows. One that ends before the next begins is followed by a row with no label."""
    ordered = sorted(annotations, key=lambda entry: entry[0])
    rows = []
    for index, (onset, duration, text) in enumerate(ordered, 1):
        rows.append((onset, text))
        following = ordered[index][0] if index < len(ordered) else np.inf
        if duration > 0 and onset + duration < following - SAME_TIME:
            rows.append((onset + duration, NO_LABEL))
    return Chunk(np.array([text for _, text in rows], object), np.array([t for t, _ in rows]))


def events_path(table: Path) -> Path:
    return table.with_name(f"{table.stem}.events{table.suffix}")


def events_beside(table: Path) -> dict[str, Chunk]:
    """The streams in STEM.events.EXT, if there is one with the columns that `convert` writes."""
    path = events_path(table)
    kind = table.suffix.lower()
    if kind not in (".csv", ".parquet") or not path.is_file():
        return {}
    try:
        if kind == ".csv":
            with path.open("rb") as file:
                if file.readline(99).strip() != ",".join(EVENT_COLUMNS).encode():
                    return {}
            rows = pyarrow.csv.read_csv(
                path,
                parse_options=pyarrow.csv.ParseOptions(newlines_in_values=True),
                convert_options=pyarrow.csv.ConvertOptions(column_types=EVENT_COLUMNS),
            )
        elif pyarrow.parquet.read_schema(path).names == list(EVENT_COLUMNS):
            check_footer(path, pyarrow.parquet.read_metadata(path))
            rows = pyarrow.parquet.read_table(path).cast(pa.schema(EVENT_COLUMNS))
        else:
            return {}
        if any(column.null_count for column in rows.columns):
            raise pa.ArrowInvalid("a cell is empty")
    except (pa.ArrowException, UnicodeDecodeError):
        raise FlowemgError(f"its events, {path.name}, are damaged. Convert it again.") from None
    times, streams, texts = (column.to_numpy() for column in rows.columns)
    if kind == ".csv":
        texts = np.array([unguarded(text) for text in texts], object)
    return {name: Chunk(texts, times)[streams == name] for name in dict.fromkeys(streams)}
