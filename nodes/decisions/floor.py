"""A lower bound on an estimate."""

from collections.abc import Mapping

import numpy as np

from flowemg import Array, Chunk, FlowemgError, Node, Spec, TrainingSet

from ..models.examples import finite, require_target
from ..stored import stored


class Floor(Node):
    """Keeps each axis of an estimate at or above the least value that its target had in training.

    A linear model undershoots at rest, where a grip can get no weaker. Leave it out where the
    force may go further below zero than it did in training.

    >>> Input() >> Window("250 ms", hop="50 ms") >> Features(["mav"]) >> Ridge() >> Floor()
    """

    target: str = "force"
    """What the input estimates: a target of the dataset, or a node."""

    target_params = ("target",)

    def setup(self, spec: Spec) -> Spec:
        if self.learned:
            self._least = stored(self, "least", len(spec.channels))
        return spec

    def fit(self, training: TrainingSet) -> Mapping[str, Array]:
        require_target(training, "numbers")
        estimate, target = training.specs[0], training.target_specs[0]
        if (target.channels, target.unit) != (estimate.channels, estimate.unit):
            raise FlowemgError(
                f'"{estimate.name}" ({estimate}) is no estimate of "{target.name}" ({target}). '
                "Put it after a regressor, and give both the same target."
            )
        return {"least": finite(training).target().min(axis=0)}

    def process(self, chunk: Chunk) -> Chunk:
        return Chunk(np.maximum(chunk.data, self._least), chunk.times)
