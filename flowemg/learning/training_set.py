"""What a trainable node is handed, and the one inner search that chooses its settings."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from ..base.errors import FlowemgError
from ..engine.streams import SAME_TIME, Array, Chunk, Spec

Choice = TypeVar("Choice")
MAX_FOLDS = 4


@dataclass(frozen=True)
class TrainingTrial:
    """An unbroken segment of one trial as it reaches the node. Every row has its targets."""

    inputs: tuple[Chunk, ...]
    """As `process` would get them."""
    targets: tuple[Array, ...]
    """For each of the node's targets, its value as of each row."""
    fields: Mapping[str, str]
    number: int
    """Which trial of the dataset. Segments that a gap parted share it."""

    @property
    def data(self) -> Array:
        return self.inputs[0].data

    @property
    def times(self) -> Array:
        return self.inputs[0].times


@dataclass(frozen=True)
class TrainingSet:
    """All the training data for one node. There is at least one trial, and none is empty."""

    trials: Sequence[TrainingTrial]
    specs: tuple[Spec, ...]
    target_specs: tuple[Spec, ...]

    def rows(self) -> Array:
        """The leading input of all trials, end to end."""
        return np.concatenate([trial.data for trial in self.trials])

    def target(self, index: int = 0) -> Array:
        """A target for each of `rows()`."""
        return np.concatenate([trial.targets[index] for trial in self.trials])

    def folds(self) -> list[tuple[Array, Array]]:
        """(fit, check) indices into `rows()`, such that their windows share no sample.

        Whole repetitions are held out, else whole trials. Where that would leave a class with
        nothing to fit on, each third of every trial is, less the rows that overlap it. A filter's
        fading memory of earlier samples is not counted.
        """
        sizes = [len(trial.times) for trial in self.trials]
        labels = [self.target(i) for i, s in enumerate(self.target_specs) if s.form == "labels"]
        for groups in (self._by_repetition(), self._by_trial()):
            fold = np.repeat(groups, sizes) % MAX_FOLDS
            folds = [
                (np.flatnonzero(fold != k), np.flatnonzero(fold == k)) for k in np.unique(fold)
            ]
            if len(folds) > 1 and all(set(y[fit]) == set(y) for y in labels for fit, _ in folds):
                return folds
        return self._by_thirds()

    def _by_repetition(self) -> Array:
        names = [trial.fields.get("repetition", "") for trial in self.trials]
        return np.unique(names, return_inverse=True)[1]

    def _by_trial(self) -> Array:
        # Dealt out class by class, so that each fold gets some of every class.
        dealt: Counter[frozenset[str]] = Counter()
        groups: dict[int, int] = {}
        for trial in self.trials:
            if trial.number not in groups:
                classes = frozenset(c for t in trial.targets if t.dtype == object for c in t)
                groups[trial.number] = dealt[classes]
                dealt[classes] += 1
        return np.array([groups[trial.number] for trial in self.trials])

    def _by_thirds(self) -> list[tuple[Array, Array]]:
        # Rows this close may share a sample, even across rows that had no target and are not here.
        reach = 2 * max(spec.delay for spec in self.specs) + SAME_TIME
        times = np.concatenate([trial.times for trial in self.trials])
        sizes = [len(trial.times) for trial in self.trials]
        numbers = np.repeat([trial.number for trial in self.trials], sizes)
        folds = []
        for third in range(3):
            checked, near = [], np.zeros(len(times), bool)
            for trial, first, size in zip(self.trials, np.cumsum([0, *sizes]), sizes, strict=False):
                rows = first + np.arange(size * third // 3, size * (third + 1) // 3)
                if len(rows):
                    checked.append(rows)
                    start, end = times[rows[0]] - reach, times[rows[-1]] + reach
                    near |= (numbers == trial.number) & (start <= times) & (times <= end)
            if checked and not near.all():
                folds.append((np.flatnonzero(~near), np.concatenate(checked)))
        return folds

    def search(
        self, choices: Sequence[Choice], loss: Callable[[Choice, Array, Array], float]
    ) -> Choice:
        """The first choice with the least mean `loss(choice, fit, check)` over `folds()`."""
        if len(choices) == 1:
            return choices[0]
        folds = self.folds()
        if not folds:
            raise FlowemgError(
                "there is too little training data to hold some out and choose a setting. "
                "Record more, or give one value in place of the list."
            )
        losses = [np.mean([loss(choice, *fold) for fold in folds]) for choice in choices]
        return choices[int(np.argmin(np.nan_to_num(losses, nan=np.inf)))]
