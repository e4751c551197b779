"""Writes a graph's outputs, or a recording's streams, to CSV or Parquet."""

import csv
import io
import os
import re
from collections.abc import Hashable, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from ..base.errors import FlowemgError, warn
from ..base.files import os_errors, replacing
from ..engine.streams import Array, Chunk, Spec, gather
from .names import UNIT
from .text.layout import is_number

_BATCH_CHUNKS = 1024
_BATCH_VALUES = 1 << 19


class _AbandonedError(Exception):
    """Unwinds the files of a failed run, without its own error being blamed on them."""


def guarded(text: str) -> str:
    """Text that a spreadsheet shows as it is, and never runs as a formula."""
    # Text such as '=1 gets another apostrophe, since `unguarded` takes one off in reading.
    risky = re.match(r"'*\s*[=+\-@]", text) and not (is_number(text) and text[-1].isdigit())
    return f"'{text}" if risky else text


class _File:
    """The outputs of one clock, gathered into batches."""

    def __init__(self, path: Path, specs: Mapping[str, Spec], as_recording: bool) -> None:
        self.path = path
        self._specs = specs
        self._is_csv = path.suffix.lower() == ".csv"
        self._held: dict[str, list[Chunk]] = {name: [] for name in specs}
        self._chunks = self._values = 0
        time = self._headed("time", "s") if as_recording and self._is_slow() else "time"
        fields = [pa.field(time, pa.float64(), metadata={"unit": "s"})]
        for name, spec in specs.items():
            if spec.window:
                raise FlowemgError(
                    f'{path}: the output "{name}" is windows, which do not fit in a table. '
                    "Add a features node after it, or choose others with --outputs."
                )
            if spec.classes is not None:
                fields.append(pa.field(name, pa.string()))
                continue
            if as_recording:
                names = [self._headed(channel, spec.unit) for channel in spec.channels]
            elif len(spec.channels) > 1:
                names = [f"{name}.{channel}" for channel in spec.channels]
            else:
                names = [name]
            unit = {"unit": spec.unit} if spec.unit else None
            for column in names:
                fields.append(pa.field(column, pa.float64(), metadata=unit))
        self._schema = pa.schema(fields)
        if len(set(self._schema.names)) < len(fields):
            raise FlowemgError(f"{path}: two columns would share a name. Rename an output.")

    def _is_slow(self) -> bool:
        """Whether times with no unit could be taken for milliseconds."""
        return any(spec.rate and spec.rate < 5 for spec in self._specs.values())

    def _headed(self, name: str, unit: str | None) -> str:
        """CSV has no place for a unit but the heading."""
        if not (self._is_csv and unit):
            return name
        if UNIT.fullmatch(unit):
            return f"{name} ({unit})"
        warn(f'{self.path}: the unit "{unit}" is left out of its headings. Parquet keeps it.')
        return name

    def open(self, stack: ExitStack, scratch: Path) -> None:
        stack.enter_context(os_errors(self.path, "write"))
        file = stack.enter_context(scratch.open("wb"))
        if self._is_csv:
            header = io.StringIO()
            csv.writer(header, lineterminator="\n").writerow(map(guarded, self._schema.names))
            file.write(header.getvalue().encode())
            options = pyarrow.csv.WriteOptions(include_header=False)
            writer = pyarrow.csv.CSVWriter(file, self._schema, write_options=options)
        else:
            labels = [name for name, spec in self._specs.items() if spec.classes is not None]
            writer = pyarrow.parquet.ParquetWriter(file, self._schema, use_dictionary=labels)
        self._writer = stack.enter_context(writer)

    def add(self, results: Mapping[str, Chunk]) -> None:
        for name, held in self._held.items():
            if chunk := results.get(name):
                held.append(chunk)
                self._chunks += 1
                self._values += chunk.data.size
        if self._chunks >= _BATCH_CHUNKS or self._values >= _BATCH_VALUES:
            self.flush(final=False)

    def flush(self, final: bool) -> None:
        chunks = {name: gather(held, self._specs[name]) for name, held in self._held.items()}
        # An output behind a join can trail the others, whose newest rows then wait for it.
        ends = [chunk.times[-1] if chunk else -np.inf for chunk in chunks.values()]
        for name, chunk in chunks.items():
            ready = len(chunk) if final else int(chunk.times.searchsorted(min(ends), "right"))
            chunks[name] = chunk[:ready]
            self._held[name] = [chunk[ready:]]
        self._chunks = self._values = 0
        times = next(iter(chunks.values())).times
        if not all(np.array_equal(chunk.times, times) for chunk in chunks.values()):
            times = np.unique(np.concatenate([chunk.times for chunk in chunks.values()]))
        columns: list[Any] = [times]
        for name, chunk in chunks.items():
            data = chunk.data
            if len(chunk) != len(times):
                data = self._specs[name].blank(len(times))
                data[times.searchsorted(chunk.times)] = chunk.data
            columns += list(data.T) if data.ndim == 2 else [self._labels(data)]
        if len(times):
            self._writer.write_table(pa.table(columns, schema=self._schema))

    def _labels(self, data: Array) -> list[str]:
        shown = {name: guarded(name) if self._is_csv else str(name) for name in set(data)}
        return [shown[name] for name in data]


class OutputWriter:
    """A context manager that writes results, and keeps the files only if all went well.

    Outputs with equal `clocks` share a file: the first output's is `path`, and any other is
    STEM.OUTPUT.EXT. With `as_recording`, columns have their channels' own names, and units.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        outputs: Mapping[str, Spec],
        clocks: Mapping[str, Hashable],
        *,
        as_recording: bool = False,
    ) -> None:
        first = Path(path)
        if first.suffix.lower() not in (".csv", ".parquet"):
            raise FlowemgError(f"{path}: its format is not known. End it in .csv or .parquet.")
        groups: dict[Hashable, dict[str, Spec]] = {}
        for name, spec in outputs.items():
            groups.setdefault(clocks[name], {})[name] = spec
        self._files: list[_File] = []
        for specs in groups.values():
            tag = re.sub(r'[\\/:*?"<>|]', "_", next(iter(specs)))
            other = first.with_name(f"{first.stem}.{tag}{first.suffix}")
            self._files.append(_File(other if self._files else first, specs, as_recording))
        self.paths = [file.path for file in self._files]

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            # In two rounds, so that every file is whole before any takes an old one's place.
            scratches = [stack.enter_context(replacing(file.path)) for file in self._files]
            for file, scratch in zip(self._files, scratches, strict=True):
                file.open(stack, scratch)
            self._stack = stack.pop_all()
        return self

    def write(self, results: Mapping[str, Chunk]) -> None:
        for file in self._files:
            with os_errors(file.path, "write"):
                file.add(results)

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        with suppress(_AbandonedError), self._stack:
            if error:
                raise _AbandonedError
            for file in self._files:
                with os_errors(file.path, "write"):
                    file.flush(final=True)
