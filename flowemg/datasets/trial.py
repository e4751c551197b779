"""A trial, and how its fields, its signal and its label are named."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from ..base.errors import FlowemgError
from ..engine.streams import Chunk, Spec, Stream

SIGNAL = "emg"
LABEL = "label"


@dataclass(frozen=True, eq=False)
class Trial:
    """One recording. Every node starts afresh at its start."""

    fields: Mapping[str, str]
    """Such as subject, session, repetition and label."""
    streams: Callable[[], Mapping[str, Stream]]
    """Opens its signals and its targets, by name, all on one clock."""
    origin: str
    """Its file, for messages."""


def natural(text: str) -> tuple[list[str | int], str]:
    """A sort key that puts S2 before S10."""
    parts = re.split(r"(\d+)", text.casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], text


def as_text(value: object) -> str:
    """A field's value or a class. 3.0 is "3", and an accent has one spelling on every system."""
    if isinstance(value, float | np.floating) and value.is_integer():
        value = int(value)
    return unicodedata.normalize("NFC", str(value))


def as_texts(given: object) -> list[str]:
    """One value or several, each as text."""
    if isinstance(given, Iterable) and not isinstance(given, str):
        return [as_text(value) for value in given]
    return [as_text(given)]


def leading(streams: Mapping[str, Stream]) -> Stream:
    """The signal whose samples a trial's labels refer to."""
    if not streams or not all(isinstance(stream, Stream) for stream in streams.values()):
        raise FlowemgError("a trial given as a dict must hold streams. Make them with Stream.of.")
    if SIGNAL in streams:
        return streams[SIGNAL]
    numeric = (stream for stream in streams.values() if stream.spec.classes is None)
    return next(numeric, next(iter(streams.values())))


def constant_label(label: str, signal: Stream) -> Stream:
    """One class for the whole of `signal`: an event at its first sample."""

    def chunks() -> Iterator[Chunk]:
        if first := next(filter(len, signal.chunks()), None):
            yield Chunk(np.array([label], object), first.times[:1].copy())

    return Stream(Spec(None, classes=(), name=LABEL), chunks)
