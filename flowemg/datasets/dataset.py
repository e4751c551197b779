"""A dataset: trials, each with its fields and its streams."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..base.errors import FlowemgError, error_context, listed, suggest, warn
from ..engine.streams import Stream
from .arrays import trials_of
from .cutting import LatestRecording, between, extent
from .trial import LABEL, SIGNAL, Trial, as_text, as_texts, leading, natural

__all__ = [
    "LABEL",
    "SIGNAL",
    "Dataset",
    "Split",
    "Trial",
    "Where",
    "as_text",
    "as_texts",
    "leading",
    "natural",
]

MAX_BLOCKS = 1000

Where = Mapping[str, Sequence[str]]
"""Picks the trials in which each of these fields has one of its values."""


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
        targets = targets or {}
        trials = trials_of(
            signals, labels, targets, fields or {}, rate=rate, channels=channels, unit=unit
        )
        names = tuple(targets)
        if LABEL not in targets and all(LABEL in t.streams() for t in trials):
            names = (LABEL, *names)
        return cls(trials, names, split)
