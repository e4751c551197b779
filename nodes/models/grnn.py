"""The general regression neural network: trained in torch, run from its arrays without it."""

from collections.abc import Mapping, Sequence
from typing import Annotated

import numpy as np

from flowemg import Array, Range, Spec, kernel, needs_extra, warn

from ..checks import Seed
from ..stored import require_valid, stored
from .base import Regressor, choices
from .examples import Examples, standardising

Sigma = Annotated[float, Range(1e-3, 1e6)]
MAX_INPUT = 1e100
"""Inputs are held within this, so that no product overflows."""
NEGLIGIBLE = -50.0
"""The logarithm of a weight, relative to the largest, that rounding would lose."""


class Grnn(Regressor):
    """A general regression neural network (Specht 1991), for any number of axes.

    It gives ΣYᵢPᵢ / ΣPᵢ over its stored patterns (Xᵢ, Yᵢ), with Pᵢ = exp(−‖X − Xᵢ‖² / 2σ²), on
    inputs that it standardises itself. Far from all patterns that is the nearest one's value, never
    0/0. Training needs torch; running does not.

    >>> Input() >> Window("250 ms", hop="50 ms") >> Features(["mav"]) >> Grnn()
    >>> Input() >> Window("250 ms", hop="50 ms") >> Features(["mav"]) >> Grnn(0.3, 40, refine=3)
    """

    sigma: Sigma | Sequence[Sigma] = (0.1, 0.2, 0.35, 0.6, 1.0, 2.0)
    """The width, in standard deviations. From a list, the best on held-out trials is taken."""
    patterns: Annotated[int, Range(1)] = 1000
    """The most that are stored. More rows give way to cluster means, weighted by their sizes."""
    refine: Annotated[int, Range(0, 10_000)] = 0
    """Gradient steps on held-out trials that give each input a σ of its own; 25 is plenty."""
    seed: Seed = 0
    """Decides where the clusters start."""
    device: str = "cpu"
    """Where torch trains, such as "cuda". A trained model always runs on the CPU."""

    def setup(self, spec: Spec) -> Spec:
        choices(self, "sigma")  # refuses an empty list before any training
        return super().setup(spec)

    def load(self, inputs: int, outputs: int) -> None:
        sigma = stored(self, "sigma", inputs)
        patterns = stored(self, "patterns", None, inputs)
        counts = stored(self, "counts", len(patterns))
        require_valid(len(counts) and counts.min() > 0, "counts")
        require_valid(sigma.min() > 0, "sigma")
        self.notes["sigma"] = " to ".join(f"{s:.3g}" for s in sorted({min(sigma), max(sigma)}))
        self.notes["patterns"] = f"{len(patterns):,} for {counts.sum():,.0f} rows"
        # ‖X‖² is common to all patterns and cancels, which leaves ln Pᵢ linear in X.
        slopes = patterns / sigma**2
        self._arrays = (
            stored(self, "mean", inputs),
            np.array((slopes * stored(self, "gain", inputs)).T, order="C"),
            np.log(counts) - (slopes * patterns).sum(axis=1) / 2,
            stored(self, "values", len(patterns), outputs),
        )

    def learn(self, examples: Examples) -> Mapping[str, Array]:
        with needs_extra("torch", "Training a GRNN"):
            import torch
        from .grnn_training import HeldOut
        from .torch_device import on_one_thread, usable

        mean, _, gain = standardising(examples.rows)
        device = usable(self.device)
        rows = torch.as_tensor((examples.rows - mean) * gain, device=device)
        targets = torch.as_tensor(examples.targets, device=device)
        held_out = HeldOut(rows, targets, self.patterns, self.seed)
        with on_one_thread():
            sigma = examples.training.search(choices(self, "sigma"), held_out.loss)
            network = held_out.network(np.arange(len(rows)), sigma)
            folds = examples.training.folds() if self.refine else []
            if folds:
                held_out.refine(network, folds, self.refine)
            elif self.refine:
                warn("there is too little training data to hold some out, so σ was not refined.")
        return {"mean": mean, "gain": gain, **network.arrays()}

    def predict(self, rows: Array) -> Array:
        result = np.empty((len(rows), self._arrays[3].shape[1]))
        _weighted_means(rows, *self._arrays, result)
        return result


@kernel()
def _weighted_means(
    rows: Array, mean: Array, slopes: Array, bias: Array, values: Array, result: Array
) -> None:
    logs = np.empty(len(bias))
    for row in range(len(rows)):
        for pattern in range(len(logs)):
            logs[pattern] = bias[pattern]
        for column in range(len(mean)):
            x = rows[row, column] - mean[column]
            if abs(x) > MAX_INPUT:
                x = np.sign(x) * MAX_INPUT if np.isfinite(x) else np.nan
            for pattern in range(len(logs)):
                logs[pattern] += x * slopes[column, pattern]
        top = logs.max()
        total = 0.0
        result[row] = 0.0
        for pattern in range(len(logs)):
            if logs[pattern] - top > NEGLIGIBLE:
                weight = np.exp(logs[pattern] - top)
                total += weight
                for axis in range(values.shape[1]):
                    result[row, axis] += weight * values[pattern, axis]
        for axis in range(values.shape[1]):
            result[row, axis] /= total  # at least 1, unless the input is not finite
