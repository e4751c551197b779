"""Chooses signals, labels and targets among the streams of a file or a recorded run."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ...base.errors import FlowemgError, listed, suggest
from ...engine.streams import Chunk, Event, Spec, Stream
from ..names import label_text
from ..table import Column
from .roles import Pick, check_target_names, pick_columns


@dataclass(frozen=True)
class View:
    """A stream; or some of its columns; or its one column of codes, as labels."""

    source: str
    spec: Spec
    columns: Sequence[int] | None = None

    def narrowed(self, kept: Sequence[int]) -> "View":
        spec = self.spec.replace(channels=tuple(self.spec.channels[i] for i in kept))
        return View(self.source, spec, [self.columns[i] for i in kept] if self.columns else kept)

    def rows(self, chunk: Chunk) -> Chunk:
        if self.spec.form == "labels" and chunk.data.ndim == 2:
            codes, places = np.unique(chunk.data[:, 0], return_inverse=True)
            return Chunk(np.array([label_text(c) for c in codes], object)[places], chunk.times)
        return Chunk(chunk.data.take(self.columns, 1), chunk.times) if self.columns else chunk

    def events(self, cycle: Mapping[str, Sequence[Event]]) -> list[Event]:
        return [self.rows(e) if isinstance(e, Chunk) else e for e in cycle[self.source]]

    def stream(self, sources: Mapping[str, Stream]) -> Stream:
        def chunks() -> Iterator[Chunk]:
            return map(self.rows, sources[self.source].chunks())

        return Stream(self.spec, chunks, sources[self.source].notes)


def find_signal(stream: Pick, names: Sequence[str]) -> str:
    """The stream of numbers that `stream` means, by name in any case or by position from 1."""
    word = str(stream)
    # Each way of naming a stream overrules those before it.
    known = {str(n): name for n, name in enumerate(names, 1)}
    if names:
        known["emg"] = names[0]
    known |= {name.lower(): name for name in names}
    known |= {name: name for name in names}
    if found := known.get(word) or known.get(word.lower()):
        return found
    raise FlowemgError(
        f'there is no signal "{word}". Give --stream one of: {listed(names) or "none"}.'
    )


def target_views(
    specs: Mapping[str, Spec], labels: Pick | None, targets: Mapping[str, Sequence[Pick]]
) -> dict[str, View]:
    check_target_names(targets)
    views = {name: _target(specs, name, picks) for name, picks in targets.items()}
    if labels is not None:
        usable = [n for n, spec in specs.items() if spec.form == "labels" or len(spec.channels) < 2]
        markers = [name for name in usable if specs[name].form == "labels"]
        name = str(labels)
        if name == "label" and name not in usable and len(markers) == 1:
            name = markers[0]
        if name not in usable:
            fix = suggest(name, usable) if usable else "It has none; take labels from the path."
            raise FlowemgError(f'there is no marker stream or column "{name}". {fix}')
        views["label"] = View(name, Spec(None, classes=specs[name].classes or (), name="label"))
    return views


def remaining_views(specs: Mapping[str, Spec], targets: Mapping[str, View]) -> dict[str, View]:
    """The sources, without the columns that are to be predicted."""
    views = {}
    for name, spec in specs.items():
        taken = {i for view in targets.values() if view.source == name for i in view.columns or ()}
        if not taken:
            views[name] = View(name, spec)
        elif left := [i for i in range(len(spec.channels)) if i not in taken]:
            views[name] = View(name, spec).narrowed(left)
    return {name: view for name, view in views.items() if name not in targets}


def with_channels(view: View, channels: int | Sequence[Pick]) -> View:
    have = view.spec.channels
    if isinstance(channels, Sequence):
        return view.narrowed(_positions(view.spec, channels))
    if channels != len(have):
        raise FlowemgError(
            f'"{view.source}" has {len(have)} channels ({listed(have)}), not {channels}. '
            "Correct --channels, or list those to take."
        )
    return view


def _positions(spec: Spec, picks: Sequence[Pick]) -> list[int]:
    return list(pick_columns(picks, dict(enumerate(map(Column, spec.channels)))))


def _target(specs: Mapping[str, Spec], name: str, picks: Sequence[Pick]) -> View:
    """A target is a whole stream, or columns of one, each as COLUMN or STREAM.COLUMN."""
    words = [str(pick) for pick in ([picks] if isinstance(picks, str | int) else picks)]
    numeric = {source: spec for source, spec in specs.items() if spec.form == "numbers"}
    found: dict[str, Sequence[int]] = {}
    if len(words) == 1 and words[0] in numeric:
        found[words[0]] = range(len(numeric[words[0]].channels))
    else:
        for source, spec in numeric.items():
            with suppress(FlowemgError):
                found[source] = _positions(spec, [w.removeprefix(f"{source}.") for w in words])
    if not found:
        there = "; ".join(f"{source} ({listed(s.channels)})" for source, s in numeric.items())
        raise FlowemgError(
            f'the target "{name}" is {listed(words)}, which is neither a stream of numbers nor '
            f"columns of one. Choose from: {there or 'none'}."
        )
    source = name if name in found else next(iter(found))
    if len(found) > 1 and source != name:
        raise FlowemgError(
            f'the columns of the target "{name}" are in each of {listed(found)}. '
            f'Say which, as in "{source}.{words[0]}".'
        )
    view = View(source, specs[source]).narrowed(found[source])
    return replace(view, spec=view.spec.replace(name=name))
