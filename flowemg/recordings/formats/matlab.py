"""MATLAB's v5 to v7.3 files."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...engine.errors import FlowemgError
from ..table import Contents, Hints
from .damage import damaged
from .hdf5 import open_hdf5
from .named_arrays import Leaf, cell_leaves, contents


def is_matlab(start: bytes) -> bool:
    return start.startswith(b"MATLAB ") and b"MAT-file" in start[:32]


def open_matlab(path: Path, hints: Hints) -> Contents:
    from scipy.io import matlab

    with damaged("MATLAB"):
        if matlab.matfile_version(str(path))[0] == 2:
            return open_hdf5(path, hints)
        _check_length(path)
        variables = {k: v for k, v in matlab.loadmat(str(path)).items() if not k.startswith("__")}
        objects = [k for k, v in variables.items() if isinstance(v, matlab.MatlabOpaque)]
        tree = dict(
            leaf for k, v in variables.items() if k not in objects for leaf in _leaves(v, k)
        )
    notes = ["MATLAB objects, such as tables and strings, cannot be read."] if objects else []
    return contents(tree, hints, notes)


def _check_length(path: Path) -> None:
    """Each variable starts with its length, and the last must end within the file."""
    with path.open("rb") as file:
        little = file.read(128).endswith(b"IM")
        while tag := file.read(8):
            end = file.seek(int.from_bytes(tag[4:], "little" if little else "big"), 1)
            if end > path.stat().st_size:
                raise FlowemgError("it is cut off inside a MATLAB variable. Copy it again.")


def _leaves(value: Any, name: str) -> Iterator[tuple[str, Leaf]]:
    if not isinstance(value, np.ndarray) or not value.size:
        return
    if value.dtype.names:
        for n, record in enumerate(value.ravel("F"), 1):
            prefix = name if value.size == 1 else f"{name}/{n}"
            for field in value.dtype.names:
                yield from _leaves(record[field], f"{prefix}/{field}")
    elif value.dtype.hasobject:
        cells = (_leaves(cell, f"{name}/{n}") for n, cell in enumerate(value.ravel("F"), 1))
        yield from cell_leaves(name, [leaf for cell in cells for leaf in cell])
    else:
        yield name, value
