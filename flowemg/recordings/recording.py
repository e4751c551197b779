"""Opens a file or a recorded run as named streams."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..base.errors import FlowemgError, listed
from ..base.units import RATE_TOLERANCE, hertz
from ..engine.streams import Event, Stream
from .damage import reading
from .formats import open_contents
from .manifest import EVENTS
from .meaning.roles import Pick
from .meaning.selection import file_streams
from .meaning.table_streams import common_unit
from .meaning.timing import Rates
from .meaning.views import find_signal, remaining_views, target_views, with_channels
from .recorded_run import RecordedRun, owning_folder
from .table import Column, Hints


@dataclass(frozen=True)
class Recording:
    """An opened file or folder. Its samples stay on disk until a stream is read."""

    path: Path
    streams: Mapping[str, Stream]
    cycles: Callable[[], Iterator[Mapping[str, Sequence[Event]]]] | None = None
    """For a recorded run: the events of each stream, cycle by cycle as the graph got them."""
    outputs: Mapping[str, Stream] = field(default_factory=dict)
    """For a recorded run: what its graph gave."""
    run: RecordedRun | None = None
    """For a recorded run: when it started, what befell it, and whether it was finished."""

    def to_arrow(self) -> dict[str, Any]:
        """A pyarrow Table for each stream and output, since each has its own times."""
        return {name: s.to_arrow() for name, s in {**self.outputs, **self.streams}.items()}

    def to_pandas(self) -> dict[str, Any]:
        """A DataFrame for each stream and output, indexed by time."""
        return {name: s.to_pandas() for name, s in {**self.outputs, **self.streams}.items()}


def read(
    path: str | os.PathLike[str],
    *,
    stream: Pick | None = None,
    rate: float | str | None = None,
    nominal_rate: float | str | None = None,
    default_rate: float | str | None = None,
    channels: int | Sequence[Pick] | None = None,
    default_channels: int | None = None,
    dtype: str | None = None,
    default_dtype: str | None = None,
    columns: Sequence[str] | None = None,
    labels: Pick | None = None,
    targets: Mapping[str, Sequence[Pick]] | None = None,
    unit: str | None = None,
) -> Recording:
    """Open a file or a recorded run as named streams, on one clock.

    A file's signal is the stream "emg", and its other streams and events keep their names.
    A recorded run's streams are its sources.

    stream: which stream is the signal, by name or position from 1. `rate`, `channels`,
        `columns` and `unit` apply to it.
    rate: the sampling rate, whatever the file says.
    nominal_rate: the sampling rate, unless the file says otherwise.
    channels: a count, which a raw file needs and any other is checked against; or the signals
        to take, by name, glob pattern or position among the signals, from 1.
    dtype: the sample type of a raw file, such as "int16" or ">i2".
    columns: a name for each column of the file.
    labels: the events, or the column by name or position in the file, for the stream "label".
    targets: further numeric streams, each a whole stream or columns by name or position.
    unit: the unit of the signals.
    default_rate, default_channels, default_dtype: a model's, used with a warning where neither
        the file nor the caller says.
    """
    file = Path(path)
    targets = targets or {}
    count = int(channels) if isinstance(channels, int | np.integer) else None
    picks = channels if isinstance(channels, Sequence) else None
    with reading(file):
        if count is not None and count < 1:
            raise FlowemgError(f"--channels {count} is too few. Give at least one.")
        rates = Rates(_hertz(rate), _hertz(nominal_rate), _hertz(default_rate))
        if folder := owning_folder(file):
            if dtype or columns:
                raise FlowemgError("a recording states its layout. Leave out dtype and columns.")
            return _recorded(file, folder, rates.given, stream, channels, labels, targets, unit)
        width = len(columns) if columns else count
        asked = None if stream is None else str(stream)
        wanted = [str(pick) for some in targets.values() for pick in np.atleast_1d(some)]
        hints = Hints(dtype, width, default_dtype, default_channels, asked, rates.expected, wanted)
        contents = open_contents(file, hints)
        streams = file_streams(file, contents, rates, stream, picks, labels, targets, unit, columns)
        have = streams["emg"].spec.channels if "emg" in streams else ()
        # For a raw file the count is that of its columns, some of which may be labels or targets.
        raw = dtype and contents.tables and count == len(contents.tables[0].columns)
        if count not in (None, len(have)) and not raw:
            raise FlowemgError(
                f"it has {len(have)} channels ({listed(have)}), not {count}. "
                "Correct --channels, or list those to take."
            )
    return Recording(file, streams)


def _hertz(rate: float | str | None) -> float | None:
    return None if rate is None else hertz(rate)


def _recorded(
    path: Path,
    folder: Path,
    rate: float | None,
    stream: Pick | None,
    channels: int | Sequence[Pick] | None,
    labels: Pick | None,
    targets: Mapping[str, Sequence[Pick]],
    unit: str | None,
) -> Recording:
    run = RecordedRun(folder)
    specs = {name: stream.spec for name, stream in run.sources.items()}
    tables = run.manifest.sources | run.manifest.outputs
    # The folder or its events stand for the whole run, and one table's file for that table alone.
    meant = [
        name for name, t in tables.items() if path in (folder, folder / EVENTS, folder / t.file)
    ]
    learned = target_views(specs, labels, targets)
    views = {name: view for name, view in remaining_views(specs, learned).items() if name in meant}
    signals = [name for name, view in views.items() if view.spec.form == "numbers"]
    if stream is not None:
        chosen = views.pop(find_signal(stream, signals))
        views["emg"] = replace(chosen, spec=chosen.spec.replace(name="emg"))
        signals = ["emg"]
    if signals:
        name = "emg" if "emg" in signals else signals[0]
        view = views[name] if channels is None else with_channels(views[name], channels)
        if rate and abs(rate - (view.spec.rate or 0)) > RATE_TOLERANCE * rate:
            raise FlowemgError(
                f'"{name}" was recorded as {view.spec}, and keeps its times. Leave out --rate.'
            )
        stated = common_unit(path, [Column(name, view.spec.unit)], unit)
        views[name] = replace(view, spec=view.spec.replace(unit=stated))
    views |= learned

    def cycles() -> Iterator[Mapping[str, Sequence[Event]]]:
        for cycle in run.cycles({view.source for view in views.values()}):
            yield {name: view.events(cycle) for name, view in views.items()}

    streams = {name: view.stream(run.sources) for name, view in views.items()}
    outputs = {name: stream for name, stream in run.outputs.items() if name in meant}
    return Recording(path, streams, cycles, outputs, run)
