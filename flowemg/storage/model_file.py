"""Loading and saving graphs and models.

A model file is a zip archive of `model.json` (the format version, what each source gave in
training, a list of the arrays, a checksum), `graph.toml`, and a `.npy` file for each learned array.
"""

import hashlib
import io
import json
import math
import os
import tokenize
import zipfile
import zlib
from collections.abc import Mapping, Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np

from ..base.errors import FlowemgError, error_context, suggest
from ..base.files import os_errors, read_text, replacing
from ..base.limits import MAX_COLUMNS, MAX_MODEL_BYTES, MAX_TEXT_BYTES, at_most
from ..base.params import checked
from ..base.units import hertz
from ..engine.dag import Dag
from ..engine.streams import Array, Spec
from .graph_file import G, from_toml, to_toml

FORMAT = 1
_HEADER = "model.json"
_GRAPH = "graph.toml"
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, OverflowError),
    *(LookupError, ValueError, TypeError, AttributeError, SyntaxError, tokenize.TokenError),
)
"""What zipfile, json and numpy raise about a damaged file."""


def shipped_graphs() -> list[str]:
    names = (entry.name for entry in files("flowemg.graphs").iterdir())
    return sorted(name.removesuffix(".toml") for name in names if name.endswith(".toml"))


def load(cls: type[G], graph: str | os.PathLike[str]) -> G:
    """Open a graph file, a trained model, or a shipped graph by its name."""
    path = Path(graph)
    with os_errors(path, "read"):
        if not path.is_file() and str(graph) in shipped_graphs():
            shipped = files("flowemg.graphs") / f"{graph}.toml"
            return from_toml(cls, shipped.read_text("utf-8"), shipped.name)
        if not path.exists():
            nearby = [str(f) for end in ("toml", "flowemg") for f in path.parent.glob(f"*.{end}")]
            raise FlowemgError(
                f"{graph}: there is no such file or shipped graph. "
                + suggest(graph, [*shipped_graphs(), *sorted(nearby)])
            )
        with error_context(path):
            if is_model(path):
                return _load_model(cls, path)
            return from_toml(cls, read_text(path), str(path), path.parent)


def is_model(path: Path) -> bool:
    """Whether a file is meant as a model, valid or not."""
    with os_errors(path, "read"):
        if not path.is_file():
            return False
        with path.open("rb") as file:
            start = file.read(40)
    # A zip archive names its first member from byte 30, and `save` writes the header first.
    return start.startswith(b"PK") and (_HEADER.encode() in start or path.suffix == ".flowemg")


def _load_model(cls: type[G], path: Path) -> G:
    try:
        with zipfile.ZipFile(path) as archive:
            _check_sizes({entry.filename: entry.file_size for entry in archive.infolist()})
            return _unpack(cls, archive, path)
    except FlowemgError:
        raise
    except MemoryError:
        raise FlowemgError("this model does not fit in the free memory. Make room.") from None
    except _DAMAGE as error:
        raise FlowemgError(
            f"this model file is damaged ({error}). Copy it again, or train it anew."
        ) from None


def _unpack(cls: type[G], archive: zipfile.ZipFile, path: Path) -> G:
    header = json.loads(_member(archive, _HEADER))
    if header["format"] > FORMAT:
        raise FlowemgError(
            f"this model has format {header['format']}, and this flowemg reads up to {FORMAT}. "
            "Upgrade flowemg."
        )
    text = _member(archive, _GRAPH)
    graph = from_toml(cls, text.decode(), str(path), path.parent)
    graph.trained_on = {name: _spec(entry) for name, entry in header["sources"].items()}
    graph.read_options = dict(header["read_options"])
    digests = {_GRAPH: _digest(text)}
    for name, keys in header["learned"].items():
        learned: dict[str, Array] = {}
        graph.nodes[name].learned = learned
        for key in dict.fromkeys(keys):
            member = f"{name}/{key}.npy"
            content = _member(archive, member)
            learned[key] = _array(content, member)
            digests[member] = _digest(content)
    # Kernels check no bounds, so arrays must never meet a graph that they were not learned for.
    if "checksum" in header:
        stated = header.pop("checksum")  # it covers the rest of the header
        if stated != _checksum(header, digests):
            raise ValueError("it was changed after it was saved")
    graph.mark_trained()
    return graph


def _member(archive: zipfile.ZipFile, name: str) -> bytes:
    """Never unpacks more than the stated size, which only these two methods can keep to."""
    entry = archive.getinfo(name)
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError(f"{name} is packed by an unknown method")
    with archive.open(entry) as file:
        return file.read(entry.file_size)


def _array(content: bytes, name: str) -> Array:
    """The array in a .npy file, whose header is believed only if the bytes bear it out."""
    file = io.BytesIO(content)
    np.lib.format.read_magic(file)
    shape, _, dtype = np.lib.format.read_array_header_1_0(file)
    size = math.prod(shape) * dtype.itemsize
    # An empty array has no bytes to bear out its other axes, so a limit holds them.
    is_empty_but_vast = not size and max(shape, default=0) > MAX_COLUMNS
    if size != len(content) - file.tell() or is_empty_but_vast:
        raise ValueError(f"{name} does not hold the {shape} values that it states")
    array: Array = np.load(io.BytesIO(content), allow_pickle=False)
    if _holds_nan(array):
        raise ValueError(f"{name} holds NaN")
    return array


def _holds_nan(array: Array) -> bool:
    return array.dtype.kind in "fc" and bool(np.isnan(array).any())


def _spec(entry: Mapping[str, Any]) -> Spec:
    if entry["classes"] is not None:
        rate = None if entry["rate"] is None else hertz(entry["rate"])
        return Spec(rate, classes=tuple(checked(entry["classes"], Sequence[str])))
    return Spec.of(entry["rate"], entry["channels"], checked(entry["unit"], str | None))


def _check_sizes(sizes: Mapping[str, int]) -> None:
    fix = "Train on fewer rows or columns, or with a smaller model."
    at_most(MAX_MODEL_BYTES, sum(sizes.values()), "bytes in an unpacked model", fix)
    for name in (_HEADER, _GRAPH):
        at_most(MAX_TEXT_BYTES, sizes[name], f"bytes in its {name}", fix)


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _checksum(header: Mapping[str, Any], digests: Mapping[str, str]) -> str:
    return _digest(json.dumps([header, digests], sort_keys=True).encode())


def save(graph: Dag, path: str | os.PathLike[str]) -> None:
    text = to_toml(graph)
    graph.check_unchanged()
    if Path(path).suffix.lower() == ".toml":
        if graph.trained_on:
            raise FlowemgError(
                f"{path}: a graph file cannot hold what was learned. End the name in .flowemg."
            )
        with replacing(path) as scratch:
            scratch.write_text(text, "utf-8")
        return
    members = _members(graph, text)
    with error_context(path):
        _check_sizes({name: len(content) for name, content in members.items()})
    with replacing(path) as scratch, zipfile.ZipFile(scratch, "w") as archive:
        for name, content in members.items():
            # No date, so that equal models are equal files.
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)


def _members(graph: Dag, text: str) -> dict[str, bytes]:
    learned = {name: node.learned for name, node in graph.nodes.items() if node.learned}
    members = {_GRAPH: text.encode()}
    for name, arrays in learned.items():
        with graph.error_context(name):
            members |= {f"{name}/{k}.npy": _npy(np.asarray(a), k) for k, a in arrays.items()}
    header = {
        "format": FORMAT,
        "sources": {
            name: {key: getattr(spec, key) for key in ("rate", "channels", "unit", "classes")}
            for name, spec in graph.trained_on.items()
        },
        "read_options": graph.read_options,
        "learned": {name: list(arrays) for name, arrays in learned.items()},
    }
    header["checksum"] = _checksum(header, {name: _digest(raw) for name, raw in members.items()})
    return {_HEADER: json.dumps(header, indent=1).encode(), **members}


def _npy(array: Array, key: str) -> bytes:
    if array.dtype.hasobject:
        raise FlowemgError(
            f'what it learned as "{key}" is not an array of numbers or text, and files hold no '
            "pickle. Return plain arrays from fit."
        )
    if _holds_nan(array):
        raise FlowemgError(
            f'what it learned as "{key}" holds NaN. Look for flat channels or extreme values in '
            "the training data."
        )
    buffer = io.BytesIO()
    np.save(buffer, array, allow_pickle=False)
    return buffer.getvalue()
