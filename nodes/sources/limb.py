"""The simulated limb: turns muscle drive into surface EMG and into force."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from flowemg import Array, Chunk

from .scripts import MUSCLES, PULLS, TICK_RATE, Activity

_UNITS = 30
"""Motor units in each muscle."""
_BUNDLES = 3
"""Places in each muscle, side by side, among which its units are shared out."""
_POTENTIAL = 0.02
"""Seconds that an action potential can last."""
_PHASES = 16
"""Instants within a sample at which a potential can start."""
_TWITCH = 0.04
"""Seconds that a twitch takes to peak. Force trails the drive by twice this."""


class Limb:
    """One person's muscles, which lie in a ring under a ring of electrodes."""

    def __init__(self, subject: int, channels: int, crosstalk: float) -> None:
        anatomy = np.random.default_rng(subject)
        units, bundles = MUSCLES * _UNITS, MUSCLES * _BUNDLES
        self._muscle, rank = np.divmod(np.arange(units), _UNITS)
        self._bundle = self._muscle * _BUNDLES + rank % _BUNDLES
        # The size principle: many small units join early, and a few large ones late.
        self._threshold = 0.01 * 70 ** (rank / (_UNITS - 1))
        self._millivolts = (0.02 + 0.8 * self._threshold) * anatomy.lognormal(0, 0.25, units)
        self._width = anatomy.uniform(0.0014, 0.0032, units)
        self._shape = anatomy.uniform(0, 2 * np.pi, units)
        self._newtons = anatomy.uniform(15, 35, (MUSCLES, 1))

        electrodes = (np.arange(channels) / channels + anatomy.random()) * MUSCLES
        apart = np.abs(np.arange(bundles)[:, None] / _BUNDLES - electrodes) % MUSCLES
        beyond = np.maximum(np.minimum(apart, MUSCLES - apart) - 0.5, 0)
        self._pickup = crosstalk**beyond * anatomy.uniform(0.5, 1, (bundles, channels))
        phases = np.exp(1j * anatomy.normal(0, 0.5, channels))
        self.mains_coupling = anatomy.uniform(0.5, 1.5, channels) * phases
        """How strongly, and in what phase, each electrode picks up hum."""

    def firings(
        self, script: Iterable[Activity], take: np.random.Generator
    ) -> Iterator[tuple[Activity, Array, Array]]:
        """For each piece of the script: which units fire, and when."""
        charge = take.random(len(self._muscle))
        for piece in script:
            excess = piece.drive[:, self._muscle] - self._threshold
            per_second = np.where(excess > 0, np.minimum(8 + 35 * excess, 35), 0.0)
            # A unit fires whenever its charge passes a whole number. Uneven steps make the
            # intervals vary by about a fifth, as real ones do.
            steps = per_second / TICK_RATE * take.uniform(0, 2, excess.shape)
            path = np.vstack([charge, steps]).cumsum(axis=0)
            whole = np.floor(path)
            tick, unit = np.nonzero(whole[1:] > whole[:-1])
            within = (whole[tick + 1, unit] - path[tick, unit]) / steps[tick, unit]
            charge = path[-1] - whole[-1]
            yield piece, unit, (piece.start + tick + within) / TICK_RATE

    def emg(
        self, script: Iterable[Activity], rate: float, take: np.random.Generator
    ) -> Iterator[Chunk]:
        """What the electrodes pick up from the muscles alone, in mV."""
        potentials = self._potentials(rate)
        length = potentials.shape[-1]
        bundles = len(self._pickup)
        tails = np.zeros((length + 1, bundles))
        first = 0
        for piece, unit, when in self.firings(script, take):
            count = math.ceil((piece.start + len(piece.drive)) * rate / TICK_RATE) - first
            onset = np.maximum(np.ceil(when * rate), first)
            phase = np.clip((onset - when * rate) * _PHASES, 0, _PHASES - 1).astype(int)
            starts = (onset.astype(int) - first) * bundles + self._bundle[unit]
            cells = starts[:, None] + np.arange(length) * bundles
            size = (count + len(tails)) * bundles
            summed = np.bincount(cells.ravel(), potentials[unit, phase].ravel(), size)
            trains = summed.astype(float, copy=False).reshape(-1, bundles)
            trains[: len(tails)] += tails
            yield Chunk(trains[:count] @ self._pickup, np.arange(first, first + count) / rate)
            tails = trains[count:]
            first += count

    def force(self, script: Iterable[Activity], axes: int = 1) -> Iterator[Chunk]:
        """The muscles' pull in N, along 1 or 3 axes, smoothed and delayed by their twitch."""
        newtons = self._newtons * (PULLS if axes == 3 else 1)
        age = np.arange(round(10 * _TWITCH * TICK_RATE)) / (_TWITCH * TICK_RATE)
        twitch = age * np.exp(-age)
        twitch /= twitch.sum()
        past = np.zeros((len(twitch) - 1, axes))
        for piece in script:
            pull = np.vstack([past, piece.drive @ newtons])
            forces = [np.convolve(axis, twitch, "valid") for axis in pull.T]
            past = pull[-len(past) :]
            yield Chunk(np.column_stack(forces), piece.times)

    def _potentials(self, rate: float) -> Array:
        """(unit, phase, sample): for each unit, a blend of a two- and a three-phase wave.

        A low rate aliases them and so keeps their power, much as an armband does.
        """
        samples = np.arange(math.ceil(_POTENTIAL * rate)) + np.arange(_PHASES)[:, None] / _PHASES
        width, shape, size = (
            a[:, None, None] for a in (self._width, self._shape, self._millivolts)
        )
        x = (samples / rate - _POTENTIAL / 2) / width
        wave = np.cos(shape) * 2 * x + np.sin(shape) * (1 - 2 * x**2)
        return np.asarray(size * wave * np.exp(-(x**2)))
