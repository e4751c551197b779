"""What all classifiers share, and all regressors. Each adds `learn`, `load` and its arithmetic."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import field
from typing import Annotated, ClassVar

import numpy as np

from flowemg import (
    NO_LABEL,
    Array,
    Chunk,
    Duration,
    FlowemgError,
    Node,
    Range,
    Spec,
    TrainingSet,
    seconds,
)

from ..stored import stored, stored_names, stored_text
from .examples import Examples, class_examples, value_examples
from .kernels import softmax, winners

PROBABILITY = "probability"
"""The unit of a stream with a channel for each class."""

Penalty = Annotated[float, Range(0, 1e12)]


class Decider(Node):
    """Gives labels, and as named outputs the `probabilities` and `confidence` behind them.

    `process` keeps the index of each row's class in `_best`; -1 gives no label.
    """

    def decide_among(self, classes: Iterable[str], spec: Spec) -> Spec:
        """The output's spec, for `setup` to return."""
        self._classes = tuple(classes)
        self._labels = np.array([*self._classes, NO_LABEL], object)  # last, for index -1
        self._best: Array = np.empty(0, np.intp)
        self._spec = spec
        return spec.labels(self._classes).replace(provisional=not self._classes)

    def named_outputs(self) -> Mapping[str, Spec]:
        probabilities = self._spec.numbers(self._classes, PROBABILITY)
        return {
            "probabilities": probabilities.replace(provisional=not self._classes),
            "confidence": self._spec.numbers(["confidence"]),
        }

    def probabilities(self) -> Array:
        """A column for each class; each row adds up to 1."""
        raise NotImplementedError

    def confidence(self) -> Array:
        """The probability of the class that was chosen."""
        return np.take_along_axis(self.probabilities(), self._best[:, None], axis=1)


class Classifier(Decider):
    """Learns labels. Classes are in alphabetical order, and the first wins a tie."""

    target: str = field(default="label", kw_only=True)
    """The labels to predict: a target of the dataset, or a node."""
    settle: Duration = field(default="0 ms", kw_only=True)
    """Time after each label change in a trial that is not fitted on; at most half of a hold."""

    target_params: ClassVar[tuple[str, ...]] = ("target",)

    def learn(self, examples: Examples) -> Mapping[str, Array]:
        """The arrays to store, beside the classes."""
        raise NotImplementedError

    def load(self, inputs: int, outputs: int) -> None:
        """Take them back through `stored`, for so many columns and classes."""
        raise NotImplementedError

    def score(self, rows: Array) -> Array:
        """(row, class): the log of each probability, give or take a constant for each row."""
        raise NotImplementedError

    def fit(self, training: TrainingSet) -> Mapping[str, Array]:
        examples = class_examples(training, seconds(self.settle, training.specs[0].rate))
        return {"classes": np.array(examples.classes), **self.learn(examples)}

    def setup(self, spec: Spec) -> Spec:
        output = self.decide_among(stored_names(self, "classes"), spec)
        if self.learned:
            self.load(len(spec.channels), len(self._classes))
        return output

    def process(self, chunk: Chunk) -> Chunk:
        self._scores = scores = self.score(chunk.data)
        self._best = best = winners(scores)
        return Chunk(self._labels[best], chunk.times)

    def probabilities(self) -> Array:
        return softmax(self._scores)


class Regressor(Node):
    """Learns numbers, and gives them with the channel names and unit of its target."""

    target: str = field(default="force", kw_only=True)
    """The numbers to predict: a target of the dataset, or a node."""

    target_params: ClassVar[tuple[str, ...]] = ("target",)

    def learn(self, examples: Examples) -> Mapping[str, Array]:
        """The arrays to store, beside the axes."""
        raise NotImplementedError

    def load(self, inputs: int, outputs: int) -> None:
        """Take them back through `stored`, for so many columns and axes."""
        raise NotImplementedError

    def predict(self, rows: Array) -> Array:
        """(row, axis)."""
        raise NotImplementedError

    def fit(self, training: TrainingSet) -> Mapping[str, Array]:
        examples = value_examples(training)
        return {**describe_axes(training.target_specs[0]), **self.learn(examples)}

    def setup(self, spec: Spec) -> Spec:
        output = learned_axes(self, spec, self.target)
        if self.learned:
            self.load(len(spec.channels), len(output.channels))
        return output

    def process(self, chunk: Chunk) -> Chunk:
        return Chunk(self.predict(chunk.data), chunk.times)


def describe_axes(output: Spec) -> dict[str, Array]:
    """An output's channel names and unit, as arrays to be learned."""
    return {"axes": np.array(output.channels), "unit": np.array(output.unit or "")}


def learned_axes(node: Node, spec: Spec, placeholder: str) -> Spec:
    """The spec that `describe_axes` stored, or before training a provisional one."""
    if not node.learned:
        return spec.numbers([placeholder]).replace(provisional=True)
    return spec.numbers(stored_names(node, "axes"), stored_text(node, "unit") or None)


def choices(node: Node, param: str) -> Sequence[float]:
    """A parameter that is one value or a list to search, as a list."""
    value = getattr(node, param)
    values = value if isinstance(value, Sequence) else [value]
    if not values:
        raise FlowemgError(f"{param} is an empty list. Give one value, or several to choose from.")
    return values


def note_choice(node: Node, param: str) -> None:
    """Check such a parameter in `setup`, and have `check` show what the search chose."""
    if len(choices(node, param)) > 1 and node.learned:
        node.notes[param] = f"{stored(node, param):g}"
