"""A recording drawn whole: every signal with its peaks, its gaps and its events."""

import os
from collections.abc import Iterator

from ...base.errors import FlowemgError, error_context
from ...drawing.page import colour, note, page, save, standalone, suffix_among, tag
from ...drawing.timeline import ColumnPeaks, Timeline
from ...engine.streams import Chunk, Stream
from ...recordings.recording import Recording

SUFFIXES = (".html", ".svg")
MAX_STREAMS = 24
MAX_CHANNELS = 64


def save_recording(recording: Recording, path: str | os.PathLike[str]) -> None:
    """Draw what `flowemg.read` opened, as a page (.html) or a picture (.svg)."""
    suffix = suffix_among(path, SUFFIXES)
    every = [*recording.streams.items(), *recording.outputs.items()]
    every = [(name, stream) for name, stream in every if stream.spec.form != "windows"]
    labels = [(name, s) for name, s in every[:MAX_STREAMS] if s.spec.form == "labels"]
    signals = [(name, s) for name, s in every[:MAX_STREAMS] if s.spec.form != "labels"]
    shown = labels + signals
    with error_context(recording.path):
        timeline = Timeline(*_span([stream for _, stream in shown]))
        for name, stream in labels:
            timeline.events(name, _changes(stream))
        for name, stream in signals:
            _add_signals(timeline, name, stream)
    if len(every) > len(shown):
        timeline.heading(f"{len(every) - len(shown)} more streams are not drawn.")
    title = recording.path.resolve().name
    drawn = timeline.draw(title)
    if suffix == ".svg":
        return save(standalone(drawn), path)
    how = "Each channel has its own scale, shown at its right, and keeps its peaks."
    notes = dict.fromkeys(text for _, stream in shown for text in stream.notes)
    save(page(title, note(how), drawn, *(tag("p", text) for text in notes)), path)


def _span(streams: list[Stream]) -> tuple[float, float]:
    start, end = float("inf"), float("-inf")
    for stream in streams:
        for chunk in filter(len, stream.chunks()):
            start = min(start, chunk.times.item(0))
            end = max(end, chunk.times.item(-1))
    if start > end:
        raise FlowemgError("it holds no samples, so there is nothing to draw.")
    return start, end


def _changes(stream: Stream) -> Iterator[Chunk]:
    """Every event; but of labels at a steady rate, only those that differ from the one before."""
    last = None
    for chunk in filter(len, stream.chunks()):
        is_new = chunk.data != [last, *chunk.data[:-1]]
        yield chunk[is_new] if stream.spec.rate else chunk
        last = chunk.data[-1]


def _add_signals(timeline: Timeline, name: str, stream: Stream) -> None:
    channels = stream.spec.channels[:MAX_CHANNELS]
    peaks = ColumnPeaks(timeline, len(channels), stream.spec.rate)
    for chunk in filter(len, stream.chunks()):
        peaks.add(Chunk(chunk.data[:, : len(channels)], chunk.times))
    heading = f"{name}: {stream.spec}"
    if channels != stream.spec.channels:
        heading += f"; the first {MAX_CHANNELS} (see --channels)"
    if peaks.missing.any():
        heading += "; missing where shaded"
    timeline.heading(heading)
    for index, channel in enumerate(channels):
        timeline.signal(channel, [(peaks, index, colour(0))], 56 if len(channels) <= 12 else 32)
