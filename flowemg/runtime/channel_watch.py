"""Acts on a source's dead channels, as its `dead_channel` policy says."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..base.errors import FlowemgError, listed, suggest, warn
from ..engine.node import Source
from ..engine.streams import Spec
from .signal_health import CLIPPED, FLAT, VERDICT, WORDS, start_watch

DEAD_IN_TRAINING = "dead_channels"
"""Where in a source's `learned` training keeps the channels that the model does without."""


def unwatched(source: Source) -> list[str]:
    return [*source.may_be_dead, *map(str, source.learned.get(DEAD_IN_TRAINING, ()))]


@dataclass(eq=False)
class Outage:
    """A time in which a source's signal cannot be trusted."""

    cause: str
    start: float
    end: float = math.inf


class ChannelWatch:
    """Holds the arrays that `watch_channels` works on, and is told when its verdicts change."""

    def __init__(self, source: Source, spec: Spec) -> None:
        self.flat: list[str] = []
        self.clipped: list[str] = []
        self.say: Callable[[str], None] = warn
        self.subscribers: list[deque[Outage]] = []
        """Each is given every outage as it begins."""
        self._spec, self._policy = spec, source.dead_channel
        for name in source.may_be_dead:
            if name not in spec.channels:
                fix = suggest(name, spec.channels)
                raise FlowemgError(f'may_be_dead: there is no channel "{name}". {fix}')
        excused = unwatched(source)
        self._watched = np.array([name not in excused for name in spec.channels], bool)
        self.reset()

    def reset(self) -> None:
        self.state, self.schedule = start_watch(len(self._spec.channels), self._spec.rate or 0)
        self._outage: Outage | None = None

    def changed(self, time: float) -> None:
        """Act on the verdicts, which have changed at `time`."""
        source = self._spec.name
        faults = [*self._fault(FLAT, self.flat), *self._fault(CLIPPED, self.clipped)]
        if faults and self._policy == "stop":
            raise FlowemgError(
                f"it is {' and '.join(faults)} at {time:.3f} s. Check the electrodes and the gain, "
                f"or pass --set {source}.dead_channel=safe."
            )
        all_are_dead = self.state[VERDICT].all()
        is_out = bool(faults) and (self._policy == "safe" or all_are_dead)
        if is_out and not self._outage:
            self._outage = Outage(f'"{source}" is {" and ".join(faults)}', time)
            for subscriber in self.subscribers:
                subscriber.append(self._outage)
        elif self._outage and not is_out:
            self._outage.end = time
            self._outage = None

    def _fault(self, verdict: int, seen: list[str]) -> list[str]:
        """Such as ["flat on ch1"], if any channel is. Those not yet `seen` are added, and said."""
        places = np.flatnonzero((self.state[VERDICT] == verdict) & self._watched)
        names = [self._spec.channels[place] for place in places]
        if new := [name for name in names if name not in seen]:
            seen += new
            fault = f"{WORDS[verdict]} on {listed(new)}"
            self.say(f'"{self._spec.name}" is {fault}, which can mislead a model.')
        return [f"{WORDS[verdict]} on {listed(names)}"] if names else []
