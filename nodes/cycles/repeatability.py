"""Chooses channels by how well their cycles repeat (Tong et al. 2014)."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import field
from itertools import combinations
from typing import Annotated, NamedTuple

import numpy as np

from flowemg import Array, Chunk, FlowemgError, Node, Range, Spec, TrainingSet

from ..dsp.channels import find_columns
from ..models.examples import require_target, varies
from ..stored import stored_indices
from .starts import cycles_in, require_events

MIN_CYCLE_ROWS = 3
"""Rows in a cycle. Any two rows correlate perfectly."""


class Repeatability(NamedTuple):
    """A figure for each channel, 1 at best and 0 for a flat channel."""

    amplitude: Array
    """A: 1 less the worst cycle's mean distance from the others, over the mean range."""
    shape: Array
    """V: the mean of Pearson's r over all pairs of cycles."""
    weighted: Array
    """W: ρA + (1 − ρ)V."""


def repeatability(cycles: Sequence[Array], rho: float = 0.5) -> Repeatability:
    """How alike some cycles of one movement are, each an envelope of the shape (time, channel).

    Of each pair, the longer is compressed linearly to the length of the shorter.
    """
    if len(cycles) < 2:
        raise FlowemgError("repeatability compares cycles with each other. Give two or more.")
    distances = np.zeros((len(cycles), cycles[0].shape[1]))
    correlations = []
    for i, j in combinations(range(len(cycles)), 2):
        length = min(len(cycles[i]), len(cycles[j]))
        one, other = _compressed(cycles[i], length), _compressed(cycles[j], length)
        distances[[i, j]] += np.abs(one - other).mean(axis=0) / (len(cycles) - 1)
        correlations.append((_z_scores(one) * _z_scores(other)).mean(axis=0))
    span = np.mean([np.ptp(cycle, axis=0) for cycle in cycles], axis=0)
    moves = varies(np.concatenate(cycles), span)
    amplitude = 1 - np.divide(distances.max(axis=0), span, out=np.ones_like(span), where=moves)
    shape = np.mean(correlations, axis=0)
    return Repeatability(amplitude, shape, rho * amplitude + (1 - rho) * shape)


def _compressed(cycle: Array, length: int) -> Array:
    places = np.linspace(0, len(cycle) - 1, length)
    rows = np.arange(len(cycle))
    return np.column_stack([np.interp(places, rows, channel) for channel in cycle.T])


def _z_scores(cycle: Array) -> Array:
    spread = cycle.std(axis=0)
    return np.asarray(
        (cycle - cycle.mean(axis=0)) / np.where(varies(cycle, spread), spread, np.inf)
    )


class RepeatableChannels(Node):
    """Keeps the channels whose envelopes repeat best from cycle to cycle.

    Cycles of one subject and one class are compared in amplitude (A) and in shape (V), and
    W = ρA + (1 − ρ)V is averaged over each subject's classes. Channels rank by the mean of W less
    its SD over the subjects. The best of each group is kept, then the best of the rest, in the
    order of the input. `learned` holds `A`, `V`, `W` and `SD` for all `channels`, and those `kept`.

    A trial's last cycle may be unfinished, so it counts only if it is the only one.

    >>> [Input(), Input(name="cycles", markers=True)] >> RepeatableChannels(2, {"shank": [3, 4]})
    """

    count: Annotated[int, Range(1)] = 3
    """How many channels to keep."""
    groups: Mapping[str, Sequence[str | int]] | None = None
    """Muscle groups that must each give a channel: names, patterns or positions from 1."""
    rho: Annotated[float, Range(0, 1)] = 0.5
    """The weight of amplitude against shape."""
    target: str = field(default="label", kw_only=True)
    """The labels that tell movements apart: a target of the dataset, or a node."""

    target_params = ("target",)
    decides = False

    def setup(self, spec: Spec, cycles: Spec) -> Spec:
        require_events(cycles)
        width = len(spec.channels)
        groups = self.groups or {}
        if self.count > width and not spec.provisional:
            problem = f'count = {self.count}, but "{spec.name}" has only {width} channels.'
            raise self.error(problem, "count", width)
        if self.count < len(groups):
            problem = f"count = {self.count} cannot hold a channel of each of {len(groups)} groups."
            raise self.error(problem, "count", len(groups))
        if not spec.provisional:
            self._groups = [find_columns(members, spec) for members in groups.values()]
        self._kept = np.arange(min(self.count, width))
        if self.learned:
            self._kept = stored_indices(self, "kept", width, self.count)
        names = tuple(spec.channels[column] for column in self._kept)
        return spec.replace(channels=names, provisional=not self.learned)

    def fit(self, training: TrainingSet) -> Mapping[str, Array]:
        by_subject = defaultdict(list)
        for (subject, _), cycles in _whole_cycles(training).items():
            if len(cycles) > 1:
                by_subject[subject].append(repeatability(cycles, self.rho))
        if not by_subject:
            raise FlowemgError(
                "no subject has two whole cycles of one class in the training data, so there is "
                f'nothing to compare. Check the starts in "{training.specs[1].name}", '
                "or record more."
            )
        # (subject, figure, channel), with the figures in the order of `Repeatability`.
        scores = np.array([np.mean(classes, axis=0) for classes in by_subject.values()])
        amplitude, shape, weighted = scores.mean(axis=0)
        ddof = 1 if len(scores) > 1 else 0  # so that a single subject gives 0, not NaN
        spread = scores[:, 2].std(axis=0, ddof=ddof)
        names = training.specs[0].channels
        ranking = np.argsort(spread - weighted, kind="stable").tolist()
        leaders = [next(c for c in ranking if c in group) for group in self._groups]
        kept = list(dict.fromkeys(leaders + ranking))[: self.count]
        figures = {"A": amplitude, "V": shape, "W": weighted, "SD": spread}
        return {"channels": np.array(names), "kept": np.sort(kept), **figures}

    def process(self, chunk: Chunk, cycles: Chunk) -> Chunk:
        return Chunk(chunk.data.take(self._kept, axis=1), chunk.times)


def _whole_cycles(training: TrainingSet) -> dict[tuple[str, str], list[Array]]:
    """By subject and class. A cycle has the class of its middle row."""
    require_target(training, "labels")
    found = defaultdict(list)
    for trial in training.trials:
        cycles = cycles_in(trial.times, trial.inputs[1].times, training.specs[0])
        for rows in cycles[:-1] or cycles:  # the last may be unfinished, so it is a last resort
            cycle, labels = trial.data[rows], trial.targets[0][rows]
            if len(cycle) >= MIN_CYCLE_ROWS and np.isfinite(cycle).all():
                found[trial.fields.get("subject", ""), labels[len(labels) // 2]].append(cycle)
    return found
