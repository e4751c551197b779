"""Decides what each column of a table is: time, index, label, target or signal."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np

from ...base.errors import FlowemgError, listed, suggest, warn
from ...engine.streams import Array
from ..names import time_unit
from ..table import Column, Table

Pick = str | int
"""A column's name, a glob pattern, or its position from 1."""

_TIME = re.compile(
    r"(?:(?:elapsed|lsl|unix|epoch|sample|rel\w*?)[ _]?)?"
    r"(?:time[ _]?stamps?|times?|t|ts|elapsed|zeit|temps|tiempo|tempo)(?:[ _/(\[]*(\w+)[)\]]?)?"
)
_INDEX = re.compile(
    r"(sample|frame|row|packet)?[ _]?(index|idx|counter|number|num|no\.?|nr\.?|#)"
    r"|unnamed: 0|__index_level_\d+__|(sub ?)?frames?|row"
)
_MAYBE_INDEX = ("", "samples", "sample", "n", "i", "id", "count", "seq", "nseq", "sequence")
LABELS = ("label", "labels", "class", "gesture")


@dataclass(frozen=True)
class Roles:
    time: tuple[int, str | None] | None
    """The column of timestamps, and its unit if that is stated."""
    counters: Sequence[int]
    label: int | None
    streams: Mapping[str, Mapping[int, Column]]
    """The columns of each numeric stream, by position."""
    notes: Sequence[str]


def assign(
    path: Path,
    table: Table,
    channels: Sequence[Pick] | None,
    labels: Pick | None,
    targets: Mapping[str, Sequence[Pick]],
) -> Roles:
    columns = dict(enumerate(table.columns))
    shown = {i: replace(c, name=c.name or f"column{i + 1}") for i, c in columns.items()}
    streams = {name: _numeric(pick_columns(picks, shown)) for name, picks in targets.items()}
    check_target_names(streams)
    free = {i: c for i, c in columns.items() if not any(i in s for s in streams.values())}
    notes = []
    label = None
    if labels is not None:
        label, *others = pick_columns([labels], shown)
        if others:
            raise FlowemgError(f'"{labels}" matches several columns. Name one for the labels.')
    if label is not None:
        free.pop(label, None)

    unknown = {} if table.plain else free  # the columns whose role must be guessed
    times: list[tuple[int, str | None]] = []
    for i, column in unknown.items():
        unit = stated_time_unit(column)
        if unit is not None:
            times.append((i, unit or None))
    reasons = {i: "a second time" for i, _ in times[1:]}
    reasons |= {i: "an index" for i, c in unknown.items() if is_index(table, i, c)}
    first = next((i for i in unknown if i not in reasons), None)
    if not times and first is not None and not free[first].name and _runs_on(table, first):
        times = [(first, None)]
        warn(f"{path}: column {first + 1} has no name but rises steadily, so it is taken for time.")
    reasons |= {i: c.unusable for i, c in free.items() if c.unusable}
    signals = {i: c for i, c in free.items() if i not in reasons and i not in dict(times)}

    if label is None:
        found = [i for i, c in unknown.items() if c.name.lower() in LABELS]
        # Times and text with no signal beside them are a list of events.
        words = [i for i, c in free.items() if c.unusable] if times and not signals else []
        label = next(iter(found or words), None)
        if label is not None:
            notes.append(f'The column "{shown[label].name}" is taken for the labels.')
            reasons |= dict.fromkeys(found, "more labels")
            reasons.pop(label)
            signals = {i: c for i, c in signals.items() if i not in found}
    signals = {
        i: replace(c, name=c.name or f"ch{n}") for n, (i, c) in enumerate(signals.items(), 1)
    }
    if channels is not None:
        picked = _numeric(pick_columns(channels, signals, {i: shown[i] for i in reasons}))
        reasons |= dict.fromkeys(signals, "not chosen")
        reasons = {i: why for i, why in reasons.items() if i not in picked}
        signals = picked
    for why in dict.fromkeys(reasons.values()):
        names = listed(shown[i].name for i in sorted(reasons) if reasons[i] == why)
        notes.append(f"Left out ({why}): {names}.")
        if why == "empty" and channels is None:
            warn(f"{path}: left out, as empty at the start: {names}. --channels can name them.")
    if not (signals or streams or label is not None):
        raise FlowemgError(f"it has no column of samples. {' '.join(notes)} Give another file.")
    if signals:
        streams = {"emg": signals} | streams
    counters = [i for i, why in reasons.items() if why == "an index"]
    return Roles(times[0] if times else None, counters, label, streams, notes)


def check_target_names(names: Iterable[str]) -> None:
    for name in names:
        if name in ("emg", "label"):
            raise FlowemgError(f'the name "{name}" is reserved. Call the target something else.')


def stated_time_unit(column: Column) -> str | None:
    """None unless the column holds times; then their unit, or "" if it is not stated."""
    if column.unusable:
        return None
    name = column.name.lower()
    match = _TIME.fullmatch(name)
    unit = time_unit(column.unit)
    if not unit and match:
        unit = time_unit(match[1])
    elif not unit and len(name) > 1:  # a unit as the heading, such as "ms"; "s" may be anything
        unit = time_unit(name)
    if unit:
        return unit
    return "" if match and not match[1] else None


def _steps(table: Table, column: int) -> Array:
    """The steps down the start of a column; none if all columns rise, as in a test ramp."""
    if table.head is None or (np.diff(table.head, axis=0) > 0).all():
        return np.empty(0)
    return np.diff(table.head[:, column])


@np.errstate(all="ignore")  # the first rows may hold infinities
def is_index(table: Table, index: int, column: Column) -> bool:
    name = column.name.lower()
    if _INDEX.fullmatch(name):
        return True
    if name not in _MAYBE_INDEX or len(table.columns) == 1:
        return False
    if not name and index > 0:  # an index with no name comes first
        return False
    if table.head is None:
        return bool(name)
    headed = any(other.name for other in table.columns)
    steps = np.diff(table.head[:, index]) if headed else _steps(table, index)
    return len(steps) >= (1 if headed else 4) and bool(np.mean(steps == 1) > 0.8)


@np.errstate(all="ignore")
def _runs_on(table: Table, column: int) -> bool:
    """Whether a column rises as evenly as only a clock does."""
    steps = _steps(table, column)
    rises = steps[steps > 0]
    if len(rises) < 4 or not (steps >= 0).all() or len(table.columns) == 1:
        return False
    slack = 1.1 if len(steps) > 16 else 0.1
    return bool(np.mean(abs(rises / np.median(rises) - 1) < slack) >= 0.9)


def pick_columns(
    picks: Iterable[Pick], among: Mapping[int, Column], spare: Mapping[int, Column] | None = None
) -> dict[int, Column]:
    """The columns that `picks` name, in that order. A `spare` one must be named in full."""
    every = {**(spare or {}), **among}
    picked = list[int]()
    for pick in [picks] if isinstance(picks, str | int) else picks:
        word = str(pick).strip()
        name = Column.headed(word).name
        found = [i for i, c in every.items() if c.name == name and isinstance(pick, str)]
        if not found and word.isdecimal():
            if not 1 <= int(word) <= len(among):
                raise FlowemgError(f"there is no column {word}. Count from 1 to {len(among)}.")
            found = [list(among)[int(word) - 1]]
        if not found:
            found = [i for i, c in among.items() if fnmatchcase(c.name.lower(), name.lower())]
        if not found:
            names = [column.name for column in every.values()]
            raise FlowemgError(f'there is no column "{word}". {suggest(word, names)}')
        picked += found
    if not picked:
        raise FlowemgError("a list of columns is empty. Name at least one.")
    return {i: every[i] for i in picked}


def _numeric(columns: dict[int, Column]) -> dict[int, Column]:
    for column in columns.values():
        if column.unusable not in ("", "empty"):
            what = "holds no numbers" if column.unusable == "text" else f"is {column.unusable}"
            raise FlowemgError(f'the column "{column.name}" {what}. Choose another.')
    return columns
