"""The general regression neural network as a torch module. Only training imports this."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from flowemg import Array

MAX_DISTANCES = 2**18
"""Worked out at once, which bounds the memory whatever the amount of data."""
CLUSTER_ROUNDS = 4
REFINING_ROWS = 256
"""Of each fold, in one step."""
REFINING_RATE = 0.08
"""About how far ln σ moves in one step."""


class GrnnModule(nn.Module):
    """ΣnᵢYᵢPᵢ / ΣnᵢPᵢ with Pᵢ = exp(−‖(X − Xᵢ) / σ‖² / 2), where pattern i stands for nᵢ rows."""

    patterns: Tensor
    values: Tensor
    counts: Tensor

    def __init__(self, patterns: Tensor, values: Tensor, counts: Tensor, sigma: float) -> None:
        super().__init__()
        self.register_buffer("patterns", patterns)
        self.register_buffer("values", values)
        self.register_buffer("counts", counts)
        self.log_sigma = nn.Parameter(patterns.new_full(patterns.shape[1:], math.log(sigma)))

    def forward(self, rows: Tensor) -> Tensor:
        # ‖X‖² is the same for every pattern, so the softmax would cancel it.
        slopes = self.patterns * torch.exp(-2 * self.log_sigma)
        bias = self.counts.log() - (slopes * self.patterns).sum(dim=1) / 2
        weights = (bias.addmm(part, slopes.T).softmax(dim=1) for part in _batches(rows, len(bias)))
        return torch.cat([each @ self.values for each in weights])

    def arrays(self) -> dict[str, Array]:
        tensors = {**dict(self.named_buffers()), "sigma": self.log_sigma.exp()}
        return {name: np.array(t.detach().cpu().numpy(), order="C") for name, t in tensors.items()}


class HeldOut:
    """Builds networks from some of the training rows, and scores them on others."""

    def __init__(self, rows: Tensor, targets: Tensor, max_patterns: int, seed: int) -> None:
        self._rows = rows
        self._targets = targets
        self._max_patterns = max_patterns
        self._generator = torch.Generator().manual_seed(seed)
        self._patterns: dict[bytes, tuple[Tensor, Tensor, Tensor]] = {}

    def network(self, fit: Array, sigma: float) -> GrnnModule:
        key = fit.tobytes()  # the clusters do not depend on σ, so a search finds them once a fold
        if key not in self._patterns:
            self._patterns[key] = self._condensed(self._rows[fit], self._targets[fit])
        return GrnnModule(*self._patterns[key], sigma)

    def loss(self, sigma: float, fit: Array, check: Array) -> float:
        with torch.no_grad():
            return float(self._error(self.network(fit, sigma), check))

    @torch.enable_grad()
    def refine(self, network: GrnnModule, folds: Sequence[tuple[Array, Array]], steps: int) -> None:
        """Move each input's σ down the gradient of the error on held-out rows."""
        parts = [(self.network(fit, 1), check) for fit, check in folds]
        for part, _ in parts:  # one shared parameter, which so gets the gradient of every fold
            part.log_sigma = network.log_sigma
        optimiser = torch.optim.Adam(network.parameters(), REFINING_RATE)
        for _ in range(steps):
            optimiser.zero_grad()
            errors = [self._error(p, check[self._some(check, REFINING_ROWS)]) for p, check in parts]
            # In logarithms, the steps are the same whatever the target's unit.
            loss = torch.stack(errors).sum().clamp(min=torch.finfo(torch.float64).tiny).log()
            torch.autograd.backward(loss)
            optimiser.step()

    def _error(self, network: GrnnModule, check: Array) -> Tensor:
        return nn.functional.mse_loss(network(self._rows[check]), self._targets[check])

    def _some(self, rows: Array | Tensor, count: int) -> Array:
        return torch.randperm(len(rows), generator=self._generator)[:count].numpy()

    def _condensed(self, rows: Tensor, targets: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Patterns, values and counts: the rows, or if too many the means of k-means clusters."""
        if len(rows) <= self._max_patterns:
            return rows, targets, rows.new_ones(len(rows))
        patterns = rows[self._some(rows, self._max_patterns)]
        for _ in range(CLUSTER_ROUNDS):
            bias = patterns.square().sum(dim=1) / -2
            scores = (bias.addmm(part, patterns.T) for part in _batches(rows, len(bias)))
            nearest = torch.cat([each.max(dim=1).indices for each in scores])
            _, cluster, counts = torch.unique(nearest, return_inverse=True, return_counts=True)
            patterns = _means(rows, cluster, counts)
        return patterns, _means(targets, cluster, counts), counts.to(rows)


def _means(rows: Tensor, cluster: Tensor, counts: Tensor) -> Tensor:
    return rows.new_zeros(len(counts), rows.shape[1]).index_add(0, cluster, rows) / counts[:, None]


def _batches(rows: Tensor, patterns: int) -> tuple[Tensor, ...]:
    return torch.split(rows, max(MAX_DISTANCES // patterns, 1))
