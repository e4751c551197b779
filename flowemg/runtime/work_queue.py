"""The bounded queue and thread between the graph and anything slow: disk, network, display."""

import math
import threading
from collections import deque
from collections.abc import Callable, Sequence
from typing import Generic, TypeVar

from ..base.clock import now, wait_until

Item = TypeVar("Item")

POLL = 0.05
CLOSE_TIMEOUT = 0.3
"""Seconds that a run which is in a hurry to end waits for the rest, and again for a last item."""


def has_joined(thread: threading.Thread, timeout: float | None) -> bool:
    """Wait for a thread to end, and say whether there is no more to wait for."""
    # The garbage collector may close a forgotten run on any thread, this one included.
    if thread.is_alive() and thread is not threading.current_thread():
        thread.join(timeout)
        return not thread.is_alive()
    return True


class WorkQueue(Generic[Item]):
    """Hands items to `deliver` on its own thread, in order.

    When `capacity` items are waiting, `put` waits too; if `live`, it drops the oldest instead.
    With a `pause`, all that came within it is delivered together; else one item at a time.
    `idle` is called on that thread whenever nothing waits, and says by when to call it again.
    `gives_up` says when to stop waiting for that thread, in `put` or in a `close` with no time-out.
    """

    def __init__(
        self,
        name: str,
        deliver: Callable[[Sequence[Item]], None],
        capacity: int,
        live: bool,
        pause: float = 0.0,
        idle: Callable[[], float] = lambda: math.inf,
        gives_up: Callable[[], bool] = lambda: False,
    ) -> None:
        self.dropped = 0
        """Rows that were never delivered."""
        self._deliver, self._idle, self._gives_up = deliver, idle, gives_up
        self._capacity, self._live, self._pause = capacity, live, pause
        self._waiting: deque[tuple[Item, int]] = deque()  # each with its count of rows
        self._changed = threading.Condition(threading.Lock())
        self._closed = threading.Event()
        self._failure: BaseException | None = None
        self._thread = threading.Thread(target=self._work, name=f"flowemg {name}", daemon=True)
        self._thread.start()

    def put(self, item: Item, rows: int) -> None:
        with self._changed:
            while len(self._waiting) >= self._capacity and not self._failure:
                if self._live or self._gives_up():
                    self.dropped += self._waiting.popleft()[1]
                elif self._closed.is_set():
                    return
                else:
                    self._changed.wait(POLL)
            self._raise_failure()
            self._waiting.append((item, rows))
            self._changed.notify_all()

    def put_last(self, item: Item) -> None:
        """Add an item that is delivered even if `close` gives up on the rest."""
        with self._changed:
            self._waiting.append((item, 0))
            self._changed.notify_all()

    def close(self, timeout: float = math.inf) -> bool:
        """Deliver what is left within the time-out, and drop the rest. Says if the thread ended."""
        self._closed.set()
        with self._changed:
            self._changed.notify_all()
        if timeout == math.inf:
            while not (self.has_joined(POLL) or self._gives_up()):
                pass
            timeout = CLOSE_TIMEOUT
        wait_until(now() + timeout, self.has_joined)
        with self._changed:
            self.dropped += sum(rows for _, rows in self._waiting)
            # Only what `put_last` added counts for no rows.
            self._waiting = deque((item, rows) for item, rows in self._waiting if not rows)
            has_last = bool(self._waiting)
        if has_last:
            wait_until(now() + timeout, self.has_joined)
        self._raise_failure()
        return not self._thread.is_alive()

    def has_joined(self, timeout: float | None) -> bool:
        return has_joined(self._thread, timeout)

    def _raise_failure(self) -> None:
        if self._failure:
            raise self._failure

    def _work(self) -> None:
        try:
            while not self._closed.is_set() or self._waiting:
                if not self._waiting:
                    wait_until(self._idle(), self._has_work)
                if items := self._take():
                    self._deliver(items)
                    if self._pause and self._live:
                        wait_until(now() + self._pause, self._closed.wait)
        except BaseException as error:
            with self._changed:
                self._failure = error
                self._changed.notify_all()

    def _has_work(self, timeout: float) -> bool:
        with self._changed:
            return bool(
                self._changed.wait_for(lambda: self._waiting or self._closed.is_set(), timeout)
            )

    def _take(self) -> list[Item]:
        with self._changed:
            count = len(self._waiting) if self._pause else min(len(self._waiting), 1)
            self._changed.notify_all()
            return [self._waiting.popleft()[0] for _ in range(count)]
