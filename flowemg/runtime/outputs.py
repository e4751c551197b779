"""Takes each cycle's results to the sinks, the output file and the recording."""

import os
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from ..engine.graph import node_of
from ..engine.streams import Chunk, Spec
from ..recordings.output import OutputWriter
from ..recordings.recorder import Recorder
from .devices import Sink
from .feeds import Cycle
from .runner import Runner
from .sink_worker import SinkWorker
from .work_queue import WorkQueue

DISK_PAUSE = 0.2
"""Seconds between writes in a live run: about what a crash can cost the recording."""
LIVE_DISK_CYCLES, FILE_DISK_CYCLES = 100_000, 16
"""Live cycles are small and come often; those from a file can be megabytes each."""

Results = Mapping[str, Chunk]


class Outputs:
    """Opens all that a run writes to, and has `stack` close it."""

    def __init__(
        self,
        stack: ExitStack,
        runner: Runner,
        sources: Mapping[str, Spec],
        live: bool,
        fast: bool,
        out: str | os.PathLike[str] | None,
        record: str | os.PathLike[str] | None,
    ) -> None:
        self.files: list[Path] = []
        self._stack, self._runner, self._live = stack, runner, live
        sinks = {name: node for name, node in runner.plan.nodes.items() if isinstance(node, Sink)}
        self._sinks = {
            name: stack.enter_context(SinkWorker(sink, runner, live, fast))
            for name, sink in sinks.items()
        }
        self._out = self._open_out(out) if out else None
        self._recording = self._open_recording(record, sources) if record else None
        for courier in self._sinks.values():
            stack.push(courier.take_leave)  # before the files are finished, which takes a while

    def _open_out(self, path: str | os.PathLike[str]) -> WorkQueue[Results]:
        outputs, clocks = self._runner.outputs, self._runner.plan.clocks
        writer = OutputWriter(path, outputs, {name: clocks[node_of(name)] for name in outputs})
        self._stack.enter_context(writer)
        self.files += writer.paths

        def write(batch: Sequence[Results]) -> None:
            for results in batch:
                writer.write(results)

        outbox = WorkQueue("out", write, self._disk_cycles, self._live, DISK_PAUSE)
        self._stack.callback(outbox.close)
        return outbox

    def _open_recording(
        self, folder: str | os.PathLike[str], sources: Mapping[str, Spec]
    ) -> WorkQueue[tuple[Cycle, Results]]:
        runner = self._runner
        outputs = {name: spec for name, spec in runner.outputs.items() if name not in sources}
        recorder = self._stack.enter_context(Recorder(folder, runner.graph, sources, outputs))
        self.files.append(Path(folder))
        outbox = WorkQueue("recording", recorder.write, self._disk_cycles, self._live, DISK_PAUSE)
        self._stack.callback(outbox.close)
        return outbox

    @property
    def _disk_cycles(self) -> int:
        return LIVE_DISK_CYCLES if self._live else FILE_DISK_CYCLES

    def send(self, cycle: Cycle, results: Results, began: float) -> None:
        for name, courier in self._sinks.items():
            courier.put(self._runner.latest(name), began)
        if self._out or self._recording:
            # The caller may change the arrays that it gets.
            kept = {name: rows for name in results if (rows := self._runner.latest(name))}
            if self._out and kept:
                self._out.put(kept, sum(map(len, kept.values())))
            self.record(cycle, kept)

    def record(self, cycle: Cycle, results: Results) -> None:
        if self._recording:
            chunks = (e for events in cycle.values() for e in events if isinstance(e, Chunk))
            self._recording.put((cycle, results), max(sum(map(len, chunks)), 1))

    @property
    def dropped(self) -> dict[str, int]:
        """Rows that a sink, "--out" or "--record" was too slow for."""
        boxes: dict[str, SinkWorker | WorkQueue[Any] | None]
        boxes = {**self._sinks, "--out": self._out, "--record": self._recording}
        return {name: box.dropped for name, box in boxes.items() if box}
