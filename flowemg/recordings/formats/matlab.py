"""MATLAB's v5 to v7.3 files, after MathWorks' "MAT-File Format".

The elements of a v5 file are taken apart here. SciPy's reader trusts them: a wrong type crashes
it, and a wrong count of cells makes it fill gigabytes, or loop for hours.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...base.errors import FlowemgError
from ...engine.streams import Array
from ..damage import damaged
from ..limits import check_loadable
from ..table import Contents, Hints
from .array_tree import MAX_DEPTH, Leaf, cell_leaves
from .hdf5 import open_hdf5
from .named_arrays import find_contents

Element = tuple[int, memoryview]
"""A type of data, and its bytes."""

_NUMBERS = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_MATRIX, _COMPRESSED, _UINT16, _UTF16, _UTF32 = 14, 15, 4, 17, 18
_CELL, _STRUCT, _OBJECT, _CHAR, _OPAQUE = 1, 2, 3, 4, 17
_NUMERIC = range(6, 16)
_COMPLEX = 0x800


def is_matlab(start: bytes) -> bool:
    return start.startswith(b"MATLAB ") and b"MAT-file" in start[:32]


def open_matlab(path: Path, hints: Hints) -> Contents:
    with damaged("MATLAB"), path.open("rb") as file:
        header = file.read(128)
        order = "<" if header.endswith(b"IM") else ">"
        if struct.unpack_from(order + "H", header, 124) == (0x200,):  # v7.3
            return open_hdf5(path, hints)
        stored = path.stat().st_size
        check_loadable(stored)
        reader = _MatReader(stored, order)
        tree = dict(reader.variables(memoryview(file.read())))
    notes = []
    if reader.met_objects:
        notes.append("MATLAB objects, such as tables and strings, cannot be read.")
    return find_contents(tree, hints, notes)


class _MatReader:
    def __init__(self, stored: int, order: str) -> None:
        self._stored = stored
        self._order = order
        self._inflated = 0
        self.met_objects = False

    def variables(self, content: memoryview) -> Iterator[tuple[str, Leaf]]:
        for element in self._elements(content):
            yield from self._leaves(self._inflate(element), None)

    def _elements(self, data: memoryview) -> Iterator[Element]:
        at = 0
        while at < len(data):
            kind, size = struct.unpack_from(self._order + "II", data, at)
            if kind >> 16:  # up to four bytes share the tag
                yield kind & 0xFFFF, data[at + 4 : at + 8][: kind >> 16]
                size = 0
            elif at + 8 + size > len(data):
                raise FlowemgError("it is cut off inside a MATLAB variable. Copy it again.")
            else:
                yield kind, data[at + 8 : at + 8 + size]
            padding = 0 if kind == _COMPRESSED else -size % 8
            at += 8 + size + padding

    def _inflate(self, element: Element) -> Element:
        kind, packed = element
        if kind != _COMPRESSED:
            return element
        tag = zlib.decompressobj().decompress(packed[:1024], 8)
        kind, size = struct.unpack(self._order + "II", tag)
        self._inflated += size
        check_loadable(self._stored, self._inflated)
        # Asking for more reaches the checksum, which some versions of MATLAB leave out.
        limit = 8 + size + 8
        data = memoryview(zlib.decompressobj().decompress(packed, limit))
        if len(data) == limit:
            raise ValueError("a variable is longer than it says")
        return kind, data[8 : 8 + size]

    def _numbers(self, element: Element) -> Array:
        kind, data = element
        if kind not in _NUMBERS:
            raise ValueError(f"{kind} is no type of number")
        return np.frombuffer(data, self._order + _NUMBERS[kind])

    def _leaves(self, element: Element, name: str | None) -> Iterator[tuple[str, Leaf]]:
        """The arrays within a matrix. A variable, which comes with no `name`, states its own."""
        if element[0] != _MATRIX:
            raise ValueError("a variable is no matrix")
        if not element[1] or (name or "").count("/") > MAX_DEPTH:
            return
        parts = self._elements(element[1])
        flags = int(self._numbers(next(parts))[0])
        kind = flags & 0xFF
        if kind == _OPAQUE:
            self.met_objects = True
            return
        shape = np.frombuffer(next(parts)[1], self._order + "u4").tolist()
        own = str(next(parts)[1], "latin-1")
        count = math.prod(shape)
        if name is None:
            name = own
        if not (count and name):  # what has no name is MATLAB's own workspace
            return
        if kind in _NUMERIC and not flags & _COMPLEX:
            yield name, self._numbers(next(parts)).reshape(shape, order="F")
        elif kind == _CHAR:
            yield name, self._texts(next(parts), shape)
        elif kind == _CELL:
            cells = zip(range(1, count + 1), parts, strict=True)
            found = [leaf for n, cell in cells for leaf in self._leaves(cell, f"{name}/{n}")]
            yield from cell_leaves(name, found)
        elif kind in (_STRUCT, _OBJECT):
            if kind == _OBJECT:
                next(parts)  # the name of its class
            length = int(self._numbers(next(parts))[0])
            names = bytes(next(parts)[1])
            fields = [
                names[at : at + length].split(b"\0")[0] for at in range(0, len(names), length or 1)
            ]
            for index, part in zip(range(count * len(fields)), parts, strict=True):
                record, field = divmod(index, len(fields))
                prefix = name if count == 1 else f"{name}/{record + 1}"
                yield from self._leaves(part, f"{prefix}/{fields[field].decode('latin-1')}")

    def _texts(self, element: Element, shape: list[int]) -> Array:
        """A text for each row of characters."""
        kind, data = element
        end = "le" if self._order == "<" else "be"
        wide = {_UINT16: f"utf-16-{end}", _UTF16: f"utf-16-{end}", _UTF32: f"utf-32-{end}"}
        text = str(data, wide.get(kind, "utf-8"), "replace")
        rows = min(math.prod(shape[:-1]), len(text))
        # MATLAB stores by column, so the rows' characters are interleaved.
        return np.array([text[row::rows] for row in range(rows)] or [""])
