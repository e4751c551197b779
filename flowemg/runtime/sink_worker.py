"""Looks after one sink: its thread, its queue, and its safe value.

A fail-safe gives the safe value when the signal fails. It works on the graph's thread, so it cannot
when the graph itself fails, hangs or falls behind. The sink's worker does that, by the wall clock.
"""

import math
import threading
from collections.abc import Sequence
from contextlib import suppress
from typing import Self

import numpy as np

from ..base.clock import now
from ..base.errors import FlowemgError, warn
from ..engine.node import Sink
from ..engine.streams import Chunk
from .feeds import Feed
from .runner import Runner
from .work_queue import CLOSE_TIMEOUT, WorkQueue

STUCK_AFTER = 2.0
"""Seconds after which a node, or a sink's `close`, is taken to hang."""
MAX_SEND = 5.0
"""The same for one `send` in a run from files, where a chunk can be many seconds of rows."""

Delivery = tuple[Chunk | None, float]
"""Rows, or None for the safe value; and the moment after which they are too old to send."""


class SinkWorker:
    def __init__(self, sink: Sink, runner: Runner, feed: Feed, fast: bool) -> None:
        self._feed = feed
        self._sink, self._graph = sink, runner.graph
        self._live, self._fast = feed.is_live, fast
        self._fail_safe = runner.fail_safe_of.get(sink.name)
        self._is_timed = self._fail_safe is not None and not fast
        self._allowed = runner.plan.hop + runner.graph.grace if self._is_timed else math.inf
        self._due = math.inf  # when the safe value is sent, unless the graph is heard from
        self._has_timed_out = False
        self._offset = 0.0 if self._live else now()  # from the rows' times to the wall clock
        self._newest = -math.inf
        self._stale = 0
        self._sending_since = math.inf

    def __enter__(self) -> Self:
        sink = self._sink
        with self._graph.error_context(sink.name, foreign=True):
            sink.open()
        self._queue = WorkQueue(
            sink.name, self._send, sink.queue, self._live, idle=self._idle, gives_up=self._gives_up
        )
        return self

    def _gives_up(self) -> bool:
        """A run from files waits for a slow sink. Once stopped, it leaves one that hangs."""
        keeps_rows = self._sink.fails_safe is False  # as a file does, which would be lost whole
        is_stuck = now() > self._sending_since + MAX_SEND
        return self._feed.is_stopped and is_stuck and not keeps_rows

    @property
    def dropped(self) -> int:
        return self._queue.dropped + self._stale

    def put(self, rows: Chunk | None, began: float) -> None:
        """Take a cycle's rows, if any. `began` is when work on the cycle did."""
        due = began + self._allowed
        if rows:
            self._due = due
            self._queue.put((rows, due if self._live else math.inf), len(rows.times))
        elif self._fail_safe and not self._fail_safe.cause and self._due < math.inf:
            self._due = due  # the graph is alive, and its last decision still stands

    def _send(self, items: Sequence[Delivery]) -> None:
        ((rows, due),) = items
        if rows is None:
            self._send_safe()
        elif now() > due:  # an old decision must not undo the safe value
            self._stale += len(rows)
        else:
            self._has_timed_out = False
            if not self._live:
                self._offset = now() - rows.times.item(-1)
            try:
                self._hand_over(rows)
            except BaseException:
                with suppress(Exception):  # it may have failed on these rows alone
                    self._send_safe()
                raise

    def _hand_over(self, rows: Chunk) -> None:
        self._newest = rows.times.item(-1)
        self._sending_since = now()
        with self._graph.error_context(self._sink.name, foreign=True):
            self._sink.send(Chunk(rows.data.copy(), rows.times.copy()))
        self._sending_since = math.inf

    def _send_safe(self) -> None:
        if self._fail_safe:
            time = max(now() - self._offset, self._newest)
            self._hand_over(Chunk(self._fail_safe.row, np.array([time])))

    def _idle(self) -> float:
        fail_safe = self._fail_safe
        if not (fail_safe and self._is_timed):
            return math.inf
        if now() >= self._due:
            self._due = now() + self._allowed  # again and again, as a line or a packet can be lost
            self._send_safe()
            if not (self._has_timed_out or fail_safe.cause):
                fail_safe.report(f"the graph gave nothing fresh for {self._graph.safe_after}")
            self._has_timed_out = True
        return min(self._due, now() + self._allowed)

    def send_safe_last(self, _: object, error: BaseException | None, __: object) -> None:
        """As the run ends. Only a fast run that went well was driving nothing."""
        if self._fail_safe and (error or not self._fast):
            self._is_timed = False
            self._queue.put_last((None, math.inf))

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        failed = error is not None
        try:
            has_ended = self._queue.close(CLOSE_TIMEOUT if self._live or failed else math.inf)
        except BaseException:
            self._close(failed=True)
            raise
        if has_ended:
            return self._close(failed)
        # `close` must not run beside `send`, and the run must not wait for ever.
        warn(f'The sink "{self._sink.name}" is not closed yet: it is still sending.')
        threading.Thread(target=self._close_later, args=(failed,), daemon=True).start()

    def _close(self, failed: bool) -> None:
        """This may be finishing a file, so it is never cut short. A long wait is explained."""
        name = self._sink.name
        notice = threading.Timer(STUCK_AFTER, warn, [f'Waiting for the sink "{name}" to close.'])
        with suppress(RuntimeError):  # no thread can start once the program is ending
            notice.start()
        try:
            with self._graph.error_context(name, foreign=True):
                self._sink.close(failed=failed)
        finally:
            notice.cancel()

    def _close_later(self, failed: bool) -> None:
        self._queue.has_joined(None)
        try:
            self._close(failed)
        except FlowemgError as error:
            warn(str(error))
