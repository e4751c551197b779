"""Kohonen's self-organising map."""

from collections.abc import Mapping
from typing import Annotated

import numpy as np

from flowemg import NO_LABEL, Array, Chunk, Node, Range, Spec, TrainingSet, kernel

from ..checks import Seed
from ..stored import stored
from .examples import finite


def hexagonal_grid(rows: int, columns: int) -> Array:
    """(unit, 2): each unit's place, row by row, at a distance of 1 from its neighbours."""
    row, column = np.divmod(np.arange(rows * columns), columns)
    return np.column_stack([column + row % 2 / 2, row * np.sqrt(3) / 2])


@kernel()
def _nearest(data: Array, weights: Array, best: Array) -> None:
    """Each row's nearest unit, or -1 for a row that is not finite."""
    for row in range(len(data)):
        best[row], least = -1, np.inf
        for unit in range(len(weights)):
            distance = 0.0
            for c in range(data.shape[1]):
                distance += (data[row, c] - weights[unit, c]) ** 2
            if distance < least:
                best[row], least = unit, distance


@kernel()
def _organise(
    data: Array, drawn: Array, apart: Array, radii: Array, rates: Array, weights: Array
) -> None:
    """Kohonen's rule, a step for each row drawn. `apart` holds squared distances on the grid."""
    best = np.empty(1, np.intp)
    for step, row in enumerate(drawn):
        _nearest(data[row : row + 1], weights, best)
        for unit in range(len(weights)):
            pull = rates[step] * np.exp(-apart[best[0], unit] / (2 * radii[step] ** 2))
            for c in range(data.shape[1]):
                weights[unit, c] += pull * (data[row, c] - weights[unit, c])


class Som(Node):
    """Turns each row into a symbol: the nearest unit of a hexagonal self-organising map.

    Units start on random training rows. At each step one more row draws the nearest unit towards
    it, and that unit's neighbours by a Gaussian of their distance on the grid. The symbols are the
    labels "1", "2", ..., row by row. Channels weigh in by their size, so standardize unlike ones.

    >>> Input() >> Window("30 ms") >> Features(["rms"]) >> Som(3, 3)
    """

    rows: Annotated[int, Range(1, 32)] = 3
    """Of the grid."""
    columns: Annotated[int, Range(1, 32)] = 3
    """Of the grid."""
    radius: Annotated[float, Range(0.01, 100)] = 1.0
    """The Gaussian's SD at the first step, in units of the grid."""
    final_radius: Annotated[float, Range(0.01, 100)] = 0.3
    """And at the last. A wide one draws the units towards where most rows lie."""
    learning_rate: Annotated[float, Range(0, 1)] = 0.5
    """The share of the way that the nearest unit moves at first; it falls to a hundredth of it."""
    steps: Annotated[int, Range(1, 1_000_000)] = 2000
    """How many rows are drawn."""
    seed: Seed = 0
    """Decides the rows that are drawn."""

    def fit(self, training: TrainingSet) -> Mapping[str, Array]:
        data = finite(training).rows()
        random = np.random.default_rng(self.seed)
        grid = hexagonal_grid(self.rows, self.columns)
        weights = random.choice(data, len(grid), replace=len(data) < len(grid))
        apart = np.square(grid[:, None] - grid).sum(axis=2)
        radii = np.geomspace(self.radius, self.final_radius, self.steps)
        rates = self.learning_rate * np.geomspace(1, 0.01, self.steps)
        _organise(data, random.choice(len(data), self.steps), apart, radii, rates, weights)
        return {"weights": weights}

    def setup(self, spec: Spec) -> Spec:
        symbols = [str(unit + 1) for unit in range(self.rows * self.columns)]
        self._symbols = np.array([*symbols, NO_LABEL], object)  # last, for index -1
        if self.learned:
            self._weights = stored(self, "weights", len(symbols), len(spec.channels))
        return spec.labels(symbols)

    def process(self, chunk: Chunk) -> Chunk:
        best = np.empty(len(chunk.times), np.intp)
        _nearest(chunk.data, self._weights, best)
        return Chunk(self._symbols[best], chunk.times)
