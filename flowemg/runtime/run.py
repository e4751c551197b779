"""A graph running on its sources, cycle by cycle."""

import gc
import math
import os
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, suppress
from dataclasses import asdict
from typing import Any, Protocol, Self

from ..base.errors import FlowemgError, error_context, warn
from ..base.units import seconds
from ..engine.graph import Graph
from ..engine.streams import Chunk, Stream
from .background import Background
from .devices import now
from .feeds import Cycle
from .outputs import Outputs
from .runner import Runner
from .sources import What, open_feed, open_streams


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
        graph: Graph,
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
            self.live, self.fast = bool(self.feed.health), fast
            self._deliveries = Outputs(
                stack, self.runner, self.feed.specs, self.live, fast, out, record
            )
            self._stack: ExitStack | None = stack.pop_all()
        self.decisions = 0
        """Rows of the first output so far."""
        self.woke = 0.0
        """When work on the latest cycle began."""
        self.observer: Observer | None = None
        self._source, self._read_options = source, read_options
        self._stopped = False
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
        """End the run after the current cycle. Safe from another thread or a signal handler."""
        self._stopped = True
        self.feed.stop()

    def __iter__(self) -> Iterator[dict[str, Chunk]]:
        return iter(self._background or self._cycles())

    def _cycles(self) -> Iterator[dict[str, Chunk]]:
        stack, self._stack = self._stack, None
        if stack is None:
            raise FlowemgError("this run has been played already. Make a new one.")
        with stack:
            if not self.fast:
                # A full collection of all that the imports made would take longer than a cycle.
                gc.freeze()
                stack.callback(gc.unfreeze)
            if observer := self.observer:
                stack.callback(observer.close)
            try:
                for cycle in self.feed.cycles(self.runner, self._duration):
                    self.woke = now()
                    results, delivered = self._play(cycle), now()
                    yield results
                    if observer:
                        observer.after(cycle, delivered)
            except (GeneratorExit, KeyboardInterrupt) as leaving:
                stack.close()  # leaving the loop is an orderly end, and keeps what was written
                raise leaving
            self.woke = now()
            last = self._deliver({}, self.runner.finish())
        if any(last.values()):
            yield last
        if not self.decisions and not self._stopped:
            totals = self.totals()
            cause = "Look at its losses" if totals["lost"] else "It is shorter than a window"
            warn(f"No decision came of the source's {totals['samples']} whole samples. {cause}.")

    def _play(self, cycle: Cycle) -> dict[str, Chunk]:
        try:
            results = self.runner.feed(cycle)
        except FlowemgError:
            self._deliveries.record(cycle, {})  # so that a replay meets the same failure
            raise
        return self._deliver(cycle, results)

    def _deliver(self, cycle: Cycle, results: dict[str, Chunk]) -> dict[str, Chunk]:
        self._deliveries.send(cycle, results, self.woke)
        self.decisions += len(next(iter(results.values())).times)
        return results

    def __enter__(self) -> Self:
        self._background = Background(self._cycles(), self.live)
        return self

    def wait(self) -> None:
        """Return when the sources end, the duration is over, or `stop` is called."""
        for _ in self:
            pass

    def __exit__(self, kind: object, *_: object) -> None:
        self.stop()
        if self._background:
            self._background.finish(quietly=kind is not None)

    def totals(self) -> dict[str, Any]:
        """What has come in, gone out and been lost so far."""
        sources = {name: asdict(counts) for name, counts in self.runner.counts.items()}
        for name, health in self.feed.health.items():
            sources[name] |= asdict(health)
        keys = "samples", "lost", "gaps", "reconnects"
        dropped = self._deliveries.dropped
        if self._background and self._background.missed:
            dropped["iteration"] = self._background.missed
        return {
            **{key: sum(source.get(key, 0) for source in sources.values()) for key in keys},
            "decisions": self.decisions,
            "late": sum(self.runner.late.values()),
            "dropped": dropped,
            "safe": {guard.name: guard.count for guard in self.runner.guards},
            "sources": sources,
            "files": [str(path) for path in self._deliveries.files],
        }
