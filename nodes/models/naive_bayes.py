"""Gaussian naive Bayes."""

from collections.abc import Mapping
from typing import Annotated, Literal

import numpy as np

from flowemg import Array, Range, kernel

from ..stored import stored
from .base import Classifier
from .examples import Examples, varies


class NaiveBayes(Classifier):
    """Gaussian naive Bayes: each class has its own mean and variance for every feature.

    It decides as scikit-learn's `GaussianNB` does on standardised features, so their units do not
    matter. A feature that never varies gets no weight.

    >>> Input() >> Window("250 ms", hop="50 ms") >> Features(["mav", "wl"]) >> NaiveBayes()
    """

    smoothing: Annotated[float, Range(1e-12, 1e6)] = 0.01
    """The share of a feature's overall variance that is added to its variance in each class."""
    priors: Literal["observed", "equal"] = "observed"
    """Whether each class is as likely as its share of the training rows, or all are alike."""

    def learn(self, examples: Examples) -> Mapping[str, Array]:
        rows, targets = examples.rows, examples.targets
        classes = [rows[targets == index] for index in range(len(examples.classes))]
        used = varies(rows, rows.std(axis=0))
        within = np.array([each.var(axis=0) for each in classes])
        variances = np.where(used, within + self.smoothing * rows.var(axis=0), 1.0)
        priors = np.log(np.bincount(targets)) if self.priors == "observed" else 0.0
        return {
            "means": np.array([each.mean(axis=0) for each in classes]),
            "weights": np.where(used, 1 / (2 * variances), 0.0),
            "bias": priors - np.log(variances).sum(axis=1) / 2,
        }

    def load(self, inputs: int, outputs: int) -> None:
        self._means = stored(self, "means", outputs, inputs)
        self._weights = stored(self, "weights", outputs, inputs)
        self._bias = stored(self, "bias", outputs)

    def score(self, rows: Array) -> Array:
        scores = np.empty((len(rows), len(self._classes)))
        _log_densities(rows, self._means, self._weights, self._bias, scores)
        return scores


@kernel()
def _log_densities(rows: Array, means: Array, weights: Array, bias: Array, scores: Array) -> None:
    for row in range(len(rows)):
        for index in range(len(means)):
            total = bias[index]
            for c in range(rows.shape[1]):
                total -= weights[index, c] * (rows[row, c] - means[index, c]) ** 2
            scores[row, index] = total
