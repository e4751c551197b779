"""Takes each cycle's results to the sinks, the output file and the recording."""

import os
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path

from ..engine.dag import node_of
from ..engine.node import Sink
from ..engine.streams import Chunk, Spec
from ..recordings.output import OutputWriter
from ..recordings.recorder import Recorder
from .feeds import Cycle, Feed
from .runner import Runner
from .sink_worker import SinkWorker
from .work_queue import WorkQueue

DISK_PAUSE = 0.2
"""Seconds between writes in a live run: about what a crash can cost the recording."""
LIVE_DISK_CYCLES, FILE_DISK_CYCLES = 100_000, 16
"""Live cycles are small and come often; those from a file can be megabytes each."""

Results = Mapping[str, Chunk]


class RecordingQueue:
    """Records cycles to a folder, on a thread of its own, until `stack` is closed."""

    def __init__(
        self,
        stack: ExitStack,
        folder: str | os.PathLike[str],
        runner: Runner,
        sources: Mapping[str, Spec],
        live: bool,
    ) -> None:
        outputs = {name: spec for name, spec in runner.outputs.items() if name not in sources}
        recorder = stack.enter_context(Recorder(folder, runner.graph, sources, outputs))
        capacity = LIVE_DISK_CYCLES if live else FILE_DISK_CYCLES
        self._queue = WorkQueue("recording", recorder.write, capacity, live, DISK_PAUSE)
        stack.callback(self._queue.close)

    def put(self, cycle: Cycle, results: Results) -> None:
        chunks = (e for events in cycle.values() for e in events if isinstance(e, Chunk))
        self._queue.put((cycle, results), max(sum(map(len, chunks)), 1))

    @property
    def dropped(self) -> int:
        return self._queue.dropped


def latest_results(runner: Runner) -> Results:
    """The runner's own arrays, which nothing writes into. A caller may change those that it got."""
    latest = {name: runner.latest(name) for name in runner.outputs}
    return {name: rows for name, rows in latest.items() if rows}


class Outputs:
    """Opens all that a run writes to, and has `stack` close it."""

    def __init__(
        self,
        stack: ExitStack,
        runner: Runner,
        feed: Feed,
        fast: bool,
        out: str | os.PathLike[str] | None,
        record: str | os.PathLike[str] | None,
    ) -> None:
        self.files: list[Path] = []
        self._runner = runner
        self._sinks = {
            name: stack.enter_context(SinkWorker(node, runner, feed, fast))
            for name, node in runner.plan.nodes.items()
            if isinstance(node, Sink)
        }
        self._out = self._open_out(stack, out, feed.is_live) if out else None
        self._recording = None
        if record:
            self._recording = RecordingQueue(stack, record, runner, feed.specs, feed.is_live)
            self.files.append(Path(record))
        for worker in self._sinks.values():
            stack.push(worker.send_safe_last)  # before the files are finished, which takes a while

    def _open_out(
        self, stack: ExitStack, path: str | os.PathLike[str], live: bool
    ) -> WorkQueue[Results]:
        outputs, clocks = self._runner.outputs, self._runner.plan.clocks
        writer = OutputWriter(path, outputs, {name: clocks[node_of(name)] for name in outputs})
        stack.enter_context(writer)
        self.files += writer.paths

        def write(batch: Sequence[Results]) -> None:
            for results in batch:
                writer.write(results)

        capacity = LIVE_DISK_CYCLES if live else FILE_DISK_CYCLES
        queue = WorkQueue("out", write, capacity, live, DISK_PAUSE)
        stack.callback(queue.close)
        return queue

    def send(self, cycle: Cycle, began: float) -> None:
        """Hand on what the runner has just made of a cycle. `began` is when work on it did."""
        for name, worker in self._sinks.items():
            worker.put(self._runner.latest(name), began)
        if self._out or self._recording:
            results = latest_results(self._runner)
            if self._out and results:
                self._out.put(results, sum(map(len, results.values())))
            self.record(cycle, results)

    def record(self, cycle: Cycle, results: Results) -> None:
        if self._recording:
            self._recording.put(cycle, results)

    @property
    def dropped(self) -> dict[str, int]:
        """Rows that a sink, "--out" or "--record" was too slow for."""
        dropped = {name: worker.dropped for name, worker in self._sinks.items()}
        if self._out:
            dropped["--out"] = self._out.dropped
        if self._recording:
            dropped["--record"] = self._recording.dropped
        return dropped
