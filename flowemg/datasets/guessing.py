"""Drafts a dataset file from the names in a folder and from one of its recordings."""

import os
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import tomli_w

from ..base.errors import FlowemgError, listed
from ..base.params import shown
from ..base.units import hertz
from ..recordings.manifest import is_recording
from ..recordings.recording import read
from .pattern import STRAY, find_files
from .trial import LABEL, as_text, natural

Column = Sequence[str]
"""One piece of a path, for each file."""

_NO_DATA = {"", ".md", ".toml", ".json", ".pdf", ".png", ".jpg", ".html", ".py", ".m", ".flowemg"}
_PREFIXES = {
    "subject": "s|sub|subj|subject|p|participant|user",
    "session": "ses|sess|session|d|day",
    LABEL: "c|class|classe|g|gesture|label|motion",
    "repetition": "r|rep|repetition|t|trial|take|run",
}
_NUMBERED = re.compile(r"(\D*)(\d+)(\D*)")


@dataclass
class Draft:
    table: dict[str, Any] = field(default_factory=dict)
    guessed: list[str] = field(default_factory=list)
    unknown: list[str] = field(default_factory=list)

    @property
    def notes(self) -> list[str]:
        lines = ["Guessed, so check it:", *(f"  {line}" for line in self.guessed)]
        if self.unknown:
            lines += ["Not known:", *(f"  {line}" for line in self.unknown)]
        return "\n".join(lines).splitlines()

    @property
    def text(self) -> str:
        return "".join(f"# {line}\n" for line in self.notes) + tomli_w.dumps(self.table)


def draft_dataset(folder: Path, beside: Path, reading: Mapping[str, Any]) -> Draft:
    """A dataset file for `folder`, to be kept in `beside`. `reading` is for `flowemg.read`."""
    paths, others = _recordings(folder)
    pattern = _Pattern(paths).text
    found = find_files(pattern, folder)
    draft = Draft()
    first, names = next(iter(found.items()))
    values = {name: sorted({f[name] for f in found.values()}, key=natural) for name in names}
    draft.guessed.append(f"{len(found)} recordings match {pattern}")
    draft.guessed += [f"{name} ({len(v)}): {listed(v, 8)}" for name, v in values.items()]
    if others:
        draft.unknown.append(f"The place of files laid out otherwise: {listed(others, 3)}.")
    if unnamed := [name for name in names if name not in _PREFIXES]:
        draft.unknown.append(f"The meaning of {listed(unnamed)}. Rename it in files.")
    classes = values.get(LABEL, ())
    if len(classes) == len(found):
        draft.unknown.append("Whether label is the class: no two files share one.")
    elif classes and _shared_prefix(classes) is not None:
        draft.unknown.append(
            f"What the {len(classes)} numbered labels mean. Name or merge them in [lookup.label]."
        )
    has_labels = _try_reading(first, reading, draft)
    if LABEL not in names and not has_labels:
        draft.unknown.append(
            "The classes. Name a field {label}; or, if a column holds them, add labels = COLUMN, "
            "or it is read as a signal. For force, add [targets]."
        )
    start = folder.resolve()
    home = beside.resolve()
    start = start.relative_to(home) if start.is_relative_to(home) else start
    split = {"per": "subject"} if "subject" in names else {}
    if held_out := next((name for name in ("session", "repetition") if name in names), None):
        split["leave_out"] = held_out
    else:
        draft.unknown.append("What to hold out. Add leave_out under [split], or pass --blocks.")
    draft.table = {"files": (start / pattern).as_posix(), **reading}
    if "rate" in reading:
        draft.table["rate"] = hertz(reading["rate"])
    if split:
        draft.table["split"] = split
    return draft


def _try_reading(file: Path, reading: Mapping[str, Any], draft: Draft) -> bool:
    """Note what a recording holds or lacks, and say whether it has labels."""
    try:
        streams = read(file, **reading).streams
    except FlowemgError as error:
        keys = ", ".join(dict.fromkeys(re.findall(r"--(\w+)", str(error))))
        fix = f" A dataset file takes these as keys: {keys}." if keys else ""
        draft.unknown.append(f"How to read the files. {error}{fix}")
        return "labels" in reading
    held = ", ".join(f"{shown(name)} ({stream.spec})" for name, stream in streams.items())
    draft.guessed.append(f"{file.name} holds {held}")
    draft.guessed += dict.fromkeys(note for stream in streams.values() for note in stream.notes)
    markers = [name for name, stream in streams.items() if stream.spec.form == "labels"]
    return LABEL in markers or len(markers) == 1


def _recordings(folder: Path) -> tuple[list[Path], list[Path]]:
    """The largest group of files with one depth and one suffix, and the rest."""
    groups: dict[tuple[int, str], list[Path]] = defaultdict(list)
    for parent, folders, files in os.walk(folder):
        runs = [name for name in folders if is_recording(Path(parent, name))]
        folders[:] = sorted(
            name for name in folders if name not in runs and not name.startswith(STRAY)
        )
        data = [name for name in files if Path(name).suffix.lower() not in _NO_DATA]
        for name in sorted(name for name in data + runs if not name.startswith(STRAY)):
            path = Path(as_text(Path(parent, name).relative_to(folder)))
            groups[len(path.parts), "" if name in runs else path.suffix.lower()].append(path)
    if not groups:
        raise FlowemgError(f"{folder}: this is no folder of recordings. Check the path.")
    largest, *rest = sorted(groups.values(), key=len, reverse=True)
    return largest, [path for group in rest for path in group]


class _Pattern:
    """What all paths share stays as it is, and each piece that varies becomes a field."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self._fields: dict[tuple[str, ...], str] = {}
        suffix = paths[0].suffix if len({path.suffix.lower() for path in paths}) == 1 else ""
        *folders, names = zip(*(path.parts for path in paths), strict=True)
        stems = [name[: len(name) - len(suffix)] for name in names]
        parts = [self._part(column, in_folder=True) for column in folders]
        self.text = "/".join([*parts, self._part(stems, in_folder=False) + suffix])

    def _part(self, names: Column, in_folder: bool) -> str:
        text = ""
        word = ""  # the last fixed word, which may name the next field, as in "rep_3"
        pieces = list(_pieces(names))
        for index, piece in enumerate(pieces):
            if len(set(piece)) == 1:
                text += re.sub(r"[{}*]+", "*", piece[0])
                if piece[0].isalpha():
                    word = piece[0]
                continue
            prefix = _shared_prefix(piece)
            # Pieces that agree in every path, as in "S1/S1_fist", are one field.
            if tuple(piece) not in self._fields:
                if in_folder:
                    likely = ["subject", "session"]
                elif prefix is None:
                    likely = [LABEL]
                elif index > 0 and index == len(pieces) - 1:
                    likely = ["repetition"]
                else:
                    likely = []
                self._fields[tuple(piece)] = self._name(prefix or word, likely)
            text += f"{{{self._fields[tuple(piece)]}}}"
            word = ""
        return text

    def _name(self, prefix: str, likely: list[str]) -> str:
        hinted = [name for name, words in _PREFIXES.items() if re.fullmatch(words, prefix.lower())]
        names = [*hinted, *likely, f"field{len(self._fields) + 1}"]
        return next(name for name in names if name not in self._fields.values())


def _shared_prefix(piece: Column) -> str | None:
    """For texts that differ only in a number, what stands before it."""
    around = set()
    for text in piece:
        match = _NUMBERED.fullmatch(text)
        if not match:
            return None
        around.add((match[1], match[3]))
    if len(around) != 1:
        return None
    prefix, _ = around.pop()
    return prefix


def _pieces(names: Column) -> Iterator[Column]:
    """Names cut at their separators. A middle that varies in length, as labels do, stays whole."""
    cut = [re.split(r"([-_ ]+)", name) for name in names]
    shortest = min(map(len, cut))

    def regular(at: int) -> bool:
        piece = [tokens[at] for tokens in cut]
        return len(set(piece)) == 1 or _shared_prefix(piece) is not None

    left = next((n for n in range(shortest) if not regular(n)), shortest - 1)
    spare = shortest - left - 1
    right = next((n for n in range(spare) if not regular(-1 - n)), spare)
    # Both ends stop after a separator, so that one always parts two fields.
    left, right = left - left % 2, right - right % 2
    yield from zip(*(tokens[:left] for tokens in cut), strict=True)
    yield ["".join(tokens[left : len(tokens) - right]) for tokens in cut]
    yield from zip(*(tokens[len(tokens) - right :] for tokens in cut), strict=True)
