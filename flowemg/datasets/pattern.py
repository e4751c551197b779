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
from .trial import LABEL, as_text, natural

_TOKEN = re.compile(r"(\{[^{}/]*\}|\*+)")
_FIELD = re.compile(r"\{([^\W\d]\w*)(:d)?\}")
_DIGITS = re.compile(r"\d+")
_NAME = re.compile("[^/]*")
_MAX_TRIES = 200_000
STRAY = (".", "~$", "__MACOSX", "Thumbs.db", "desktop.ini")


class _Token(NamedTuple):
    """Fixed text, a field or a star."""

    regex: re.Pattern[str]
    """Matches the most that it can take."""
    min_length: int
    field: str = ""
    greedy: bool = True


def find_files(pattern: str, root: Path) -> dict[Path, dict[str, str]]:
    """Each file or recorded run under `root` that matches, with its fields, in natural order."""
    parts = PurePosixPath(as_text(pattern).replace("\\", "/")).parts
    if not parts:
        raise FlowemgError('files is empty. Write it like "{subject}/{label}_{repetition}.csv".')
    fixed = list(itertools.takewhile(lambda part: not _TOKEN.search(part), parts[:-1]))
    rest = "/".join(parts[len(fixed) :])
    suffix = re.search(r"\.\w+$", rest)
    extension = suffix[0] if suffix else ""
    tokens = _tokens(rest.removesuffix(extension))
    tokens.append(_Token(re.compile(re.escape(extension), re.IGNORECASE), len(extension)))
    folder = root.joinpath(*fixed)
    with os_errors(folder, "read"):
        if not folder.is_dir():  # macOS stores a letter and its accent apart
            folder = root.joinpath(*(unicodedata.normalize("NFD", part) for part in fixed))
        files = _files_at(folder, len(parts) - len(fixed))

    names = sorted(files, key=natural)
    matches = {}
    for name in names:
        fields = _match(tokens, name)
        if fields is not None:
            matches[name] = fields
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


def _tokens(pattern: str) -> list[_Token]:
    tokens = []
    seen = set()
    after_open_field = False
    for text in filter(None, _TOKEN.split(pattern)):
        field = _FIELD.fullmatch(text)
        # An open field can take any text: it is neither digits nor a repeat of an earlier one.
        is_open = bool(field and not field[2] and field[1] not in seen)
        if is_open and after_open_field:
            raise FlowemgError(
                f"nothing in the pattern shows where {text} starts. Put what parts it from the "
                "field before, or mark one of them as digits, like {repetition:d}."
            )
        after_open_field = is_open
        if field:
            name, digits = field.groups()
            # Where a name can be split in several ways, as "S1_hand_open_2" can, the label is
            # the field most likely to hold the separator.
            greedy = bool(digits) or name == LABEL
            tokens.append(_Token(_DIGITS if digits else _NAME, 1, name, greedy))
            seen.add(name)
        elif text == "*":
            tokens.append(_Token(_NAME, 0))
        elif re.search(r"[{}*]", text):
            raise FlowemgError(
                f'"{text}" has no meaning in a pattern. Write a field like {{subject}}, '
                "and one * for any part of one name."
            )
        else:
            tokens.append(_Token(re.compile(re.escape(text)), len(text)))
    return tokens


def _match(tokens: Sequence[_Token], name: str) -> dict[str, str] | None:
    """The fields in a name that fits. Unlike one regular expression, it tries no place twice."""
    named = [token.field for token in tokens if token.field]
    repeated = {field for field in named if named.count(field) > 1}
    stack = [(0, 0, dict[str, str]())]
    tried = set()
    for _ in range(_MAX_TRIES):
        if not stack:
            return None
        index, at, fields = stack.pop()
        if index == len(tokens):
            if at == len(name):
                return fields
            continue
        # Of the fields so far, only those that come again bear on whether the rest fits.
        state = (index, at, *map(fields.get, repeated))
        if state in tried:
            continue
        tried.add(state)
        regex, min_length, field, greedy = tokens[index]
        if field in fields:
            if name.startswith(fields[field], at):
                stack.append((index + 1, at + len(fields[field]), fields))
        elif longest := regex.match(name, at):
            ends = range(at + min_length, longest.end() + 1)
            for end in ends if greedy else reversed(ends):  # the last one pushed is tried first
                taken = fields | {field: name[at:end]} if field else fields
                stack.append((index + 1, end, taken))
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
