"""The random forest. The nodes of all its trees lie end to end in flat arrays."""

from collections.abc import Mapping
from typing import Annotated

import numpy as np

from flowemg import Array, Range, kernel

from ..checks import Seed
from ..stored import require_valid, stored, stored_indices
from .base import Classifier
from .examples import Examples, quietly

MAX_FLOAT32 = float(np.finfo(np.float32).max)


class RandomForest(Classifier):
    """A random forest: the mean of many decision trees, each grown on a resampling of the rows.

    It decides as scikit-learn's `RandomForestClassifier` does with `seed` as `random_state`, and
    also learns from features too small for that to tell apart, such as a variance in V².

    >>> Input() >> Window("250 ms", hop="50 ms") >> Features(["mav", "wl"]) >> RandomForest(20)
    """

    trees: Annotated[int, Range(1, 10_000)] = 100
    """How many trees are grown."""
    depth: Annotated[int, Range(1, 10_000)] | None = None
    """The most splits from a root to a leaf; by default there is no limit."""
    leaf_rows: Annotated[int, Range(1, 1_000_000)] = 1
    """The fewest training rows in a leaf."""
    seed: Seed = 0
    """Decides the resampling, and the features that each split may use."""

    def learn(self, examples: Examples) -> Mapping[str, Array]:
        from sklearn.ensemble import RandomForestClassifier

        # scikit-learn takes values within 1e-7 for equal. A power of two alters no rounding.
        size = np.abs(examples.rows).max(axis=0)
        gain = np.where(size < 1e-2, np.ldexp(1.0, -np.frexp(size)[1].clip(-120)), 1.0)
        forest = RandomForestClassifier(
            self.trees,
            max_depth=self.depth,
            min_samples_leaf=self.leaf_rows,
            random_state=self.seed,
        )
        with quietly():
            forest.fit((examples.rows * gain).clip(-MAX_FLOAT32, MAX_FLOAT32), examples.targets)
        trees = [estimator.tree_ for estimator in forest.estimators_]
        sizes = np.array([tree.node_count for tree in trees], np.int64)
        roots = sizes.cumsum() - sizes
        children = np.vstack([np.c_[tree.children_left, tree.children_right] for tree in trees])
        leaf = children[:, :1] < 0
        features = np.concatenate([tree.feature for tree in trees]).clip(0).astype(np.int64)
        return {
            "roots": roots,
            "children": np.where(leaf, 0, children + roots.repeat(sizes)[:, None]),
            "features": features,
            "thresholds": np.concatenate([tree.threshold for tree in trees]) / gain[features],
            "shares": np.where(leaf, np.vstack([tree.value[:, 0] for tree in trees]), 0.0),
        }

    def load(self, inputs: int, outputs: int) -> None:
        thresholds = stored(self, "thresholds", None)
        count = len(thresholds)
        children = stored_indices(self, "children", count, count, 2)
        # A leaf's children are 0. Any other's come after it, so every walk ends.
        onward = (children > np.arange(count)[:, None]).all(axis=1)
        require_valid((onward | (children[:, 0] == 0)).all(), "children")
        self._trees = (
            stored_indices(self, "roots", count, self.trees),
            children,
            stored_indices(self, "features", inputs, count),
            thresholds,
            stored(self, "shares", count, outputs),
        )

    def score(self, rows: Array) -> Array:
        scores = np.empty((len(rows), len(self._classes)))
        _log_votes(rows, *self._trees, scores)
        return scores


@kernel()
def _log_votes(
    rows: Array,
    roots: Array,
    children: Array,
    features: Array,
    thresholds: Array,
    shares: Array,
    scores: Array,
) -> None:
    for row in range(len(rows)):
        votes = scores[row]
        votes[:] = 0.0 if np.isfinite(rows[row].sum()) else np.nan
        for node in roots:
            while children[node, 0]:
                value = np.float32(rows[row, features[node]])  # as the trees saw it in training
                node = children[node, 0 if value <= thresholds[node] else 1]
            for index in range(len(votes)):
                votes[index] += shares[node, index]
        for index in range(len(votes)):
            votes[index] = np.log(votes[index])
