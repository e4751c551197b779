"""Reads the folder that a run was recorded to."""

from collections.abc import Collection, Iterator
from functools import partial
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np

from ..base.errors import FlowemgError, error_context
from ..engine.streams import Chunk, Event, Gap, Note, Stream, Watermark, gather
from .cursor import Cursor
from .damage import damaged, reading
from .journal import Batches, finished_batches, snapshot
from .manifest import EVENT_COLUMNS, EVENTS, MANIFEST, OUTPUTS, Entry, Manifest, is_recording

UNFINISHED = "The recording was cut short, or is still being written."


def owning_folder(path: Path) -> Path | None:
    """The recording that `path` is, or is one of the tables of."""
    if is_recording(path):
        return path
    is_output = path.parent.name == OUTPUTS and not is_recording(path.parent)
    folder = path.parent.parent if is_output else path.parent
    if path.suffix != ".parquet" or not is_recording(folder):
        return None
    manifest = Manifest.read(folder)
    files = [EVENTS, *(entry.file for entry in (manifest.sources | manifest.outputs).values())]
    return folder if path in (folder / file for file in files) else None


class RecordedRun:
    """A recording as it was when it was opened, finished or not."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.manifest = folder, Manifest.read(folder)
        self.finished = (folder / EVENTS).exists()
        # First, so that all the rows that it speaks of are in the other tables.
        self._log = self._table(EVENTS, EVENT_COLUMNS)
        self.sources = {name: self._stream(e) for name, e in self.manifest.sources.items()}
        self.outputs = {name: self._stream(e) for name, e in self.manifest.outputs.items()}

    def _table(self, file: str, columns: Any) -> Batches:
        path = self.folder / file
        batches = partial(finished_batches, path) if self.finished else snapshot(path)

        def checked() -> Iterator[Any]:
            with reading(path), damaged("Parquet"):
                for batch in batches():
                    batch.validate(full=True)
                    if batch.schema.types != columns.types:
                        raise FlowemgError("its columns were changed. Copy the recording again.")
                    yield batch

        return checked

    def _stream(self, entry: Entry) -> Stream:
        batches, is_labels = self._table(entry.file, entry.columns), entry.spec.form == "labels"

        def chunks() -> Iterator[Chunk]:
            for batch in batches():
                times, *values = (c.to_numpy(zero_copy_only=False) for c in batch.columns)
                yield Chunk(values[0] if is_labels else np.stack(values, axis=1), times.copy())

        return Stream(entry.spec, chunks, () if self.finished else (UNFINISHED,))

    def _entries(self) -> Iterator[tuple[Any, ...]]:
        for batch in self._log():
            for start in range(0, len(batch), 1024):  # in small steps, for a paced replay
                columns = batch.slice(start, 1024).columns
                for entry in zip(*(column.to_pylist() for column in columns), strict=True):
                    _, source, kind, time, rows, *_ = entry
                    if source not in self.sources or (rows if kind == "rows" else time) is None:
                        raise FlowemgError(
                            f"{EVENTS} does not fit its {MANIFEST}. Copy the recording again."
                        )
                    yield entry

    def incidents(self) -> Iterator[tuple[str, Gap | Note]]:
        """Each gap and note, with its source."""
        for _, source, kind, time, _, note, value in self._entries():
            if kind in ("gap", "note"):
                yield source, Gap(time) if kind == "gap" else Note(time, note, value)

    def cycles(self, sources: Collection[str]) -> Iterator[dict[str, list[Event]]]:
        """The events of these sources, for each cycle that had any."""
        cursors = {name: Cursor(self.sources[name]) for name in sources}
        wanted = (entry for entry in self._entries() if entry[1] in cursors)
        with error_context(self.folder):
            for _, entries in groupby(wanted, itemgetter(0)):
                cycle: dict[str, list[Event]] = {name: [] for name in cursors}
                for _, source, kind, time, rows, note, value in entries:
                    if kind == "rows":
                        cycle[source].append(self._take(source, cursors[source], rows))
                    elif kind == "note":
                        cycle[source].append(Note(time, note, value))
                    else:
                        cycle[source].append(Gap(time) if kind == "gap" else Watermark(time))
                yield cycle

    def _take(self, source: str, cursor: Cursor, count: int) -> Chunk:
        rows = gather(cursor.take(count), self.sources[source].spec)
        if len(rows) < count:
            raise FlowemgError(f'rows of "{source}" are missing. Copy the recording again.')
        return rows
