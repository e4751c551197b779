"""Plays a run on a thread of its own."""

import threading
from collections import deque
from collections.abc import Callable, Iterator

from ..engine.streams import Chunk

MAX_UNREAD = 4096
"""How many cycles' results are kept for whoever iterates over the run."""


class Background:
    """Takes a run's cycles, and keeps their results for a loop on another thread."""

    def __init__(
        self, cycles: Iterator[dict[str, Chunk]], live: bool, is_stuck: Callable[[], bool]
    ) -> None:
        self._is_stuck = is_stuck
        self._unread: deque[dict[str, Chunk]] = deque()
        self._changed = threading.Condition()
        self._is_read = self._was_read = self._is_done = False
        self._failure: BaseException | None = None
        self._overrun = 0
        self._thread = threading.Thread(
            target=self._play, args=(cycles, live), name="flowemg run", daemon=True
        )
        self._thread.start()

    @property
    def missed(self) -> int:
        """Rows that a loop came too late for. With no loop, none was missed."""
        return self._overrun if self._was_read else 0

    def _play(self, cycles: Iterator[dict[str, Chunk]], live: bool) -> None:
        try:
            for results in cycles:
                if any(results.values()):
                    self._keep(results, live)
        except BaseException as error:  # or a node's sys.exit() would pass for an orderly end
            self._failure = error
        finally:
            with self._changed:
                self._is_done = True
                self._changed.notify_all()

    def _keep(self, results: dict[str, Chunk], live: bool) -> None:
        with self._changed:
            while len(self._unread) >= MAX_UNREAD:
                if self._is_read and not live:  # a file can wait for the loop, and a device cannot
                    self._changed.wait()
                else:
                    self._overrun += sum(map(len, self._unread.popleft().values()))
            self._unread.append(results)
            self._changed.notify_all()

    def __iter__(self) -> Iterator[dict[str, Chunk]]:
        self._is_read = self._was_read = True
        try:
            while True:
                with self._changed:
                    while not self._changed.wait_for(lambda: self._unread or self._is_done, 0.2):
                        if self._is_stuck():
                            return
                    if not self._unread:
                        break
                    results = self._unread.popleft()
                    self._changed.notify_all()
                yield results
        finally:
            self._stop_reading()
        self._thread.join()
        self.raise_failure()

    def _stop_reading(self) -> None:
        with self._changed:
            self._is_read = False
            self._changed.notify_all()

    def has_joined(self, timeout: float) -> bool:
        self._stop_reading()  # a loop that was left half way must not hold the thread
        self._thread.join(timeout)
        return not self._thread.is_alive()

    def raise_failure(self) -> None:
        """Raise what ended the run, if anything did, and only once."""
        failure, self._failure = self._failure, None
        if failure:
            raise failure
