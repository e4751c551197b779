"""Writes a run to a folder."""

import math
import os
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any, Self

import pyarrow as pa

from ..base.clock import now
from ..base.errors import FlowemgError, warn
from ..base.files import os_errors, replacing
from ..engine.dag import Dag
from ..engine.streams import Chunk, Event, Gap, Note, Spec, Watermark, gather
from ..storage.graph_file import to_toml
from ..storage.model_file import save
from .journal import Journal, force
from .manifest import EVENT_COLUMNS, EVENTS, MANIFEST, OUTPUTS, Manifest, entries

GRAPH, MODEL = "graph.toml", "model.flowemg"
FORCE_PERIOD = 1.0
"""Seconds between times that the rows are forced to the disk: about what a power cut can cost."""


class Recorder:
    """A context manager that records to a new or empty folder, and finishes it at the end."""

    def __init__(
        self,
        folder: str | os.PathLike[str],
        graph: Dag,
        sources: Mapping[str, Spec],
        outputs: Mapping[str, Spec],
    ) -> None:
        self._folder, self._graph = Path(folder), graph
        self._sources, self._outputs = sources, outputs
        self._cycle, self._intact = 0, True

    def __enter__(self) -> Self:
        folder = self._folder
        pa.array([0.0])  # the first call imports much, which must not hold up a cycle
        with os_errors(folder, "write"), ExitStack() as undo, ExitStack() as stack:
            self._claim(undo)
            self._manifest = manifest = self._describe()
            if manifest.outputs:
                (folder / OUTPUTS).mkdir()
            tables = {e.file: e.columns for e in (manifest.sources | manifest.outputs).values()}
            self._journals: dict[str, Journal] = {}
            # The events come last in every step, so they never speak of rows that are not there.
            for file, columns in (tables | {EVENTS: EVENT_COLUMNS}).items():
                self._journals[file] = Journal(folder / file, columns)
                stack.callback(self._journals[file].release)
            # On a thread of its own: a busy disk must not delay the writes that outlast a kill.
            self._forcer = stack.enter_context(ThreadPoolExecutor(1, "flowemg disk"))
            self._forcing = self._forcer.submit(force, folder.resolve().parent)
            self._forced = now()
            self._stack = stack.pop_all()
            undo.pop_all()
        return self

    def _claim(self, undo: ExitStack) -> None:
        """Take the folder. If the start fails, `undo` leaves it free for the next try."""
        folder = self._folder
        self._existed = existed = folder.exists()
        if existed and (not folder.is_dir() or any(folder.iterdir())):
            raise FlowemgError(
                f"{folder}: this exists already, and a recording never overwrites. "
                "Give a new or an empty folder."
            )
        folder.mkdir(parents=True, exist_ok=True)
        (folder / MANIFEST).touch(exist_ok=False)  # of two runs at once, only one gets the folder

        @undo.callback
        def discard() -> None:
            with suppress(OSError):
                for path in sorted(folder.rglob("*"), reverse=True):
                    if path.is_dir():
                        path.rmdir()
                    else:
                        path.unlink()
                if not existed:
                    folder.rmdir()

    def _describe(self) -> Manifest:
        tables = {name: spec for name, spec in self._outputs.items() if not spec.window}
        started, outputs = datetime.now().astimezone().isoformat(), entries(tables, f"{OUTPUTS}/")
        manifest = Manifest(started, now(), entries(self._sources), outputs)
        (self._folder / MANIFEST).write_text(manifest.to_json())
        force(self._folder / MANIFEST)
        notes = [
            f'The output "{name}" is not recorded: windows do not fit in a table.'
            for name in self._outputs
            if name not in tables
        ]
        notes += self._save_graph()
        if notes:
            with replacing(self._folder / MANIFEST) as scratch:
                scratch.write_text(replace(manifest, notes=notes).to_json())
        for note in notes:
            warn(f"{self._folder}: {note}")
        return manifest

    def _save_graph(self) -> list[str]:
        try:
            with replacing(self._folder / GRAPH) as scratch:
                scratch.write_text(to_toml(self._graph), "utf-8")
            if self._graph.trained_on:
                save(self._graph, self._folder / MODEL)
        except Exception as error:  # a user's node may hold anything, and the signals matter more
            return [f"The signals are recorded, but the graph could not be saved: {error}"]
        return []

    def write(
        self, cycles: Sequence[tuple[Mapping[str, Sequence[Event]], Mapping[str, Chunk]]]
    ) -> None:
        """Each cycle's events by source, and its rows by output. They outlast a kill on return."""
        streams = self._manifest.sources | self._manifest.outputs
        chunks: dict[str, list[Chunk]] = {name: [] for name in streams}
        log: list[tuple[Any, ...]] = []
        for number, (cycle, results) in enumerate(cycles, self._cycle):
            for name, events in cycle.items():
                for event in events:
                    if not isinstance(event, Chunk):
                        log.append((number, name, *_described(event)))
                    elif rows := len(event.times):
                        chunks[name].append(event)
                        log.append((number, name, "rows", event.times.item(0), rows, "", math.nan))
            for name in results.keys() & self._manifest.outputs.keys():
                chunks[name].append(results[name])
        self._cycle += len(cycles)
        with self._writing():
            for name, entry in streams.items():
                if chunk := gather(chunks[name], entry.spec):
                    self._journals[entry.file].append(_columns(chunk))
            if log:
                self._journals[EVENTS].append(list(zip(*log, strict=True)))
            # One at a time unless they pile up, so that the next write is never long in coming.
            by_need = sorted(self._journals.values(), key=lambda journal: -journal.fullness)
            for place, journal in enumerate(by_need):
                if journal.fullness >= (1.5 if place else 1):
                    self._forcing.result()
                    journal.seal()
            if self._forcing.done() and now() > self._forced + FORCE_PERIOD:
                self._forcing.result()  # a disk may own up to a failed write only now
                self._forcing, self._forced = self._forcer.submit(self._force), now()

    def _force(self) -> None:
        for journal in self._journals.values():
            journal.force()

    @contextmanager
    def _writing(self) -> Iterator[None]:
        self._intact = False
        try:
            yield
        except OSError as error:
            why = os.strerror(error.errno) if error.errno else error
            raise FlowemgError(
                f"{self._folder}: cannot write the recording ({why}). What it holds so far can be "
                "read as it is. Check the disk and its free space, and go on in a new folder."
            ) from None
        self._intact = True

    def __exit__(self, failure: object, *_: object) -> None:
        with self._stack:
            if self._intact:  # else a write was torn, and the journals are the sound copy
                with self._writing():
                    self._forcing.result()
                    for journal in self._journals.values():
                        journal.finish()
        if failure and not self._cycle:  # it holds nothing, and would stand in the next try's way
            self._remove()

    def _remove(self) -> None:
        """Only its own files: by now, others may have put theirs in the folder."""
        with suppress(OSError):
            for file in (*self._journals, GRAPH, MODEL, MANIFEST):
                (self._folder / file).unlink(missing_ok=True)
            if self._manifest.outputs:
                (self._folder / OUTPUTS).rmdir()
            if not self._existed:
                self._folder.rmdir()


def _described(event: Gap | Watermark | Note) -> tuple[str, float, int, str, float]:
    if isinstance(event, Note):
        return "note", event.time, 0, event.kind, event.value
    return "gap" if isinstance(event, Gap) else "watermark", event.time, 0, "", math.nan


def _columns(chunk: Chunk) -> list[Any]:
    if chunk.data.ndim == 1:
        return [chunk.times, chunk.data]
    values, rows = pa.array(chunk.data.ravel("F")), len(chunk)
    return [chunk.times, *(values.slice(start, rows) for start in range(0, len(values), rows))]
