"""Onset detection by Teager-Kaiser energy."""

from collections.abc import Mapping
from typing import Annotated

import numpy as np

from flowemg import Array, Chunk, Duration, FlowemgError, Range, Spec, TrainingSet, is_rest, kernel

from ..stored import stored
from .moving_average import MovingAverage

SD_PER_MAD = 1.4826
"""Of a normal distribution."""


class Onset(MovingAverage):
    """Gives 1 while a channel's muscle is active, and 0 while it rests.

    The Teager-Kaiser energy x[n]² - x[n-1] x[n+1] is rectified and averaged; it is the named
    output `energy`. A channel turns on `deviations` above its level at rest, and off at half as
    many. Training takes both from the median and the median deviation of the rest class, so late
    relaxing does not raise them. Put a high-pass before it: an offset adds to the energy.

    >>> Input() >> Highpass("20 Hz") >> Onset()
    """

    length: Duration = "50 ms"
    """How long the energy is averaged over. Nothing is detected sooner after a start or a gap."""
    deviations: Annotated[float, Range(0, 1e6)] = 8
    """The threshold, in standard deviations of the averaged energy at rest."""
    target: str = "label"
    """The labels that mark rest. If it is empty, most of the training data must be rest."""

    target_params = ("target",)

    def setup(self, spec: Spec) -> Spec:
        smoothed = super().setup(spec).delayed("filter", 1 / spec.regular_rate)
        unit = spec.unit
        if unit:
            unit = f"{unit}²"
        self._energy_spec = smoothed.numbers(spec.channels, unit)
        if self.learned:
            level, spread = stored(self, "rest", 2, len(spec.channels))
            self._thresholds = level + np.outer([1, 0.5], self.deviations * spread)
        return smoothed.numbers(spec.channels)

    def named_outputs(self) -> Mapping[str, Spec]:
        return {"energy": self._energy_spec}

    def fit(self, training: TrainingSet) -> Mapping[str, Array]:
        resting = []
        for trial in training.trials:
            self.reset()  # each trial goes through the same arithmetic as a run
            energy = self._averaged_energy(trial.inputs[0])
            keep = np.isfinite(energy).all(axis=1) & (np.arange(len(energy)) > self._count)
            for labels in trial.targets:
                if labels.dtype == object:
                    keep &= np.array([is_rest(name) for name in labels])
                else:  # a target of numbers marks no row as rest
                    keep[:] = False
            resting.append(energy[keep])
        rest = np.concatenate(resting)
        if len(rest) < 2 * self._count:
            raise FlowemgError(
                "the training data has too little rest to learn a threshold from. Record a class "
                'named rest, neutral or no motion, or set target = "" and train on rest alone.'
            )
        level = np.median(rest, axis=0)
        return {"rest": np.array([level, SD_PER_MAD * np.median(np.abs(rest - level), axis=0)])}

    def reset(self) -> None:
        super().reset()
        self._last = np.zeros((2, self._width))
        self._active = np.zeros(self._width)

    def process(self, chunk: Chunk) -> Chunk:
        # The first two samples have no energy, and the average must have left them behind.
        unready = self._count + 1 - self._seen
        self._energy = energy = self._averaged_energy(chunk)
        out = np.empty(energy.shape)
        _switch(energy, self._thresholds, unready, self._active, out)
        return Chunk(out, chunk.times)

    def energy(self) -> Array:
        return self._energy

    def _averaged_energy(self, chunk: Chunk) -> Array:
        raw = np.empty(chunk.data.shape)
        _teager_kaiser(chunk.data, self._last, self._seen, raw)
        return super().process(Chunk(raw, chunk.times)).data


@kernel()
def _teager_kaiser(rows: Array, last: Array, seen: int, out: Array) -> None:
    for row in range(len(rows)):
        for c in range(rows.shape[1]):
            energy = abs(last[1, c] ** 2 - last[0, c] * rows[row, c])
            out[row, c] = energy if seen + row >= 2 else 0.0
            last[0, c], last[1, c] = last[1, c], rows[row, c]


@kernel()
def _switch(energy: Array, thresholds: Array, unready: int, active: Array, out: Array) -> None:
    """`thresholds` has a row for turning on, then one for turning off."""
    for row in range(len(energy)):
        for c in range(energy.shape[1]):
            threshold = thresholds[1, c] if active[c] else thresholds[0, c]
            above = row >= unready and energy[row, c] > threshold
            out[row, c] = active[c] = 1.0 if above else 0.0
