"""NumPy's archives of named arrays."""

from pathlib import Path

import numpy as np

from ..table import Contents, Hints
from .damage import damaged
from .named_arrays import Tree, contents


def is_npz(start: bytes) -> bool:
    name = start[30 : 30 + int.from_bytes(start[26:28], "little")]
    return start.startswith(b"PK\x03\x04") and name.endswith(b".npy")


def open_npz(path: Path, hints: Hints) -> Contents:
    tree: Tree = {}
    pickled = []
    with damaged("NPZ"), path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
        for name in archive.files:
            try:
                tree[name] = np.asarray(archive[name])
            except ValueError as error:
                if "allow_pickle" not in str(error):
                    raise
                pickled.append(name)
    return contents(tree, hints, [f'"{name}" is pickled, and never loaded.' for name in pickled])
