"""HDF5 files, and MATLAB's v7.3 files, which are HDF5 with the axes reversed."""

import io
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...base.errors import needs_extra, warn
from ...engine.streams import Array
from ..damage import damaged
from ..limits import check_inflation
from ..table import Contents, Hints
from .array_tree import MAX_DEPTH, Leaf, cell_leaves
from .named_arrays import find_contents

_SMALL = 4096
"""Arrays of up to so many values are read at once."""


def is_hdf5(start: bytes) -> bool:
    return any(start.startswith(b"\x89HDF\r\n\x1a\n", at) for at in (0, 512, 1024, 2048))


def open_hdf5(path: Path, hints: Hints) -> Contents:
    with needs_extra("formats", "Reading HDF5 or MATLAB v7.3"):
        import h5py
    with damaged("HDF5"), _HeapChecked(path) as raw, h5py.File(raw, "r") as file:
        reader = _Hdf5Reader(path.absolute())
        tree = dict(reader.leaves(file, ""))
    return find_contents(tree, hints, reader.notes)


class _HeapChecked(io.FileIO):
    """Looks at each heap of texts as libhdf5 reads it, since an entry of no size makes it spin."""

    def readinto(self, buffer: Any) -> int:
        start = self.tell()
        count = super().readinto(buffer) or 0
        if bytes(buffer[:5]) == b"GCOL\1":
            at = 16
            end = self._number(start + 8, 8)
            while at + 16 <= end:
                index, size = self._number(start + at, 2), self._number(start + at + 8, 8)
                # Entries are padded to 8 bytes. Entry 0 is the free space, and counts its header.
                step = 16 + size + -size % 8 if index else size
                if not 0 < step <= end - at:
                    raise ValueError("a text overruns its heap")
                at += step
            self.seek(start + count)
        return count

    def _number(self, position: int, size: int) -> int:
        self.seek(position)
        return int.from_bytes(self.read(size), "little")


@dataclass(frozen=True)
class _Stored:
    """An array that stays on disk, with its file open only while a block is read."""

    path: Path
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    reverse: bool

    def __getitem__(self, index: tuple[slice, ...]) -> Array:
        import h5py

        index += (slice(None),) * (len(self.shape) - len(index))
        with damaged("HDF5"), h5py.File(self.path, "r") as file:
            block: Array = file[self.name][index[::-1] if self.reverse else index]
        return block.T if self.reverse else block


class _Hdf5Reader:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.notes: list[str] = []
        self.visited: set[Any] = set()
        self.stored = path.stat().st_size
        self.content = 0

    def leaves(self, item: Any, name: str) -> Iterator[tuple[str, Leaf]]:
        import h5py

        prefix = f"{name}/" if name else ""
        if item in self.visited or name.count("/") > MAX_DEPTH or item.attrs.get("MATLAB_empty"):
            return
        for key in item.attrs:
            if not key.startswith(("MATLAB_", "H5PATH")):
                yield prefix + key, _plain(item.attrs[key])
        if isinstance(item, h5py.Group):
            self.visited.add(item)
            for key in item:
                # Even a soft link can lead through an external one.
                if not isinstance(item.get(key, getlink=True), h5py.HardLink):
                    self.notes.append(f'"{prefix}{key}" is a link, which is not followed.')
                elif not key.startswith("#"):
                    yield from self.leaves(item[key], prefix + key)
        elif isinstance(item, h5py.Dataset) and item.size:
            if item.external or item.is_virtual:
                self.notes.append(f'"{name}" is kept in other files, which are not opened.')
                return
            self._check_size(item, name)
            kind = item.attrs.get("MATLAB_class")  # where there is one, the axes are reversed
            if h5py.check_ref_dtype(item.dtype):
                self.visited.add(item)
                cells = (item.file[ref] for ref in np.ravel(item[()]) if ref)
                found = (self.leaves(cell, f"{name}/{n}") for n, cell in enumerate(cells, 1))
                yield from cell_leaves(name, [leaf for cell in found for leaf in cell])
            elif kind == b"char":
                rows = np.atleast_2d(item[()].T)
                yield name, np.array(["".join(map(chr, row)) for row in rows])
            elif "MATLAB_object_decode" in item.attrs:
                self.notes.append(f'"{name}" is a MATLAB object, which cannot be read.')
            elif item.size <= _SMALL:
                yield name, _plain(item[()]).T if kind else _plain(item[()])
            else:
                shape = item.shape[::-1] if kind else item.shape
                yield name, _Stored(self.path, item.name, shape, item.dtype, bool(kind))

    def _check_size(self, dataset: Any, name: str) -> None:
        """A shape costs nothing: what was never written reads as zeros."""
        chunk = math.prod(dataset.chunks or ()) * dataset.dtype.itemsize
        self.content += dataset.nbytes
        check_inflation(max(self.content, chunk), self.stored)
        if dataset.size <= _SMALL:
            return
        whole = dataset.id.get_storage_size() > 0
        if dataset.chunks:
            spans = zip(dataset.shape, dataset.chunks, strict=True)
            whole = dataset.id.get_num_chunks() >= math.prod(-(-n // size) for n, size in spans)
        if not whole:
            warn(f'{self.path}: parts of "{name}" were never written, and are {dataset.fillvalue}.')


def _plain(value: Any) -> Array:
    """An array, with text of any length or encoding as str."""
    array = np.asarray(value)
    if array.dtype.kind in "OS" and all(isinstance(v, bytes | str) for v in array.flat):
        return np.array(
            [v if isinstance(v, str) else v.decode(errors="replace") for v in array.flat]
        )
    return array
