"""The bounded queue and thread between the graph and anything slow: disk, network, display."""

import threading
from collections import deque
from collections.abc import Callable, Sequence
from typing import Generic, TypeVar

Item = TypeVar("Item")


class WorkQueue(Generic[Item]):
    """Hands items to `deliver` on its own thread, in order.

    When `capacity` items are waiting, `put` waits too; if `live`, it drops the oldest instead.
    With a `pause`, all that came within it is delivered together; else one item at a time.
    `idle` is called on that thread whenever nothing waits, and says in how many seconds to do so
    again.
    """

    def __init__(
        self,
        name: str,
        deliver: Callable[[Sequence[Item]], None],
        capacity: int,
        live: bool,
        pause: float = 0.0,
        idle: Callable[[], float | None] = lambda: None,
    ) -> None:
        self.dropped = 0
        """Rows that were never delivered."""
        self._deliver, self._capacity, self._live, self._pause = deliver, capacity, live, pause
        self._idle = idle
        self._waiting: deque[tuple[Item, int]] = deque()
        self._changed = threading.Condition(threading.Lock())
        self._closed = threading.Event()
        self._failure: BaseException | None = None
        self._thread = threading.Thread(target=self._work, name=f"flowemg {name}", daemon=True)
        self._thread.start()

    def put(self, item: Item, rows: int) -> None:
        with self._changed:
            while len(self._waiting) >= self._capacity and not self._failure:
                if self._live:
                    self.dropped += self._waiting.popleft()[1]
                else:
                    self._changed.wait()
            self._raise_failure()
            self._waiting.append((item, rows))
            self._changed.notify_all()

    def put_last(self, item: Item) -> None:
        """Add an item that is delivered even if `close` gives up on the rest."""
        with self._changed:
            self._waiting.append((item, 0))
            self._changed.notify_all()

    def close(self, patience: float | None = None) -> bool:
        """Deliver what is left, within any `patience` in seconds. Says whether the thread ended."""
        self._closed.set()
        with self._changed:
            self._changed.notify_all()
        self._thread.join(patience)
        with self._changed:
            self.dropped += sum(rows for _, rows in self._waiting)
            self._waiting = deque(pair for pair in self._waiting if not pair[1])
        if self._waiting:
            self._thread.join(patience)
        self._raise_failure()
        return not self._thread.is_alive()

    def _raise_failure(self) -> None:
        if self._failure:
            raise self._failure

    def _work(self) -> None:
        try:
            while not self._closed.is_set() or self._waiting:
                if items := self._take(0 if self._waiting else self._idle()):
                    self._deliver(items)
                    if self._pause and self._live:
                        self._closed.wait(self._pause)
        except BaseException as error:
            with self._changed:
                self._failure = error
                self._changed.notify_all()

    def _take(self, timeout: float | None) -> list[Item]:
        with self._changed:
            self._changed.wait_for(lambda: self._waiting or self._closed.is_set(), timeout)
            count = len(self._waiting) if self._pause else min(len(self._waiting), 1)
            self._changed.notify_all()
            return [self._waiting.popleft()[0] for _ in range(count)]
