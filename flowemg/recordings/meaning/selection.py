"""Chooses the signal, labels and targets among a file's tables and events, all on one clock."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from ...base.errors import FlowemgError, listed, warn
from ...engine.streams import Stream
from ..names import distinct
from ..table import Column, Contents, Table
from .roles import Pick, assign, pick_columns
from .table_streams import event_stream, table_streams
from .timing import Rates
from .views import find_signal, remaining_views, target_views


def file_streams(
    path: Path,
    contents: Contents,
    rates: Rates,
    stream: Pick | None,
    channels: Sequence[Pick] | None,
    labels: Pick | None,
    targets: Mapping[str, Sequence[Pick]],
    unit: str | None,
    columns: Sequence[str] | None,
) -> dict[str, Stream]:
    found = {name: rows for name, rows in contents.events.items() if len(rows)}
    own = []
    for number, table in enumerate(contents.tables, 1):
        fallback = "emg" if number == 1 else f"stream{number}"
        own.append(table.name or fallback)
    names = distinct([*own, *found])
    tables = dict(zip(names, contents.tables, strict=False))
    events = dict(zip(names[len(own) :], found.values(), strict=True))
    if not (tables or events):
        raise FlowemgError("it holds no samples. Give another file.")
    signal = _signal(path, tables, stream, channels, contents.ambiguous)
    if columns and signal:
        tables[signal] = _renamed(tables[signal], columns)
    origin = tables[signal].start if signal else min(e.times.min() for e in events.values())

    # A table hands over its own columns; whole streams and those of other tables are views.
    order = sorted(tables, key=lambda name: name != signal)  # the signal first
    labelled = None
    if labels is not None and labels not in events:
        alone = signal if len(names) == 1 else None
        labelled = next((name for name in order if _has(tables[name], [labels])), alone)
    local = {
        name: picks
        for name, picks in targets.items()
        if signal
        and (len(tables) == 1 or (_has(tables[signal], picks) and not tables.keys() & picks))
    }
    streams: dict[str, Stream] = {}
    for name in order:
        table = replace(tables[name], start=tables[name].start - origin)
        column = labels if name == labelled else None
        if name == signal:
            roles = assign(path, table, channels, column, local)
            if len(tables) > 1:
                note = f'This is the stream "{name}". --stream chooses another for the signal.'
                table = replace(table, notes=[*table.notes, note])
            streams |= table_streams(path, table, roles, "emg", rates, unit)
            continue
        roles = assign(path, table, None, column, {})
        # The caller's rate is the signal's, and serves another table only if that has no clock.
        shared = Rates() if table.rate or roles.time else rates
        free = distinct(["emg", "label", *streams, name])[-1]
        more = table_streams(path, table, roles, free, shared, None)
        if name != labelled:  # labels that were only guessed do not replace earlier ones
            more = {key: value for key, value in more.items() if key not in streams}
        streams |= more
    for name, rows in events.items():
        free = distinct([*streams, name])[-1]
        streams[free] = event_stream(free, rows, origin)

    specs = {name: stream.spec for name, stream in streams.items()}
    others = {name: picks for name, picks in targets.items() if name not in local}
    learned = target_views(specs, None if labelled else labels, others)
    views = remaining_views(specs, learned) | learned
    return {name: view.stream(streams) for name, view in views.items()}


def _signal(
    path: Path,
    tables: Mapping[str, Table],
    stream: Pick | None,
    channels: Sequence[Pick] | None,
    ambiguous: bool,
) -> str | None:
    if stream is not None:
        return find_signal(stream, list(tables))
    first = next(iter(tables), None)
    holders = [name for name, table in tables.items() if channels and _has(table, channels)]
    if holders and first not in holders:
        if len(holders) > 1:
            raise FlowemgError(f"those channels are in each of {listed(holders)}. Add --stream.")
        return holders[0]
    if ambiguous and len(tables) > 1 and len(holders) != 1:
        warn(
            f'{path}: nothing tells which of {listed(tables)} is the EMG, so "{first}" is taken. '
            "Choose with --stream."
        )
    return first


def _has(table: Table, picks: Collection[Pick]) -> bool:
    try:
        return bool(pick_columns(picks, dict(enumerate(table.columns))))
    except FlowemgError:
        return False


def _renamed(table: Table, names: Sequence[str]) -> Table:
    if len(names) != len(table.columns):
        raise FlowemgError(
            f"it has {len(table.columns)} columns, but {len(names)} were named. Name each one."
        )
    pairs = zip(names, table.columns, strict=True)
    return replace(table, columns=[Column.headed(name, c.unit, c.unusable) for name, c in pairs])
