"""Refuses, before any long work, an output that cannot be written or would replace an input."""

import os
import tempfile
from pathlib import Path

from ..base.errors import FlowemgError
from ..base.files import os_errors


def protect(output: Path | None, *inputs: object) -> None:
    """`inputs` are paths; any that is None, or names a device or a shipped graph, does no harm."""
    if output is None:
        return
    with os_errors(output, "write"):
        final = Path(os.path.realpath(output))
        if any(_is_same(final, str(path)) for path in inputs if path):
            raise FlowemgError(f"{output}: this is also an input. Write to another file.")
        if problem := _problem(final):
            raise FlowemgError(f"{output}: cannot write it, as {problem}. Write to another file.")
        tempfile.TemporaryFile(dir=final.parent).close()


def _is_same(output: Path, other: str) -> bool:
    try:
        return output.samefile(other)
    except (OSError, ValueError):
        return False


def _problem(output: Path) -> str | None:
    from ..recordings.manifest import is_recording

    if not output.parent.is_dir():
        return "its folder does not exist"
    if not output.exists():
        return None
    if not output.is_file():
        return "it is a folder" if output.is_dir() else "it is not a plain file"
    if not os.access(output, os.W_OK):
        return "it is read-only"
    if output.suffix == ".py":
        return "it is Python code, which --nodes may name"
    if output.suffix not in (".html", ".svg") and any(map(is_recording, output.parents[:2])):
        return "it lies in a recording, which cannot be made again"
    return None
