"""Rows as Arrow tables and pandas data frames."""

from typing import Any

import numpy as np
import pyarrow as pa

from ..base.errors import FlowemgError, needs_extra
from .streams import NO_LABEL, Chunk, Spec, numbered


def to_arrow(rows: Chunk, spec: Spec | None) -> Any:
    data = rows.data
    if spec and spec.blank().shape[1:] != data.shape[1:]:
        raise FlowemgError(f"rows of the shape {data.shape} are not {spec}. Pass their own spec.")
    if data.ndim == 1:
        names: tuple[str, ...] = ("label",)
        columns = [pa.array(data, pa.string(), mask=data == NO_LABEL)]
    else:
        names = spec.channels if spec else numbered(data.shape[-1])
        columns = [pa.array(channel.ravel()) for channel in np.moveaxis(data, -1, 0)]
    if data.ndim == 3:
        columns = [pa.FixedSizeListArray.from_arrays(column, data.shape[1]) for column in columns]
    unit = {"unit": spec.unit} if spec and spec.unit else None
    fields = [pa.field("time", pa.float64(), metadata={"unit": "s"})]
    fields += [pa.field(n, c.type, metadata=unit) for n, c in zip(names, columns, strict=True)]
    rate = {"rate": str(spec.rate)} if spec and spec.rate else None
    return pa.table([rows.times, *columns], schema=pa.schema(fields, rate))


def to_pandas(rows: Chunk, spec: Spec | None) -> Any:
    with needs_extra("pandas", "A data frame"):
        import pandas

    frame = to_arrow(rows, spec).remove_column(0).to_pandas()
    frame.index = pandas.Index(rows.times, name="time", copy=True)
    frame.attrs = {"rate": spec.rate, "unit": spec.unit} if spec else {}
    return frame
