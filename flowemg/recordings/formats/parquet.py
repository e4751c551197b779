"""Parquet files."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ...base.errors import FlowemgError
from ...engine.streams import Array
from ..limits import check_inflation
from ..table import Column, Contents, Hints, Table, block_rows

_DAMAGED = "this Parquet file is cut off or damaged. Copy it again."


@contextmanager
def opened(source: Any) -> Iterator[Any]:
    try:
        # Without a buffer size, pyarrow loads a whole row group, which may be the whole file.
        with pq.ParquetFile(source, pre_buffer=False, buffer_size=1 << 16) as file:
            yield file
    except (FileNotFoundError, PermissionError):
        raise
    except (pa.ArrowException, OSError, UnicodeDecodeError):
        raise FlowemgError(_DAMAGED) from None


def check_footer(path: Path, footer: Any) -> None:
    groups = [footer.row_group(n) for n in range(footer.num_row_groups)]
    if footer.num_rows != sum(group.num_rows for group in groups):
        raise FlowemgError(_DAMAGED)
    pages = sum(group.total_byte_size for group in groups)
    # A run of equal values takes no room in a page, however long it is.
    check_inflation(max(pages, 8 * footer.num_rows * footer.num_columns), path.stat().st_size)


def _column(field: Any) -> Column:
    kind = field.type
    types = pa.types
    if types.is_timestamp(kind) or types.is_duration(kind):
        return Column(field.name, kind.unit)
    numeric = types.is_integer(kind) or types.is_floating(kind) or types.is_decimal(kind)
    unit = (field.metadata or {}).get(b"unit", b"").decode(errors="replace")
    return Column.headed(field.name, unit, "" if numeric else "no numbers")


def _floats(values: Any) -> Array:
    if pa.types.is_temporal(values.type):
        values = values.cast(pa.int64())
    return np.asarray(values.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))


def open_parquet(path: Path, hints: Hints) -> Contents:
    with opened(path) as file:
        check_footer(path, file.metadata)
        schema = file.schema_arrow
        rows = file.metadata.num_rows
    if not rows:
        raise FlowemgError("it has a header but no rows. Give another file.")
    names = schema.names
    if len(set(names)) < len(names):
        raise FlowemgError("two of its columns have the same name. Give each its own.")

    def batches(picked: Sequence[int]) -> Iterator[list[Any]]:
        wanted = [names[i] for i in picked]
        with opened(path) as file:
            for group in range(file.num_row_groups):
                size = block_rows(len(picked))
                left = file.metadata.row_group(group).num_rows
                for batch in file.iter_batches(size, [group], wanted, use_threads=False):
                    left -= len(batch)
                    yield [batch.column(name) for name in wanted]
                if left:
                    raise FlowemgError(_DAMAGED)

    def numbers(picked: Sequence[int]) -> Iterator[Array]:
        for batch in batches(picked):
            yield np.stack([_floats(values) for values in batch], axis=1)

    def cells(column: int) -> Iterator[Array]:
        for (values,) in batches([column]):
            yield values.to_numpy(zero_copy_only=False)

    return Contents([Table([_column(field) for field in schema], numbers, cells)])
