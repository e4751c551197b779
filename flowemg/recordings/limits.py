"""How large a file may be, or say that it is. Checked before the memory is asked for."""

from ..base.errors import FlowemgError
from ..base.limits import MAX_CHANNELS

MAX_FILE_COLUMNS = 2 * MAX_CHANNELS
"""Some exports give each channel a column of times."""
MAX_LINE_LENGTH = 1_000_000
MAX_LOADED_BYTES = 8_000_000_000
MAX_INFLATION = 100
FREE_BYTES = 250_000_000
"""Content of over FREE_BYTES may be only so many times its file. Signals pack less than tenfold."""


def check_width(columns: int) -> None:
    if columns > MAX_FILE_COLUMNS:
        raise FlowemgError(
            f"it has {columns:,} columns, and the limit is {MAX_FILE_COLUMNS:,}. "
            "Give a row for each sample and a column for each channel."
        )


def check_inflation(content: float, stored: int) -> None:
    """Refuse `content` bytes that are said to come from a file of `stored` bytes."""
    limit = max(FREE_BYTES, MAX_INFLATION * stored)
    if content > limit:
        raise FlowemgError(
            f"it would unpack to over {limit / 1e6:,.0f} MB, the limit for a file of {stored:,} "
            "bytes. Unless it is damaged, save it without compression."
        )


def check_loadable(stored: int, content: float = 0) -> None:
    """For a format that is read whole: refuse a file, or its unpacked `content`, if too large."""
    check_inflation(content, stored)
    if max(content, stored) > MAX_LOADED_BYTES:
        raise FlowemgError(
            f"this format is read whole, up to {MAX_LOADED_BYTES / 1e9:g} GB, and it holds more. "
            "Split it, or save it as Parquet, EDF or HDF5."
        )
