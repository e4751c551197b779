"""Support vector regression."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Literal

import numpy as np

from flowemg import Array, Range, Spec, warn

from ..stored import stored
from .base import Regressor, choices, note_choice
from .examples import Examples, quietly
from .kernels import affine
from .svm import SEARCH_ROWS, Positive, evenly, max_iterations, rbf, scale_gamma

MAX_STEPS = 200
TOLERANCE = 1e-5
"""The linear solver stops once a step moves no estimate by this many of the target's SDs."""


class Svr(Regressor):
    """ε-support vector regression, with a machine for each axis.

    Each axis is scaled to a standard deviation of 1 for training, so that `c` and `epsilon` suit
    any unit; on that scale it solves the problem that scikit-learn's `SVR` does. Put `standardize`
    before it. The linear kernel trains on all rows, in time proportional to their number. The
    search for `c` fits each choice on at most 1,500.

    >>> Input() >> Window(250, hop=50) >> Features(["mav"]) >> Standardize() >> Svr(c=[2, 48])
    >>> Input() >> Window(250, hop=50) >> Features(["mav"]) >> Standardize() >> Svr("rbf")
    """

    kernel: Literal["linear", "rbf"] = "linear"
    """How rows are compared: by their dot product, or by exp(−γ × squared distance)."""
    c: Positive | Sequence[Positive] = 1.0
    """The cost of an error. From a list, the best by squared correlation on held-out data."""
    epsilon: Annotated[float, Range(0, 1)] = 0.1
    """Errors up to this many standard deviations of the target cost nothing."""
    gamma: Literal["scale"] | Positive = "scale"
    """γ of the rbf kernel; "scale" is 1 / (features × the variance of all training values)."""
    max_rows: Annotated[int, Range(10)] = 5000
    """The rbf kernel trains on at most this many rows, evenly spaced, which bounds a run's cost."""

    def setup(self, spec: Spec) -> Spec:
        note_choice(self, "c")
        return super().setup(spec)

    def learn(self, examples: Examples) -> Mapping[str, Array]:
        rows, targets = examples.rows, examples.targets

        def loss(c: float, fit: Array, check: Array) -> float:
            fit, check = evenly(fit, SEARCH_ROWS), evenly(check, SEARCH_ROWS)
            estimates = _estimate(self._fitted(rows[fit], targets[fit], c), rows[check])
            return -_squared_correlation(estimates, targets[check])

        c = examples.training.search(choices(self, "c"), loss)
        learned = self._fitted(rows, targets, c)
        if not learned.pop("converged", True):
            warn(f'"{self.name}" did not converge. Put standardize before it, or lower c.')
        return learned | {"c": np.array(float(c))}

    def _fitted(self, rows: Array, targets: Array, c: float) -> dict[str, Array]:
        mean, spread = targets.mean(axis=0), targets.std(axis=0)
        axes = ((targets - mean) / np.where(spread > 0, spread, 1)).T
        if self.kernel == "linear":
            solved = np.array([_solve_linear(rows, axis, c, self.epsilon) for axis in axes])
            fitted = {"weights": solved[:, :-1], "bias": solved[:, -1]}
        else:
            kept = evenly(np.arange(len(rows)), self.max_rows)
            fitted = self._solve_rbf(rows[kept], axes[:, kept], c)
        return fitted | {
            "weights": np.ascontiguousarray(fitted["weights"] * spread[:, None]),
            "bias": fitted["bias"] * spread + mean,
        }

    def _solve_rbf(self, rows: Array, axes: Array, c: float) -> dict[str, Array]:
        from sklearn.svm import SVR

        gamma = scale_gamma(rows) if self.gamma == "scale" else float(self.gamma)
        settings = {"gamma": gamma, "epsilon": self.epsilon, "max_iter": max_iterations(len(rows))}
        with quietly():
            models = [SVR(C=c, **settings).fit(rows, axis) for axis in axes]
        weights = np.zeros(axes.shape)
        for axis, model in enumerate(models):
            weights[axis, model.support_] = model.dual_coef_[0]
        used = weights.any(axis=0)
        return {
            "gamma": np.array(gamma),
            "vectors": rows[used],
            "weights": weights[:, used],
            "bias": np.array([model.intercept_[0] for model in models]),
            "converged": np.array(not any(model.fit_status_ for model in models)),
        }

    def load(self, inputs: int, outputs: int) -> None:
        self._arrays = arrays = {"bias": stored(self, "bias", outputs)}
        if self.kernel == "rbf":
            arrays["gamma"] = stored(self, "gamma")
            arrays["vectors"] = stored(self, "vectors", None, inputs)
            inputs = len(arrays["vectors"])  # the weights then apply to the likeness to each
        arrays["weights"] = stored(self, "weights", outputs, inputs)

    def predict(self, rows: Array) -> Array:
        return _estimate(self._arrays, rows)


def _estimate(learned: Mapping[str, Array], rows: Array) -> Array:
    if "vectors" in learned:
        rows = rbf(rows, learned["vectors"], learned["gamma"].item())
    return affine(rows, learned["weights"], learned["bias"])


def _solve_linear(rows: Array, target: Array, c: float, epsilon: float) -> Array:
    """The weights, then the bias, by iteratively reweighted least squares.

    The loss is half the distance to each edge of the tube, less a constant, and each step bounds
    those distances by parabolas. scikit-learn's dual solvers take minutes where c is large.
    """
    centre = rows.mean(axis=0)
    design = np.column_stack([rows - centre, np.ones(len(rows))])
    penalty = np.append(np.full(len(centre), 2 / c), 0)
    edges = np.array([target - epsilon, target + epsilon])
    estimate = np.zeros(len(rows))
    pull = np.ones(edges.shape)
    for _ in range(MAX_STEPS):
        weighted = design * np.sqrt(pull.sum(axis=0))[:, None]
        system = weighted.T @ weighted
        # The second term keeps repeated columns solvable where rounding swallows the penalty.
        system += np.diag(penalty + 1e-13 * system.diagonal())
        solution = np.linalg.solve(system, (pull * edges).sum(axis=0) @ design)
        before = estimate
        estimate = design @ solution
        if np.abs(estimate - before).max() < TOLERANCE:
            break
        pull = 1 / np.maximum(np.abs(edges - estimate), TOLERANCE)
    solution[-1] -= solution[:-1] @ centre
    return np.asarray(solution)


def _squared_correlation(estimates: Array, targets: Array) -> float:
    """The mean over the axes; one that does not vary counts as 0."""
    a, b = estimates - estimates.mean(axis=0), targets - targets.mean(axis=0)
    power = (a**2).sum(axis=0) * (b**2).sum(axis=0)
    return float(np.mean((a * b).sum(axis=0) ** 2 / np.where(power > 0, power, 1)))
