"""The support vector classifier."""

import math
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal

import numpy as np

from flowemg import Array, Range, Spec, kernel, warn

from ..stored import require_valid, stored, stored_indices
from .base import Classifier, choices, note_choice
from .examples import Examples, quietly
from .kernels import affine

Positive = Annotated[float, Range(1e-12, 1e24)]
SEARCH_ROWS = 1500
"""A search for c fits and checks each choice on at most this many rows."""
STEEPNESS = 3.0
"""Makes a row on the margin between two classes about 95 % likely to be of the nearer."""


class Svm(Classifier):
    """A support vector machine for each pair of classes; the class with most wins is chosen.

    It decides as scikit-learn's `SVC` does. Put `standardize` before it unless the features share
    a scale. Its probabilities come from the margins and are not calibrated.

    Training is bounded: the search for `c` fits each choice on at most 1,500 rows, the last fit
    takes at most `max_rows`, and the solver stops after 100,000 steps, or 50 for each row if
    that is more. Rows are thinned evenly in time, and every class keeps its share.

    >>> Input() >> Window("250 ms", hop="50 ms") >> Features(["mav"]) >> Svm(c=[1, 10])
    >>> Input() >> Window(250, hop=50) >> Features(["mav"]) >> Standardize() >> Svm("linear")
    """

    kernel: Literal["rbf", "linear"] = "rbf"
    """How rows are compared: by exp(−γ × squared distance), or by their dot product."""
    c: Positive | Sequence[Positive] = 1.0
    """The cost of a training error. From a list, the best on held-out training data is taken."""
    gamma: Literal["scale", "1/classes"] | Positive = "scale"
    """γ of the rbf kernel; "scale" is 1 / (features × the variance of all training values)."""
    max_rows: Annotated[int, Range(10)] = 10_000
    """It trains on at most about this many rows, which also bounds the cost of a decision."""

    def setup(self, spec: Spec) -> Spec:
        note_choice(self, "c")
        return super().setup(spec)

    def learn(self, examples: Examples) -> Mapping[str, Array]:
        from sklearn.svm import SVC

        rows = examples.rows
        targets = examples.targets
        gamma = self._gamma_for(examples)

        def fitted(c: float, part: Array, max_rows: int) -> Any:
            part = _evenly_by_class(part, targets, max_rows)
            model = SVC(C=c, kernel=self.kernel, gamma=gamma, max_iter=max_iterations(len(part)))
            with quietly():
                return model.fit(rows[part], targets[part])

        def loss(c: float, fit: Array, check: Array) -> float:
            if len(set(targets[fit])) < 2:
                return 1.0  # such a fold favours no choice
            model = fitted(c, fit, min(SEARCH_ROWS, self.max_rows))
            check = _evenly_by_class(check, targets, SEARCH_ROWS)
            return float(np.mean(model.predict(rows[check]) != targets[check]))

        c = examples.training.search(choices(self, "c"), loss)
        model = fitted(c, np.arange(len(rows)), self.max_rows)
        if model.fit_status_:
            warn(f'"{self.name}" did not converge. Put standardize before it, or lower c.')
        sign = -1.0 if len(examples.classes) == 2 else 1.0  # scikit-learn turns a lone pair round
        shared = {"c": np.array(float(c)), "bias": sign * model.intercept_}
        if self.kernel == "linear":
            return shared | {"weights": np.ascontiguousarray(sign * model.coef_)}
        return shared | {
            "gamma": np.array(gamma),
            "vectors": np.ascontiguousarray(model.support_vectors_),
            "weights": np.ascontiguousarray(sign * model.dual_coef_),
            "starts": np.append(0, np.cumsum(model.n_support_)),
        }

    def _gamma_for(self, examples: Examples) -> float:
        if self.gamma == "scale":
            return scale_gamma(examples.rows)
        return 1 / len(examples.classes) if self.gamma == "1/classes" else float(self.gamma)

    def load(self, inputs: int, outputs: int) -> None:
        pairs = math.comb(outputs, 2)
        self._bias = stored(self, "bias", pairs)
        if self.kernel == "linear":
            self._weights = stored(self, "weights", pairs, inputs)
            return
        self._gamma = stored(self, "gamma").item()
        self._vectors = stored(self, "vectors", None, inputs)
        count = len(self._vectors)
        self._weights = stored(self, "weights", outputs - 1, count)
        self._starts = stored_indices(self, "starts", count + 1, outputs + 1)
        require_valid(self._starts[-1] == count, "starts")

    def score(self, rows: Array) -> Array:
        if self.kernel == "linear":
            self._margins = affine(rows, self._weights, self._bias)
        else:
            likeness = rbf(rows, self._vectors, self._gamma)
            self._margins = np.empty((len(rows), len(self._bias)))
            _weigh(likeness, self._weights, self._starts, self._bias, self._margins)
        wins = np.empty((len(rows), len(self._classes)))
        _count_wins(self._margins, wins)
        return wins

    def probabilities(self) -> Array:
        return _coupled(self._margins, len(self._classes))


def evenly(indices: Array, max_rows: int) -> Array:
    """At most `max_rows` of the indices, evenly spaced."""
    count = min(len(indices), max_rows)
    return np.asarray(indices[np.arange(count) * len(indices) // count])


def _evenly_by_class(indices: Array, classes: Array, max_rows: int) -> Array:
    groups = [indices[classes[indices] == each] for each in np.unique(classes[indices])]
    kept = [evenly(group, math.ceil(len(group) * max_rows / len(indices))) for group in groups]
    return np.sort(np.concatenate(kept))


def max_iterations(rows: int) -> int:
    return max(100_000, 50 * rows)


def scale_gamma(rows: Array) -> float:
    return 1 / (rows.shape[1] * float(rows.var()) or 1)


def rbf(rows: Array, vectors: Array, gamma: float) -> Array:
    """(row, vector): exp(−γ × squared distance)."""
    likeness = np.empty((len(rows), len(vectors)))
    _rbf(rows, vectors, gamma, likeness)
    return likeness


@kernel(reorder=True)
def _rbf(rows: Array, vectors: Array, gamma: float, likeness: Array) -> None:
    for row in range(len(rows)):
        for vector in range(len(vectors)):
            distance = 0.0
            for column in range(rows.shape[1]):
                distance += (rows[row, column] - vectors[vector, column]) ** 2
            likeness[row, vector] = np.exp(-gamma * distance) if distance < np.inf else np.nan


@kernel()
def _weigh(likeness: Array, weights: Array, starts: Array, bias: Array, margins: Array) -> None:
    """(row, pair), above 0 for the pair's first class. `weights` is laid out as in LIBSVM."""
    count = len(starts) - 1
    for row in range(len(likeness)):
        pair = 0
        for first in range(count):
            for second in range(first + 1, count):
                total = 0.0
                for vector in range(starts[first], starts[first + 1]):
                    total += weights[second - 1, vector] * likeness[row, vector]
                for vector in range(starts[second], starts[second + 1]):
                    total += weights[first, vector] * likeness[row, vector]
                margins[row, pair] = total + bias[pair]
                pair += 1


@kernel()
def _count_wins(margins: Array, wins: Array) -> None:
    wins[:] = 0.0
    count = wins.shape[1]
    for row in range(len(margins)):
        pair = 0
        for first in range(count):
            for second in range(first + 1, count):
                margin = margins[row, pair]
                winner = first if margin > 0 else second
                # A NaN among the wins leaves the row with no label.
                wins[row, winner] += 1 if np.isfinite(margin) else np.nan
                pair += 1


@kernel()
def _coupled(margins: Array, count: int) -> Array:
    """Each class in proportion to 1 / (1 + the odds against it, summed over its pairs)."""
    odds = np.ones((len(margins), count))
    for row in range(len(margins)):
        pair = 0
        for first in range(count):
            for second in range(first + 1, count):
                # Capped, or classes that beat each other in a circle could all overflow.
                lead = np.exp(np.minimum(np.maximum(STEEPNESS * margins[row, pair], -500), 500))
                odds[row, first] += 1 / lead
                odds[row, second] += lead
                pair += 1
        odds[row] *= (1 / odds[row]).sum()
    return 1 / odds
