"""Quadratic discriminant analysis."""

from collections.abc import Mapping
from typing import Annotated, Literal

import numpy as np

from flowemg import Array, Range, kernel

from ..stored import stored
from .base import Classifier
from .examples import Examples, quietly, varies

MIN_VARIANCE = 1e-10
"""Of a standardised class in any direction, so that even no shrinkage divides by no 0."""


class Qda(Classifier):
    """Quadratic discriminant analysis: a Gaussian for each class, each with its own covariance.

    It decides as scikit-learn's `QuadraticDiscriminantAnalysis` does on standardised features,
    with `shrinkage` as `reg_param`. It also takes duplicated channels, and classes with fewer
    rows than there are features. A feature that never varies gets no weight.

    >>> Input() >> Window("250 ms", hop="50 ms") >> Features(["mav", "wl"]) >> Qda()
    """

    shrinkage: Annotated[float, Range(0, 1)] = 0.01
    """How far each class's covariance is drawn towards the identity."""
    priors: Literal["observed", "equal"] = "observed"
    """Whether each class is as likely as its share of the training rows, or all are alike."""

    def learn(self, examples: Examples) -> Mapping[str, Array]:
        # Not the estimator itself, which refuses a class with too few rows however regularised.
        from sklearn.covariance import empirical_covariance

        rows = examples.rows
        targets = examples.targets
        count = len(examples.classes)
        spread = rows.std(axis=0)
        share = self.shrinkage
        used = varies(rows, spread)
        means = np.array([rows[targets == index].mean(axis=0) for index in range(count)])
        whiteners = np.zeros((count, used.sum(), len(used)))
        bias = np.log(np.bincount(targets)) if self.priors == "observed" else np.zeros(count)
        for index in range(count):
            with quietly():
                covariance = empirical_covariance(rows[targets == index][:, used] / spread[used])
            variances, axes = np.linalg.eigh(covariance)
            variances = np.maximum((1 - share) * variances + share, MIN_VARIANCE)
            whiteners[index][:, used] = (axes / np.sqrt(variances)).T / spread[used]
            bias[index] -= np.log(variances).sum() / 2
        return {"means": means, "whiteners": whiteners, "bias": bias}

    def load(self, inputs: int, outputs: int) -> None:
        self._means = stored(self, "means", outputs, inputs)
        self._whiteners = stored(self, "whiteners", outputs, None, inputs)
        self._bias = stored(self, "bias", outputs)

    def score(self, rows: Array) -> Array:
        scores = np.empty((len(rows), len(self._classes)))
        _log_densities(rows, self._means, self._whiteners, self._bias, scores)
        return scores


@kernel(reorder=True)
def _log_densities(rows: Array, means: Array, whiteners: Array, bias: Array, scores: Array) -> None:
    for row in range(len(rows)):
        for index in range(len(means)):
            square = 0.0
            for axis in range(whiteners.shape[1]):
                along = 0.0
                for c in range(rows.shape[1]):
                    along += whiteners[index, axis, c] * (rows[row, c] - means[index, c])
                square += along * along
            scores[row, index] = bias[index] - square / 2
