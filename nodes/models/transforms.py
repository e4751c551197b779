"""Changes of coordinates that are learned without a target."""

from collections.abc import Mapping
from typing import Annotated

import numpy as np

from flowemg import Array, Chunk, Node, Range, Spec, TrainingSet, kernel

from ..stored import stored
from .examples import finite, quietly, varies
from .kernels import affine


class Standardize(Node):
    """Gives each column a mean of 0 and a standard deviation of 1 over the training data.

    A column that was constant in training is only centred.

    >>> Input() >> Window("250 ms", hop="50 ms") >> Features(["mav", "zc"]) >> Standardize()
    """

    def setup(self, spec: Spec) -> Spec:
        if self.learned:
            self._mean = stored(self, "mean", len(spec.channels))
            self._scale = stored(self, "scale", len(spec.channels))
        return spec.numbers(spec.channels)

    def fit(self, training: TrainingSet) -> Mapping[str, Array]:
        rows = finite(training).rows()
        spread = rows.std(axis=0)
        return {"mean": rows.mean(axis=0), "scale": np.where(varies(rows, spread), spread, 1.0)}

    def process(self, chunk: Chunk) -> Chunk:
        result = np.empty(chunk.data.shape)
        _scale(chunk.data, self._mean, self._scale, result)
        return Chunk(result, chunk.times)


@kernel()
def _scale(rows: Array, mean: Array, scale: Array, result: Array) -> None:
    for row in range(rows.shape[0]):
        for column in range(rows.shape[1]):
            result[row, column] = (rows[row, column] - mean[column]) / scale[column]


class Pca(Node):
    """Principal component analysis: keeps the directions in which the training data varies most.

    Its channels are pc1, pc2 and so on. Put `standardize` before it unless the features share a
    scale.

    >>> Input() >> Window("250 ms", hop="50 ms") >> Features(["mav", "wl"]) >> Pca(3)
    """

    components: Annotated[int, Range(1, 100_000)]
    """How many directions to keep."""

    def setup(self, spec: Spec) -> Spec:
        if not spec.provisional:
            self._require(len(spec.channels), f'columns of "{spec.name}"')
        if self.learned:
            self._weights = stored(self, "weights", self.components, len(spec.channels))
            self._bias = stored(self, "bias", self.components)
        return spec.numbers((f"pc{n + 1}" for n in range(self.components)), spec.unit)

    def _require(self, count: int, what: str) -> None:
        if self.components > count:
            problem = f"components = {self.components} is more than the {count} {what}."
            raise self.error(problem, "components", count)

    def fit(self, training: TrainingSet) -> Mapping[str, Array]:
        from sklearn.decomposition import PCA

        rows = finite(training).rows()
        self._require(len(rows), "training rows")
        with quietly():
            model = PCA(self.components, svd_solver="full").fit(rows)
        weights = np.ascontiguousarray(model.components_)
        return {"weights": weights, "bias": -weights @ model.mean_}

    def process(self, chunk: Chunk) -> Chunk:
        return Chunk(affine(chunk.data, self._weights, self._bias), chunk.times)
