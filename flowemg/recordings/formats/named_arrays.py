"""Finds the signal, and what describes it, in a tree of named arrays: MATLAB, HDF5 or NPZ."""

import re
from collections.abc import Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from posixpath import basename, dirname, join

import numpy as np

from ...base.errors import FlowemgError, listed, suggest
from ...base.units import hertz
from ...engine.streams import Chunk
from ..limits import MAX_FILE_COLUMNS, check_width
from ..names import label_text
from ..table import Column, Contents, Hints
from .array_tree import Leaf, Part, Tree, side_by_side, size_of, values_of, words_of

# These match names in lower case and without separators.
_RATE = r"(fs|sr|sf|srate|fsamp(le)?|sfreq|(samp(le|ling)?)?(rate|freq|frequency))(hz)?"
_TIME = r"(t|times?|timestamps?|timevec(tor)?)(s|sec|ms|us|ns)?"
_NAMES = r"(ch|chan|channel|col|column)(s|names?|labels?)|labels?|names|muscles"
_LABELS = r"restimulus|stimulus|labels?|class|classes|gestures?"
_UNIT = r"(ch|chan|channel)?units?"
_METADATA = r"info|meta(data)?|header|hdr|param(eter)?s|settings|config"


def find_contents(tree: Tree, hints: Hints, remarks: Sequence[str]) -> Contents:
    arrays = {p: a for p, a in tree.items() if a.dtype.kind in "biuf" and size_of(a) > 1}
    path = _choose(tree, arrays, hints.stream, remarks)
    signal = arrays[path]
    near = _surroundings(tree, path)
    if len(signal.shape) > 2:
        raise FlowemgError(
            f'"{path}" has the shape {signal.shape}. Save each trial as (time, channel), '
            "or name another array with --stream."
        )
    texts = {p: a for p, a in near.items() if a.dtype.kind in "US"}
    vectors = {p: a for p, a in near.items() if p in arrays and size_of(a) == max(a.shape)}
    name_lists = [words_of(texts[p]) for p in _called(_NAMES, texts, path)]
    times = _called(_TIME, vectors, path)
    axis = _time_axis(path, signal, name_lists, [size_of(near[p]) for p in times], hints)
    length, width = signal.shape[axis], size_of(signal) // signal.shape[axis]
    check_width(width)
    names = next((found for found in name_lists if len(found) == width), [""] * width)
    unit_lists = (words_of(texts[p]) for p in _called(_UNIT, texts, path))
    units = next((found * width for found in unit_lists if len(found) in (1, width)), [""] * width)
    columns = [Column.headed(name, unit) for name, unit in zip(names, units, strict=False)]

    parts: list[Part] = [(signal, axis, columns)]
    notes = [f'The signal is "{path}", as {"(channel, time)" if axis else "(time, channel)"}.']
    rate = _rate(near, path, notes)
    events = _repetitions(near, rate or hints.rate, notes)
    used = [path]
    p = next((p for p in times if size_of(near[p]) == length), None)
    if p is not None:
        stated = [
            words_of(tree[q])[0]
            for q in (f"{p}/unit", f"{p}/units")
            if q in tree and size_of(tree[q])
        ]
        unit = next(iter(stated + re.findall("[mun]s$", p.lower())), None)
        parts.append((near[p], near[p].shape.index(length), [Column("time", unit)]))
        used.append(p)
    if labelled := _labels(near, path, length):
        p, labels = labelled
        parts.append((labels, labels.shape.index(length), [Column("label")]))
        notes.append(f'The column "label" is the array "{p}".')
        used.append(p)
    for p in near:
        if p not in arrays or p in used or length not in near[p].shape[:2]:
            continue
        if wanted := _target_columns(basename(p), size_of(near[p]) // length, hints.targets):
            parts.append((near[p], near[p].shape.index(length), wanted))
            used.append(p)
    if others := [p for p in arrays if p not in used and size_of(arrays[p]) > 16]:
        notes.append(f"Other arrays, for --stream or as targets: {_shapes(arrays, others)}.")
    table = side_by_side(parts, length)
    name = hints.stream or path
    return Contents([replace(table, rate=rate, notes=[*notes, *remarks], name=name)], events)


def _choose(tree: Tree, arrays: Tree, stream: str | None, remarks: Sequence[str]) -> str:
    if stream:
        wanted = stream.strip("/").lower().replace(".", "/")
        found = [p for p in arrays if f"/{p}".lower().replace(".", "/").endswith(f"/{wanted}")]
        exact = [p for p in found if p == stream]
        if found:
            return _only(arrays, exact or found)
        if stream != "emg":
            raise FlowemgError(f'there is no array "{stream}". {suggest(stream, arrays)}')
    described = f"{_TIME}|{_LABELS}|{_NAMES}|{_RATE}"
    signals = [p for p in arrays if not re.fullmatch(f"(emg)?({described})", _key(p))]
    if not signals:
        raise FlowemgError(
            " ".join(["it has no array of samples.", *remarks, "Save plain arrays."])
        )
    # FieldTrip's trials are not continuous, so one must be chosen.
    trials = [p for p in signals if _is_trial(p) and join(dirname(dirname(p)), "label") in tree]
    named = [p for p in signals if re.fullmatch("s?emg", _key(p))]
    if trials or named:
        return _only(arrays, trials or named)
    # A short "emg_mvc" or "emg_gain" must not win over the recording itself.
    longest = max(max(arrays[p].shape) for p in signals)
    named = [p for p in signals if "emg" in p.lower() and 100 * max(arrays[p].shape) > longest]
    signals = named or signals
    largest = max(size_of(arrays[p]) for p in signals)
    return _only(arrays, [p for p in signals if 4 * size_of(arrays[p]) > largest])


def _only(arrays: Tree, paths: Sequence[str]) -> str:
    if len(paths) > 1:
        raise FlowemgError(
            f"several arrays could be the signal: {_shapes(arrays, paths)}. "
            f"Choose one, as in --stream {paths[0]}."
        )
    return paths[0]


def _surroundings(tree: Tree, path: str) -> Tree:
    """What may describe a signal, nearest first: its attributes, then each group above it."""
    near = {}
    scope = path
    if _is_trial(path):  # FieldTrip keeps the times of trial/N in time/N
        time = join(dirname(dirname(path)), "time", basename(path))
        if time in tree:
            near["time"] = tree[time]
    while True:
        for p, leaf in tree.items():
            home = dirname(p)
            about = dirname(home) == scope and re.fullmatch(_METADATA, _key(home))
            if p != path and (home == scope or about):
                near.setdefault(p, leaf)
        if not scope:
            return near
        scope = dirname(scope)


def _called(pattern: str, near: Tree, path: str) -> list[str]:
    """The paths with such a name. For the signal "emg", "emg_fs" comes before "fs"."""
    own = "emg" if "emg" in _key(path) else _key(path)
    forms = (f"({own}|{_key(path)})({pattern})|({pattern})({own})", pattern)
    return [p for form in forms for p in near if re.fullmatch(form, _key(p))]


def _time_axis(
    path: str, signal: Leaf, names: Sequence[Sequence[str]], times: Sequence[int], hints: Hints
) -> int:
    shape = signal.shape
    if len(shape) == 1 or (_is_trial(path) and any(len(n) == shape[0] for n in names)):
        return len(shape) - 1
    if axes := [axis for axis in (0, 1) if shape[axis] in times]:
        return axes[0]
    name_counts = [len(some) for some in names]
    fits_channels = shape[1] == hints.channels or (shape[1] <= 512 and shape[1] in name_counts)
    if fits_channels and shape[0] not in name_counts:
        return 0
    return 1 if shape[1] > shape[0] else 0


def _rate(near: Tree, path: str, notes: list[str]) -> float | None:
    stated = {}
    for p in _called(_RATE, near, path):
        if size_of(near[p]) == 1 and re.fullmatch(r"[1-9].*|0\.\d*[1-9].*", words_of(near[p])[0]):
            stated[p] = hertz(re.sub(r"(?<=[\d.])$", " Hz", words_of(near[p])[0]))
    if not stated:
        return None
    # "frequency" might be that of a stimulus or the mains, so it gives way to "fs" beside it.
    first = next(iter(stated))
    beside = [p for p in stated if dirname(p) == dirname(first)]
    first = min(beside, key=lambda p: _key(p) in ("freq", "frequency", "rate"))
    others = [p for p in stated if stated[p] != stated[first]]
    if others:
        notes.append(f'Its rate is "{first}", not {listed(others)}.')
    else:
        notes.append(f'Its rate is "{first}".')
    return stated[first]


def _repetitions(near: Tree, rate: float | None, notes: list[str]) -> dict[str, Chunk]:
    """Ninapro's repetitions, as realigned to the movement if the file has those."""
    found = [p for p in ("rerepetition", "repetition") if p in near and size_of(near[p]) > 1]
    if not (rate and found):
        return {}
    values = values_of(near[found[0]])
    rows = np.flatnonzero(np.r_[True, values[1:] != values[:-1]])
    notes.append(f'The events "repetition" are the changes in "{found[0]}".')
    return {"repetition": Chunk(np.array([*map(label_text, values[rows])], object), rows / rate)}


def _labels(near: Tree, path: str, length: int) -> tuple[str, Leaf] | None:
    """The array with the class of each sample, and its path.

    Ninapro's "restimulus" can be a few samples short.
    """
    for name in _LABELS.split("|"):
        for p in _called(name, near, path):
            size = size_of(near[p])
            if size == length and length in near[p].shape:
                return p, near[p]
            if "stimulus" in p and 100 * abs(size - length) < length:
                return p, np.pad(values_of(near[p]), (0, length), "edge")[:length]
    return None


def _target_columns(name: str, width: int, picks: Sequence[str]) -> list[Column]:
    """An array's columns if a target asks for them: "force" takes all, "force2" one."""
    if not picks or width > MAX_FILE_COLUMNS:
        return []
    if name in picks:
        return [Column(name)] * width
    names = [f"{name}{n}" for n in range(1, width + 1)]
    taken = [any(fnmatchcase(n.lower(), pick.lower()) for pick in picks) for n in names]
    columns = [Column(n, None, "" if t else "no target") for n, t in zip(names, taken, strict=True)]
    return columns if any(taken) else []


def _is_trial(path: str) -> bool:
    return bool(re.search(r"(^|/)trial/\d+$", path))


def _key(path: str) -> str:
    return re.sub(r"[\W_]", "", basename(path).lower())


def _shapes(arrays: Tree, paths: Sequence[str]) -> str:
    return listed(f"{p} ({' × '.join(map(str, arrays[p].shape))})" for p in paths)
