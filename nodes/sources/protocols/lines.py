"""Text lines, as Arduino's Serial Plotter reads them."""

import math
import re
from dataclasses import dataclass, replace

import numpy as np

from flowemg import Spec

from .protocol import Decoded, Protocol

MAX_LINE_BYTES = 4096
LINES_TO_AGREE = 5
"""So many lines in a row of one shape settle the channels. Banners seldom manage that."""
NUMBER = re.compile(r"[-+]?((\d+(\.\d*)?|\.\d+)(e[-+]?\d+)?|nan|inf|ovf)", re.I | re.A)

Row = tuple[float, ...]


@dataclass(frozen=True)
class Reading:
    """The state between calls."""

    labels: tuple[str, ...] = ()
    """The shape of a line: each field's label, or ""."""
    header: tuple[str, ...] = ()
    """The bare labels on a line just before the numbers."""
    held: tuple[Row, ...] = ()
    held_bytes: int = 0
    """Lines that wait for the shape to be settled."""
    settled: bool = False
    first: bool = True
    """Whether the line under way may have begun before we listened."""
    overlong: bool = False

    @property
    def channels(self) -> tuple[str, ...]:
        numbered = Spec.of(None, len(self.labels)).channels
        spare = self.header if len(self.header) == len(numbered) else numbered
        names = tuple(label or other for label, other in zip(self.labels, spare, strict=True))
        return names if len(set(names)) == len(names) else numbered


class Lines(Protocol):
    """A row on each line: `value` or `label:value`, between commas, spaces or tabs."""

    def decode(self, data: bytes, state: Reading | None = None) -> Decoded:
        state = state or Reading()
        rows: list[Row] = []
        skipped = 0
        *lines, rest = data.split(b"\n")
        for line in lines:
            text = "" if state.overlong or len(line) > MAX_LINE_BYTES else _text(line)
            labels, row = _fields(text)
            if state.overlong:
                state = replace(state, overlong=False)
            if not state.settled:
                held = state.held_bytes + len(line) + 1
                state = _learn(state, text, len(line) + 1)
                skipped += held - state.held_bytes  # whatever `_learn` let go of
                if len(state.held) == LINES_TO_AGREE:
                    rows += state.held
                    state = Reading(state.labels, state.header, settled=True)
            elif labels == state.labels:
                rows.append(row)
            else:
                skipped += len(line) + 1
        if len(rest) > MAX_LINE_BYTES:
            state = replace(state, overlong=True)
            skipped += len(rest)
            rest = b""
        channels = state.channels if state.settled else ()
        table = np.array(rows, np.float64).reshape(len(rows), len(channels))
        return Decoded(table, len(data) - len(rest), skipped, state=state, channels=channels)


def _learn(state: Reading, text: str, size: int) -> Reading:
    labels, row = _fields(text)
    if not labels:
        names = tuple(name.strip() for name in re.split("[,\t]", text))
        is_header = len(names) > 1 and all(name.isidentifier() for name in names)
        return Reading(header=names if is_header else (), first=False)
    if state.first and not labels[0]:  # only a label shows that its first number is whole
        return Reading(first=False)
    if state.held and labels != state.labels:
        state = Reading()
    return Reading(labels, state.header, (*state.held, row), state.held_bytes + size, first=False)


def _text(line: bytes) -> str:
    try:
        return line.decode().strip(" \t\r")
    except UnicodeDecodeError:
        return ""


def _fields(text: str) -> tuple[tuple[str, ...], Row]:
    """A line's labels and values; nothing unless every field has a number."""
    labels, values = [], []
    for field in re.findall("[^, \t]+", re.sub(":[ \t]+", ":", text)):
        label, _, number = field.rpartition(":")
        if not NUMBER.fullmatch(number) or ":" in label:
            return (), ()
        # Of what NUMBER matches, only nan, inf and Arduino's ovf end in a letter.
        value = math.nan if number[-1].isalpha() else float(number)
        labels.append(label)
        values.append(value if math.isfinite(value) else math.nan)
    return tuple(labels), tuple(values)
