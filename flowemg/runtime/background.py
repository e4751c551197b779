"""Plays a run on a thread of its own."""

import threading
from collections import deque
from collections.abc import Iterator

from ..engine.streams import Chunk

UNREAD_CYCLES = 4096
"""How many results are kept for whoever iterates over the run."""


class Background:
    """Takes a run's cycles, and keeps their results for a loop on another thread."""

    def __init__(self, cycles: Iterator[dict[str, Chunk]], live: bool) -> None:
        self._unread: deque[dict[str, Chunk]] = deque()
        self._changed = threading.Condition()
        self._reading = self._was_read = self._done = False
        self._failure: BaseException | None = None
        self._overrun = 0
        self._thread = threading.Thread(target=self._play, args=(cycles, live), daemon=True)
        self._thread.start()

    @property
    def missed(self) -> int:
        """Rows that a loop came too late for."""
        return self._overrun * self._was_read

    def _play(self, cycles: Iterator[dict[str, Chunk]], live: bool) -> None:
        try:
            for results in filter(lambda results: any(results.values()), cycles):
                with self._changed:
                    while len(self._unread) >= UNREAD_CYCLES:
                        if self._reading and not live:
                            self._changed.wait()
                        else:
                            self._overrun += sum(map(len, self._unread.popleft().values()))
                    self._unread.append(results)
                    self._changed.notify_all()
        except BaseException as error:  # or a node's sys.exit() would pass for an orderly end
            self._failure = error
        finally:
            self._announce(_done=True)

    def _announce(self, **state: bool) -> None:
        with self._changed:
            vars(self).update(state)
            self._changed.notify_all()

    def __iter__(self) -> Iterator[dict[str, Chunk]]:
        self._announce(_reading=True, _was_read=True)
        try:
            while True:
                with self._changed:
                    self._changed.wait_for(lambda: self._unread or self._done)
                    if not self._unread:
                        break
                    results = self._unread.popleft()
                    self._changed.notify_all()
                yield results
        finally:
            self._announce(_reading=False)
        self.finish(quietly=False)

    def finish(self, quietly: bool) -> None:
        self._announce(_reading=False)
        self._thread.join()
        failure, self._failure = self._failure, None
        if failure and not quietly:
            raise failure
