"""Where a run's cycles come from. Here are files and simulations; `live_feed` adds devices."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence

from ..base.clock import now, wait_until
from ..engine.streams import Chunk, Event, Spec, Stream
from .player import PACKET, Player
from .runner import Runner
from .source_buffer import Status

Cycle = Mapping[str, Sequence[Event]]
"""Each source's events."""

FAST_SLICE_VALUES = 1 << 16
"""Enough to hide the cost of a cycle, and few enough to stay in the processor's cache."""
STOP_CHECK = 0.2
"""Seconds between looks at whether to stop. A signal handler may take no lock, so cannot wake."""
MAX_SKEW = 1.0
"""Seconds by which one recorded source may trail another."""


class Feed:
    specs: Mapping[str, Spec]
    status: Mapping[str, Status]
    """For each source of a live run."""
    is_stopped = False
    longest_slice = math.inf
    """The most seconds in a cycle of streams that are hurried, for a caller that steers them."""
    is_live = False
    played: tuple[float, float] | None = None
    """For a paced cycle: when its rows were at hand, and the stream time that they waited for."""

    def cycles(self, runner: Runner, duration: float) -> Iterator[Cycle]:
        raise NotImplementedError

    def arrival(self, time: float) -> float:
        """When the row with this time, one of the latest cycle, was there to be taken."""
        raise NotImplementedError

    def stop(self) -> None:
        """Make `cycles` end soon. Safe from another thread or a signal handler."""
        self.is_stopped = True

    def close(self) -> None:
        """Let go of the sources."""


class Playback(Feed):
    """Plays streams; or the cycles of a recorded run, so that its outputs come out the same."""

    def __init__(
        self,
        streams: Mapping[str, Stream],
        fast: bool,
        recorded: Callable[[], Iterator[Cycle]] | None = None,
    ) -> None:
        self.specs = {name: stream.spec for name, stream in streams.items()}
        self.status = {}
        self._streams, self._fast, self._recorded = streams, fast, recorded
        self._offset = math.nan  # from stream time to the clock

    def cycles(self, runner: Runner, duration: float) -> Iterator[Cycle]:
        for end, events in self._timed(runner, duration):
            if not self._fast:
                self._wait_for(end)
            if self.is_stopped:
                return
            yield events

    def _timed(self, runner: Runner, duration: float) -> Iterator[tuple[float, Cycle]]:
        player, phase = Player(self._streams), runner.first_output or 0
        if self._recorded:
            return _until(self._recorded(), player.stop_time(duration))
        if self._fast:
            values = sum((spec.rate or 1) * len(spec.channels) for spec in self.specs.values())
            step = min(FAST_SLICE_VALUES / max(values, 1), self.longest_slice)
            return player.slices(step, phase, duration)
        # One slice for each hop, ending with the sample that completes a window.
        hop = runner.plan.hop or PACKET
        return player.slices(hop * math.ceil(PACKET / hop), phase, duration)

    def _wait_for(self, stream_time: float) -> None:
        """Deadlines are absolute, so oversleeping never adds up."""
        self.played = now(), stream_time
        if not math.isfinite(self._offset):
            self._offset = now() - stream_time
        due = stream_time + self._offset
        while not self.is_stopped and now() < due:
            wait_until(min(due, now() + STOP_CHECK))

    def arrival(self, time: float) -> float:
        return time + self._offset


def _until(cycles: Iterator[Cycle], stop: float) -> Iterator[tuple[float, Cycle]]:
    """Recorded cycles, less all that is at or after `stop`, each with the time that it reaches."""
    newest = -math.inf
    for cycle in cycles:
        for events in cycle.values():
            newest = max([newest, *(e.times.item(-1) for e in events if isinstance(e, Chunk))])
        if newest < stop:
            yield newest, cycle
            continue
        kept = {name: _before(events, stop) for name, events in cycle.items()}
        if any(kept.values()):
            yield stop, kept
        if newest > stop + MAX_SKEW:
            return


def _before(events: Sequence[Event], stop: float) -> list[Event]:
    kept: list[Event] = []
    for event in events:
        if not isinstance(event, Chunk):
            if event.time < stop:
                kept.append(event)
        elif event.times.item(0) < stop:
            kept.append(event[event.times < stop])
    return kept
