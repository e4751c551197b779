"""A graph as a scikit-learn estimator. A sample is a whole trial, so no window leaks across folds.

X is a list of (time, channel) arrays, or one (trial, time, channel) array; y has an item for each.
"""

import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, column_or_1d

from .base.errors import FlowemgError, listed, warn
from .datasets.dataset import Dataset, as_texts
from .engine.node import Source
from .engine.plan import Plan
from .engine.streams import Array
from .graph import Graph, load
from .learning.cache import Cache
from .learning.training import train, unlearned
from .learning.trial_streams import TrialStreams

__all__ = ["GraphClassifier", "GraphRegressor"]

Trials = Sequence[ArrayLike]


class _GraphEstimator(BaseEstimator):  # type: ignore[misc]
    _form: ClassVar[str]

    def __init__(
        self,
        graph: Graph | str | os.PathLike[str],
        rate: float,
        *,
        changes: Mapping[str, Any] | None = None,
        output: str | None = None,
    ) -> None:
        # Stored as given and checked in `fit`, as scikit-learn's `clone` requires.
        self.graph = graph
        self.rate = rate
        self.changes = changes
        self.output = output

    def set_params(self, **params: Any) -> Self:
        """Also takes NODE__PARAMETER, such as `window__length`, and adds it to `changes`."""
        super().set_params(**{key: value for key, value in params.items() if "__" not in key})
        if nested := {k.replace("__", ".", 1): v for k, v in params.items() if "__" in k}:
            self.changes = {**(self.changes or {}), **nested}
        return self

    def _graph(self) -> Graph:
        graph = self.graph if isinstance(self.graph, Graph) else load(self.graph)
        graph = unlearned(graph.without_sinks())
        if self.changes:
            graph = graph.with_params(self.changes)
        if self.output:
            graph = graph.with_outputs([self.output])
        if len(graph.outputs) > 1:
            raise FlowemgError(
                f"the graph has the outputs {listed(graph.outputs)}. Choose one with output=NAME."
            )
        return graph

    def _rows(self, trials: Trials) -> Iterator[Array]:
        """All that the model gives for each trial."""
        check_is_fitted(self)
        model: Graph = self.model_
        model.check_unchanged()
        data = Dataset.from_arrays(trials, rate=self.rate)
        (output,) = model.outputs
        streams = TrialStreams(model, data, Cache())
        streams.add_all(model.needed([output]))
        spec = streams.plan.spec(output)
        if spec.form != self._form:
            raise FlowemgError(
                f'{type(self).__name__} needs {self._form}, but "{output}" gives {spec.form}. '
                "Choose another with output=NAME."
            )
        for trial in data.trials:
            rows = streams.rows(trial, output)
            if not rows:
                raise FlowemgError(
                    f'{trial.origin}: it is too short for "{output}" to give a row. '
                    "Use longer trials or a shorter window."
                )
            yield rows.data


class GraphClassifier(ClassifierMixin, _GraphEstimator):  # type: ignore[misc]
    """Gives each trial the class that the graph decides most often in it.

    `graph` is a Graph, a file or a shipped graph's name, and `rate` is in Hz. `changes` are as for
    `Graph.with_params`. After `fit`, `model_` is the trained graph.
    """

    _form = "labels"

    def fit(self, X: Trials, y: ArrayLike) -> Self:  # noqa: N803
        labels = column_or_1d(y)
        check_classification_targets(labels)
        self.model_ = train(self._graph(), Dataset.from_arrays(X, rate=self.rate, labels=labels))
        self.classes_: Array = np.unique(labels)
        return self

    def predict_proba(self, X: Trials) -> Array:  # noqa: N803
        """Each class's share of a trial's decisions; equal shares if all were withheld."""
        votes = np.array(
            [[np.sum(rows == name) for name in as_texts(self.classes_)] for rows in self._rows(X)]
        )
        for index in np.flatnonzero(~votes.any(axis=1)):
            warn(f"trial {index}: no decision names a class, so all are taken as equally likely.")
            votes[index] = 1
        shares: Array = votes / votes.sum(axis=1, keepdims=True)
        return shares

    def predict(self, X: Trials) -> Array:  # noqa: N803
        best: Array = self.predict_proba(X).argmax(axis=1)
        return self.classes_[best]


class GraphRegressor(RegressorMixin, _GraphEstimator):  # type: ignore[misc]
    """Learns a value, or a row of values, that holds through each trial, and predicts its mean.

    The parameters are those of `GraphClassifier`.
    """

    _form = "numbers"

    def fit(self, X: Trials, y: ArrayLike) -> Self:  # noqa: N803
        graph = self._graph()
        values = np.asarray(y, np.float64)
        if values.ndim not in (1, 2) or len(values) != len(X) or not np.isfinite(values).all():
            raise FlowemgError(f"y must have a finite value or row for each of {len(X)} trials.")
        # A row for each sample. A trial with no time axis is left for `from_arrays` to refuse.
        held = [np.tile(v, (*np.shape(trial)[:1], 1)) for trial, v in zip(X, values, strict=True)]
        targets = dict.fromkeys(_target_streams(graph), held)
        self.model_ = train(graph, Dataset.from_arrays(X, rate=self.rate, targets=targets))
        self._row_shape = values.shape[1:]
        (output,) = self.model_.outputs
        if Plan.of(self.model_, self.model_.trained_on).specs[output].unit == "%MVC":
            warn(f'"{output}" is in %MVC, so predictions and scores are not in the unit of y.')
        return self

    def predict(self, X: Trials) -> Array:  # noqa: N803
        means = np.array([rows.mean(axis=0) for rows in self._rows(X)])
        return means[:, 0] if means.shape[1] == 1 and not self._row_shape else means


def _target_streams(graph: Graph) -> Iterator[str]:
    """The streams that only training reads, directly or through a branch."""
    for name in graph.needed(graph.outputs, training=True):
        yield from (target.name for target in graph.targets[name] if not target.is_node)
        node = graph.nodes[name]
        if isinstance(node, Source) and name not in graph.sources:
            yield node.stream or name
