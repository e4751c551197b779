"""Finds the samples for each source of a graph."""

import os
import re
import warnings
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..base.errors import FlowemgError, FlowemgWarning, error_context, suggest, warn
from ..base.params import typed
from ..engine.dag import Dag
from ..engine.node import Source
from ..engine.registry import node_kinds
from ..engine.streams import Spec, Stream
from ..recordings.recording import Recording, read
from .binding import USUAL_SPEC, conversion, pick_stream, source_specs
from .devices import Device
from .feeds import Feed, Playback
from .live_feed import LiveFeed
from .player import Player
from .runner import Runner

What = str | os.PathLike[str] | Recording | Source | Stream
"""What can take a source's place: a file, text such as "simulator:", or what either stands for."""


def open_feed(
    graph: Dag, bound: What | Mapping[str, What] | None, options: Mapping[str, Any], fast: bool
) -> Feed:
    """The feed for a graph's sources. What is bound to no name, or to "", serves the rest."""
    by_name = _by_name(graph, bound)
    opened: dict[str, Recording | Device] = {}
    devices: dict[str, Device] = {}
    streams: dict[str, Stream] = {}
    recordings: dict[Path, dict[str, Stream]] = defaultdict(dict)
    picks = {}
    for name, source in graph.sources.items():
        key = name if name in by_name or "" not in by_name else ""
        if key not in opened:
            opened[key] = _open(by_name.get(key, source), graph, source, options)
        found = opened[key]
        if isinstance(found, Device):
            devices[name] = found
            continue
        with graph.error_context(name):
            is_its_own = found.run and name in found.streams
            picks[name] = name if is_its_own else pick_stream(found.streams, source, graph.sources)
        # Streams that are of no file share a time axis too, as they do when no device is there.
        streams[name] = recordings[found.path.resolve()][name] = found.streams[picks[name]]
    if devices:
        if fast:
            raise FlowemgError("a live device cannot be hurried. Leave out --fast.")
        _compile(graph, streams)
        files = {r.path.resolve(): r for r in opened.values() if isinstance(r, Recording)}
        players = [_player(taken, files[path]) for path, taken in recordings.items()]
        return LiveFeed(graph, devices, players)
    first, *others = opened.values()
    cycles = first.cycles if isinstance(first, Recording) and not others else None
    if not cycles:
        return Playback(streams, fast)
    return Playback(
        streams, fast, lambda: ({n: c.get(s, ()) for n, s in picks.items()} for c in cycles())
    )


def _player(streams: Mapping[str, Stream], recording: Recording) -> Player:
    player = Player(streams)
    if not any(stream.spec.rate for stream in streams.values()):
        # Markers alone do not show when their recording began.
        player.start = min(player.start, Player(recording.streams).start)
    return player


def _by_name(graph: Dag, bound: What | Mapping[str, What] | None) -> Mapping[str, What]:
    if bound is None:
        return {}
    if not isinstance(bound, Mapping):
        return {"": bound}
    for name in bound:
        if name and name not in graph.sources:
            with graph.error_context():
                raise FlowemgError(f'there is no source "{name}". {suggest(name, graph.sources)}')
    return bound


def _compile(graph: Dag, streams: Mapping[str, Stream]) -> None:
    """Compile before connecting, or the devices' buffers would fill meanwhile."""
    if graph.trained_on:
        Runner(graph, source_specs(graph))
        return
    # Kernels do not depend on the rate or the channels, so a guess will do. If the graph does not
    # fit the guess, that is no fault of the graph's.
    known = {name: stream.spec for name, stream in streams.items()}
    with suppress(FlowemgError), warnings.catch_warnings(action="ignore", category=FlowemgWarning):
        Runner(graph, source_specs(graph, given=known, assume=USUAL_SPEC))


def open_streams(what: What, options: Mapping[str, Any]) -> Mapping[str, Stream]:
    """All the streams of a file or a simulation, where there is no graph."""
    graph = Dag(Source(name="emg"))
    if isinstance(found := _open(what, graph, graph.sources["emg"], options), Device):
        raise FlowemgError(f"{what} is a live device. Give a file, a recording or simulator:")
    return found.streams


def _open(what: What, graph: Dag, slot: Source, options: Mapping[str, Any]) -> Recording | Device:
    if isinstance(what, str):
        what = source_from_text(what, slot) or what
    if isinstance(what, Stream):
        return Recording(Path(), {slot.stream or slot.name: what})
    if not isinstance(what, Source):
        return what if isinstance(what, Recording) else _read(what, graph, slot, options)
    with graph.error_context(slot.name):
        if settings := {key: options[key] for key in options.keys() & what.parameters().keys()}:
            what = type(what).build(what.params() | settings).copy(folder=what.folder)
        what = what.copy(name=slot.name)
        if isinstance(what, Device):
            return what
        streams = what.open(graph.trained_on.get(slot.name) or slot.declared())
        path = what.params().get("path")  # of a node that replays a file
        return Recording(what.folder / path if isinstance(path, str) else Path(), streams)


def source_kinds() -> dict[str, type[Source]]:
    return {name: kind for name, kind in node_kinds().items() if issubclass(kind, Source)}


def source_from_text(text: str, slot: Source) -> Source | None:
    """The source that text such as "simulator:legs,seed=3" stands for, or None for a path."""
    match = re.fullmatch(r"([a-z_]\w+)(?::(.*))?", text)
    if not match or Path(text).exists():
        return None
    kinds = source_kinds()
    if match[1] not in kinds:
        if match[2] is None:
            return None
        raise FlowemgError(f'{text}: there is no source "{match[1]}". {suggest(match[1], kinds)}')
    kind = kinds[match[1]]
    params = slot.params() if type(slot) is kind else {}
    with error_context(text):
        for part in filter(None, re.split(r",\s*(?=\w+=)", match[2] or "")):
            named = re.fullmatch(r"(\w+)=(.*)", part)
            param, value = named.groups() if named else (kind.argument, part)
            if param != "stream" and param in Source.parameters():
                raise FlowemgError(f"{param} belongs to the graph. Use --set {slot.name}.{part}.")
            params[param] = typed(value, kind.parameters().get(param, str))
        return kind.build(params).copy(name=slot.name)


def _read(
    path: str | os.PathLike[str], graph: Dag, source: Source, options: Mapping[str, Any]
) -> Recording:
    expected = graph.trained_on.get(source.name) or source.declared()
    if not expected:
        return read(path, **options)
    given = {
        "default_rate": expected.rate,
        "default_channels": len(expected.channels),
        "default_dtype": graph.read_options.get("dtype"),
        **options,
    }
    if "stream" in graph.read_options:  # another stream of the file might fit the model as well
        with suppress(FlowemgError):
            chosen = read(path, **{"stream": graph.read_options["stream"], **given})
            if _fits(chosen.streams, source, expected):
                return chosen
    recording = read(path, **given)
    settled = ("rate", "nominal_rate", "dtype", *options)
    layout = {key: value for key, value in graph.read_options.items() if key not in settled}
    if layout and not _fits(recording.streams, source, expected):
        with suppress(FlowemgError):  # it may be laid out as the training files were
            as_trained = read(path, **(layout | given))
            if _fits(as_trained.streams, source, expected):
                said = ", ".join(f"{key} = {value}" for key, value in layout.items())
                warn(f"{path}: read as the model's training files were, with {said}.")
                return as_trained
    return recording


def _fits(streams: Mapping[str, Stream], source: Source, expected: Spec) -> bool:
    try:
        conversion(streams[pick_stream(streams, source)].spec, expected)
    except FlowemgError:
        return False
    return True
