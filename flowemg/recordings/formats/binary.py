"""Raw binary and NPY files: one array on disk, with or without a header."""

import math
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import IO, Any, Literal

import numpy as np

from ...base.errors import FlowemgError, warn
from ...engine.streams import Array
from ..damage import damaged
from ..limits import check_width
from ..table import Column, Contents, Hints, Table, block_rows

_NUMERIC = "biuf"
_LIKELY_CHANNELS = 512
"""A longer axis is rather taken for time."""


def open_raw(path: Path, hints: Hints) -> Contents:
    """Interleaved samples with no header."""
    name = hints.dtype or hints.default_dtype
    width = hints.channels or hints.default_channels
    if not name or not width:
        raise FlowemgError(
            "this is binary data that does not describe itself. If it holds raw samples, give "
            "their type and the channel count, as in --dtype int16 --channels 8."
        )
    check_width(width)
    dtype = _sample_type(name)
    size = path.stat().st_size
    rows, extra = divmod(size, dtype.itemsize * width)
    if extra:
        raise FlowemgError(
            f"its {size:,} bytes are no whole number of rows of {width} × {name}. "
            "Check --dtype and --channels, and that the file is not cut off."
        )
    assumed = []
    if not hints.dtype:
        assumed.append(f"--dtype {name}")
    if not hints.channels:
        assumed.append(f"--channels {width}")
    if assumed:
        warn(f"{path} does not state its layout, so it takes the model's: {' '.join(assumed)}.")

    def load() -> Array:
        return np.memmap(path, dtype, "r", shape=(rows, width))

    notes = [f"Read as raw {name}, {width} values to a row."]
    return _table(load, [Column()] * width, notes, peek=False)


def _sample_type(name: str) -> np.dtype[Any]:
    try:
        dtype = np.dtype(name)
        if dtype.kind in "iuf":
            return dtype
    except (TypeError, ValueError, SyntaxError):
        pass
    raise FlowemgError(
        f'"{name}" is not a sample type. Give --dtype one such as int16, float32, '
        'or ">i2" for big-endian.'
    )


def open_npy(path: Path, hints: Hints) -> Contents:
    """An array of (time,) or (time, channel), or a record for each row."""
    with path.open("rb") as file:
        shape, order, dtype = npy_header(file, path.stat().st_size, path)
        offset = file.tell()
    if dtype.hasobject:
        raise FlowemgError("it holds pickled objects, which are never loaded. Save plain numbers.")
    if dtype.names and len(shape) == 1 and not any(dtype[name].shape for name in dtype.names):
        columns = [
            Column.headed(name, unusable="" if dtype[name].kind in _NUMERIC else "no numbers")
            for name in dtype.names
        ]
    elif dtype.kind not in _NUMERIC or len(shape) not in (1, 2):
        raise FlowemgError(
            f"it holds {dtype} in the shape {shape}. Save real numbers as (time, channel)."
        )
    else:
        if len(shape) == 1:
            shape = (shape[0], 1)
        rows, width = shape
        if 0 < rows < width and (width > _LIKELY_CHANNELS or rows == hints.channels):
            warn(f"{path} has the shape {shape}, which is taken for (channel, time).")
            shape = (width, rows)
            order = "C" if order == "F" else "F"  # the same bytes, read as their transpose
        check_width(shape[1])
        columns = [Column()] * shape[1]
    if min(shape) < 1:
        raise FlowemgError("it holds no samples. Give another file.")
    return _table(lambda: np.memmap(path, dtype, "r", offset, shape, order), columns, [], peek=True)


def npy_header(
    file: IO[bytes], size: int, place: object
) -> tuple[tuple[int, ...], Literal["C", "F"], np.dtype[Any]]:
    """The shape, order and type of the array in `file`, checked against its `size` in bytes."""
    with damaged("NPY"):
        if np.lib.format.read_magic(file) == (1, 0):
            shape, by_column, dtype = np.lib.format.read_array_header_1_0(file)
        else:
            shape, by_column, dtype = np.lib.format.read_array_header_2_0(file)
        if min(shape, default=0) < 0:
            raise ValueError(f"{shape} is no shape")
    spare = 0 if dtype.hasobject else size - file.tell() - math.prod(shape) * dtype.itemsize
    if spare < 0:
        raise FlowemgError(f"it is cut off inside an array of the shape {shape}. Copy it again.")
    if spare:
        warn(f"{place}: {spare:,} bytes follow the array of the shape {shape}, and are left out.")
    return shape, "F" if by_column else "C", dtype


def _table(
    load: Callable[[], Array], columns: Sequence[Column], notes: Sequence[str], peek: bool
) -> Contents:
    def blocks(picked: Sequence[int], rows: int, dtype: type | None) -> Iterator[Array]:
        start = 0
        length = 1  # until the first mapping tells
        while start < length:
            # Mapped anew for each block, or every page that was read would stay resident.
            try:
                whole = np.asarray(load())
            except ValueError:
                raise FlowemgError("it became shorter while it was open. Read it again.") from None
            part = whole[start : start + rows]
            length = len(whole)
            names = whole.dtype.names
            block = np.stack([part[names[i]] for i in picked], 1) if names else part[:, picked]
            start += rows
            yield np.ascontiguousarray(block, dtype)

    step = block_rows(len(columns))
    head = None
    if peek:
        usable = [i for i, column in enumerate(columns) if not column.unusable]
        first = next(blocks(usable, 32, np.float64)) if usable else np.empty((0, 0))
        head = np.full((len(first), len(columns)), np.nan)
        head[:, usable] = first
    table = Table(
        columns,
        lambda picked: blocks(picked, step, np.float64),
        lambda column: (block[:, 0] for block in blocks([column], step, None)),
        head,
        notes=notes,
    )
    return Contents([table])
