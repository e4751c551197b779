"""The BP network as a torch module, and three ways to fit it. Only training imports this."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import torch
from torch import Tensor

from flowemg import Array, FlowemgError

BLOCK = 512
"""Rows of the Jacobian held at once, so that memory does not grow with the data."""
MAX_LM_PARAMETERS = 5000
MAX_DAMPING = 1e10
MIN_GAIN = 1e-9
"""Training ends with a step that lowers the loss by less than this share of it."""


class Perceptron(torch.nn.Module):
    """Layers of tanh units, then a linear one. `sizes` counts the inputs, then each layer's units.

    All parameters are one float64 vector, which is how the trainers see them: layer by layer, the
    (unit, input) weights and then the biases.
    """

    is_weight: Tensor
    """1 for each weight and 0 for each bias."""

    def __init__(self, sizes: Sequence[int], generator: torch.Generator) -> None:
        super().__init__()
        self.shapes = [(units, inputs) for inputs, units in pairwise(sizes)]
        self.lengths = [n for units, inputs in self.shapes for n in (units * inputs, units)]
        draws = torch.rand(sum(self.lengths), generator=generator, dtype=torch.float64)
        vector = 2 * draws - 1
        is_weight = torch.zeros_like(draws)
        for weights, biases in self.layers(vector):
            limit = (6 / sum(weights.shape)) ** 0.5  # Glorot and Bengio (2010)
            weights *= limit
            biases *= limit
        for weights, _ in self.layers(is_weight):
            weights += 1
        self.vector = torch.nn.Parameter(vector)
        self.register_buffer("is_weight", is_weight)

    def layers(self, vector: Tensor) -> list[tuple[Tensor, Tensor]]:
        """Each layer's weights and biases, as views of `vector`."""
        parts = vector.split_with_sizes(self.lengths)
        return [(parts[2 * n].view(shape), parts[2 * n + 1]) for n, shape in enumerate(self.shapes)]

    def forward(self, rows: Tensor) -> Tensor:
        return self.activations(rows)[-1]

    def activations(self, rows: Tensor) -> list[Tensor]:
        """The rows, then what each layer makes of them."""
        *hidden, last = self.layers(self.vector)
        values = [rows]
        for weights, biases in hidden:
            values.append(torch.addmm(biases, values[-1], weights.T).tanh_())
        return [*values, torch.addmm(last[1], values[-1], last[0].T)]

    def gradient(self, activations: Sequence[Tensor], slopes: Tensor) -> Tensor:
        """A loss's derivative by each parameter, from its (row, output) derivatives."""
        parts: list[Tensor] = []
        for inputs, deltas in self._backwards(activations, slopes):
            parts = [(deltas.T @ inputs).ravel(), deltas.sum(dim=0), *parts]
        return torch.cat(parts)

    def jacobian(self, activations: Sequence[Tensor], output: int) -> Tensor:
        """(row, parameter): the derivatives of one output."""
        slopes = torch.zeros_like(activations[-1])
        slopes[:, output] = 1
        parts: list[Tensor] = []
        for inputs, deltas in self._backwards(activations, slopes):
            parts = [(deltas[:, :, None] * inputs[:, None, :]).flatten(1), deltas, *parts]
        return torch.cat(parts, dim=1)

    def _backwards(
        self, activations: Sequence[Tensor], deltas: Tensor
    ) -> Iterator[tuple[Tensor, Tensor]]:
        """Back-propagation: from the last layer on, its inputs and the derivatives by its sums."""
        for depth, (weights, _) in reversed(list(enumerate(self.layers(self.vector)))):
            inputs = activations[depth]
            yield inputs, deltas
            if depth:
                deltas = deltas @ weights
                deltas = deltas.addcmul_(deltas * inputs, inputs, value=-1)  # tanh' = 1 - tanh²


@dataclass
class Problem:
    """The loss is the sum of squared errors plus `penalty` times the sum of squared weights."""

    network: Perceptron
    rows: Tensor
    targets: Tensor
    penalty: float
    goal: float
    """The mean squared error that is good enough."""

    def move_to(self, vector: Tensor) -> float:
        """Give the network these parameters, and return the loss."""
        self.network.vector.copy_(vector)
        self.activations = self.network.activations(self.rows)
        self.errors = self.activations[-1] - self.targets
        self.decay = self.penalty * self.network.is_weight * vector
        squares = float(self.errors.ravel() @ self.errors.ravel())
        self.solved = squares <= self.goal * self.errors.numel()
        return squares + float(self.decay @ vector)

    def gradient(self) -> Tensor:
        return 2 * (self.network.gradient(self.activations, self.errors) + self.decay)

    def curvature(self) -> Tensor:
        """The Gauss-Newton estimate of the loss's second derivatives."""
        total = torch.diag(self.penalty * self.network.is_weight)
        for start in range(0, len(self.rows), BLOCK):
            block = [values[start : start + BLOCK] for values in self.activations]
            for output in range(self.targets.shape[1]):
                jacobian = self.network.jacobian(block, output)
                total.addmm_(jacobian.T, jacobian)
        return 2 * total


def levenberg_marquardt(problem: Problem, epochs: int) -> None:
    """Gauss-Newton steps, damped as far as it takes to lower the loss (Hagan and Menhaj 1994)."""
    vector = problem.network.vector.clone()
    if len(vector) > MAX_LM_PARAMETERS:
        raise FlowemgError(
            f"the network has {len(vector):,} parameters, and Levenberg-Marquardt is too slow for "
            f'more than {MAX_LM_PARAMETERS:,}. Set trainer = "lbfgs", or use fewer units.'
        )
    identity = torch.diag(torch.ones_like(vector))
    # Strong damping at first keeps the early steps from saturating the units.
    loss = problem.move_to(vector)
    damping = 0.1 * len(problem.rows)
    for _ in range(epochs):
        if problem.solved:
            return
        gradient = problem.gradient()
        curvature = problem.curvature()
        while True:
            factor, failed = torch.linalg.cholesky_ex(curvature + damping * identity)
            moved = vector - torch.cholesky_solve(gradient[:, None], factor)[:, 0]
            if not failed:
                lower = problem.move_to(moved)
                if lower < loss:
                    break
            damping *= 4
            if damping > MAX_DAMPING:
                problem.move_to(vector)
                return
        if loss - lower < MIN_GAIN * loss:
            return
        vector = moved
        loss = lower
        damping = max(damping / 4, 1 / MAX_DAMPING)


def gradient_descent(problem: Problem, epochs: int, learning_rate: float) -> None:
    """A step against the gradient of the mean loss for each pass over all the rows."""
    vector = problem.network.vector
    loss = start = problem.move_to(vector)
    for _ in range(epochs):
        if problem.solved:
            break
        loss = problem.move_to(vector - learning_rate / problem.errors.numel() * problem.gradient())
    if not loss <= start:  # or NaN
        raise FlowemgError(
            f"gradient descent diverged with learning_rate = {learning_rate:g}. Lower it, or set "
            'trainer = "lm".'
        )


def lbfgs(problem: Problem, epochs: int) -> None:
    """Quasi-Newton steps, each about as cheap as one of gradient descent."""
    from scipy import optimize

    start = problem.network.vector
    size = problem.targets.numel()

    def mean_loss(vector: Array) -> tuple[float, Array]:
        loss = problem.move_to(torch.as_tensor(vector, device=start.device))
        return loss / size, problem.gradient().cpu().numpy() / size

    def stop_when_solved(intermediate_result: object) -> None:  # scipy goes by this argument's name
        if problem.solved:
            raise StopIteration

    result = optimize.minimize(
        mean_loss,
        start.cpu().numpy().copy(),
        jac=True,
        method="L-BFGS-B",
        callback=stop_when_solved,
        options={"maxiter": epochs, "ftol": MIN_GAIN, "gtol": 0.0},
    )
    mean_loss(result.x)  # leaves the network at the result, not at the last point tried
