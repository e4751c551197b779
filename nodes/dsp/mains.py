"""Tells from recordings which mains frequency, if any, hums in them."""

from collections.abc import Sequence

import numpy as np

from flowemg import Array, warn

MAINS = (50.0, 60.0)
HARMONICS = (1, 2, 3, 4, 5, 6, 7)
SHARED = 300.0
"""A harmonic of both, which therefore tells nothing."""
DRIFT = 0.003
"""The share by which the grid and the device's clock may be off."""
MIN_SECONDS = 0.25
"""Seconds of unbroken signal that it takes to tell 50 Hz from 60 Hz."""
LOBE, FLANK = 2, 6
"""Spectral bins to each side of a line: those that it leaks into, then those that it must top."""
MIN_RATIO = 2.0
"""A line with less power than this, relative to its flanks, is not worth a notch."""
FALSE_ALARM = 1e-7
"""The chance that noise passes for a given line on a given channel."""


def find_mains(recordings: Sequence[Array], rate: float) -> float:
    """50 or 60, whichever has lines that stand out more on any channels; 0 if neither has any."""
    from scipy.special import fdtri

    lengths = np.sort([len(recording) for recording in recordings])
    # A second at a time, unless most of the signal comes in shorter pieces.
    typical = lengths[lengths.cumsum().searchsorted(lengths.sum() / 2)]
    size = min(round(rate), int(typical))
    if size < MIN_SECONDS * rate or rate <= 2 * MAINS[0]:
        warn(
            f"cannot look for mains hum in trials of {typical / rate:g} s at {rate:g} Hz, so "
            'nothing is notched. State the frequency, such as "50 Hz".'
        )
        return 0.0
    power = np.concatenate([_spectra(r, size, rate) for r in recordings if len(r) >= size])
    # In noise, the power on a line over that of its flanks is a ratio of χ², so F-distributed.
    chance = fdtri(2 * len(power), FLANK * len(power), 1 - FALSE_ALARM)
    threshold = max(MIN_RATIO, float(chance))
    scores = []
    for mains in MAINS:
        lines = [k * mains for k in HARMONICS if k * mains < rate / 2 and k * mains != SHARED]
        ratios = np.array([_prominence(power, line * size / rate) for line in lines])
        scores.append(np.log(ratios[ratios > threshold]).sum())
    return MAINS[int(np.argmax(scores))] if max(scores) else 0.0


def _spectra(recording: Array, size: int, rate: float) -> Array:
    """Power as (segment, bin, channel), up to just past the last harmonic."""
    segments = recording[: len(recording) // size * size].reshape(-1, size, recording.shape[1])
    segments = segments - segments[:, :1]  # exactly 0 on a flat channel, unlike the mean's rest
    segments = (segments - segments.mean(axis=1, keepdims=True)) * np.hanning(size)[:, None]
    bins = int(MAINS[-1] * (HARMONICS[-1] + 1) * size / rate) + LOBE + FLANK
    return np.abs(np.fft.rfft(segments, axis=1)[:, :bins]) ** 2


def _prominence(power: Array, line: float) -> Array:
    """For each channel, the power at bin `line` over that of the higher of its two flanks."""
    offset = np.arange(power.shape[1]) - line
    width = 0.5 + DRIFT * line
    near = np.abs(offset) <= width + LOBE + FLANK
    band, offset = power[:, near], offset[near]
    # Each segment counts alike, or contractions would drown the hum that shows at rest.
    shape = (band / (band.mean(axis=1, keepdims=True) + 1e-300)).mean(axis=0)
    flanks = [side for side in (offset < -width - LOBE, offset > width + LOBE) if side.any()]
    floor = np.max([np.median(shape[side], axis=0) for side in flanks], axis=0)
    return np.asarray(shape[np.abs(offset) <= width].max(axis=0, initial=0) / (floor + 1e-12))
