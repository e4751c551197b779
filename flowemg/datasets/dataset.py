"""A dataset: trials, each with its fields and its streams."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..base.errors import FlowemgError, error_context, listed, suggest, warn
from ..engine.streams import Chunk, Spec, Stream
from .cutting import LatestRecording, between, extent

SIGNAL = "emg"
LABEL = "label"
MAX_BLOCKS = 1000

Where = Mapping[str, Sequence[str]]
"""Picks the trials in which each of these fields has one of its values."""


@dataclass(frozen=True, eq=False)
class Trial:
    """One recording. Every node starts afresh at its start."""

    fields: Mapping[str, str]
    """Such as subject, session, repetition and label."""
    streams: Callable[[], Mapping[str, Stream]]
    """Opens its signals and its targets, by name, all on one clock."""
    origin: str
    """Its file, for messages."""


@dataclass(frozen=True)
class Split:
    """How to evaluate: a model for each value of `per`; within it, either each value of
    `leave_out` is held out in turn, or `train` and `test` say which trials are for what."""

    per: str | None = None
    leave_out: str | None = None
    train: Where = field(default_factory=dict)
    test: Where = field(default_factory=dict)


@dataclass(frozen=True)
class Dataset:
    """Trials to train and evaluate on, from a dataset file or from arrays."""

    trials: Sequence[Trial]
    targets: tuple[str, ...]
    """Which of a trial's streams are there to be predicted."""
    split: Split = Split()
    origin: str = ""
    read_options: Mapping[str, Any] = field(default_factory=dict)
    """How its files are read, as plain keyword arguments for `flowemg.read`."""

    @property
    def fields(self) -> tuple[str, ...]:
        """The names of the trials' fields."""
        return tuple(dict.fromkeys(name for trial in self.trials for name in trial.fields))

    def values(self, field: str) -> list[str]:
        """The values that a field takes, in natural order."""
        if field not in self.fields:
            with error_context(self.origin):
                raise FlowemgError(f'there is no field "{field}". {suggest(field, self.fields)}')
        return sorted({t.fields[field] for t in self.trials if field in t.fields}, key=natural)

    def where(self, /, **wanted: object) -> Self:
        """The trials in which each field has the given value, or one of the given values."""
        picks = {name: as_texts(given) for name, given in wanted.items()}
        with error_context(self.origin):
            for name, texts in picks.items():
                known = self.values(name)
                for text in texts:
                    if text not in known:
                        raise FlowemgError(
                            f'no trial has {name} = "{text}". {suggest(text, known)}'
                        )
            trials = [t for t in self.trials if all(t.fields.get(n) in picks[n] for n in picks)]
            if not trials:
                asked = " and ".join(f"{name} = {listed(texts)}" for name, texts in picks.items())
                raise FlowemgError(f"no trial has {asked}. Ask for less.")
        return replace(self, trials=trials)

    def blocks(self, count: int) -> Self:
        """Each trial cut into `count` equal, contiguous trials, numbered by the field `block`.

        Nodes start afresh in each, so no window is shared between two.
        """
        if not 2 <= count <= MAX_BLOCKS:
            raise FlowemgError(
                f"a recording cannot be cut into {count} blocks. Ask for 2 to {MAX_BLOCKS}."
            )

        def edges(streams: Mapping[str, Stream]) -> Iterable[float]:
            return np.linspace(*extent(leading(streams)), count + 1)

        return self._cut("block", edges)

    def cycles(self, markers: str = "cycles") -> Self:
        """Each trial cut at the events of a stream, into trials numbered by the field `cycle`."""

        def edges(streams: Mapping[str, Stream]) -> Iterable[float]:
            events = [name for name, stream in streams.items() if stream.spec.rate is None]
            if markers not in events:
                raise FlowemgError(f'there are no markers "{markers}". {suggest(markers, events)}')
            return [*streams[markers].read().times, np.inf]

        return self._cut("cycle", edges)

    def _cut(self, field: str, edges: Callable[[Mapping[str, Stream]], Iterable[float]]) -> Self:
        latest = LatestRecording()

        def piece(trial: Trial, number: int, start: float, end: float) -> Trial:
            return Trial(
                {**trial.fields, field: str(number)},
                lambda: between(latest.open(trial.streams), start, end, (LABEL, *self.targets)),
                f"{trial.origin}, {field} {number}",
            )

        trials, uncut = [], []
        for trial in self.trials:
            with error_context(trial.origin):
                spans = list(pairwise(edges(trial.streams())))
            trials += [piece(trial, number, *span) for number, span in enumerate(spans, 1)]
            if not spans:
                uncut.append(trial.origin)
        if uncut:
            warn(f"Left out, as they hold no {field}: {listed(uncut, 3)}.")
        return replace(self, trials=trials)

    @classmethod
    def from_arrays(
        cls,
        signals: Sequence[ArrayLike | Mapping[str, Stream]],
        *,
        rate: float | None = None,
        labels: Sequence[Any] | None = None,
        targets: Mapping[str, Sequence[ArrayLike | Stream]] | None = None,
        fields: Mapping[str, Sequence[object]] | None = None,
        channels: Sequence[str] | None = None,
        unit: str | None = None,
        split: Split = Split(),
    ) -> Self:
        """A dataset in memory. Every list has an item for each trial.

        A signal is a (time, channel) array, which becomes the stream "emg", or else a dict of
        streams. A label is one class, or one for each sample. A target is an array with a row for
        each sample, or a stream at its own rate.
        """
        from .arrays import trials_of

        targets = targets or {}
        trials = trials_of(
            signals, labels, targets, fields or {}, rate=rate, channels=channels, unit=unit
        )
        labelled = LABEL not in targets and all(LABEL in t.streams() for t in trials)
        return cls(trials, (LABEL,) * labelled + tuple(targets), split)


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
    numeric = (stream for stream in streams.values() if stream.spec.classes is None)
    return streams.get(SIGNAL) or next(numeric, next(iter(streams.values())))


def constant_label(label: str, signal: Stream) -> Stream:
    """One class for the whole of `signal`: an event at its first sample."""

    def chunks() -> Iterator[Chunk]:
        if first := next(filter(len, signal.chunks()), None):
            yield Chunk(np.array([label], object), first.times[:1].copy())

    return Stream(Spec(None, classes=(), name=LABEL), chunks)
