"""Rows as Arrow tables and pandas data frames. Both libraries are slow to import, so they wait."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .errors import needs_extra


def to_arrow(
    data: NDArray[Any],
    times: NDArray[Any],
    channels: Sequence[str],
    rate: float | None,
    unit: str | None,
) -> Any:
    """A column "time", then "label" or one for each channel. An empty label becomes null."""
    import pyarrow as pa

    if data.ndim == 1:
        channels = ["label"]
        columns = [pa.array(data, pa.string(), mask=data == "")]
    else:
        columns = [pa.array(channel.ravel()) for channel in np.moveaxis(data, -1, 0)]
    if data.ndim == 3:
        columns = [pa.FixedSizeListArray.from_arrays(column, data.shape[1]) for column in columns]
    fields = [pa.field("time", pa.float64(), metadata={"unit": "s"})]
    for name, column in zip(channels, columns, strict=True):
        fields.append(pa.field(name, column.type, metadata={"unit": unit} if unit else None))
    schema = pa.schema(fields, {"rate": str(rate)} if rate else None)
    return pa.table([times, *columns], schema=schema)


def to_pandas(table: Any, attrs: dict[str, Any]) -> Any:
    """A table from `to_arrow` as a data frame, indexed by time."""
    with needs_extra("pandas", "A data frame"):
        import pandas

    frame = table.remove_column(0).to_pandas()
    frame.index = pandas.Index(table.column(0).to_numpy(), name="time", copy=True)
    frame.attrs = attrs
    return frame
