"""Node kinds from a user's own Python files."""

import copyreg
import os
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

from ..base.errors import FlowemgError, error_context
from ..base.files import os_errors
from ..engine.node import Node
from ..engine.registry import local_kinds, node_kinds

_executed: dict[tuple[Path, bytes], list[type[Node]]] = {}
"""By file and content. To run a file twice would give two classes for each kind."""


@contextmanager
def local_nodes(*paths: str | os.PathLike[str]) -> Iterator[None]:
    """Run Python files, and let graph and model files name their nodes inside the block."""
    before = dict(local_kinds)
    try:
        distinct = {Path(path).resolve(): Path(path) for path in paths}
        for path in distinct.values():
            with error_context(path):
                for kind in _defined_in(path):
                    if kind.kind in node_kinds():
                        raise FlowemgError(f'the kind "{kind.kind}" is taken. Rename yours.')
                    local_kinds[kind.kind] = kind
        yield
    finally:
        local_kinds.clear()
        local_kinds.update(before)


def _defined_in(path: Path) -> list[type[Node]]:
    if path.suffix != ".py":
        raise FlowemgError("this is no Python file. Give one that ends in .py.")
    with os_errors(path, "read"):
        resolved = path.resolve()
        source = path.read_bytes()
    return _executed.get((resolved, source)) or _execute(resolved, source)


def _execute(path: Path, source: bytes) -> list[type[Node]]:
    """The kinds in a file's `__all__`, or else the public ones that it defines."""
    # Under a name of its own, so that a file such as signal.py hides no other module.
    module = ModuleType(f"{path.stem} (local)")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    try:
        exec(compile(source, path, "exec"), vars(module))
    except FlowemgError:
        raise
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(path)]
        where = f" at line {lines[-1]}" if lines else ""
        raise FlowemgError(f"it failed{where} with {type(error).__name__}: {error}") from error
    kinds: list[type[Node]] = []
    for name, item in vars(module).items():
        if not (isinstance(item, type) and issubclass(item, Node)):
            continue
        if hasattr(module, "__all__"):
            is_public = name in module.__all__
        else:
            is_public = item.__module__ == module.__name__ and not name.startswith("_")
        if is_public and item not in kinds:
            kinds.append(item)
    if not kinds:
        raise FlowemgError("it defines no nodes. Subclass flowemg.Node, or use @flowemg.node.")
    _executed[path, source] = kinds

    def reduce(node: Node) -> tuple[Any, ...]:
        return _blank_node, (path, source, kinds.index(type(node))), vars(node)

    for kind in kinds:
        if kind.__module__ == module.__name__:
            copyreg.pickle(kind, reduce)
    return kinds


def _blank_node(path: Path, source: bytes, index: int) -> Node:
    """A sweep's worker cannot import a local file, so each of its nodes brings the source along."""
    if (path, source) not in _executed:
        local_kinds.update({kind.kind: kind for kind in _execute(path, source)})
    return object.__new__(_executed[path, source][index])
