"""Ridge regression."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from flowemg import Array, Spec

from ..stored import stored
from .base import Penalty, Regressor, choices, note_choice
from .examples import Examples, quietly, varies
from .kernels import affine


class Ridge(Regressor):
    """Linear regression with a penalty on large weights, for any number of axes.

    It predicts as scikit-learn's `Ridge` does. The penalty depends on the features' scale, so put
    `standardize` before it.

    >>> Input() >> Window("250 ms", hop="50 ms") >> Features(["mav"]) >> Standardize() >> Ridge()
    >>> Input() >> Window("250 ms", hop="50 ms") >> Features(["mav"]) >> Ridge([0.01, 1, 100])
    """

    penalty: Penalty | Sequence[Penalty] = 1.0
    """On squared weights, as scikit-learn's `alpha`. From a list, the best on held-out data."""

    def setup(self, spec: Spec) -> Spec:
        note_choice(self, "penalty")
        return super().setup(spec)

    def learn(self, examples: Examples) -> Mapping[str, Array]:
        from sklearn import linear_model

        targets = examples.targets
        # A flat column is zeroed, or its rounding noise could get a huge weight.
        rows = examples.rows * varies(examples.rows, examples.rows.std(axis=0))

        def fitted(penalty: float, part: Array | slice) -> Any:
            # Both go through a singular value decomposition, which copes with repeated columns.
            ridge = linear_model.Ridge(penalty, solver="svd")
            with quietly():
                model = ridge if penalty else linear_model.LinearRegression()
                return model.fit(rows[part], targets[part])

        def loss(penalty: float, fit: Array, check: Array) -> float:
            predicted = fitted(penalty, fit).predict(rows[check]).reshape(len(check), -1)
            return float(np.mean((predicted - targets[check]) ** 2))

        penalty = examples.training.search(choices(self, "penalty"), loss)
        model = fitted(penalty, slice(None))
        return {
            "penalty": np.array(float(penalty)),
            "weights": np.array(model.coef_, order="C", ndmin=2),
            "bias": np.array(model.intercept_, ndmin=1),
        }

    def load(self, inputs: int, outputs: int) -> None:
        self._weights = stored(self, "weights", outputs, inputs)
        self._bias = stored(self, "bias", outputs)

    def predict(self, rows: Array) -> Array:
        return affine(rows, self._weights, self._bias)
