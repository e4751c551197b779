"""A source that needs no device and no data."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import chain, cycle, takewhile
from typing import Annotated, ClassVar, Literal

import numpy as np

from flowemg import Chunk, Duration, Frequency, Range, Source, Spec, Stream, hertz, seconds

from .input import ChannelCount
from .limb import Limb
from .scripts import SCRIPTS, TICK_RATE, Activity, Follower, perform

_MAX_RATE = 50_000
_PER_MILLIVOLT = {"v": 1e-3, "uv": 1e3, "\N{GREEK SMALL LETTER MU}v": 1e3, "nv": 1e6}
_PER_MILLIVOLT |= {"volt": 1e-3, "microvolt": 1e3}


class Simulator(Source):
    """Simulated surface EMG of a person who does each class in turn, with its ground truth.

    Motor units in eight muscles are recruited by size and fire faster with effort. Their action
    potentials reach a ring of electrodes with crosstalk, white noise and mains hum. The streams
    are `emg`; the events `label` and `cycles`, at the start of each hold or stride; and `force`
    (in N) and `angle` (a joint's, in degrees) at 100 Hz. A model trained on some seeds works on
    any other seed of the same subject.

    >>> Simulator(seed=3) >> Window("250 ms", hop="50 ms") >> Features(["mav"]) >> Lda()
    """

    argument: ClassVar[str] = "activity"

    activity: Literal["gestures", "grasps", "squeeze", "push", "legs"] = "gestures"
    """Steady holds; several grasps, or one, of varying force; force on three axes; leg cycles."""
    rate: Frequency | None = None
    """By default the model's, else 2048 Hz."""
    channels: ChannelCount | Sequence[str] | None = None
    """A count, or names. By default the model's, else 8."""
    classes: Sequence[str] | None = None
    """In order; by default the activity's own. Any name will do; "rest" and "neutral" relax."""
    hold: Duration = "3 s"
    """How long each class lasts."""
    duration: Duration | None = None
    """When to stop; by default never."""
    seed: Annotated[int, Range(0)] = 0
    """Which take: the efforts, the firing and the noise."""
    subject: Annotated[int, Range(0)] = 0
    """Which person: the muscles, the electrodes' places and how each gesture is made."""
    mains: Frequency = "50 Hz"
    """The frequency of the hum."""
    hum: Annotated[float, Range(0, 1000)] = 0.005
    """The hum's RMS on an average channel, in mV. A gesture gives about 0.1 mV."""
    noise: Annotated[float, Range(0, 1000)] = 0.01
    """The white noise's RMS, in mV."""
    crosstalk: Annotated[float, Range(0, 1)] = 0.25
    """The share of a signal that is left one muscle further round the limb."""

    def declared(self) -> Spec:
        return self._spec(None)

    def open(self, expected: Spec | None = None) -> Mapping[str, Stream]:
        spec = self._spec(expected)
        hold = seconds(self.hold, spec.rate)
        if hold < 0.1:
            raise self.error(f"hold = {self.hold} is under 100 ms.", "hold", "3s")
        bouts, classes = SCRIPTS[self.activity]
        classes = classes if self.classes is None else self.classes
        if not classes or not all(classes):
            raise self.error("classes needs at least one name, none empty.", "classes", "rest,open")

        def script() -> Iterator[Activity]:
            take = self._random(0)
            turns = (bouts(name, hold, self.subject, take) for name in cycle(classes))
            return perform(chain.from_iterable(turns))

        return self._streams(spec, script, classes)

    def cued(self) -> tuple[Follower, Mapping[str, Stream]]:
        """A person who follows cues in place of the script, and their streams."""
        person = Follower(self.subject, self._random(0), self.activity == "push")
        streams = self._streams(self.declared(), person.script, ())
        # No events: a reader would wait for ever for the next, which has not been cued yet.
        return person, {name: streams[name] for name in ("emg", "force")}

    def _streams(
        self, spec: Spec, endless: Callable[[], Iterator[Activity]], classes: Sequence[str]
    ) -> Mapping[str, Stream]:
        end = math.inf if self.duration is None else seconds(self.duration, spec.rate)
        limb = Limb(self.subject, len(spec.channels), self.crosstalk)

        def script() -> Iterator[Activity]:
            return takewhile(lambda piece: piece.start / TICK_RATE < end, endless())

        def stream(spec: Spec, chunks: Callable[[], Iterator[Chunk]]) -> Stream:
            return Stream(spec, lambda: _before(end, chunks()))

        label = Spec(None, classes=tuple(dict.fromkeys(classes)), name="label")
        axes = ("Fx", "Fy", "Fz") if self.activity == "push" else ("force",)
        force = Spec(TICK_RATE, axes, "N", name="force")
        angle = Spec(TICK_RATE, ("angle",), "deg", name="angle")
        cycles = Spec(None, classes=("start",), name="cycles")
        return {
            "emg": stream(spec, lambda: self._recorded(limb, script(), spec)),
            "label": stream(label, lambda: _cues(script())),
            "force": stream(force, lambda: limb.force(script(), len(axes))),
            "cycles": stream(cycles, lambda: _cues(script(), "start")),
            "angle": stream(angle, lambda: _angles(script())),
        }

    def _spec(self, expected: Spec | None) -> Spec:
        if expected is None or expected.rate is None or expected.form != "numbers":
            expected = Spec.of(2048, 8, "mV")
        rate = expected.regular_rate if self.rate is None else hertz(self.rate)
        if rate > _MAX_RATE:
            raise self.error(f"rate = {rate:g} Hz is above {_MAX_RATE} Hz.", "rate", "2048Hz")
        channels = expected.channels if self.channels is None else self.channels
        return Spec.of(rate, channels, expected.unit).replace(name="emg")

    def _random(self, purpose: int) -> np.random.Generator:
        """A generator for each purpose, so that the rate and the noise do not alter the firing."""
        return np.random.default_rng([self.subject, self.seed, purpose, 1])

    def _recorded(self, limb: Limb, script: Iterator[Activity], spec: Spec) -> Iterator[Chunk]:
        """The muscles' signal as an amplifier gives it."""
        room = self._random(1)
        coupling = limb.mains_coupling * np.exp(2j * np.pi * room.random())
        hum = math.sqrt(2) * self.hum * np.array([coupling.real, coupling.imag])
        radians = 2 * np.pi * hertz(self.mains)
        scale = _PER_MILLIVOLT.get((spec.unit or "").casefold().removesuffix("s"), 1.0)
        for clean in limb.emg(script, spec.regular_rate, self._random(2)):
            angle = radians * clean.times
            data = clean.data + np.column_stack([np.cos(angle), np.sin(angle)]) @ hum
            data += room.normal(0, self.noise, data.shape)
            yield Chunk(data * scale, clean.times)


def _cues(script: Iterator[Activity], text: str = "") -> Iterator[Chunk]:
    for piece in script:
        if piece.cue is not None:
            yield Chunk(np.array([text or piece.cue], object), piece.times[:1])


def _angles(script: Iterator[Activity]) -> Iterator[Chunk]:
    for piece in script:
        yield Chunk(60 * np.sin(np.pi * piece.phase) ** 2, piece.times)


def _before(end: float, chunks: Iterator[Chunk]) -> Iterator[Chunk]:
    for chunk in chunks:
        if rows := int(chunk.times.searchsorted(end - 1e-9)):
            yield chunk[:rows]
