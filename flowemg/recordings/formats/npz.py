"""NumPy's archives of named arrays."""

from pathlib import Path
from zipfile import ZipFile

import numpy as np

from ..damage import damaged
from ..limits import check_loadable
from ..table import Contents, Hints
from .array_tree import Tree
from .binary import npy_header
from .named_arrays import find_contents


def is_npz(start: bytes) -> bool:
    name = start[30 : 30 + int.from_bytes(start[26:28], "little")]
    return start.startswith(b"PK\x03\x04") and name.endswith(b".npy")


def open_npz(path: Path, hints: Hints) -> Contents:
    tree: Tree = {}
    pickled = []
    with damaged("NPZ"), ZipFile(path) as archive:
        check_loadable(path.stat().st_size, sum(member.file_size for member in archive.filelist))
        for member in archive.filelist:
            if not member.filename.endswith(".npy"):
                continue
            name = member.filename.removesuffix(".npy")
            with archive.open(member) as file:
                *_, dtype = npy_header(file, member.file_size, f'{path}, "{name}"')
                file.seek(0)
                if dtype.hasobject:
                    pickled.append(name)
                else:
                    tree[name] = np.lib.format.read_array(file, allow_pickle=False)
    return find_contents(
        tree, hints, [f'"{name}" is pickled, and never loaded.' for name in pickled]
    )
