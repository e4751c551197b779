"""Looks after one sink: its thread, its queue, and its safe value.

A guard gives the safe value when the signal fails. It works on the graph's thread, so it cannot
when the graph itself fails, hangs or falls behind. The courier does that, by the wall clock.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Self

import numpy as np

from ..engine.streams import Chunk
from .devices import Sink, now
from .runner import Runner
from .work_queue import WorkQueue

PATIENCE = 0.3
"""Seconds that the end of a live or a failed run waits for a sink."""


class SinkWorker:
    def __init__(self, sink: Sink, runner: Runner, live: bool, fast: bool) -> None:
        self._sink, self._graph, self._live, self._fast = sink, runner.graph, live, fast
        self._guard = runner.guard_of.get(sink.name)
        self._is_timed = bool(self._guard) and not fast
        self._allowed = runner.plan.hop + runner.graph.grace if self._is_timed else math.inf
        self._due = math.inf  # when the safe value is sent, unless the graph is heard from
        self._lag = 0.0 if live else now()  # from the rows' times to the wall clock
        self._newest = -math.inf
        self._stale, self._has_lapsed = 0, False

    def __enter__(self) -> Self:
        sink = self._sink
        with self._graph.error_context(sink.name, foreign=True):
            sink.open()
        self._outbox = WorkQueue(sink.name, self._send, sink.queue, self._live, idle=self._idle)
        return self

    @property
    def dropped(self) -> int:
        return self._outbox.dropped + self._stale

    def put(self, rows: Chunk | None, began: float) -> None:
        """Take a cycle's rows, if any. `began` is when work on the cycle did."""
        due = began + self._allowed
        if rows:
            self._due = due
            self._outbox.put((rows, due if self._live else math.inf), len(rows.times))
        elif self._guard and not self._guard.cause and self._due < math.inf:
            self._due = due

    def _send(self, items: Sequence[tuple[Chunk | None, float]]) -> None:
        ((rows, due),) = items
        if rows is None:
            self._send_safe()
        elif now() > due:  # an old decision must not undo the safe value
            self._stale += len(rows)
        else:
            self._has_lapsed = False
            if not self._live:
                self._lag = now() - rows.times.item(-1)
            try:
                self._hand_over(rows)
            except BaseException:
                with suppress(Exception):  # it may have failed on these rows alone
                    self._send_safe()
                raise

    def _hand_over(self, rows: Chunk) -> None:
        self._newest = rows.times.item(-1)
        with self._graph.error_context(self._sink.name, foreign=True):
            self._sink.send(Chunk(rows.data.copy(), rows.times.copy()))

    def _send_safe(self) -> None:
        if self._guard:
            time = max(now() - self._lag, self._newest)
            self._hand_over(Chunk(self._guard.row, np.array([time])))

    def _idle(self) -> float | None:
        if not (self._guard and self._is_timed):
            return None
        if now() >= self._due:
            self._due = now() + self._allowed  # again and again, as a line or a packet can be lost
            self._send_safe()
            if not (self._has_lapsed or self._guard.cause):
                self._guard.report(f"the graph gave nothing fresh for {self._graph.safe_after}")
            self._has_lapsed = True
        return min(self._due - now(), self._allowed)

    def take_leave(self, _: object, error: BaseException | None, __: object) -> None:
        """Have the safe value sent last. Only a fast run that went well drives nothing."""
        if self._guard and (error or not self._fast):
            self._is_timed = False
            self._outbox.put_last((None, math.inf))

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        stuck = False
        try:
            stuck = not self._outbox.close(PATIENCE if self._live or error else None)
        finally:
            if not stuck:  # else its thread is still inside `send`
                with self._graph.error_context(self._sink.name, foreign=True):
                    self._sink.close(failed=error is not None)
