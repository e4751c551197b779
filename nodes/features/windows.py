"""What a feature's definition is given."""

from __future__ import annotations

import math
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from flowemg import Array, FlowemgError, kernel

from .silence import ABSOLUTE, RELATIVE, floor, ratio

if TYPE_CHECKING:
    from .features import Features


class Windows:
    """Some windows, with whatever several features share worked out once, on demand."""

    def __init__(self, x: Array, rate: float, settings: Features) -> None:
        self.x = x
        """(window, sample, channel)"""
        self.length: int = x.shape[1]
        self.rate = rate
        self.settings = settings

    def require(self, samples: int, purpose: str) -> None:
        if self.length < samples:
            raise FlowemgError(
                f"{purpose} needs windows of at least {samples} samples, but these have "
                f"{self.length}. Make the window longer."
            )

    @cached_property
    def frequencies(self) -> Array:
        """Those of `spectrum`, in Hz: all above 0."""
        return np.arange(1, self.length // 2 + 1) * (self.rate / self.length)

    @cached_property
    def spectrum(self) -> Array:
        """|FFT|² / N², (window, frequency, channel), with no taper or padding.

        A silent channel gets a white spectrum, so that ratios of it are finite and steady.
        """
        self.require(2, "a spectrum")
        transform = np.fft.rfft(self.x, axis=1)
        power = np.empty((len(self.x), self.length // 2, self.x.shape[2]))
        _power(np.ascontiguousarray(transform), self.length, power)
        return power

    def moment(self, order: int) -> Array:
        """Σ P(f) f ** order, (window, channel)."""
        spectrum = self.spectrum
        sums = np.empty(spectrum.shape[::2])
        _moment(spectrum, self.rate / self.length, order, sums)
        return sums

    @cached_property
    def silence(self) -> Array:
        """The amplitude below which there is only rounding dust, (window, 1, 1)."""
        return np.asarray(
            np.maximum(RELATIVE * np.abs(self.x).max(axis=(1, 2), keepdims=True), ABSOLUTE)
        )

    def log(self, values: Array, degree: int = 1) -> Array:
        """The logarithm of what grows as amplitude ** degree, stopping at silence."""
        least = self.silence if values.ndim == 3 else self.silence[:, 0]
        return np.asarray(np.log(np.maximum(values, least**degree)))

    def _without_dust(self, values: Array) -> Array:
        heard = np.abs(values).max(axis=1, keepdims=True) >= self.silence
        return np.ascontiguousarray(values * heard)  # unlike np.where, a product keeps a NaN

    @cached_property
    def signal(self) -> Array:
        """`x`, with exactly 0 on silent channels, as in all that follows."""
        return self._without_dust(self.x)

    @cached_property
    def centred(self) -> Array:
        return self._without_dust(self.signal - self.signal.mean(axis=1, keepdims=True))

    @cached_property
    def standardised(self) -> Array:
        return ratio(self.centred, self.centred.std(axis=1, keepdims=True))

    def difference(self, order: int) -> Array:
        self.require(order + 1, f"a feature of differences of order {order}")
        return self._without_dust(np.diff(self.x, order, axis=1))

    @cached_property
    def _energies(self) -> dict[int, Array]:
        return {}

    def energy(self, order: int) -> Array:
        """The sum of squares of `difference(order)`, (window, channel)."""
        if order not in self._energies:
            self._energies[order] = np.square(self.difference(order)).sum(axis=1)
        return self._energies[order]

    @cached_property
    def log_power(self) -> Windows:
        """ln x² as a signal of its own."""
        return Windows(np.log(self.signal**2 + np.finfo(float).eps), self.rate, self.settings)

    @cached_property
    def wavelet_energies(self) -> list[Array]:
        """The squared coefficients of each band, the lowest band first."""
        import pywt

        # Level by level, since wavedec warns of the depth that these features prescribe.
        rest = self.signal
        details = []
        for _ in range(max(math.floor(math.log2(self.rate)) - 2, 1)):
            rest, detail = pywt.dwt(rest, "sym8", axis=1)
            details.append(detail)
        return [self._without_dust(band) ** 2 for band in (rest, *reversed(details))]


@kernel()
def _power(transform: Array, length: int, power: Array) -> None:
    windows, bins, channels = power.shape
    for window in range(windows):
        total = np.zeros(channels)
        loudest = 0.0
        for line in range(bins):
            for channel in range(channels):
                value = transform[window, line + 1, channel]
                power[window, line, channel] = (value.real**2 + value.imag**2) / length**2
                total[channel] += power[window, line, channel]
        for channel in range(channels):
            loudest = max(
                loudest, total[channel] + (transform[window, 0, channel].real / length) ** 2
            )
        least = floor(loudest, 2.0)
        for channel in range(channels):
            if total[channel] < least:
                power[window, :, channel] = least / length


@kernel()
def _moment(power: Array, step: float, order: int, sums: Array) -> None:
    sums[:] = 0.0
    for window in range(len(power)):
        for line in range(power.shape[1]):
            weight = ((line + 1) * step) ** order
            for channel in range(power.shape[2]):
                sums[window, channel] += weight * power[window, line, channel]
