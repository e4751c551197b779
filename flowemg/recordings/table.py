"""What a format hands over: columns that can be read piece by piece, with no meaning yet."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..engine.streams import Array, Chunk
from .names import UNIT

BLOCK_VALUES = 1 << 17
"""About how many values are read at once."""


@dataclass(frozen=True)
class Column:
    name: str = ""
    unit: str | None = None
    unusable: str = ""
    """Why it is no signal, such as "text"; empty for numbers."""

    @classmethod
    def headed(cls, heading: str, unit: str | None = None, unusable: str = "") -> "Column":
        """A column whose heading may end in its unit, as in "EMG1 (mV)"."""
        match = re.fullmatch(r"(.+?)\s*[(\[]\s*(.+?)\s*[)\]]", heading.strip())
        if match and UNIT.fullmatch(match[2]):
            heading, unit = match[1], match[2]
        return cls(heading.strip(), None if unit in ("", "-") else unit, unusable)


@dataclass(frozen=True)
class Table:
    columns: Sequence[Column]
    numbers: Callable[[Sequence[int]], Iterator[Array]]
    """A pass over some columns, in float64 blocks of (row, column) in C order."""
    cells: Callable[[int], Iterator[Array]]
    """A pass over one column, whatever it holds."""
    head: Array | None = None
    """The first rows as numbers, where they must tell a time or an index from a signal."""
    rate: float | None = None
    """The rate that the file states."""
    notes: Sequence[str] = ()
    name: str = ""
    """Its stream. The first table is "emg", and also answers to this name."""
    start: float = 0.0
    """When its first row was taken, in seconds on the file's clock."""
    plain: bool = False
    """Whether every column is a signal, so that none is taken for time, index or labels."""
    stamps: Array | None = None
    """Each row's seconds since `start`, from a device whose own clock may jitter and drift."""

    @classmethod
    def of(
        cls, array: Array, columns: Sequence[Column], rate: float | None = None, **fields: Any
    ) -> "Table":
        """A table of an array of (time, channel)."""

        def blocks(picked: Sequence[int]) -> Iterator[Array]:
            step = block_rows(len(columns))
            return (array[row : row + step][:, picked] for row in range(0, len(array), step))

        return cls(
            columns,
            lambda picked: (np.ascontiguousarray(block, np.float64) for block in blocks(picked)),
            lambda column: (block[:, 0] for block in blocks([column])),
            rate=rate,
            **fields,
        )

    def with_computed(self, column: int, values: Callable[[], Iterator[Array]]) -> "Table":
        """This table with other numbers in one column. They come in the table's own blocks."""

        def numbers(picked: Sequence[int]) -> Iterator[Array]:
            if column not in picked:
                return self.numbers(picked)
            if len(picked) == 1:
                return (block[:, None] for block in values())
            others = self.numbers([other for other in picked if other != column])
            pairs = zip(others, values(), strict=True)
            return (np.insert(block, picked.index(column), new, axis=1) for block, new in pairs)

        return replace(self, numbers=numbers)


@dataclass(frozen=True)
class Contents:
    """All that a file holds."""

    tables: Sequence[Table]
    """The EMG first."""
    events: Mapping[str, Chunk] = field(default_factory=dict)
    """Rows of labels, in seconds on the file's clock."""
    ambiguous: bool = False
    """Whether nothing tells which table is the EMG."""


@dataclass(frozen=True)
class Hints:
    """What the caller knows about a file that does not describe itself."""

    dtype: str | None = None
    channels: int | None = None
    default_dtype: str | None = None
    default_channels: int | None = None
    stream: str | None = None
    """The stream asked for, which in a file of named arrays may be any of them."""
    rate: float | None = None
    targets: Sequence[str] = ()
    """The columns that are asked for as targets."""


@dataclass(frozen=True)
class Format:
    name: str
    suffixes: tuple[str, ...]
    recognises: Callable[[bytes], bool]
    """Given the file's first 4096 bytes."""
    open: Callable[[Path, Hints], Contents]


def block_rows(width: int) -> int:
    return max(1, BLOCK_VALUES // width)
