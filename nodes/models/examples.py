"""Turns a training set into arrays that are fit to learn from."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from flowemg import Array, FlowemgError, TrainingSet, warn

MAX_MAGNITUDE = 1e100
"""A larger number counts as an infinity, since sums of its powers would be one."""


@dataclass(frozen=True)
class Examples:
    """What a model learns from."""

    training: TrainingSet
    """The trials, less the rows that were left out. Its folds index `rows` and `targets`."""
    rows: Array
    targets: Array
    """For a classifier each row's index into `classes`; for a regressor (row, axis)."""
    classes: Sequence[str] = ()


def class_examples(training: TrainingSet, settle: float = 0) -> Examples:
    """Labelled rows, less those within `settle` seconds after a change of label."""
    require_target(training, "labels")
    training = finite(training)
    classes = sorted(set(training.target()))
    if len(classes) < 2:
        raise FlowemgError(
            f'all the training data has the class "{classes[0]}". Train on two classes or more.'
        )
    if len({name.casefold() for name in classes}) < len(classes):
        warn(f"some classes differ only in case, and are kept apart: {', '.join(classes)}.")
    if settle:
        keep = [settled_rows(trial.targets[0], trial.times, settle) for trial in training.trials]
        training = _only(training, keep)
    targets = np.searchsorted(np.array(classes), training.target().astype(str))
    for index in np.flatnonzero(np.bincount(targets) == 1):
        warn(f'the class "{classes[index]}" has only one training example. Record more of it.')
    return Examples(training, _informative(training.rows()), targets, classes)


def value_examples(training: TrainingSet) -> Examples:
    """Rows with the numbers to predict."""
    require_target(training, "numbers")
    training = finite(training)
    return Examples(training, _informative(training.rows()), training.target())


def _informative(rows: Array) -> Array:
    if not varies(rows, rows.std(axis=0)).any():
        raise FlowemgError(
            "its input is the same in every training row, so there is nothing to learn from. "
            "Check that the signal is not flat."
        )
    return rows


def require_target(training: TrainingSet, form: str) -> None:
    """Refuse a target that is missing, or holds something other than "labels" or "numbers"."""
    if not training.target_specs:
        raise FlowemgError("its target is empty. Name what it should learn from.")
    spec = training.target_specs[0]
    if spec.form != form:
        name = f' "{spec.name}"' if spec.name else ""
        raise FlowemgError(
            f"it learns from {form}, but its target{name} holds {spec.form}. Give it another "
            "target. Classifiers such as lda take labels, and regressors such as ridge numbers."
        )


def finite(training: TrainingSet) -> TrainingSet:
    """The same, less any row in which a number is missing or has all but overflowed."""
    numbers = ([t.data, *(y for y in t.targets if y.dtype != object)] for t in training.trials)
    keep = [(np.abs(np.hstack(columns)) < MAX_MAGNITUDE).all(axis=1) for columns in numbers]
    if not any(rows.any() for rows in keep):
        raise FlowemgError("every training row holds a NaN or an infinity. Check its input.")
    if lost := sum(np.count_nonzero(~rows) for rows in keep):
        warn(f"{lost:,} training rows hold a NaN or an infinity, and were left out.")
        return _only(training, keep)
    return training


def _only(training: TrainingSet, keep: Sequence[Array]) -> TrainingSet:
    trials = [
        replace(
            trial,
            inputs=tuple(chunk[rows] for chunk in trial.inputs),
            targets=tuple(target[rows] for target in trial.targets),
        )
        for trial, rows in zip(training.trials, keep, strict=True)
        if rows.any()
    ]
    return replace(training, trials=trials)


def settled_rows(labels: Array, times: Array, settle: float) -> Array:
    """A mask that leaves out the `settle` seconds after each change of label."""
    keep = np.ones(len(labels), bool)
    changes = np.flatnonzero(labels[1:] != labels[:-1]) + 1
    for hold in np.split(np.arange(len(labels)), changes)[1:]:  # the first follows no change
        early = hold[: len(hold) // 2]  # so that a short hold still teaches something
        keep[early] = times[early] - times[hold[0]] > settle - 1e-7
    return keep


def varies(rows: Array, spread: Array) -> Array:
    """Whether each column's `spread` is more than rounding, its own or the largest column's."""
    size = np.abs(rows).mean(axis=0)
    return np.asarray(spread > np.maximum(1e-11 * size, np.finfo(float).eps * size.max()))


def standardising(columns: Array) -> tuple[Array, Array, Array]:
    """Each column's mean, standard deviation, and the inverse of that. A flat one's are both 0."""
    spread = columns.std(axis=0)
    spread = np.where(varies(columns, spread), spread, 0.0)
    gain = np.divide(1, spread, out=np.zeros_like(spread), where=spread > 0)
    return columns.mean(axis=0), spread, gain


@contextmanager
def quietly() -> Iterator[None]:
    """Silence scikit-learn about cases that the caller deals with and reports in its own words."""
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        yield
