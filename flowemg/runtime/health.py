"""Finds the channels of a source that are dead: flat, or clipped for nearly all of the time."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..base.errors import FlowemgError, listed, suggest, warn
from ..base.kernels import kernel
from ..engine.node import Source
from ..engine.streams import Array, Spec

FLAT_SECONDS, FLAT_ROWS = 0.5, 100
OFF_RAIL = 5
"""A sample between the extremes outweighs this many at them. A Myo clips on up to 70 % of the
samples of a hard contraction, which must not pass for a fault."""
LOOKS_PER_SECOND = 200
"""A verdict that takes half a second needs no more, and every sample would slow each hop."""

VERDICT, VALUE, SAME, LOW, HIGH, RAILED = range(6)
"""The rows of a watch's state, which has a column for each channel."""
ALIVE, FLAT, CLIPPED = 0, 1, 2
NEXT, STEP, STRIDE, ENOUGH = range(4)
"""A watch's pace, in rows: to the next look, since the last, at least, and for a verdict."""


@kernel()
def look(data: Array, state: Array, pace: Array) -> int:
    """The row at which a verdict changed, to be called again from there on; or else len(data)."""
    stride, enough = pace[STRIDE], pace[ENOUGH]
    while pace[NEXT] < len(data):
        row, step, changes = pace[NEXT], pace[STEP], 0
        for channel in range(data.shape[1]):
            value, before = data[row, channel], state[VERDICT, channel]
            low, high = state[LOW, channel], state[HIGH, channel]
            same = (state[SAME, channel] + step) * (value == state[VALUE, channel])
            at_rail = (low < high) & ((value == low) | (value == high))
            railed = state[RAILED, channel] + (step if at_rail else -OFF_RAIL * step)
            railed = min(max(railed, 0), enough)
            clipped = railed >= (enough / 2 if before else enough)
            verdict = FLAT if same >= enough else CLIPPED if clipped else ALIVE
            state[VERDICT, channel], state[VALUE, channel] = verdict, value
            state[LOW, channel], state[HIGH, channel] = min(low, value), max(high, value)
            state[SAME, channel], state[RAILED, channel] = same, railed
            changes += verdict != before
        # Steps of two lengths, or a wave with the period of one would seem flat.
        pace[STEP] = stride + (step == stride > 1)
        pace[NEXT] += pace[STEP]
        if changes:
            return int(row)
    pace[NEXT] -= len(data)
    return len(data)


@dataclass(eq=False)
class Outage:
    """A time in which a source's signal cannot be trusted."""

    cause: str
    start: float
    end: float = math.inf


class ChannelWatch:
    """Applies a source's `dead_channel` policy to the verdicts of `look`."""

    def __init__(self, source: Source, spec: Spec) -> None:
        self.flat: list[str] = []
        self.clipped: list[str] = []
        self.say: Callable[[str], None] = warn
        self.followers: list[deque[Outage]] = []
        """Each is given every outage as it begins."""
        self._spec, self._policy = spec, source.dead_channel
        for name in set(source.may_be_dead) - set(spec.channels):
            raise FlowemgError(
                f'may_be_dead: there is no channel "{name}". {suggest(name, spec.channels)}'
            )
        self._watched = np.array([name not in source.may_be_dead for name in spec.channels], bool)
        self.reset()

    def reset(self) -> None:
        rate = self._spec.rate or 0
        stride = max(int(rate / LOOKS_PER_SECOND), 1)
        self.pace = np.array([0, stride, stride, max(int(FLAT_SECONDS * rate), FLAT_ROWS)])
        self.state = np.zeros((6, len(self._spec.channels)))
        self.state[[VALUE, LOW, HIGH]] = [[np.inf], [np.inf], [-np.inf]]
        self._outage: Outage | None = None

    def changed(self, time: float) -> None:
        """Act on the verdicts, which have changed at `time`."""
        verdicts, source, faults = self.state[VERDICT], self._spec.name, []
        for verdict, word, seen in ((FLAT, "flat", self.flat), (CLIPPED, "clipped", self.clipped)):
            places = np.flatnonzero((verdicts == verdict) & self._watched)
            names = [self._spec.channels[place] for place in places]
            faults += [f"{word} on {listed(names)}"] * bool(names)
            if new := [name for name in names if name not in seen]:
                seen += new
                self.say(f'"{source}" is {word} on {listed(new)}, which can mislead a model.')
        if faults and self._policy == "stop":
            raise FlowemgError(
                f"it is {' and '.join(faults)} at {time:.3f} s. Check the electrodes and the gain, "
                f"or pass --set {source}.dead_channel=safe."
            )
        if not faults or (self._policy == "continue" and not verdicts.all()):
            if self._outage:
                self._outage.end, self._outage = time, None
        elif not self._outage:
            self._outage = Outage(f'"{source}" is {" and ".join(faults)}', time)
            for follower in self.followers:
                follower.append(self._outage)
