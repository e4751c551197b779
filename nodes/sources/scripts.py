"""What the simulated person does: scripts that give each muscle's drive over time."""

import itertools
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from flowemg import Array, is_rest

TICK_RATE = 100.0
"""Rows of drive per second."""
PIECE = 25
"""The most ticks in one piece of activity, which bounds the memory used."""
MUSCLES = 8
PULLS = np.array(list(itertools.product((-1, 1), repeat=3))) / np.sqrt(3)
"""The direction in which each muscle pulls, where force has three axes."""

_TONE = 0.02
_TRANSITION = 0.15
_STRIDE = 60 / 43
_GLANCE = 10
"""Ticks from one look at the cue to the next."""


@dataclass(frozen=True)
class Bout:
    """One hold, or one cycle of a movement."""

    label: str
    seconds: float
    aim: Callable[[Array], Array]
    """From a column of seconds since its start, each muscle's drive above resting tone."""


@dataclass(frozen=True)
class Activity:
    """A short piece of a script. Pieces follow each other with no break."""

    start: int
    """Its first tick."""
    drive: Array
    """(tick, muscle), from 0 to 1 for a maximal contraction."""
    phase: Array
    """(tick, 1): how far through the bout, from 0 to 1."""
    cue: str | None = None
    """The class of the bout that begins at its first tick, if one does."""

    @property
    def times(self) -> Array:
        return (self.start + np.arange(len(self.drive))) / TICK_RATE


def perform(bouts: Iterable[Bout]) -> Iterator[Activity]:
    """The bouts one after another, each eased into from the last."""
    latest = np.full(MUSCLES, _TONE)
    start = 0
    for bout in bouts:
        ticks = round(bout.seconds * TICK_RATE)
        before = latest
        for first in range(0, ticks, PIECE):
            since = np.arange(first, min(first + PIECE, ticks))[:, None] / TICK_RATE
            drive = _eased(before, bout, since)
            latest = drive[-1]
            cue = None if first else bout.label
            yield Activity(start + first, drive, since / bout.seconds, cue)
        start += ticks


def _eased(before: Array, bout: Bout, since: Array) -> Array:
    arrived = np.sin(np.pi / 2 * np.minimum(since / _TRANSITION, 1)) ** 2
    return np.asarray(np.minimum(before + arrived * (_TONE + bout.aim(since) - before), 1))


class Follower:
    """A person who does what they are told, 200 to 400 ms later, until told something else."""

    def __init__(self, subject: int, take: Generator, pushes: bool) -> None:
        self._subject = subject
        self._take = take
        self._pushes = pushes
        self._bouts = {0: Bout("rest", 1, lambda since: np.zeros(MUSCLES))}
        self._reached = 0

    def cue(self, name: str, effort: Callable[[Array], Array] | None = None) -> None:
        """Ask for a class; with `effort`, at that share of the maximum by seconds since the cue."""
        bout = next(gesture(name, 1, self._subject, self._take))
        if effort:
            bout = Bout(name, 1, self._tracking(name, effort))
        # Counted from the last tick that was made, so that every stream shows the same act.
        start = self._reached + _GLANCE * int(self._take.integers(2, 4))
        self._bouts[max(start, max(self._bouts) + _GLANCE)] = bout

    def _tracking(self, name: str, effort: Callable[[Array], Array]) -> Callable[[Array], Array]:
        wobble = _swaying(np.ones(MUSCLES), 0.05, self._take)
        synergy = _synergy(name, self._subject)
        turns = self._take.uniform(-2, 2, (2, 3))

        def aim(since: Array) -> Array:
            shares = synergy
            if self._pushes:
                direction = np.sin(since * turns[0] + np.pi * turns[1])
                shares = np.maximum(direction @ PULLS.T, 0)
                shares /= shares.max(axis=1, keepdims=True)
            return np.asarray(effort(since) * shares * wobble(since))

        return aim

    def script(self) -> Iterator[Activity]:
        latest = np.full(MUSCLES, _TONE)
        for start in itertools.count(0, _GLANCE):
            self._reached = max(self._reached, start + _GLANCE)
            if start in self._bouts:  # always so at tick 0
                bout = self._bouts[start]
                began = start
                before = latest
            since = (start - began + np.arange(_GLANCE))[:, None] / TICK_RATE
            drive = _eased(before, bout, since)
            latest = drive[-1]
            yield Activity(start, drive, since % 1, bout.label if start == began else None)


def gesture(name: str, hold: float, subject: int, take: Generator) -> Iterator[Bout]:
    """A steady hold, never twice quite alike."""
    yield Bout(name, hold, _swaying(take.uniform(0.35, 0.7) * _synergy(name, subject), 0.15, take))


def grasp(name: str, hold: float, subject: int, take: Generator) -> Iterator[Bout]:
    """A hold whose force rises and falls."""
    yield Bout(name, hold, _swaying(take.uniform(0.3, 0.55) * _synergy(name, subject), 0.7, take))


def push(name: str, hold: float, subject: int, take: Generator) -> Iterator[Bout]:
    """Four pushes, each in a new direction, by the muscles that pull that way."""
    for direction in take.normal(size=(4, 3)):
        shares = np.maximum(PULLS @ direction / np.linalg.norm(direction), 0)
        yield Bout(name, hold / 4, _swaying(take.uniform(0.2, 0.6) * shares, 0.3, take))


def strides(name: str, hold: float, subject: int, take: Generator) -> Iterator[Bout]:
    """About 43 cycles a minute. Each muscle bursts once in each, at a phase of its own."""
    peaks = _habit(name, subject).random(MUSCLES)
    shares = np.sqrt(_synergy(name, subject))

    def stride(seconds: float, sizes: Array) -> Bout:
        def aim(since: Array) -> Array:
            return np.asarray(sizes * np.exp(3 * np.cos(2 * np.pi * (since / seconds - peaks)) - 3))

        return Bout(name, seconds, aim)

    for _ in range(max(round(hold / _STRIDE), 1)):
        yield stride(
            _STRIDE * take.uniform(0.93, 1.07), 0.6 * shares * take.lognormal(0, 0.1, MUSCLES)
        )


Script = Callable[[str, float, int, Generator], Iterator[Bout]]
SCRIPTS: dict[str, tuple[Script, Sequence[str]]] = {
    "gestures": (gesture, ("rest", "open", "close", "flex", "extend")),
    "grasps": (grasp, ("cylindrical", "spherical", "pinch", "lateral")),
    "squeeze": (grasp, ("squeeze",)),
    "push": (push, ("push",)),
    "legs": (strides, ("cycling", "walking", "elliptical")),
}
"""For each activity, what it makes of one class, and its usual classes."""


def _swaying(level: Array, depth: float, take: Generator) -> Callable[[Array], Array]:
    level = level * take.lognormal(0, 0.08, MUSCLES)
    pace = take.uniform(0.2, 0.8)
    phase = take.uniform(0, 2 * np.pi)
    return lambda since: level * (1 + depth * np.sin(2 * np.pi * pace * since + phase))


def _habit(name: str, subject: int) -> Generator:
    """How a person does something follows from its name, whatever the other classes."""
    return np.random.default_rng([subject, zlib.crc32(name.encode())])


def _synergy(name: str, subject: int) -> Array:
    if is_rest(name):
        return np.zeros(MUSCLES)
    return _habit(name, subject).permutation(np.linspace(0.3, 1, MUSCLES) ** 3)
