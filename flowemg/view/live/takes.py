"""The recordings that the page starts and stops in the middle of a run."""

import math
import threading
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from ...base.errors import FlowemgError, warn
from ...base.files import os_errors
from ...engine.streams import Chunk, Spec
from ...runtime.feeds import Cycle
from ...runtime.outputs import RecordingQueue, latest_results
from ...runtime.run import Run

Show = Callable[[str, dict[str, Any] | None], None]
MAX_MARKER_LENGTH = 80


class Takes:
    """Only `add` is called in mid-run on the engine's thread. A failed take ends no run."""

    def __init__(self, run: Run, show: Show) -> None:
        self.folders: list[str] = []
        self._run = run
        self._show = show
        sources = run.feed.specs
        outputs = run.runner.outputs
        self._stream = "markers"
        while self._stream in (*sources, *outputs):
            self._stream = f"page_{self._stream}"
        self._queue: RecordingQueue | None = None
        self._newest: Chunk | None = None
        self._marked = -math.inf
        self._stack = ExitStack()
        self._lock = threading.Lock()
        self._markers = 0
        self._closed = False
        self._say("")

    def add(self, cycle: Cycle, signal: Chunk | None) -> None:
        """`signal` is the main source's rows, whose times the markers take."""
        if signal:
            self._newest = signal
        queue = self._queue  # another thread may stop the take meanwhile
        if not queue:
            return
        try:
            queue.put(cycle, latest_results(self._run.runner))
        except FlowemgError:
            self.obey({"action": "stop"})

    def obey(self, command: Mapping[str, Any]) -> None:
        action = command.get("action")
        with self._lock:
            try:
                if action == "start" and not self._queue and not self._closed:
                    self._start()
                elif action == "mark" and self._queue:
                    self._mark(str(command.get("text", "")))
                elif action == "stop" and self._queue:
                    self._stop()
            except FlowemgError as error:
                self._say(str(error))
                warn(str(error))

    def close(self) -> None:
        self._closed = True
        self.obey({"action": "stop"})
        self._show("recording", None)

    def _start(self) -> None:
        stem = f"recording-{datetime.now():%Y%m%d-%H%M%S}"
        names = (Path(stem if number == 1 else f"{stem}-{number}") for number in count(1))
        with os_errors(stem, "write"):
            folder = next(name for name in names if not name.exists()).resolve()
        sources = {**self._run.feed.specs, self._stream: Spec(None, classes=(), name=self._stream)}
        self._queue = RecordingQueue(self._stack, folder, self._run.runner, sources, live=True)
        self._markers = 0
        self.folders.append(str(folder))
        self._say(f"Recording to {folder}")

    def _mark(self, text: str) -> None:
        if not (self._queue and self._newest):
            return self._say("There is no signal to mark yet.")
        self._markers += 1
        self._marked = max(self._newest.times.item(-1), self._marked + 1e-6)  # times must rise
        text = "".join(filter(str.isprintable, text)).strip()[:MAX_MARKER_LENGTH]
        text = text or f"marker {self._markers}"
        marker = Chunk(np.array([text], object), np.array([self._marked]))
        self._queue.put({self._stream: [marker]}, {})
        self._say(f'Marked "{text}" in {self.folders[-1]}')

    def _stop(self) -> None:
        queue = self._queue
        self._queue = None  # first, so that `add` stops feeding it while it is being closed
        self._stack.close()
        lost = queue.dropped if queue else 0
        if lost:
            raise FlowemgError(f"{self.folders[-1]}: the disk was too slow for {lost:,} rows.")
        self._say(f"Saved {self.folders[-1]}")

    def _say(self, text: str) -> None:
        self._show("recording", {"active": bool(self._queue), "text": text})
