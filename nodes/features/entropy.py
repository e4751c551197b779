"""Features of how often short patterns recur. Their cost grows with the square of the window."""

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from flowemg import Array, FlowemgError

from .table import feature
from .windows import Windows

MAX_LENGTH = 5000
"""Samples in a window. The distances between its runs then take 100 MB."""


def _entropy(w: Windows, likeness: Callable[[Array], Array], *, centre: bool) -> Array:
    from scipy.spatial.distance import pdist

    size = w.settings.entropy_dimension
    w.require(size + 2, f"entropy_dimension = {size}")
    if w.length > MAX_LENGTH:
        raise FlowemgError(
            f"sampen and fuzzyen take windows of at most {MAX_LENGTH:,} samples, but these have "
            f"{w.length:,}. Make the window shorter."
        )

    def alike(patterns: Array) -> float:
        if centre:
            patterns = patterns - patterns.mean(axis=1, keepdims=True)
        return float(likeness(pdist(patterns, "chebyshev")).mean())

    def of_channel(z: Array) -> float:
        patterns = sliding_window_view(z, size + 1)
        shorter, longer = alike(patterns[:, :-1]), alike(patterns)
        # With no match, take the largest value that one match could give.
        pairs = len(patterns) * (len(patterns) - 1) / 2
        return float(np.log(shorter) - np.log(longer) if shorter and longer else np.log(pairs))

    return np.apply_along_axis(of_channel, 1, w.standardised)


@feature()
def sampen(w: Windows) -> Array:
    """Sample entropy: ln(B / A), where B and A count the pairs, among the first N − m runs of m and
    of m + 1 samples of z, that differ nowhere by more than r; m = entropy_dimension and
    r = entropy_tolerance (Richman and Moorman 2000)."""
    return _entropy(w, lambda distance: distance <= w.settings.entropy_tolerance, centre=False)


@feature()
def fuzzyen(w: Windows) -> Array:
    """Fuzzy entropy: as sampen, but each run loses its mean, and a pair whose largest difference is
    d counts exp(−d² / r) (Chen et al. 2007)."""
    return _entropy(w, lambda d: np.exp(-(d**2) / w.settings.entropy_tolerance), centre=True)
