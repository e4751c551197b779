"""Turns whatever goes wrong in reading a file into one message."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..base.errors import FlowemgError, error_context
from ..base.files import os_errors


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Names the file in any error, and explains the system's refusals."""
    with os_errors(path, "read"), error_context(path):
        try:
            yield
        except MemoryError:
            raise FlowemgError(
                "reading it takes more memory than is free. Unless it is damaged, split it."
            ) from None


@contextmanager
def damaged(kind: str) -> Iterator[None]:
    """Wraps a parser, which may raise anything at all on a damaged file."""
    try:
        yield
    # A warning is raised where the caller has made warnings errors, and is no sign of damage.
    except (FlowemgError, FileNotFoundError, PermissionError, MemoryError, Warning):
        raise
    except Exception as error:
        reason = " ".join(str(error).split())[:120] or type(error).__name__
        raise FlowemgError(
            f"it is cut off, damaged or no {kind} file ({reason}). Copy it again."
        ) from None
