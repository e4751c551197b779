"""k-nearest neighbours."""

from collections.abc import Mapping
from typing import Annotated, Literal

import numpy as np

from flowemg import Array, Range, kernel

from ..stored import require_valid, stored, stored_indices
from .base import Classifier
from .examples import Examples


class Knn(Classifier):
    """k-nearest neighbours: the training rows that are closest to each row vote on its class.

    It decides as scikit-learn's `KNeighborsClassifier` does; of equally distant rows the earliest
    counts. Distance is Euclidean, so put `standardize` before it if the features differ in scale.
    The model holds every training row, and its time for a decision grows with their number.

    >>> Input() >> Window("250 ms", hop="50 ms") >> Features(["mav"]) >> Knn()
    >>> Input() >> Window(250, hop=50) >> Features(["wl"]) >> Standardize() >> Knn(9, "distance")
    """

    neighbors: Annotated[int, Range(1)] = 5
    """How many rows vote."""
    weights: Literal["uniform", "distance"] = "uniform"
    """Whether all votes are alike, or each counts by the inverse of its distance."""

    def learn(self, examples: Examples) -> Mapping[str, Array]:
        count = len(examples.rows)
        if self.neighbors > count:
            raise self.error(
                f"neighbors = {self.neighbors} is more than the {count:,} training rows.",
                "neighbors",
                min(5, count),
            )
        return {"rows": examples.rows, "targets": examples.targets.astype(np.int64)}

    def load(self, inputs: int, outputs: int) -> None:
        self._rows = rows = stored(self, "rows", None, inputs)
        self._targets = stored_indices(self, "targets", outputs, len(rows))
        require_valid(self.neighbors <= len(rows), "rows")

    def score(self, rows: Array) -> Array:
        scores = np.empty((len(rows), len(self._classes)))
        weighted = self.weights == "distance"
        _log_votes(rows, self._rows, self._targets, self.neighbors, weighted, scores)
        return scores


@kernel(reorder=True)
def _log_votes(
    rows: Array, known: Array, targets: Array, count: int, weighted: bool, scores: Array
) -> None:
    # The squared distances and the classes of the nearest so far, in order.
    squares = np.empty(count)
    voters = np.zeros(count, np.int64)
    for row in range(len(rows)):
        squares[:] = np.inf
        for other in range(len(known)):
            square = 0.0
            for c in range(rows.shape[1]):
                square += (rows[row, c] - known[other, c]) ** 2
            if square < squares[-1]:
                place = count - 1
                while place and square < squares[place - 1]:
                    squares[place], voters[place] = squares[place - 1], voters[place - 1]
                    place -= 1
                squares[place], voters[place] = square, targets[other]
        votes = scores[row]
        # A row that is not finite finds no neighbours, and NaN votes give it no label.
        votes[:] = 0.0 if squares[-1] < np.inf else np.nan
        for place in range(count):
            if not weighted:
                votes[voters[place]] += 1
            elif squares[0] > 0:
                votes[voters[place]] += 1 / np.sqrt(squares[place])
            elif squares[place] == 0:  # exact matches outweigh all others
                votes[voters[place]] += 1
        for index in range(len(votes)):
            votes[index] = np.log(votes[index])
