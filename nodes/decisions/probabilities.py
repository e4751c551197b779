"""Decisions made from a classifier's probabilities."""

from typing import Annotated

import numpy as np

from flowemg import REJECTED, Array, Chunk, Duration, FlowemgError, Node, Range, Spec, kernel

from ..checks import rows_kept
from ..dsp.moving_average import moving_mean
from ..models.base import PROBABILITY, Decider
from ..models.kernels import winners


def _classes(node: Node, spec: Spec) -> tuple[str, ...]:
    if spec.unit != PROBABILITY:
        raise FlowemgError(
            f'{node.kind} needs the probability of each class, but "{spec.name}" gives {spec}. '
            "Put it straight after a classifier such as lda, or after smooth."
        )
    return spec.channels


class Smooth(Decider):
    """Gives the class with the highest mean probability over the last `length`.

    It is steadier than a vote of the same length, since a doubtful decision weighs less. Its
    `probabilities` are those means.

    >>> Input() >> Window("250 ms", hop="50 ms") >> Features(["mav"]) >> Lda() >> Smooth("150 ms")
    """

    length: Duration = "100 ms"
    """How far back the mean goes; a bare integer counts decisions."""

    takes = ("numbers", "labels")
    prefers = "probabilities"

    def setup(self, spec: Spec) -> Spec:
        classes = _classes(self, spec)
        self._count = rows_kept(self, "length", spec)
        delay = (self._count - 1) / 2 / spec.regular_rate
        return self.decide_among(classes, spec.delayed("smoothing", delay))

    def reset(self) -> None:
        self._recent = np.zeros((self._count, len(self._classes)))
        self._seen = 0

    def process(self, chunk: Chunk) -> Chunk:
        self._means = means = np.empty(chunk.data.shape)
        moving_mean(chunk.data, self._recent, self._seen, means)
        self._seen += len(means)
        self._best = best = winners(means)
        return Chunk(self._labels[best], chunk.times)

    def probabilities(self) -> Array:
        return self._means


class Reject(Node):
    """Gives the likeliest class, or "(rejected)" where its probability is below `threshold`.

    Evaluation counts a rejected window as an error.

    >>> Input() >> Window("250 ms", hop="50 ms") >> Features(["mav"]) >> Lda() >> Reject(0.99)
    >>> Input() >> Window(250, hop=50) >> Features(["mav"]) >> Lda() >> Smooth() >> Reject()
    """

    threshold: Annotated[float, Range(0, 1)] = 0.9
    """The least probability that a decision needs."""

    takes = ("numbers", "labels")
    prefers = "probabilities"

    def setup(self, spec: Spec) -> Spec:
        self._labels = np.array([*_classes(self, spec), REJECTED], object)  # last, for index -1
        return spec.labels(dict.fromkeys(self._labels))

    def process(self, chunk: Chunk) -> Chunk:
        best = np.empty(len(chunk.times), np.intp)
        _accept(chunk.data, float(self.threshold), best)
        return Chunk(self._labels[best], chunk.times)


@kernel()
def _accept(probabilities: Array, threshold: float, best: Array) -> None:
    """Each row's likeliest class, or -1."""
    for row in range(len(probabilities)):
        column = probabilities[row].argmax()
        best[row] = column if threshold <= probabilities[row, column] < np.inf else -1
