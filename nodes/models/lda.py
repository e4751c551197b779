"""Linear discriminant analysis."""

from collections.abc import Mapping
from dataclasses import field
from typing import Annotated, Literal

import numpy as np

from flowemg import Array, FlowemgError, Node, Range, TrainingSet, seconds

from ..stored import stored
from .base import Classifier
from .examples import Examples, finite, quietly, require_target, settled_rows, varies
from .kernels import affine


class Lda(Classifier):
    """Linear discriminant analysis: a Gaussian for each class, all with one covariance.

    It decides as scikit-learn's `LinearDiscriminantAnalysis` does. Shrinkage helps when there are
    many features for the amount of training data; a fixed one needs `standardize` before it, unless
    the features share a scale. A feature that never varies within a class, such as one of a flat
    channel, gets no weight. `train --from` can update it.

    >>> Input() >> Window("250 ms", hop="50 ms") >> Features(["mav", "wl"]) >> Lda()
    >>> Input() >> Window("250 ms", hop="50 ms") >> Features(["mav"]) >> Lda("auto", "equal")
    """

    shrinkage: Literal["auto"] | Annotated[float, Range(0, 1)] = 0
    """How far the covariance is drawn towards a diagonal one; "auto" is Ledoit and Wolf's rule."""
    priors: Literal["observed", "equal"] = "observed"
    """Whether each class is as likely as its share of the training rows, or all are alike."""
    renewal: Annotated[float, Range(0, 1)] = field(default=0.5, kw_only=True)
    """In `train --from`, the share that the new rows get in each of their classes."""

    def learn(self, examples: Examples) -> Mapping[str, Array]:
        from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

        rows = examples.rows
        targets = examples.targets
        count = len(examples.classes)
        means = np.array([rows[targets == index].mean(axis=0) for index in range(count)])
        scatter = rows - means[targets]
        spread = scatter.std(axis=0)
        used = _varying(rows, spread)
        # Scaling keeps the solver exact whatever the units, but would alter a fixed shrinkage.
        centre = rows.mean(axis=0)[used]
        scale = spread[used] if self.shrinkage == "auto" else 1
        model = LinearDiscriminantAnalysis(
            solver="lsqr" if self.shrinkage else "svd",
            shrinkage=self.shrinkage or None,
            priors=np.full(count, 1 / count) if self.priors == "equal" else None,
        )
        with quietly():
            model.fit((rows[:, used] - centre) / scale, targets)
        # Of two classes scikit-learn scores only the second, against 0 for the first.
        weights = np.zeros(means.shape)
        bias = np.zeros(count)
        scored = len(model.coef_)
        weights[-scored:, used] = model.coef_ / scale
        bias[-scored:] = model.intercept_ - (model.coef_ / scale) @ centre
        covariance = np.zeros((len(used), len(used)))
        covariance[np.ix_(used, used)] = (
            model.covariance_ * np.outer(scale, scale)
            if self.shrinkage
            else (scatter.T @ scatter)[np.ix_(used, used)] / len(rows)
        )
        gaussians = {"means": means, "covariance": covariance, "priors": model.priors_}
        return {"weights": weights, "bias": bias, **gaussians}

    def load(self, inputs: int, outputs: int) -> None:
        self._weights = stored(self, "weights", outputs, inputs)
        self._bias = stored(self, "bias", outputs)
        self._means = stored(self, "means", outputs, inputs)
        self._covariance = stored(self, "covariance", inputs, inputs)
        self._priors = stored(self, "priors", outputs)

    def continues(self, old: Node) -> bool:
        return isinstance(old, Lda) and all(
            getattr(self, param) == getattr(old, param)
            for param in ("target", "shrinkage", "priors")
        )

    def update(self, training: TrainingSet) -> Mapping[str, Array]:
        """Each class that has new rows becomes a mixture of its old Gaussian and those rows."""
        rows, targets = self._new_examples(training)
        means, covariance = self._means.copy(), self._covariance.copy()
        priors = self._priors
        counts = np.bincount(targets, minlength=len(means))
        shifts = np.zeros(means.shape)
        for index in np.flatnonzero(counts):
            shifts[index] = rows[targets == index].mean(axis=0) - means[index]
        used = covariance.diagonal() > 0
        scatter = (rows - (means + shifts)[targets])[:, used]
        _varying(rows[:, used], scatter.std(axis=0))  # refuses new rows that are flat
        # The shifts count as spread too, so the directions in which the signal moved weigh less.
        added = (scatter.T * priors[targets] / counts[targets]) @ scatter
        added += (1 - self.renewal) * (shifts[:, used].T * priors) @ shifts[:, used]
        covariance *= 1 - self.renewal * min(priors[counts > 0].sum(), 1)
        covariance[np.ix_(used, used)] += self.renewal * self._shrunk(added, scatter)
        means += self.renewal * shifts
        centre = priors @ means
        weights = (means - centre) @ inverse(covariance)
        bias = np.log(priors) - (weights * (means + centre)).sum(axis=1) / 2
        moved = {"weights": weights, "bias": bias, "means": means, "covariance": covariance}
        return {**self.learned, **moved}

    def _new_examples(self, training: TrainingSet) -> tuple[Array, Array]:
        """Settled rows and their indices into the trained classes. One class alone will do."""
        require_target(training, "labels")
        training = finite(training)
        settle = seconds(self.settle, training.specs[0].rate)
        if unknown := sorted(set(training.target()) - set(self._classes)):
            raise FlowemgError(
                f'the model has no class "{unknown[0]}", only {", ".join(self._classes)}. '
                "Leave it out of the new data, or train from scratch."
            )
        keep = np.concatenate(
            [settled_rows(t.targets[0], t.times, settle) for t in training.trials]
        )
        labels = training.target()[keep].astype(str)
        return training.rows()[keep], np.searchsorted(self._classes, labels)

    def _shrunk(self, covariance: Array, scatter: Array) -> Array:
        from sklearn.covariance import ledoit_wolf_shrinkage

        variances = covariance.diagonal()
        if self.shrinkage == "auto":
            spread = scatter.std(axis=0)
            share = ledoit_wolf_shrinkage(scatter / np.where(spread > 0, spread, 1))
        else:
            share = self.shrinkage
            variances = np.full(len(variances), variances.mean())
        return np.asarray((1 - share) * covariance + share * np.diag(variances))

    def score(self, rows: Array) -> Array:
        return affine(rows, self._weights, self._bias)


def inverse(covariance: Array) -> Array:
    """The pseudo-inverse, whatever the features' units."""
    spread = np.sqrt(covariance.diagonal())
    unit = np.divide(1, spread, out=np.zeros(len(spread)), where=spread > 0)
    scale = np.outer(unit, unit)
    return np.ascontiguousarray(np.linalg.pinv(covariance * scale, 1e-10, hermitian=True) * scale)


def _varying(rows: Array, spread: Array) -> Array:
    used = varies(rows, spread)
    if not used.any():
        raise FlowemgError(
            f"no feature varies within a class over the {len(rows):,} training rows. "
            "Check that the signal is not flat, and record several windows of each class."
        )
    return used
