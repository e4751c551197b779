"""Any torch module as a node."""

import copy
from collections.abc import Mapping
from dataclasses import field, replace
from typing import Annotated, Any, Literal

import numpy as np

from flowemg import (
    Array,
    Chunk,
    Duration,
    FlowemgError,
    Range,
    Spec,
    TrainingSet,
    needs_extra,
    seconds,
)

from ..checks import Seed
from ..stored import stored_names
from .base import Decider, describe_axes, learned_axes
from .examples import class_examples, value_examples
from .kernels import softmax, winners

TARGETS = {"apply": "", "classify": "label", "regress": "force"}
STATE = "state."
"""What the names of the module's own arrays start with, among those learned."""


class Torch(Decider):
    """Any `torch.nn.Module`, given from Python: as it is, or trained to classify or regress.

    The module gets rows as (batch, channel) and windows as (batch, channel, sample), in its own
    precision, and must keep nothing between calls. A copy of it runs on the CPU in eval mode, a
    row at a time. Training starts from the module's weights and uses Adam. A classifier gives a
    logit for each class, in alphabetical order; a regressor learns each axis standardised. The
    graph cannot be saved, since a module is code and files hold no pickle.

    >>> from torch.nn import Conv1d, Flatten, Linear, Sequential
    >>> Input() >> Window(250, hop=50) >> Torch(Conv1d(4, 2, 100, stride=50))
    >>> Input() >> Window(250, hop=50) >> Features(["mav"]) >> Torch(Linear(4, 3), "classify", 2)
    >>> Input() >> Window(50, hop=50) >> Torch(Sequential(Flatten(), Linear(200, 2)), "regress", 2)
    """

    module: Any
    """Such as `torch.nn.Linear(8, 5)`. It is never changed."""
    task: Literal["apply", "classify", "regress"] = "apply"
    """Whether to give the module's output untrained, or to train it on labels or on numbers."""
    epochs: Annotated[int, Range(0, 10_000)] = 50
    """Passes over the training rows; 0 only names the outputs of a module that is trained."""
    batch: Annotated[int, Range(1)] = 64
    """The rows in a step of training."""
    learning_rate: Annotated[float, Range(0, 1e12)] = 0.003
    """Adam's step size."""
    seed: Seed = 0
    """Decides the order of the rows, and whatever the module draws in training."""
    target: str = field(default="", kw_only=True)
    """By default "label" to classify, and "force" to regress."""
    settle: Duration = field(default="0 ms", kw_only=True)
    """Time after each label change in a trial that is not fitted on; at most half of a hold."""

    takes = ("numbers", "windows")
    target_params = ("target",)

    def __post_init__(self) -> None:
        super().__post_init__()
        with needs_extra("torch", "The torch node"):
            import torch
        if not isinstance(self.module, torch.nn.Module):
            raise FlowemgError(
                f"{self.module!r} is not a torch module. Give one from Python, such as "
                'Torch(torch.nn.Linear(8, 5), "classify").'
            )
        if self.target == "":
            self.target = TARGETS[self.task]
        elif self.task == "apply":
            raise FlowemgError('a target needs a task. Add task="classify" or task="regress".')

    @property
    def trainable(self) -> bool:
        return self.task != "apply"

    def setup(self, spec: Spec) -> Spec:
        from .torch_module import Network

        learned = self.learned
        if not spec.provisional:
            state = {k.removeprefix(STATE): v for k, v in learned.items() if k.startswith(STATE)}
            self._network = Network(copy.deepcopy(self.module), spec, self.seed, state)
        if self.task == "classify":
            return self.decide_among(stored_names(self, "classes"), spec)
        if self.task == "regress" or spec.provisional:
            return learned_axes(self, spec, self.target or self.name)
        return spec.numbers(f"{self.name}{n + 1}" for n in range(self._network.width))

    def named_outputs(self) -> Mapping[str, Spec]:
        return super().named_outputs() if self.task == "classify" else {}

    def fit(self, training: TrainingSet) -> Mapping[str, Array]:
        spec = training.specs[0]
        flat = _flattened(training)
        if self.task == "classify":
            examples = class_examples(flat, seconds(self.settle, spec.rate))
            names, targets = examples.classes, examples.targets
            learned = {"classes": np.array(names)}
        else:
            examples = value_examples(flat)
            names = training.target_specs[0].channels
            mean, scale = examples.targets.mean(axis=0), examples.targets.std(axis=0)
            scale[scale == 0] = 1
            if not self.epochs:  # a trained module gives the target's own unit already
                mean, scale = np.zeros(len(names)), np.ones(len(names))
            targets = (examples.targets - mean) / scale
            learned = {"mean": mean, "scale": scale, **describe_axes(training.target_specs[0])}
        if self._network.width != len(names):
            raise FlowemgError(
                f"the module gives {self._network.width} numbers for each row, but needs one for "
                f"each of {', '.join(names)}. Give its last layer {len(names)} outputs."
            )
        rows = examples.rows.reshape(-1, *spec.blank().shape[1:])
        # The network is `setup`'s own copy of the module, so training leaves the parameter alone.
        state = self._network.train(rows, targets, self.epochs, self.batch, self.learning_rate)
        return learned | {STATE + key: array for key, array in state.items()}

    def process(self, chunk: Chunk) -> Chunk:
        self._outputs = outputs = self._network.apply(chunk.data)
        if self.task == "classify":
            self._best = winners(outputs)
            return Chunk(self._labels[self._best], chunk.times)
        if self.task == "regress":
            outputs = outputs * self.learned["scale"] + self.learned["mean"]
        return Chunk(outputs, chunk.times)

    def probabilities(self) -> Array:
        return softmax(self._outputs)


def _flattened(training: TrainingSet) -> TrainingSet:
    """With each window as one long row, which is what the checks of examples take."""
    trials = [
        replace(trial, inputs=(Chunk(trial.data.reshape(len(trial.times), -1), trial.times),))
        for trial in training.trials
    ]
    return replace(training, trials=trials)
