"""A graph running on its sources, cycle by cycle."""

import gc
import math
import os
import threading
import weakref
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict
from typing import Any, Protocol, Self

from ..base.clock import now
from ..base.errors import FlowemgError, error_context, warn
from ..base.units import seconds
from ..engine.dag import Dag
from ..engine.streams import Chunk, Stream
from .background import Background
from .feeds import Cycle
from .outputs import Outputs
from .runner import Runner
from .sink_worker import STUCK_AFTER
from .sources import What, open_feed, open_streams

_frozen_by: set[object] = set()
_freezing = threading.RLock()


class Observer(Protocol):
    """Follows a run on the run's own thread, so it must be quick."""

    def after(self, cycle: Cycle, delivered: float) -> None:
        """Called once a cycle's results have been handed over."""

    def close(self) -> None:
        """Called when the run ends, however it does."""


class Run:
    """A graph on its sources, with its sinks at work. It connects to any devices when it is made.

    Iterate over it for each cycle's outputs, as `Runner.push` returns them. In a `with` block it
    runs on a thread of its own until the block ends, and a slow loop over it holds nothing up.

    `source` takes the place of the graph's sources: a file, text such as "lsl:EMG", a Stream, or a
    dict of these by node. Files play at their own pace unless `fast`. `out` is a file for the
    outputs, and `record` a folder for everything. Other keywords go to `read`.
    """

    def __init__(
        self,
        graph: Dag,
        source: What | Mapping[str, What] | None = None,
        *,
        fast: bool = False,
        duration: str | None = None,
        out: str | os.PathLike[str] | None = None,
        record: str | os.PathLike[str] | None = None,
        **read_options: Any,
    ) -> None:
        with error_context("duration"):
            self._duration = math.inf if duration is None else seconds(duration)
        graph.check_trained()
        with ExitStack() as stack:
            self.feed = open_feed(graph, source, read_options, fast)
            stack.callback(self.feed.close)
            self.runner = Runner(graph, self.feed.specs)
            self.live, self.fast = self.feed.is_live, fast
            self._outputs = Outputs(stack, self.runner, self.feed, fast, out, record)
            self._opened = stack.pop_all()
        # Until the run starts, this owns all that is open. It can be claimed only once: by the
        # start, by `stop`, by the run being forgotten, or by the end of the program.
        self._unstarted = weakref.finalize(self, _abandon, self._opened)
        self.decisions = 0
        """Rows of the first output so far."""
        self.woke = 0.0
        """When work on the latest cycle began."""
        self.is_finishing = False
        """Whether the sources have ended, so that any further rows are those that joins held."""
        self.observer: Observer | None = None
        self._source, self._read_options = source, read_options
        self._was_played = self._is_computing = False
        self._background: Background | None = None

    def played_beside(self, name: str) -> Stream | None:
        """Another stream of the file or simulation that is played, such as the true force."""
        slot, given = next(iter(self.runner.graph.sources.values())), self._source
        if isinstance(given, Mapping):
            given = given.get(slot.name, given.get(""))
        if not self.live:
            with suppress(FlowemgError):  # a raw file does not open without the model's rate
                return open_streams(given or slot, self._read_options).get(name)
        return None

    def stop(self) -> None:
        """End the run after the current cycle, or close one that has not started.

        Safe from another thread or a signal handler.
        """
        self.feed.stop()
        self._unstarted()

    def __iter__(self) -> Iterator[dict[str, Chunk]]:
        if self._background:
            return iter(self._background)
        return self._start_and_play()

    def _start_and_play(self) -> Iterator[dict[str, Chunk]]:
        yield from self._start()

    def _start(self) -> Iterator[dict[str, Chunk]]:
        if self._was_played:
            raise FlowemgError("this run has been played already. Make a new one.")
        self._was_played = True
        if self._unstarted.detach():
            return self._cycles()
        if self.observer:
            self.observer.close()
        return iter(())

    def _cycles(self) -> Iterator[dict[str, Chunk]]:
        with self._opened as stack:
            if not self.fast:
                stack.enter_context(_frozen_heap())
            observer = self.observer
            if observer:
                stack.callback(observer.close)
            try:
                for cycle in self.feed.cycles(self.runner, self._duration):
                    results = self._play(cycle)
                    delivered = now()
                    yield results
                    if observer:
                        observer.after(cycle, delivered)
            except (GeneratorExit, KeyboardInterrupt):
                stack.close()  # leaving the loop is an orderly end, and keeps what was written
                raise
            self.woke = now()
            self.is_finishing = True
            last = self._deliver({}, self.runner.finish())
        if any(last.values()):
            yield last
        if not self.decisions and not self.feed.is_stopped:
            totals = self.totals()
            cause = "Look at its losses" if totals["lost"] else "It is shorter than a window"
            warn(f"No decision came of the source's {totals['samples']} whole samples. {cause}.")

    def _play(self, cycle: Cycle) -> dict[str, Chunk]:
        self.woke = now()
        self._is_computing = True
        try:
            results = self.runner.feed(cycle)
        except FlowemgError:
            self._outputs.record(cycle, {})  # so that a replay meets the same failure
            raise
        finally:
            self._is_computing = False
        return self._deliver(cycle, results)

    def _deliver(self, cycle: Cycle, results: dict[str, Chunk]) -> dict[str, Chunk]:
        self._outputs.send(cycle, self.woke)
        self.decisions += len(next(iter(results.values())).times)
        return results

    def __enter__(self) -> Self:
        self._background = Background(self._start(), self.live, self._is_stuck)
        return self

    def _is_stuck(self) -> bool:
        """Whether a node keeps the run from stopping. A fast run's cycles may well be long."""
        is_long = self._is_computing and now() > self.woke + STUCK_AFTER
        return is_long and self.feed.is_stopped and not self.fast

    def wait(self) -> None:
        """Return when the sources end, the duration is over, or `stop` is called."""
        for _ in self:
            pass

    def __exit__(self, kind: object, *_: object) -> None:
        self.stop()
        if not self._background:
            return
        while not self._background.has_joined(0.05):
            if self._is_stuck():
                warn("A node has not returned, so the run's thread is left. All else is closed.")
                self._opened.close()
                return
        if kind is None:
            self._background.raise_failure()

    def totals(self) -> dict[str, Any]:
        """What has come in, gone out and been lost so far."""
        sources = {name: asdict(counts) for name, counts in self.runner.counts.items()}
        for name, status in self.feed.status.items():
            sources[name] |= asdict(status)
        keys = "samples", "lost", "gaps", "reconnects"
        dropped = self._outputs.dropped
        if self._background and self._background.missed:
            dropped["iteration"] = self._background.missed
        return {
            **{key: sum(source.get(key, 0) for source in sources.values()) for key in keys},
            "decisions": self.decisions,
            "late": sum(self.runner.late.values()),
            "dropped": dropped,
            "safe": {fail_safe.name: fail_safe.count for fail_safe in self.runner.fail_safes},
            "sources": sources,
            "files": [str(path) for path in self._outputs.files],
        }


def _abandon(opened: ExitStack) -> None:
    """Close a run that never started. It counts as failed, so that it replaces no file."""
    error = FlowemgError("the run never started.")
    opened.__exit__(type(error), error, None)


@contextmanager
def _frozen_heap() -> Iterator[None]:
    """Keep the collector off all that exists now: one pass over it takes longer than a cycle.

    There is one heap, so it thaws only when the last of several runs ends.
    """
    token = object()
    with _freezing:
        _frozen_by.add(token)
        gc.freeze()
    try:
        yield
    finally:
        with _freezing:
            _frozen_by.remove(token)
            if not _frozen_by:
                gc.unfreeze()
