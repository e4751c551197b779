"""Linear discriminant analysis whose class means follow the signal."""

from collections.abc import Mapping
from dataclasses import field
from typing import Annotated

import numpy as np

from flowemg import NO_LABEL, Array, Chunk, Duration, Range, Spec, kernel, seconds, warn

from ..checks import require_port
from .kernels import winners
from .lda import Lda, inverse


class AdaptiveLda(Lda):
    """An `lda` that adapts while it runs, from its confident decisions or from labels.

    Each row is decided first, and then draws the mean of one class towards itself. With one input
    that is the class decided on, if it is probable enough. With markers on the port `labels` it is
    the class that the latest marker names, from `settle` after it; any other marker pauses the
    learning. The covariance stays as trained. What it has adapted outlasts a gap in a run.

    >>> Input() >> Window("250 ms", hop="50 ms") >> Features(["mav", "wl"]) >> AdaptiveLda()
    >>> [Input() >> Rectify(), Input(name="label", markers=True)] >> AdaptiveLda()
    """

    memory: Duration = field(default="5 s", kw_only=True)
    """The time constant of a class's mean, counting only the rows that teach that class."""
    threshold: Annotated[float, Range(0, 1)] = field(default=0.9, kw_only=True)
    """The least probability of a decision that it learns from, if it has no labels."""

    def setup(self, spec: Spec, labels: Spec | None = None) -> Spec:
        if labels is not None:
            require_port("labels", labels, "labels", "Give it an input with markers = true.")
        output = super().setup(spec)
        self._step = 1 / self.samples("memory", spec)
        self._settle = seconds(self.settle, spec.rate) - 1e-7
        self._indices = {name: index for index, name in enumerate(self._classes)} | {NO_LABEL: -1}
        # These two outlast a gap, so `reset` cannot be what makes them.
        self._warned = False
        self._state: tuple[Array, ...] = ()
        if self.learned:
            self._precision = inverse(self._covariance)
        return output

    def reset(self) -> None:
        self._label = NO_LABEL
        self._since = -np.inf
        if not (self.keeps_adapted and self._state):
            # Copies, since `_adapt` writes into them and `learned` must stay as trained.
            self._state = self._means.copy(), self._weights.copy(), self._bias.copy()

    def adapted(self) -> Mapping[str, Array]:
        means, weights, bias = map(np.copy, self._state)
        return {**self.learned, "means": means, "weights": weights, "bias": bias}

    def process(self, chunk: Chunk, labels: Chunk | None = None) -> Chunk:
        rows = chunk.data
        means, weights, bias = self._state
        taught = _UNTAUGHT if labels is None else self._taught(chunk.times, labels)
        self._scores = scores = np.empty((len(rows), len(bias)))
        step = self._step
        threshold = float(self.threshold)
        _adapt(rows, taught, step, threshold, self._precision, means, weights, bias, scores)
        self._best = best = winners(scores)
        return Chunk(self._labels[best], chunk.times)

    def _taught(self, times: Array, labels: Chunk) -> Array:
        """The class that each row teaches, or -1."""
        taught = np.empty(len(times), np.intp)
        for row, label in enumerate(labels.data):
            if label != self._label:  # a marker that is repeated does not start `settle` again
                self._label = label
                self._since = labels.times.item(row)
                # Only in a run proper: the warm-up makes up its markers.
                if label not in self._indices and self.keeps_adapted and not self._warned:
                    self._warned = True
                    warn(f'"{self.name}" does not adapt under "{label}", which is not a class.')
            settled = times.item(row) - self._since > self._settle
            taught[row] = self._indices.get(label, -1) if settled else -1
        return taught


_UNTAUGHT = np.empty(0, np.intp)
"""Stands for no labels. It is an array, so that the kernel is compiled only once."""


@kernel(reorder=True)
def _adapt(
    rows: Array,
    taught: Array,
    step: float,
    threshold: float,
    precision: Array,
    means: Array,
    weights: Array,
    bias: Array,
    scores: Array,
) -> None:
    """Score each row, then move one class's mean, and its weights and bias to match."""
    width = rows.shape[1]
    move = np.empty(width)
    for row in range(len(rows)):
        for k in range(len(bias)):
            total = 0.0
            for i in range(width):
                total += rows[row, i] * weights[k, i]
            scores[row, k] = total + bias[k]
        best = scores[row].argmax()
        odds = 0.0
        for k in range(len(bias)):
            odds += np.exp(scores[row, k] - scores[row, best])
        if len(taught):
            target = taught[row]
        elif odds * threshold <= 1:  # the best class's probability is 1 / odds
            target = best
        else:
            target = -1
        if target < 0 or not np.isfinite(odds):  # one NaN would spoil a mean for good
            continue
        for i in range(width):
            move[i] = step * (rows[row, i] - means[target, i])
        for i in range(width):
            change = 0.0
            for j in range(width):
                change += precision[i, j] * move[j]
            weights[target, i] += change
            bias[target] -= change * (means[target, i] + move[i] / 2)
            means[target, i] += move[i]
