"""Wavelet denoising, window by window."""

import math
from collections.abc import Mapping
from statistics import NormalDist
from typing import Annotated

import numpy as np

from flowemg import Array, Chunk, FlowemgError, Node, Range, Spec, TrainingSet, kernel, suggest

from ..stored import stored

MEDIAN_MAGNITUDE = NormalDist().inv_cdf(0.75)
"""Of Gaussian noise with a standard deviation of 1."""
DEAD = 1e-8
"""Of the largest amplitude: below the last bit of a 24-bit converter."""


def _orthogonal(name: str) -> None:
    import pywt

    known = [each for family in ("haar", "db", "sym", "coif") for each in pywt.wavelist(family)]
    if name not in known:
        raise FlowemgError(f'there is no orthogonal wavelet "{name}". {suggest(name, known)}')


class Denoise(Node):
    """Takes the noise out of each window by zeroing its small wavelet details.

    It equals PyWavelets' `wavedec`, a hard `threshold` and `waverec`. The threshold is the
    universal one, σ·√(2 ln N) for N samples (Donoho and Johnstone 1994). Each channel's noise
    level σ is learned from the finest details of its quietest training windows, so train on data
    that holds some rest: taken from an active window, σ would be the EMG itself.

    >>> Input() >> Window("256 ms", hop="64 ms") >> Denoise() >> Features(["ar", "ssc", "mav"])
    >>> Input() >> Window(31, hop=50) >> Denoise("sym4", levels=3, scale=0.5, relative=True)
    """

    wavelet: Annotated[str, _orthogonal] = "db3"
    """An orthogonal wavelet by its name in PyWavelets: haar, or of the db, sym or coif family."""
    levels: Annotated[int, Range(1, 32)] = 5
    """How often the window is halved; fewer if it is too short for that, which `check` shows."""
    quietest: Annotated[float, Range(0, 1)] = 0.1
    """The share of each channel's training windows that counts as rest."""
    scale: Annotated[float, Range(0, 1e6)] = 1.0
    """What the universal threshold is multiplied by; 0 leaves the windows as they are."""
    relative: bool = False
    """Whether to give multiples of each channel's σ, so that later thresholds suit any unit."""

    takes = ("windows",)

    def setup(self, spec: Spec) -> Spec:
        import pywt

        assert spec.window  # it takes only windows
        wavelet = pywt.Wavelet(self.wavelet)
        levels = min(self.levels, max(pywt.dwt_max_level(spec.window, wavelet), 1))
        if levels < self.levels:
            self.notes["levels"] = f"{levels}; {spec.window} samples are too few for {self.levels}"
        sizes = [spec.window]
        for _ in range(levels):
            sizes.append(pywt.dwt_coeff_len(sizes[-1], wavelet, "symmetric"))
        width = len(spec.channels)
        noise = stored(self, "noise", width) if self.learned else np.zeros(width)
        limits = self.scale * math.sqrt(2 * math.log(spec.window)) * noise
        # A dead channel has no level of its own, and its rounding must not be blown up.
        loudest = noise.max(initial=0)
        units = np.where(noise > DEAD * loudest, noise, loudest or 1)
        gains = 1 / units if self.relative else np.ones(width)
        self._arrays = np.array(wavelet.filter_bank), np.array(sizes), limits, gains
        self._scratch_shape = (levels + 3, (max(sizes) // 2 + 2 * wavelet.dec_len) * width)
        return spec.replace(unit=None) if self.relative else spec

    def reset(self) -> None:
        self._scratch = np.empty(self._scratch_shape)

    def fit(self, training: TrainingSet) -> Mapping[str, Array]:
        import pywt

        # Window by window, since a copy of all of them would hold each sample many times.
        windows = [w for trial in training.trials for w in trial.data if np.isfinite(w).all()]
        if not windows:
            raise FlowemgError("every training window holds a NaN or an infinity. Check its input.")
        powers = np.array([window.var(axis=0) for window in windows])
        noise = np.zeros(powers.shape[1])
        for channel, power in enumerate(powers.T):
            # A flat window is an electrode that came off, not rest.
            live = np.flatnonzero(power > DEAD**2 * power.max())
            quiet = live[np.argsort(power[live])][: max(round(self.quietest * len(live)), 1)]
            if len(quiet):
                _, details = pywt.dwt([windows[row][:, channel] for row in quiet], self.wavelet)
                noise[channel] = np.median(np.abs(details)) / MEDIAN_MAGNITUDE
        return {"noise": noise}

    def process(self, chunk: Chunk) -> Chunk:
        windows = chunk.data
        out = np.empty(chunk.data.shape)
        for row in range(len(out)):  # one window has one layout, however many come at once
            _denoise(windows[row], *self._arrays, self._scratch, out[row])
        out.flags.writeable = False  # as cut windows are, so that later kernels compile once
        return Chunk(out, chunk.times)


@kernel()
def _denoise(
    window: Array,
    filters: Array,
    sizes: Array,
    limits: Array,
    gains: Array,
    scratch: Array,
    out: Array,
) -> None:
    """Even and odd samples lie apart and flat, so each tap is one long loop over all channels.

    `filters` is PyWavelets' bank: the low- and high-pass that decompose, then those that rebuild.
    `sizes` is the window's length, then the number of coefficients at each level.
    """
    width = window.shape[1]
    taps = filters.shape[1]
    levels = len(sizes) - 1
    phases, coarse, details = scratch[:2], scratch[2], scratch[3:]
    for level in range(levels):
        count = sizes[level + 1] * width
        if level:
            _split_phases(coarse, sizes[level], width, taps, phases)
        else:
            _split_phases(window.reshape(-1), sizes[0], width, taps, phases)
        detail = details[level]
        coarse[:count] = 0
        detail[:count] = 0
        for tap in range(taps):
            samples = phases[tap % 2, tap // 2 * width :]
            low, high = filters[0, taps - 1 - tap], filters[1, taps - 1 - tap]
            for i in range(count):
                coarse[i] += low * samples[i]
                detail[i] += high * samples[i]
        for start in range(0, count, width):
            row = detail[start:]
            for channel in range(width):
                row[channel] = 0.0 if abs(row[channel]) < limits[channel] else row[channel]
    for level in range(levels - 1, -1, -1):
        count = (sizes[level] + 1) // 2 * width
        phases[:, :count] = 0
        for tap in range(taps):
            start = (taps - 1 - tap) // 2 * width
            total = phases[tap % 2]
            smooth, detail = coarse[start:], details[level, start:]
            low, high = filters[2, tap], filters[3, tap]
            for i in range(count):
                total[i] += low * smooth[i] + high * detail[i]
        finer = coarse if level else out.reshape(-1)
        for sample in range(sizes[level]):
            _copy(phases[sample % 2], sample // 2, finer, sample, width)
    for sample in range(len(out)):
        for channel in range(width):
            out[sample, channel] *= gains[channel]


@kernel()
def _split_phases(signal: Array, length: int, width: int, taps: int, phases: Array) -> None:
    """Mirror the signal at both ends, as often as the filter needs, and part even from odd."""
    for place in range((length + taps - 1) // 2 * 2 + taps - 2):
        sample = place - (taps - 2)
        if not 0 <= sample < length:
            sample %= 2 * length
            sample = min(sample, 2 * length - 1 - sample)
        _copy(signal, sample, phases[place % 2], place // 2, width)


@kernel()
def _copy(source: Array, row: int, target: Array, place: int, width: int) -> None:
    # Unsigned indices spare the test for a negative one.
    for channel in range(width):
        target[np.uintp(place * width + channel)] = source[np.uintp(row * width + channel)]
