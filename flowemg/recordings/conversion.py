"""Writes any recording as Parquet, CSV, EDF or BDF."""

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from ..base.errors import FlowemgError, listed, warn
from ..base.units import RATE_TOLERANCE
from ..engine.streams import SAME_TIME, Chunk, Spec, Stream
from .edf_output import write_edf
from .formats.events import EVENT_COLUMNS, events_beside, events_path
from .output import OutputWriter
from .recorded_run import owning_folder
from .recording import read


def convert(
    source: str | os.PathLike[str], target: str | os.PathLike[str], **options: Any
) -> list[Path]:
    """Write a file or a recorded run in the format of `target`'s suffix, and list the files made.

    `options` are those of `read`. Times count from the earliest sample.
    """
    path = Path(target)
    is_edf = path.suffix.lower() in (".edf", ".bdf")
    if not (is_edf or path.suffix.lower() in (".csv", ".parquet")):
        raise FlowemgError(
            f"{path}: its format is not known. End it in .parquet, .csv, .edf or .bdf."
        )
    _protect(Path(source), [path])
    recording = read(source, **options)
    every = {**recording.streams, **recording.outputs}
    events = {n: s.read() for n, s in every.items() if s.spec.form == "labels" and not s.spec.rate}
    streams = {name: stream for name, stream in every.items() if name not in events}
    if is_edf:
        streams = {n: s for n, s in streams.items() if s.spec.form == "numbers" and s.spec.rate}
        # A graph's outputs are written only where there is no input to write.
        streams = {n: s for n, s in streams.items() if n in recording.streams} or streams
    firsts = {name: next(filter(len, s.chunks()), None) for name, s in streams.items()}
    starts = {name: float(first.times[0]) for name, first in firsts.items() if first}
    if not starts:
        raise FlowemgError(f"{source}: it has no samples that {path} can hold. Give another file.")
    if lost := [name for name in every if name not in starts and name not in events]:
        why = "empty, unsteady or a graph's output" if is_edf else "empty"
        warn(f"{path}: left out, as {why}: {listed(lost)}.")
    origin = min(starts.values())
    streams = {name: _shifted(streams[name], origin) for name in starts}
    events = {name: Chunk(c.data, c.times - origin) for name, c in events.items() if len(c)}
    if not is_edf:
        for name, first in firsts.items():
            rate = every[name].spec.rate
            if rate and first and len(first) > 1:
                steps = np.diff(first.times) * rate
                if abs(steps.clip(0, 2).mean() - 1) > RATE_TOLERANCE:
                    warn(
                        f'{path}: the times of "{name}" are uneven or off its stated rate, and '
                        f"only they are written. Read it with --rate {rate:g}."
                    )
        return _write_tables(Path(source), path, streams, events)
    write_edf(path, streams, events)
    return [path]


def _protect(source: Path, paths: Iterable[Path]) -> None:
    folder = owning_folder(source)
    inputs = folder.rglob("*") if folder else [source, events_path(source.absolute())]
    kept = [path for path in inputs if path.is_file()]
    for path in paths:
        if path.exists() and any(path.samefile(other) for other in kept):
            raise FlowemgError(f"{path}: this is also an input. Write to another file.")


def _shifted(stream: Stream, origin: float) -> Stream:
    def chunks() -> Iterator[Chunk]:
        return (Chunk(chunk.data, chunk.times - origin) for chunk in stream.chunks())

    return Stream(stream.spec, chunks)


def _write_tables(
    source: Path, path: Path, streams: Mapping[str, Stream], events: dict[str, Chunk]
) -> list[Path]:
    """A file for each stream, and one for the events."""
    specs = {name: stream.spec for name, stream in streams.items()}
    first = next(iter(streams))
    clocks = {name: name for name in streams}
    labels = None
    if "label" in events and _fits_a_column(events["label"], streams[first]):
        labels = events.pop("label")
        specs["label"] = Spec(None, classes=())
        clocks["label"] = first
    writer = OutputWriter(path, specs, clocks, as_recording=True)
    beside = events_path(path)
    paths = [*writer.paths, beside] if events else writer.paths
    if len(set(paths)) < len(paths):
        raise FlowemgError(f"{path}: two of its streams would share a file. Write EDF or BDF.")
    _protect(source, paths)
    with ExitStack() as stack:
        if events:
            _write_events(stack, beside, events)
        with writer:
            for name, stream in streams.items():
                for chunk in stream.chunks():
                    results = {name: chunk}
                    if labels and name == first:
                        rows = labels.times.searchsorted(chunk.times + SAME_TIME) - 1
                        results["label"] = Chunk(labels.data[rows], chunk.times)
                    writer.write(results)
    if beside not in paths and events_beside(path):
        _protect(source, [beside])
        beside.unlink()
        warn(f"{beside} is removed, as it held the events of the file that was replaced.")
    return paths


def _fits_a_column(labels: Chunk, stream: Stream) -> bool:
    """Whether a label on every row says the same as these events."""
    if (labels.data[1:] == labels.data[:-1]).any():  # a column cannot show a label given again
        return False
    on_rows = 0
    start = np.inf
    for chunk in filter(len, stream.chunks()):
        before = labels.times.searchsorted(chunk.times - SAME_TIME)
        after = labels.times.searchsorted(chunk.times + SAME_TIME)
        on_rows += int(np.count_nonzero(after - before))
        start = min(start, chunk.times[0])
    return on_rows == len(labels) and bool(abs(labels.times[0] - start) < SAME_TIME)


def _write_events(stack: ExitStack, path: Path, events: Mapping[str, Chunk]) -> None:
    names = list(EVENT_COLUMNS)[1:]
    specs = dict.fromkeys(names, Spec(None, classes=()))
    writer = stack.enter_context(OutputWriter(path, specs, dict.fromkeys(names)))
    times = np.concatenate([chunk.times for chunk in events.values()])
    streams = np.repeat(np.array(list(events), object), [len(chunk) for chunk in events.values()])
    texts = np.concatenate([chunk.data for chunk in events.values()])
    order = times.argsort(kind="stable")
    writer.write({n: Chunk(d, times)[order] for n, d in zip(names, (streams, texts), strict=True)})
