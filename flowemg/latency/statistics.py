"""The statistics of a profile: what each cycle took, and what each miss was spent on."""

import math
from collections import Counter, deque
from collections.abc import Iterable, Sequence
from statistics import median
from typing import NamedTuple

from ..engine.executor import Interval
from .histogram import Histogram, Peaks
from .timing import COLLECTOR, CycleTiming

# A node's name has no space, so none of these can be taken for one.
SOURCE = "late source"
WAKING = "waking up"
ENGINE = "the engine"
PROFILER = "the profiler"
GRAPH = "the graph"
HOP = "the hop"


class Decision(NamedTuple):
    taken: float
    """When its newest sample was taken."""
    handed: float
    """When the source handed that sample over."""


class CycleStatistics:
    """Takes each cycle after its delivery, in constant memory. With no `nodes`, all are one."""

    def __init__(self, nodes: Sequence[str], slack: float, live: bool, began: float) -> None:
        self.nodes = {name: Histogram() for name in nodes}
        self.compute = Histogram()
        """The work from one cycle with a decision to the next."""
        self.lateness = Histogram()
        """From when a decision was due until it was delivered."""
        self.waiting = Histogram()
        """The same, from when the source handed its newest sample over."""
        self.overhead = Histogram()
        """The profiler's own time after each delivery."""
        self.timeline = Peaks()
        self.cycles = 0
        self.missed: Counter[str] = Counter()
        self.behind: Counter[str] = Counter()
        """Of the misses, those that mostly waited for an earlier stall to end."""
        self._slack = slack
        self._live = live
        self._began = began
        self._lags: deque[float] = deque(maxlen=256)
        self._spent = dict.fromkeys(nodes, 0.0)
        self._work = 0.0
        self._stall = ENGINE
        self._stall_seconds = 0.0
        self._delivered = -math.inf

    @property
    def source_delays(self) -> tuple[float, float]:
        """Transport, the least that a sample takes; and buffering, its usual wait beyond that."""
        least = min(self._lags) if self._live else 0.0
        return max(least, 0.0), max(median(self._lags) - least, 0.0)

    def add(self, timing: CycleTiming, decisions: Sequence[Decision]) -> list[tuple[float, str]]:
        """Returns for each miss when it was due, and its cause."""
        work = self._work_of(timing)
        self._work += timing.delivered - timing.woke
        for name in self._spent:
            self._spent[name] += work[name]
        if self._delivered > -math.inf:
            self.overhead.add(timing.resumed - self._delivered)
        # What this cycle leaves to those after it: its own worst, or the rest of an older stall.
        stalls = [(seconds, cause) for cause, seconds in work.items()]
        stalls.append((self._stall_seconds - (timing.woke - self._delivered), self._stall))
        misses = []
        usual = self._usual_lag() if decisions else 0.0  # a median, so only when it is needed
        for taken, handed in decisions:
            # A source's usual lag is part of the felt delay. Only the excess makes a cycle late.
            due = min(handed, taken + usual)
            late = timing.delivered - due
            self.cycles += 1
            self.lateness.add(late)
            self.waiting.add(timing.delivered - handed)
            self.timeline.add(due - self._began, late)
            self._lags.append(handed - taken)
            if late > self._slack:
                seconds, cause, behind = self._blame(timing, work, due, handed)
                self.missed[cause] += 1
                if behind:
                    self.behind[cause] += 1
                stalls.append((seconds, cause))
                misses.append((due, cause))
        if decisions:
            self.compute.add(self._work)
            for name, seconds in self._spent.items():
                self.nodes[name].add(seconds)
            self.forget_work()
        self._stall_seconds, self._stall = max(stalls)
        self._delivered = timing.delivered
        return misses

    def forget_work(self) -> None:
        self._spent = dict.fromkeys(self._spent, 0.0)
        self._work = 0.0

    def _usual_lag(self) -> float:
        """How long a sample may take before its source is late: the far end of the usual spread."""
        if not self._live:
            return 0.0
        return 2 * median(self._lags) - min(self._lags) if self._lags else math.inf

    def _work_of(self, timing: CycleTiming) -> dict[str, float]:
        """The cycle's work by cause. A collection is not the fault of the node that it falls in."""
        work = dict.fromkeys(self.nodes, 0.0)
        for name, start, end in timing.nodes:
            work[name] += end - start - _overlap(timing.pauses, start, end)
        work[COLLECTOR] = _overlap(timing.pauses, timing.woke, timing.delivered)
        work[ENGINE if self.nodes else GRAPH] = timing.delivered - timing.woke - sum(work.values())
        return work

    def _blame(
        self, timing: CycleTiming, work: dict[str, float], due: float, handed: float
    ) -> tuple[float, str, bool]:
        """The largest share of a miss, its cause, and whether it was spent behind a stall."""
        if self._slack <= 0:
            return 0.0, HOP, False
        shares = work | {SOURCE: handed - due, PROFILER: 0.0, WAKING: 0.0}
        for cause, start, end in (
            (PROFILER, self._delivered, timing.resumed),
            (SOURCE, timing.resumed, timing.read),
            (WAKING, timing.read, timing.woke),
        ):
            start = max(start, handed)  # nothing was kept waiting before then
            if start < end:
                paused = _overlap(timing.pauses, start, end)
                shares[cause] += end - start - paused
                shares[COLLECTOR] += paused
        behind = max(self._delivered - handed, 0.0)
        mostly_behind = behind > max(shares.values())
        shares[self._stall] = shares.get(self._stall, 0.0) + behind
        cause = max(shares, key=shares.__getitem__)
        return shares[cause], cause, mostly_behind


def _overlap(spans: Iterable[Interval], start: float, end: float) -> float:
    return sum(max(min(last, end) - max(first, start), 0.0) for _, first, last in spans)
