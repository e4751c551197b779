"""The one clock of live runs. Every deadline is read from it, so a test can put its own there."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

MAX_BLOCK = 60.0
"""Seconds. Locks and queues refuse an infinite time-out, so a longer wait is made in parts."""


class Clock:
    """The system's steady clock, which LSL reads too."""

    now = staticmethod(time.perf_counter)

    def block_for(self, seconds: float) -> float:
        """The real seconds for which to block, so as to wait `seconds` on this clock."""
        return seconds


_clock = Clock()


# It is public, and imported by name, so it must stay one object whichever clock is in place.
now: Callable[[], float] = partial(lambda: _clock.now())
now.__doc__ = "Seconds on the clock of live runs: the system's steady clock, which LSL reads too."


def wait_until(deadline: float, wait: Callable[[float], object] = time.sleep) -> bool:
    """Call `wait(seconds)`, such as an event's, until it returns true or the deadline has come.

    Says whether it returned true.
    """
    while not wait(_clock.block_for(min(max(deadline - now(), 0), MAX_BLOCK))):
        if now() >= deadline:
            return False
    return True


@contextmanager
def using(clock: Clock) -> Iterator[None]:
    """Put another clock in place, for all threads."""
    global _clock
    before, _clock = _clock, clock
    try:
        yield
    finally:
        _clock = before
