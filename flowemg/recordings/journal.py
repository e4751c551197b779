"""A Parquet file that can be read while it grows, and after its writer was killed.

Parquet is unreadable until its footer is written. So until then X.parquet is three files:

| X.parquet.part | the row groups so far |
| X.parquet.index | for each group, where it lies, and the footer that it would have alone |
| X.parquet.N.tail | the rows that came after the first N groups |

The last two are Arrow IPC streams, only ever appended to, whose torn ends are ignored.
"""

import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from .formats.parquet import opened
from .table import block_rows

GROUP_BYTES, GROUP_ROWS, GROUP_BATCHES = 1 << 24, 1 << 18, 3000
"""Larger groups would leave more to do at the close; smaller ones would swell the footer."""
_MAGIC = b"PAR1"
_INDEX = pa.schema({"start": pa.int64(), "size": pa.int64(), "footer": pa.binary()})

Batches = Callable[[], Iterator[Any]]
"""Starts a pass over a table's record batches."""


def _beside(path: Path, ending: str) -> Path:
    return path.with_name(f"{path.name}.{ending}")


def _append(path: Path, batch: Any) -> None:
    with path.open("ab") as file:
        if not file.tell():
            file.write(batch.schema.serialize())
        file.write(batch.serialize())


def force(path: Path) -> None:
    """Have a file, or a folder's list of names, outlast a power cut."""
    is_folder = path.is_dir()
    try:
        descriptor = os.open(path, os.O_RDONLY if is_folder else os.O_WRONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError:
        if not is_folder:  # Windows and some network disks cannot do folders
            raise


def _whole_batches(path: Path) -> list[Any]:
    try:
        content = path.read_bytes()
    except FileNotFoundError:
        return []
    batches = []
    with suppress(pa.ArrowException, OSError):
        for batch in pa.ipc.open_stream(content):
            batches.append(batch)
    return batches


class Journal:
    """Writes one table. What was appended outlasts the process."""

    def __init__(self, path: Path, schema: Any) -> None:
        self.schema = schema
        self._path = path
        self._groups = self._bytes = self._rows = self._batches = 0
        self._file = pa.OSFile(str(_beside(path, "part")), "wb")
        self._writer = self._parquet(self._file)

    def _parquet(self, sink: Any) -> Any:
        coded = [field.name for field in self.schema if not pa.types.is_floating(field.type)]
        return pq.ParquetWriter(
            sink, self.schema, compression="none", use_dictionary=coded, write_statistics=False
        )

    @property
    def _tail(self) -> Path:
        return _beside(self._path, f"{self._groups}.tail")

    @property
    def fullness(self) -> float:
        """From 1 on, the tail is due to be sealed."""
        shares = self._bytes / GROUP_BYTES, self._rows / GROUP_ROWS, self._batches / GROUP_BATCHES
        return max(shares)

    def append(self, columns: list[Any]) -> None:
        batch = pa.record_batch(columns, schema=self.schema)
        _append(self._tail, batch)
        self._bytes += 8 * len(batch) * len(columns)
        self._rows += len(batch)
        self._batches += 1

    def force(self) -> None:
        """Put what was appended on the disk. Another thread may append meanwhile, but not seal."""
        if self._rows:
            force(self._tail)
            force(self._path.parent)

    def _write_tail(self, *writers: Any) -> None:
        with pa.OSFile(str(self._tail)) as file:
            batches = pa.ipc.open_stream(file)
            pieces = []
            # Each column of a batch costs about 300 bytes, however few its rows.
            while some := list(islice(batches, 100)):
                pieces.append(pa.Table.from_batches(some).combine_chunks())
        table = pa.concat_tables(pieces)
        for writer in writers:
            writer.write_table(table, len(table))

    def seal(self) -> None:
        """Turn the tail into a row group."""
        start = self._file.tell()
        tail = self._tail
        alone = pa.BufferOutputStream()
        with self._parquet(alone) as twin:  # a group's bytes are the same wherever it lies
            self._write_tail(self._writer, twin)
        size = self._file.tell() - start
        entry = [[start], [size], [alone.getvalue()[len(_MAGIC) + size :].to_pybytes()]]
        # Each copy is on the disk before anything points to it, and before the older one goes.
        os.fsync(self._file.fileno())
        index = _beside(self._path, "index")
        _append(index, pa.record_batch(entry, _INDEX))
        force(index)
        force(index.parent)
        self._groups += 1
        self._bytes = self._rows = self._batches = 0
        tail.unlink()
        pa.default_memory_pool().release_unused()  # or Arrow keeps several groups' worth for good

    def finish(self) -> None:
        """Leave one plain Parquet file."""
        if self._rows:
            self._write_tail(self._writer)
        self._writer.close()
        os.fsync(self._file.fileno())
        self._file.close()
        _beside(self._path, "part").rename(self._path)
        force(self._path.parent)
        self._tail.unlink(missing_ok=True)
        _beside(self._path, "index").unlink(missing_ok=True)

    def release(self) -> None:
        """Let go of the files, finished or not."""
        with suppress(OSError, pa.ArrowException), self._file:
            self._writer.close()
        self._writer.is_open = False  # or it would try again when it is collected


def finished_batches(source: Any) -> Iterator[Any]:
    with opened(source) as file:
        size = block_rows(file.metadata.num_columns)
        for group in range(file.num_row_groups):
            yield from file.iter_batches(size, [group], use_threads=False)


def snapshot(path: Path) -> Batches:
    """The table as it is now, whatever its writer does next. Nothing is written."""
    index = _beside(path, "index")
    groups = _whole_batches(index)
    while True:
        tail = _whole_batches(_beside(path, f"{len(groups)}.tail"))
        latest = _whole_batches(index)
        if latest == groups:  # else the tail was sealed, and perhaps removed, while it was read
            break
        groups = latest
    if path.exists():
        return partial(finished_batches, path)

    def batches() -> Iterator[Any]:
        for group in groups:
            start, size, footer = (column[0].as_py() for column in group.columns)
            yield from finished_batches(pa.BufferReader(_MAGIC + _cut(path, start, size) + footer))
        yield from tail

    return batches


def _cut(path: Path, start: int, size: int) -> bytes:
    try:
        file = _beside(path, "part").open("rb")
    except FileNotFoundError:  # it was finished meanwhile
        file = path.open("rb")
    with file:
        file.seek(start)
        return file.read(size)
