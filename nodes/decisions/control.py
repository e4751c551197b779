"""From decisions to the speed of a device."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated

import numpy as np

from flowemg import (
    NO_LABEL,
    REJECTED,
    Array,
    Chunk,
    Duration,
    FlowemgError,
    Node,
    Range,
    Spec,
    TrainingSet,
    is_rest,
    kernel,
    warn,
)

from ..checks import require_port
from ..models.examples import class_examples
from ..stored import stored, stored_names

AMPLITUDES = "Give it an envelope, or features such as mav or rms."


class Speed(Node):
    """Gives a speed from 0 to 1 for each decision, in proportion to the contraction's strength.

    Strength is the amplitudes' projection on the decided class's mean amplitudes in training, so
    a weak gesture reaches full speed as a strong one does. Speed is 0 at the mean amplitudes of
    rest, or at no amplitude if no class is rest. Rest itself and rejections give 0.

    >>> [(mav := Input() >> Window(250, hop=50) >> Features(["mav"])) >> Lda(), mav] >> Speed()
    """

    percentile: Annotated[float, Range(1, 100)] = 95
    """The percentile of each class's strength in training that gives full speed."""
    target: str = "label"
    """The labels that the classifier learns: a target of the dataset, or a node."""

    takes = ("labels",)
    target_params = ("target",)

    def fit(self, training: TrainingSet) -> Mapping[str, Array]:
        trials = [replace(trial, inputs=trial.inputs[1:]) for trial in training.trials]
        examples = class_examples(replace(training, trials=trials, specs=training.specs[1:]))
        rows, targets, classes = examples.rows, examples.targets, examples.classes
        if rows.min() < 0:
            raise FlowemgError(
                f'"{training.specs[1].name}" has negative values, so it is no amplitude. '
                + AMPLITUDES
            )
        resting = np.array([is_rest(name) for name in classes])
        rest = rows[resting[targets]].mean(axis=0) if resting.any() else np.zeros(rows.shape[1])
        weights = np.zeros((len(classes), rows.shape[1]))
        for index in np.flatnonzero(~resting).tolist():
            own = rows[targets == index]
            pattern = own.mean(axis=0)
            top = np.percentile((own - rest) @ pattern, self.percentile)
            if top > 0:
                weights[index] = pattern / top
            else:
                warn(f'"{classes[index]}" is no stronger than rest, so its speed is always 0.')
        return {"classes": np.array(classes), "weights": weights, "rest": rest}

    def setup(self, decision: Spec, amplitude: Spec) -> Spec:
        require_port("amplitude", amplitude, "numbers", AMPLITUDES)
        if self.learned:
            classes = stored_names(self, "classes")
            width = len(amplitude.channels)
            self._indices = {name: index for index, name in enumerate(classes)}
            self._weights = stored(self, "weights", len(classes), width)
            self._rest = stored(self, "rest", width)
            if unknown := {*(decision.classes or ())} - {*classes, REJECTED}:
                raise FlowemgError(
                    f"it has learned no speed for {', '.join(sorted(unknown))}. Give it the same "
                    "target as the classifier."
                )
        return decision.numbers(["speed"])

    def process(self, decision: Chunk, amplitude: Chunk) -> Chunk:
        speeds = np.empty((len(decision.times), 1))
        for row, label in enumerate(decision.data.tolist()):
            index = self._indices.get(label, -1)
            speeds[row, 0] = _speed(amplitude.data, row, self._rest, self._weights, index)
        return Chunk(speeds, decision.times)


@kernel()
def _speed(amplitudes: Array, row: int, rest: Array, weights: Array, index: int) -> float:
    if index < 0:
        return 0.0
    total = 0.0
    for c in range(len(rest)):
        total += (amplitudes[row, c] - rest[c]) * weights[index, c]
    return min(total, 1.0) if 0 < total < np.inf else 0.0  # no amplitude, no movement


class Ramp(Node):
    """A velocity ramp: a class gathers speed only while it keeps being decided.

    Each class has a gain from 0 to 1, which rises with each decision for it and falls with each
    other. The output is the decided class's gain, times the second input if there is one. A stray
    decision so barely moves the device, and none is delayed. Rest and rejections give 0.

    >>> Input() >> Window("250 ms", hop="50 ms") >> Features(["mav"]) >> Lda() >> Ramp("400 ms")
    >>> [(a := Input() >> Window(250, hop=50) >> Features(["mav"])) >> Lda(), a] >> Ramp()
    """

    duration: Duration = "500 ms"
    """How long a class takes to reach full speed; a bare integer counts decisions."""
    fall: Annotated[float, Range(0)] = 2
    """How many times faster a gain falls than it rises."""

    takes = ("labels",)

    def setup(self, decision: Spec, speed: Spec | None = None) -> Spec:
        self._steps = self.samples("duration", decision)
        if speed is None:
            return decision.numbers(["speed"])
        require_port("speed", speed, "numbers", "Give it a speed node, or no second input.")
        return decision.numbers(speed.channels, speed.unit)

    def reset(self) -> None:
        self._counts: dict[str, float] = {}

    def process(self, decision: Chunk, speed: Chunk | None = None) -> Chunk:
        gains = np.zeros((len(decision.times), 1))
        counts = self._counts
        for row, label in enumerate(decision.data.tolist()):
            # All gains fall, and then the decided class's is put back as it was, plus a step.
            count = min(counts.get(label, 0) + 1, self._steps)
            counts = {other: n - self.fall for other, n in counts.items() if n > self.fall}
            if label not in (NO_LABEL, REJECTED) and not is_rest(label):
                counts[label] = count
                gains[row, 0] = count / self._steps
        self._counts = counts
        if speed is not None:
            gains = np.where(np.isfinite(speed.data), speed.data, 0.0) * gains
        return Chunk(gains, decision.times)


class DeadBand(Node):
    """Gives 0 for values within `width` of 0, so that a device stands still at rest.

    Larger values move towards 0 by `width`, so that the output starts without a jump.

    >>> Input() >> Window("250 ms", hop="50 ms") >> Features(["mav"]) >> Ridge() >> DeadBand(6)
    >>> Input() >> Envelope() >> DeadBand(0.1, full=3)
    """

    width: Annotated[float, Range(0)]
    """How far the band reaches on either side of 0, in the input's unit."""
    full: Annotated[float, Range(0)] | None = None
    """A value that the output still reaches, by a steeper slope; such as 1 for a speed."""

    def setup(self, spec: Spec) -> Spec:
        if self.full is not None and self.full <= self.width:
            problem = f"width = {self.width:g} leaves nothing below full = {self.full:g}."
            raise self.error(problem, "full", f"{10 * self.width or 1:g}")
        self._slope = self.full / (self.full - self.width) if self.full else 1.0
        return spec

    def process(self, chunk: Chunk) -> Chunk:
        out = np.empty(chunk.data.shape)
        _shrink(chunk.data, float(self.width), self._slope, out)
        return Chunk(out, chunk.times)


@kernel()
def _shrink(rows: Array, width: float, slope: float, out: Array) -> None:
    for row in range(len(rows)):
        for c in range(rows.shape[1]):
            value = rows[row, c]
            out[row, c] = 0.0 if abs(value) <= width else slope * (value - np.sign(value) * width)
