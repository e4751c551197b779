"""Autoregressive coefficients by the Levinson-Durbin recursion, and their cepstrum."""

import numpy as np

from flowemg import Array, kernel

from .silence import floor
from .sums import LANES
from .table import feature
from .windows import Windows


def _coefficients(w: Windows, order: int, purpose: str) -> Array:
    w.require(order + 1, purpose)
    coefficients = np.empty((len(w.x), order, w.x.shape[2]))
    for row in range(len(w.x)):
        yule_walker(w.x[row], coefficients[row])
    return coefficients


@feature()
def ar(w: Windows) -> Array:
    """Autoregressive coefficients a[1] to a[ar_order] of x[i] ≈ Σ a[k]·x[i−k], by the Yule-Walker
    equations (as a feature: Zhang, Duan and Deng 2015)."""
    order = w.settings.ar_order
    return _coefficients(w, order, f"ar_order = {order}")


@feature()
def ar9(w: Windows) -> Array:
    """As ar, with 9 coefficients whatever ar_order is (Phinyomark et al. 2012)."""
    return _coefficients(w, 9, "ar9")


@feature()
def cc(w: Windows) -> Array:
    """Cepstral coefficients, from those of ar: c[p] = a[p] + Σ (1 − k/p)·a[k]·c[p−k] over 0 < k < p
    (Phinyomark et al. 2012)."""
    a = np.asarray(ar(w))
    c = a.copy()
    for p in range(2, a.shape[1] + 1):
        for k in range(1, p):
            c[:, p - 1] += (1 - k / p) * a[:, k - 1] * c[:, p - k - 1]
    return c


@kernel()
def yule_walker(window: Array, out: Array) -> None:
    """Fill `out`, (lag, channel), from the biased autocorrelation; with 0 for a silent channel."""
    length, channels = window.shape
    order = len(out)
    correlation = np.zeros((order + 1, channels))
    # Several samples side by side, since a loop over a few channels alone is not vectorised.
    samples = window.reshape(-1)
    lanes = np.empty(channels * max(LANES // channels, 1))
    for lag in range(order + 1):
        lanes[:] = 0.0
        end = (length - lag) * channels
        for start in range(0, end, len(lanes)):
            now, later = samples[start:], samples[start + lag * channels :]
            for i in range(min(len(lanes), end - start)):
                lanes[i] += now[i] * later[i]
        for i in range(len(lanes)):
            correlation[lag, i % channels] += lanes[i]
    least = length * floor(correlation[0].max() / length, 2.0)
    previous = np.empty(order)
    for channel in range(channels):
        error = correlation[0, channel]
        for lag in range(order):
            unexplained = correlation[lag + 1, channel]
            for k in range(lag):
                previous[k] = out[k, channel]
                unexplained -= previous[k] * correlation[lag - k, channel]
            reflection = unexplained / error if error > least else 0.0
            for k in range(lag):
                out[k, channel] -= reflection * previous[lag - 1 - k]
            out[lag, channel] = reflection
            error *= 1 - reflection * reflection
