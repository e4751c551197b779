"""What a calibration asks of a person: which holds, in what order, and for how long."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..base.errors import FlowemgError, error_context, listed
from ..base.limits import at_most
from ..base.units import seconds
from ..datasets.dataset import as_text
from ..engine.streams import REJECTED, Array, is_rest

REACTION = 0.75
"""Seconds at the start of a hold that get no label."""
RELEASE = 0.25
"""The same at its end."""
MIN_HOLD = 1.5
MIN_REST = 0.5
MAX_SECONDS = 600
MAX_HOLDS = 1000
MAXIMAL_EFFORTS = 3
MAXIMAL_SECONDS = 3.0
MAXIMAL_RESTS = 3
"""The rest before a maximal effort is this many times as long as the others."""
PEAKS = (0.5, 0.3, 0.7, 0.4, 0.6)
"""The top of each repetition's target, as a share of the maximum."""
TIME_ALLOWED = 165.0
"""Seconds that the default number of repetitions is chosen to fit in."""


@dataclass(frozen=True)
class Hold:
    name: str
    """Its recording, within the calibration's folder."""
    label: str
    repetition: int
    seconds: float
    rest: float
    """The seconds before it."""
    peak: float | None = None
    """The top of the force to track, as a share of the maximum."""
    maximal: bool = False

    def effort(self, since: Array) -> Array:
        """The force that is asked for, as a share of the maximum, by seconds since the cue."""
        if self.maximal:
            return np.ones_like(since)
        swell = 0.6 - 0.4 * np.cos(2 * np.pi * since / self.seconds)
        return np.asarray((self.peak or 0) * swell)


@dataclass(frozen=True)
class CueProtocol:
    classes: tuple[str, ...]
    repetitions: int
    hold: float
    rest: float
    tracks_force: bool

    @classmethod
    def of(
        cls,
        classes: Sequence[str] | None,
        repetitions: int | None,
        hold: str | None,
        rest: str,
        *,
        classifies: bool,
        tracks_force: bool,
    ) -> Self:
        """The protocol for what someone typed, with defaults for the rest."""
        usual = ("rest", "open", "close") if classifies else ("press",)
        names = usual if classes is None else tuple(map(as_text, classes))
        if len(set(names)) < len(names) or REJECTED in names:
            raise FlowemgError(f"--classes {listed(names)}: give each class a name of its own.")
        fewest = 2 if classifies else 1
        if len(names) < fewest:
            raise FlowemgError(
                f"--classes names too few to learn from. Give more, as in {','.join(usual)}."
            )
        if tracks_force and all(map(is_rest, names)):
            raise FlowemgError("--classes has only rest, which gives no force. Add one, as press.")
        usual_hold = "6 s" if tracks_force else "3 s"
        held = _duration("--hold", hold or usual_hold, MIN_HOLD)
        rested = _duration("--rest", rest, MIN_REST)
        if repetitions is None:
            left = TIME_ALLOWED
            if tracks_force:
                left -= MAXIMAL_EFFORTS * (MAXIMAL_SECONDS + MAXIMAL_RESTS * rested)
            repetitions = min(max(int(left / (len(names) * (held + rested))), 2), 5)
        if repetitions < 2:
            raise FlowemgError(
                f"--repetitions {repetitions} leaves none to test on. Give 2 or more."
            )
        at_most(MAX_HOLDS, repetitions * len(names), "holds", "Give fewer --repetitions.")
        return cls(names, repetitions, held, rested, tracks_force)

    @property
    def holds(self) -> list[Hold]:
        """Any maximal efforts; then the classes in turn, so that tiring touches them alike."""
        holds = []
        if self.tracks_force:
            label = next(name for name in self.classes if not is_rest(name))  # `of` ensures one
            rest = MAXIMAL_RESTS * self.rest
            for number in range(1, MAXIMAL_EFFORTS + 1):
                name = f"mvc/{number}"
                holds.append(Hold(name, label, number, MAXIMAL_SECONDS, rest, maximal=True))
        for number in range(1, self.repetitions + 1):
            for place, label in enumerate(self.classes, 1):
                share = 0 if is_rest(label) else PEAKS[(number - 1) % len(PEAKS)]
                name = f"holds/{number}-{place}"
                peak = share if self.tracks_force else None
                holds.append(Hold(name, label, number, self.hold, self.rest, peak))
        return holds


def _duration(option: str, text: str, least: float) -> float:
    with error_context(option):
        duration = seconds(text)
        if duration < least:
            raise FlowemgError(f"{text} is too short. Give at least {least:g}s.")
        at_most(MAX_SECONDS, duration, "seconds", "Give a shorter time.")
    return duration
