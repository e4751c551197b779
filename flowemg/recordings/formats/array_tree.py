"""What MATLAB, HDF5 and NPZ files have in common: a tree of named arrays."""

import math
from collections.abc import Iterator, Sequence
from posixpath import dirname
from typing import Any, Protocol

import numpy as np

from ...engine.streams import Array
from ..names import label_text
from ..table import Column, Table, block_rows

MAX_DEPTH = 12
"""How far down groups, cells and structures are followed."""


class Leaf(Protocol):
    """An array, in memory or on disk."""

    @property
    def shape(self) -> tuple[int, ...]: ...
    @property
    def dtype(self) -> np.dtype[Any]: ...
    def __getitem__(self, index: tuple[slice, ...], /) -> Array: ...


Tree = dict[str, Leaf]
"""Variables, fields, cells and attributes by their paths, as in "data/trial/1"."""
Part = tuple[Leaf, int, Sequence[Column]]
"""An array, its axis of time, and its columns."""


def cell_leaves(name: str, cells: list[tuple[str, Leaf]]) -> list[tuple[str, Leaf]]:
    """The leaves of a MATLAB cell array. One that holds only words is a single leaf."""
    if cells and all(dirname(p) == name and c.dtype.kind == "U" for p, c in cells):
        return [(name, np.concatenate([values_of(cell) for _, cell in cells]))]
    return cells


def side_by_side(parts: Sequence[Part], length: int) -> Table:
    """Arrays of `length` rows as one table."""
    columns = [column for _, _, some in parts for column in some]
    places = [(n, i) for n, (_, _, some) in enumerate(parts) for i in range(len(some))]

    def rows(n: int, span: slice) -> Array:
        leaf, axis, some = parts[n]
        if axis == 1:
            return leaf[:, span].T
        return leaf[(span,)].reshape(-1, len(some))

    def blocks(picked: Sequence[int], step: int = block_rows(len(columns))) -> Iterator[Array]:
        wanted = [places[column] for column in picked]
        for start in range(0, length, step):
            read = {n: rows(n, slice(start, start + step)) for n in dict(wanted)}
            yield np.stack([read[n][:, i] for n, i in wanted], 1)

    def numbers(picked: Sequence[int]) -> Iterator[Array]:
        return (np.ascontiguousarray(block, np.float64) for block in blocks(picked))

    numeric = [c for c, (n, _) in enumerate(places) if parts[n][0].dtype.kind in "biuf"]
    head = np.full((min(length, 32), len(columns)), np.nan)
    head[:, numeric] = next(blocks(numeric, 32))
    return Table(columns, numbers, lambda column: (b[:, 0] for b in blocks([column])), head)


def size_of(leaf: Leaf) -> int:
    return math.prod(leaf.shape)


def values_of(leaf: Leaf) -> Array:
    return np.ravel(leaf[(slice(None),) * len(leaf.shape)])


def words_of(leaf: Leaf) -> list[str]:
    return [label_text(value) for value in values_of(leaf)]
