"""Features of the power spectrum, which share one FFT."""

from itertools import pairwise
from math import ceil

import numpy as np

from flowemg import Array, FlowemgError

from .table import feature
from .windows import Windows

BAND_EDGES = (20, 92, 163, 235, 307, 378, 450)
"""Of dftr, in Hz."""


@feature()
def mnf(w: Windows) -> Array:
    """Mean frequency in Hz: ΣP·f / ΣP over f > 0 (Phinyomark et al. 2012)."""
    return w.moment(1) / w.moment(0)


@feature()
def mdf(w: Windows) -> Array:
    """Median frequency in Hz: the lowest f at which ΣP over f > 0 reaches half its total
    (Phinyomark et al. 2012)."""
    below = w.spectrum.cumsum(axis=1)
    # The margin settles exact ties, as between two equal tones, the same way at any scale.
    bins: Array = (below < (0.5 - 1e-12) * below[:, -1:]).sum(axis=1)
    return w.frequencies[bins]


@feature()
def smr(w: Windows) -> Array:
    """Spectral moment ratio: ln(M₋₁ / M₃), where Mₙ = ΣP·fⁿ over f > 0 (Guo, Zhang, Hu and Song,
    on estimating wrist force)."""
    ratio: Array = np.log(w.moment(-1) / w.moment(3))
    return ratio


@feature(degree=2)
def mnp(w: Windows) -> Array:
    """Mean power: the mean of P over f > 0 (Phinyomark et al. 2012)."""
    return w.moment(0) / len(w.frequencies)


@feature(degree=2)
def sm(w: Windows) -> Array:
    """Spectral moment: ΣP·fⁿ over f > 0, where n = sm_order (Phinyomark et al. 2012)."""
    return w.moment(w.settings.sm_order)


@feature(degree=2 / 3)
def dftr(w: Windows) -> Array:
    """Discrete Fourier transform representation: (mean √P)^⅔ in each band between 20, 92, 163, 235,
    307, 378 and 450 Hz that ends below half the rate (He et al. 2015)."""
    bands = [(low, high) for low, high in pairwise(BAND_EDGES) if high < w.rate / 2]
    if not bands:
        raise FlowemgError(
            f"dftr needs a rate above {2 * BAND_EDGES[1]} Hz, but this is {w.rate:g} Hz. "
            "Choose another feature, such as mnp."
        )
    w.require(ceil(w.rate / min(high - low for low, high in bands)), "dftr")
    size = np.sqrt(w.spectrum)
    f = w.frequencies
    means = [size[:, (low <= f) & (f < high)].mean(axis=1) for low, high in bands]
    return np.asarray(np.stack(means, axis=1) ** (2 / 3))
