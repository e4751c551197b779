"""Finds the files that a path pattern describes, and reads their fields from their paths."""

import itertools
import os
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from ..base.errors import FlowemgError, listed, warn
from ..base.files import os_errors
from ..recordings.manifest import is_recording
from .dataset import LABEL, as_text, natural

_TOKEN = re.compile(r"(\{[^{}/]*\}|\*+)")
_FIELD = re.compile(r"\{([^\W\d]\w*)(:d)?\}")
_DIGITS, _NAME = re.compile(r"\d+"), re.compile("[^/]*")
_MAX_TRIES = 200_000
STRAY = (".", "~$", "__MACOSX", "Thumbs.db", "desktop.ini")


class _Piece(NamedTuple):
    """Fixed text, a field or a star."""

    run: re.Pattern[str]
    """Matches the most that it can take."""
    least: int
    field: str = ""
    greedy: bool = True


def find_files(pattern: str, root: Path) -> dict[Path, dict[str, str]]:
    """Each file or recorded run under `root` that matches, with its fields, in natural order."""
    parts = PurePosixPath(as_text(pattern).replace("\\", "/")).parts
    if not parts:
        raise FlowemgError('files is empty. Write it like "{subject}/{label}_{repetition}.csv".')
    fixed = list(itertools.takewhile(lambda part: not _TOKEN.search(part), parts[:-1]))
    rest = "/".join(parts[len(fixed) :])
    extension = found[0] if (found := re.search(r"\.\w+$", rest)) else ""
    pieces = _pieces(rest.removesuffix(extension))
    pieces.append(_Piece(re.compile(re.escape(extension), re.IGNORECASE), len(extension)))
    folder = root.joinpath(*fixed)
    with os_errors(folder, "read"):
        if not folder.is_dir():  # macOS stores a letter and its accent apart
            folder = root.joinpath(*(unicodedata.normalize("NFD", part) for part in fixed))
        files = _files_at(folder, len(parts) - len(fixed))

    names = sorted(files, key=natural)
    matches = {name: fields for name in names if (fields := _match(pieces, name)) is not None}
    if not matches:
        raise FlowemgError(
            f'no file matches "{pattern}". {_contents(root)} '
            "Correct the pattern, or point --root at the folder that it starts from."
        )
    alike = [n for n in names if n not in matches and n.lower().endswith(extension.lower())]
    if alike:
        warn(
            f'"{pattern}" matches {len(matches)} files in {root}, '
            f"and passes over {len(alike)}: {listed(alike, 5)}."
        )
    return {files[name]: fields for name, fields in matches.items()}


def _pieces(pattern: str) -> list[_Piece]:
    pieces, seen, after_open_field = [], set(), False
    for token in filter(None, _TOKEN.split(pattern)):
        field = _FIELD.fullmatch(token)
        is_open = bool(field and not field[2] and field[1] not in seen)
        if is_open and after_open_field:
            raise FlowemgError(
                f"nothing in the pattern shows where {token} starts. Put what parts it from the "
                "field before, or mark one of them as digits, like {repetition:d}."
            )
        after_open_field = is_open
        if field:
            # Where a name can be split in several ways, as "S1_hand_open_2" can, the label is
            # the field most likely to hold the separator.
            greedy = bool(field[2]) or field[1] == LABEL
            pieces.append(_Piece(_DIGITS if field[2] else _NAME, 1, field[1], greedy))
            seen.add(field[1])
        elif token == "*":
            pieces.append(_Piece(_NAME, 0))
        elif re.search(r"[{}*]", token):
            raise FlowemgError(
                f'"{token}" has no meaning in a pattern. Write a field like {{subject}}, '
                "and one * for any part of one name."
            )
        else:
            pieces.append(_Piece(re.compile(re.escape(token)), len(token)))
    return pieces


def _match(pieces: Sequence[_Piece], name: str) -> dict[str, str] | None:
    """The fields in a name that fits. Unlike one regular expression, it tries no place twice."""
    named = [piece.field for piece in pieces if piece.field]
    repeated = {field for field in named if named.count(field) > 1}
    waiting, tried = [(0, 0, dict[str, str]())], set()
    for _ in range(_MAX_TRIES):
        if not waiting:
            return None
        index, at, fields = waiting.pop()
        if index == len(pieces) and at == len(name):
            return fields
        if index == len(pieces) or (state := (index, at, *map(fields.get, repeated))) in tried:
            continue
        tried.add(state)
        run, least, field, greedy = pieces[index]
        if field in fields:
            if name.startswith(fields[field], at):
                waiting.append((index + 1, at + len(fields[field]), fields))
        elif most := run.match(name, at):
            ends = range(at + least, most.end() + 1)
            for end in ends if greedy else reversed(ends):
                waiting.append(
                    (index + 1, end, fields | {field: name[at:end]} if field else fields)
                )
    raise FlowemgError(
        f'the pattern can split "{name}" in too many ways. Use fewer fields and stars in one name.'
    )


def _files_at(folder: Path, depth: int) -> dict[str, Path]:
    """The files and recorded runs `depth` levels down, by their paths from `folder`."""
    paths = [folder]
    for _ in range(depth):
        inside = (path for parent in paths if parent.is_dir() for path in parent.iterdir())
        paths = [path for path in inside if not path.name.startswith(STRAY)]
    found = (path for path in paths if path.is_file() or is_recording(path))
    return {as_text(path.relative_to(folder).as_posix()): path for path in found}


def _contents(root: Path) -> str:
    """A sentence with a few of the files under `root`, from different folders."""
    if not root.is_dir():
        return f"There is no folder {root}."
    examples: list[str] = []
    for folder, folders, files in itertools.islice(os.walk(root), 200):
        folders[:] = sorted((name for name in folders if not name.startswith(STRAY)), key=natural)
        runs = [name for name in folders if is_recording(Path(folder, name))]
        folders[:] = [name for name in folders if name not in runs]
        names = sorted((name for name in files + runs if not name.startswith(STRAY)), key=natural)
        examples += [Path(folder, name).relative_to(root).as_posix() for name in names[:2]]
    if not examples:
        return f"The folder {root} holds no files."
    return f"The folder {root} holds files such as {listed(examples[:6])}."
