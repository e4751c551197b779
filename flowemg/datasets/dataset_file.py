"""Dataset files: how to read a folder of recordings as it is."""

import functools
import inspect
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields as dataclass_fields
from dataclasses import replace
from pathlib import Path
from typing import Any, get_type_hints

import numpy as np

from ..base.errors import FlowemgError, error_context, suggest
from ..base.files import only_keys, os_errors, parse_toml, read_text
from ..base.params import checked
from ..base.units import hertz
from ..engine.streams import NO_LABEL, Chunk, Stream
from ..recordings.manifest import is_recording
from ..recordings.recording import read
from .dataset import Dataset, Split
from .pattern import find_files
from .trial import LABEL, SIGNAL, Trial, as_text, as_texts, constant_label, leading

Lookup = Mapping[str, Mapping[str, str]]
"""For each value of one field, the fields that it sets."""

_FILES = re.compile(r'^[ \t]*files[ \t]*=[ \t]*"[^"\r\n]*"', re.MULTILINE)


def load_dataset(
    path: str | os.PathLike[str],
    root: str | os.PathLike[str] | None = None,
    rate: float | str | None = None,
) -> Dataset:
    """The dataset that a file describes. No recording is opened until a trial is used.

    Its pattern starts from `root`, else from the file's own folder. `rate` overrides the file's.
    The folder of a recorded run is a dataset too, of one trial.
    """
    file = Path(path)
    if is_recording(file):
        if root is not None:
            raise FlowemgError(f"{file}: a recording holds its own files. Leave out --root.")
        return _recorded(file, rate)
    if file.is_dir():
        raise FlowemgError(
            f"{file}: this is a folder. Give a dataset file that describes it, with a line such "
            'as files = "{subject}/{label}_{repetition}.csv".'
        )
    with os_errors(file, "read"), error_context(file):
        table = parse_toml(_FILES.sub(_with_slashes, read_text(file)))
        reader_keys = list(inspect.signature(read).parameters)[1:]
        only_keys(table, ["files", "lookup", "split", *reader_keys])
        if not isinstance(table.get("files"), str):
            raise FlowemgError(
                "it needs one path pattern. Add a line such as "
                'files = "{subject}/{label}_{repetition}.csv".'
            )
        options = _read_options({k: table[k] for k in reader_keys if k in table}, rate)
        lookups = _lookups(table.get("lookup", {}))
        found = find_files(table["files"], file.parent if root is None else Path(root).expanduser())
        trials = [_trial(*item, lookups, options) for item in found.items()]
        targets = tuple(options.get("targets", ()))
        if "labels" in options or any(LABEL in trial.fields for trial in trials):
            targets = (LABEL, *targets)
        dataset = Dataset(trials, targets, origin=str(file), read_options=options)
        with error_context("[split]"):
            return replace(dataset, split=_split(table.get("split", {}), dataset.fields))


def _with_slashes(line: re.Match[str]) -> str:
    """TOML would refuse most of a Windows path's backslashes, and take some for tabs."""
    return re.sub(r"\\\\|\\(?!u[0-9a-fA-F]{4})", "/", line[0])


def _recorded(folder: Path, rate: float | str | None) -> Dataset:
    """Its only marker stream gives the labels, and any stream beside "emg" can be a target."""
    sources = read(folder, rate=rate).streams
    markers = [name for name, stream in sources.items() if stream.spec.form == "labels"]
    streams = read(folder, rate=rate, labels=markers[0]).streams if len(markers) == 1 else sources
    # Without an "emg" it is not known which is the signal, so the graph's source must name it.
    others = [name for name in streams if name != SIGNAL and (SIGNAL in streams or name == LABEL)]
    return Dataset([Trial({}, lambda: streams, str(folder))], tuple(others), origin=str(folder))


def _read_options(options: dict[str, Any], rate: float | str | None) -> dict[str, Any]:
    hints = get_type_hints(read)
    for key, value in options.items():
        with error_context(key):
            options[key] = hertz(value) if key == "rate" else checked(value, hints[key])
    if "rate" in options:  # in a dataset file it stands only where the files do not say
        options["nominal_rate"] = options.pop("rate")
    return options if rate is None else options | {"rate": hertz(rate)}


def _lookups(tables: object) -> dict[str, Lookup]:
    with error_context("[lookup]"):
        rows = checked(tables, Mapping[str, Mapping[str, Any]])

    def sets(field: str, entry: object) -> dict[str, str]:
        new = entry if isinstance(entry, dict) else {field: entry}
        with error_context(f"[lookup.{field}]"):
            return {k: as_text(checked(v, str | int | float)) for k, v in new.items()}

    return {
        field: {as_text(value): sets(field, entry) for value, entry in table.items()}
        for field, table in rows.items()
    }


def _look_up(field: str, value: str, lookup: Lookup, file: Path) -> Mapping[str, str]:
    if value not in lookup:
        raise FlowemgError(
            f'{file}: {field} = "{value}" is not in the table [lookup.{field}]. Add it there.'
        )
    return lookup[value]


def _trial(
    file: Path, fields: dict[str, str], lookups: Mapping[str, Lookup], options: Mapping[str, Any]
) -> Trial:
    has_column = "labels" in options
    for field, lookup in lookups.items():
        if field in fields:
            fields = fields | dict(_look_up(field, fields[field], lookup, file))
        elif not (field == LABEL and has_column):
            raise FlowemgError(
                f'[lookup.{field}]: there is no field "{field}". {suggest(field, fields)}'
            )

    def streams() -> Mapping[str, Stream]:
        opened = dict(read(file, **options).streams)
        markers = [stream for stream in opened.values() if stream.spec.form == "labels"]
        if len(markers) == 1:
            opened.setdefault(LABEL, replace(markers[0], spec=markers[0].spec.replace(name=LABEL)))
        if not has_column and LABEL in fields:
            opened[LABEL] = constant_label(fields[LABEL], leading(opened))
        elif LABEL in lookups and LABEL in opened:
            opened[LABEL] = _renamed(opened[LABEL], lookups[LABEL], file)
        return opened

    return Trial(fields, streams, str(file))


def _renamed(labels: Stream, lookup: Lookup, file: Path) -> Stream:
    @functools.cache
    def name(label: str) -> str:
        if label == NO_LABEL:
            return label
        return _look_up(LABEL, as_text(label), lookup, file).get(LABEL, label)

    def chunks() -> Iterator[Chunk]:
        for chunk in labels.chunks():
            yield Chunk(np.array([name(label) for label in chunk.data], object), chunk.times)

    return Stream(labels.spec.replace(classes=()), chunks, labels.notes)


def _split(given: object, fields: Sequence[str]) -> Split:
    table = checked(given, Mapping[str, Any])
    only_keys(table, [key.name for key in dataclass_fields(Split)])
    for key, value in table.items():
        with error_context(key):
            if key in ("train", "test"):
                picks = checked(value, Mapping[str, Sequence[str | int | float]])
                only_keys(picks, fields, "field")
                table[key] = {field: as_texts(values) for field, values in picks.items()}
            else:
                only_keys({checked(value, str): None}, fields, "field")
    if "leave_out" in table and table.keys() & {"train", "test"}:
        raise FlowemgError("leave_out cannot go with train or test. Keep one or the other.")
    return Split(**table)
