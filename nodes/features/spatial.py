"""Features of pairs of channels."""

import functools
from itertools import combinations, combinations_with_replacement

import numpy as np

from flowemg import Array, FlowemgError

from .silence import ABSOLUTE
from .table import feature
from .windows import Windows


@functools.cache
def _upper_triangle(size: int) -> Array:
    return np.flatnonzero(np.triu(np.ones((size, size))))


@feature(pairs=combinations_with_replacement)
def logcov(w: Windows) -> Array:
    """Log-covariance: the upper triangle, row by row, of the matrix logarithm of XᵀX / N with 0.001
    of its mean diagonal added to the diagonal (the log-Euclidean map of Arsigny et al. 2006)."""
    try:
        powers, axes = np.linalg.eigh(w.x.mT @ w.x)
    except np.linalg.LinAlgError:  # a NaN, which the node shows in that window's row
        powers, axes = np.linalg.eigh(np.nan_to_num(w.x.mT @ w.x, posinf=0, neginf=0))
    # Adding to the diagonal adds the same to each eigenvalue, and both have the same mean.
    ridge = np.maximum(powers.sum(axis=1) * (0.001 / powers.shape[1]), w.length * ABSOLUTE**2)
    logs = np.log((powers + ridge[:, None]) / w.length)
    matrices: Array = (axes * logs[:, None]) @ axes.mT
    return matrices.reshape(len(w.x), -1).take(_upper_triangle(powers.shape[1]), axis=1)


def _phasors(w: Windows, of_signal: Array, of_difference: Array) -> Array:
    channels = w.x.shape[2]
    if channels < 2:
        raise FlowemgError("a phasor feature needs at least 2 channels. Use rms or wl for one.")
    first, second = np.triu_indices(channels, 1)
    around = np.exp(2j * np.pi * np.arange(channels) / channels)
    points = np.stack([of_signal, of_difference], axis=1) * around
    logs = w.log(np.abs(points[..., first] - points[..., second]))
    return np.stack([logs[:, 0], logs[:, 0] - logs[:, 1]], axis=1)


@feature(pairs=combinations)
def rmsphasor(w: Windows) -> Array:
    """RMS phasor: with the channels evenly round a circle, each at the radius of its rms, and D the
    distance between two of them, ln D and ln(D / D of Δx) (Onay and Mert 2020)."""
    return _phasors(w, np.sqrt(w.energy(0) / w.length), np.sqrt(w.energy(1) / (w.length - 1)))


@feature(pairs=combinations)
def wlphasor(w: Windows) -> Array:
    """Waveform length phasor: as rmsphasor, with wl for the radius (Onay and Mert 2020)."""
    return _phasors(w, np.abs(w.difference(1)).sum(axis=1), np.abs(w.difference(2)).sum(axis=1))
