"""Reading files that people type, and writing files that are whole or absent."""

import codecs
import os
import re
import secrets
import shutil
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from .errors import FlowemgError, suggest, warn
from .limits import MAX_TEXT_BYTES

_ENDLESS = re.compile(r"""(?:\.[ \t]*+[\w"'-]++[ \t]*+){100}|0[xob][\da-fA-F_]{1000}""")
"""Dotted keys that would take tomllib gigabytes, and integers that Python refuses to print."""


@contextmanager
def os_errors(path: object, action: str) -> Iterator[None]:
    """Turn the system's refusal to read or write a file into a message."""
    try:
        yield
    except OSError as error:
        if isinstance(error, FileNotFoundError | IsADirectoryError | NotADirectoryError):
            fix = "Check the path."
        elif action == "write":
            fix = "Check its permissions and the free space."
        else:
            fix = "Check its permissions."
        raise FlowemgError(
            f"{path}: cannot {action} it ({error.strerror or error}). {fix}"
        ) from None


def decode(raw: bytes) -> str:
    """Text as editors save it: UTF-8 or UTF-16, with or without a mark, or Windows-1252."""
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16", errors="replace")
    if b"\0" in raw[:2]:  # UTF-16 with no mark: half of an ASCII character is zero
        return raw.decode("utf-16-be" if raw[0] == 0 else "utf-16-le", errors="replace")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        return raw.decode("cp1252", errors="replace")


def parse_toml(text: str) -> dict[str, Any]:
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if endless := _ENDLESS.search(text):
        line = text.count("\n", 0, endless.start()) + 1
        raise FlowemgError(f"line {line} has a key or a number that is far too long. Shorten it.")
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        fix = 'Text and values with a unit need straight quotes, as in "50 Hz".'
        if "twice" in str(error) or "overwrite" in str(error):
            fix = "Give each name only once."
        elif "\\" in str(error) or "hex" in str(error):
            fix = "Write paths with / or between single quotes."
        elif "\N{NO-BREAK SPACE}" in text:
            fix += " Retype any no-break spaces, which pasted text brings."
        raise FlowemgError(f"not valid TOML: {error}. {fix}") from None


def read_text(path: Path) -> str:
    """A small file that is read whole, such as a graph or a dataset file."""
    with path.open("rb") as file:
        raw = file.read(MAX_TEXT_BYTES + 1)
    if len(raw) > MAX_TEXT_BYTES:
        raise FlowemgError(
            f"{path}: it is past the limit of {MAX_TEXT_BYTES:,} bytes for a file of settings. "
            "Check that it is the right file."
        )
    text = decode(raw)
    # Text beyond ASCII gives the same bytes back only if `decode` fell back on Windows-1252.
    if not text.isascii() and text.encode("cp1252", "replace") == raw:
        warn(f"{path}: read as Windows-1252. If names look wrong, save it as UTF-8.")
    return text


def only_keys(table: Mapping[str, Any], known: Iterable[str], what: str = "key") -> None:
    """Refuse a key that would otherwise be passed over in silence."""
    allowed = list(known)
    for key in table:
        if key not in allowed:
            raise FlowemgError(f'there is no {what} "{key}". {suggest(key, allowed)}')


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A scratch path to write to, which takes the place of `path` only if all goes well."""
    with os_errors(path, "write"):
        final = Path(os.path.realpath(path))  # so that a link stays, and its target is replaced
        if final.exists() and not final.is_file():
            raise FlowemgError(f"{path}: this is not a plain file. Name a file to write.")
        # In the same folder, since a rename is atomic only within one file system.
        scratch = final.with_name(f".{final.name[:50]}.{secrets.token_hex(4)}.part")
        scratch.touch()
    try:
        with os_errors(path, "write"):
            yield scratch
            with scratch.open("r+b") as file:
                os.fsync(file.fileno())
            with suppress(OSError):  # a private file stays private, where files have modes
                shutil.copymode(final, scratch)
            scratch.replace(final)
    finally:
        scratch.unlink(missing_ok=True)
