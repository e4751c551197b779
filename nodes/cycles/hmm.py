"""A hidden Markov model for each class."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import field
from typing import Annotated

import numpy as np

from flowemg import (
    NO_LABEL,
    REJECTED,
    Array,
    Chunk,
    Duration,
    FlowemgError,
    Range,
    Spec,
    TrainingSet,
    seconds,
    warn,
)

from ..checks import Epochs, rows_kept
from ..models.base import Decider
from ..models.examples import require_target
from ..models.kernels import softmax
from ..stored import stored, stored_names
from .markov import Model, baum_welch, follow_cycles, follow_sliding, left_to_right
from .starts import SLACK, cycles_in, latest_entry, require_events

OVERLAP = 4
"""In sliding mode, how many training sequences each symbol is part of."""


class Hmm(Decider):
    """Classifies sequences of symbols, with a discrete left-to-right HMM for each class.

    Given cycle starts as its second input, it is trained by Baum-Welch on the first `length` of
    each cycle, and gives at every step the class most likely to have made the cycle so far. That is
    surest at the end of `length`, where `once_per_cycle` can pick it. Without cycle starts it
    slides: it learns from stretches of `length` at any phase, and judges the latest. There is no
    label before the first start, for the rest of a cycle after a gap, or for a row with no symbol.

    The named output `likelihoods` holds each model's natural log-likelihood.

    >>> [Input() >> Envelope() >> Som(), Input(name="cycles", markers=True)] >> Hmm("100 ms")
    >>> Input() >> Window("30 ms") >> Features(["rms"]) >> Som() >> Hmm("300 ms", states=2)
    """

    length: Duration = "650 ms"
    """How much of each cycle is learned; without cycle starts, how far back it looks."""
    states: Annotated[int, Range(1, 64)] = 4
    """Of each model. A state may be skipped, but never returned to."""
    epochs: Epochs = 30
    """The most rounds of Baum-Welch."""
    floor: Annotated[float, Range(1e-12, 1)] = 0.001
    """The least probability of a symbol, so that one unseen in training rules out no class."""
    target: str = field(default="label", kw_only=True)
    """The labels to predict: a target of the dataset, or a node."""

    takes = ("labels",)
    target_params = ("target",)

    def setup(self, spec: Spec, cycles: Spec | None = None) -> Spec:
        self._length = rows_kept(self, "length", spec)
        self._latest_entry = latest_entry(spec)
        if cycles is None:
            spec = spec.delayed("smoothing", (self._length - 1) / spec.regular_rate / 2)
        else:
            require_events(cycles)
        classes = stored_names(self, "classes")
        symbols = stored_names(self, "symbols")
        self._index = {name: index for index, name in enumerate(symbols)}
        if self.learned:
            each = len(classes), self.states
            self._models = Model(
                stored(self, "initial", *each),
                stored(self, "transitions", *each, self.states),
                stored(self, "emissions", *each, len(symbols)),
            )
        return self.decide_among(classes, spec)

    def named_outputs(self) -> Mapping[str, Spec]:
        outputs = super().named_outputs()
        return {**outputs, "likelihoods": outputs["probabilities"].replace(unit=None)}

    def fit(self, training: TrainingSet) -> Mapping[str, Array]:
        require_target(training, "labels")
        names = sorted(
            {*(training.specs[0].classes or ()), *training.rows()} - {NO_LABEL, REJECTED}
        )
        symbol_index = {name: index for index, name in enumerate(names)}
        sequences = defaultdict(list)
        for symbols, labels in self._sequences(training):
            middle_label = labels[len(labels) // 2]
            sequences[middle_label].append(_indices(symbols, symbol_index))
        classes = sorted(sequences)
        if len(classes) < 2:
            found = "a cycle start" if len(training.specs) > 1 else "a sequence"
            raise FlowemgError(
                f"it needs two classes or more with {found} in the training data, but found "
                f"{len(classes)}. Check its inputs and the labels."
            )
        if missing := set(training.target()) - set(classes):
            warn(f"Not learned, as no sequence has the class: {', '.join(sorted(missing))}.")
        start = left_to_right(self.states, len(names))
        models = [baum_welch(start, sequences[name], self.epochs, self.floor) for name in classes]
        stacked = {part: np.array([getattr(m, part) for m in models]) for part in Model._fields}
        return {"classes": np.array(classes), "symbols": np.array(names), **stacked}

    def _sequences(self, training: TrainingSet) -> Iterator[tuple[Array, Array]]:
        """The symbols of each training sequence, and their labels."""
        spec = training.specs[0]
        span = seconds(self.length, spec.rate)
        hop = max(self._length // OVERLAP, 1)
        for trial in training.trials:
            symbols, labels, times = trial.data, trial.targets[0], trial.times
            if len(trial.inputs) > 1:
                starts = trial.inputs[1].times
                for rows in cycles_in(times, starts, spec):
                    early = times[rows] - starts[rows] < span - SLACK
                    if early.any():
                        yield symbols[rows][early], labels[rows][early]
                continue
            changes = np.flatnonzero(labels[1:] != labels[:-1]) + 1
            for run in np.split(np.arange(len(times)), changes):
                for first in range(0, max(len(run) - self._length, 0) + 1, hop):
                    part = run[first : first + self._length]
                    yield symbols[part], labels[part]

    def reset(self) -> None:
        self._cycle = np.array([np.nan, 0.0])
        self._totals = np.zeros(len(self._classes))
        self._beliefs = np.zeros((len(self._classes), self.states))
        self._recent = np.zeros(self._length, np.intp)
        self._seen = 0

    def process(self, chunk: Chunk, cycles: Chunk | None = None) -> Chunk:
        symbols = _indices(chunk.data, self._index)
        self._scores = scores = np.empty((len(symbols), len(self._classes)))
        self._best = best = np.empty(len(symbols), np.intp)
        if cycles is None:
            follow_sliding(*self._models, symbols, self._recent, self._seen, scores, best)
            self._seen += len(symbols)
        else:
            clock = chunk.times, cycles.times, self._latest_entry
            memory = self._cycle, self._beliefs, self._totals
            follow_cycles(*self._models, symbols, *clock, *memory, scores, best)
        return Chunk(self._labels[best], chunk.times)

    def likelihoods(self) -> Array:
        """The log-likelihood of the sequence under each class's model."""
        return self._scores

    def probabilities(self) -> Array:
        return softmax(self._scores)


def _indices(symbols: Array, index: Mapping[str, int]) -> Array:
    """With -1 for a symbol that is missing or unknown."""
    return np.array([index.get(symbol, -1) for symbol in symbols.tolist()], np.intp)
