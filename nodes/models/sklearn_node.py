"""Any scikit-learn estimator as a node."""

import warnings
from collections.abc import Mapping
from dataclasses import field
from typing import Any

import numpy as np

from flowemg import Array, Chunk, Duration, FlowemgError, Spec, TrainingSet, seconds, warn

from ..stored import stored_names
from .base import Decider, describe_axes, learned_axes
from .examples import class_examples, finite, value_examples
from .kernels import softmax


class Sklearn(Decider):
    """Any scikit-learn classifier, regressor or transformer, given from Python.

    A clone is fitted, and it is called for each chunk, which takes far longer than a built-in
    model does. The graph cannot be saved, since files hold no pickle. A classifier's probabilities
    come from `predict_proba`, else from a softmax of `decision_function`, else they are 0 and 1.

    >>> from sklearn.neighbors import KNeighborsClassifier
    >>> Input() >> Window(250, hop=50) >> Features(["mav"]) >> Sklearn(KNeighborsClassifier())
    """

    estimator: Any
    """Such as `KNeighborsClassifier(5)`, or a pipeline."""
    target: str = field(default="", kw_only=True)
    """By default "label" for a classifier, "force" for a regressor, and none for a transformer."""
    settle: Duration = field(default="0 ms", kw_only=True)
    """Time after each label change in a trial that is not fitted on; at most half of a hold."""

    target_params = ("target",)

    def __post_init__(self) -> None:
        super().__post_init__()
        from sklearn.utils import get_tags

        estimator = self.estimator
        if isinstance(estimator, type) or not hasattr(estimator, "__sklearn_tags__"):
            raise FlowemgError(
                f"{estimator!r} is not a scikit-learn estimator. Give one from Python, such as "
                "Sklearn(KNeighborsClassifier())."
            )
        self._role = get_tags(estimator).estimator_type
        if self._role not in ("classifier", "regressor") and not hasattr(estimator, "transform"):
            raise FlowemgError(
                f"{estimator!r} is no classifier, regressor or transformer. Give one of those."
            )
        if self.target == "" and self._role == "regressor":
            self.target = "force"
        elif self.target == "" and self._role == "classifier":
            self.target = "label"

    @property
    def decides(self) -> bool:
        return self._role in ("classifier", "regressor")

    def setup(self, spec: Spec) -> Spec:
        self._fitted = self.learned["estimator"].item() if self.learned else None
        if self._role == "classifier":
            return self.decide_among(stored_names(self, "classes"), spec)
        return learned_axes(self, spec, self.target or self.name)

    def named_outputs(self) -> Mapping[str, Spec]:
        return super().named_outputs() if self._role == "classifier" else {}

    def fit(self, training: TrainingSet) -> Mapping[str, Array]:
        from sklearn.base import clone

        rows, targets = self._examples(training)
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                fitted = clone(self.estimator).fit(rows, targets)
            except (ValueError, TypeError) as error:
                raise FlowemgError(f"{self.estimator!r} could not be fitted: {error}") from None
        for message in dict.fromkeys(str(warning.message) for warning in caught):
            warn(f'in fitting "{self.name}": {message}')
        held = np.empty((), object)  # np.array would take a pipeline for a sequence
        held[()] = fitted
        if self._role == "classifier":
            return {"estimator": held, "classes": np.array(fitted.classes_, str)}
        if self._role == "regressor":
            return {"estimator": held, **describe_axes(training.target_specs[0])}
        names = [f"{self.name}{n + 1}" for n in range(self._numbers(fitted, rows[:1]).shape[1])]
        return {"estimator": held, **describe_axes(Spec.of(None, names))}

    def _examples(self, training: TrainingSet) -> tuple[Array, Array | None]:
        if not training.target_specs:
            return finite(training).rows(), None
        labelled = training.target_specs[0].form == "labels" and self._role != "regressor"
        if labelled or self._role == "classifier":
            examples = class_examples(training, seconds(self.settle, training.specs[0].rate))
            return examples.rows, np.array(examples.classes)[examples.targets]
        examples = value_examples(training)
        axes = examples.targets
        return examples.rows, axes[:, 0] if axes.shape[1] == 1 else axes

    def process(self, chunk: Chunk) -> Chunk:
        # Most estimators refuse a missing value, so such rows get zeros, and a blank as the result.
        self._known = known = np.asarray(np.isfinite(chunk.data).all(axis=1))
        self._rows = rows = np.where(known[:, None], chunk.data, 0.0)
        if self._role != "classifier":
            return Chunk(self._blanked(self._numbers(self._fitted, rows)), chunk.times)
        best = [self._classes.index(label) for label in _call(self._fitted, "predict", rows)]
        self._best = np.where(known, best, -1)
        return Chunk(self._labels[self._best], chunk.times)

    def probabilities(self) -> Array:
        count = len(self._classes)
        if hasattr(self._fitted, "predict_proba"):
            return self._blanked(_call(self._fitted, "predict_proba", self._rows))
        if hasattr(self._fitted, "decision_function"):
            scores = _call(self._fitted, "decision_function", self._rows)
            if scores.ndim == 1:  # of two classes it scores only the second
                scores = np.column_stack([np.zeros(len(scores)), scores])
            if scores.shape[1] == count:
                return self._blanked(softmax(np.ascontiguousarray(scores, float)))
        return self._blanked(np.eye(count)[self._best])

    def _numbers(self, fitted: Any, rows: Array) -> Array:
        method = "predict" if self._role == "regressor" else "transform"
        return _call(fitted, method, rows).reshape(len(rows), -1)

    def _blanked(self, result: Array) -> Array:
        return np.ascontiguousarray(np.where(self._known[:, None], result, np.nan), float)


def _call(fitted: Any, method: str, rows: Array) -> Array:
    """The method's result as a dense array, though a transformer may give a sparse one."""
    result = getattr(fitted, method)(rows)
    return np.asarray(result.toarray() if hasattr(result, "toarray") else result)
