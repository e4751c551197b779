"""The engine's end of the live view: it starts the server's process, and talks to it."""

import json
import pickle
import subprocess
import sys
import threading
from collections import defaultdict, deque
from collections.abc import Sequence
from contextlib import suppress
from itertools import groupby
from typing import IO, Any, Self, cast

from ...base.errors import FlowemgError, warn
from ...runtime.run import Run
from ...runtime.work_queue import WorkQueue
from .tap import Glimpse, Tap

WAITING_CYCLES = 256
UNREAD_COMMANDS = 64
PAUSE = 0.04
"""Seconds between messages to the server."""


class Viewer:
    """A context manager that serves the live page at `url`, from a process of its own.

    Without a `port` it takes the usual one, or any that is free.
    """

    url: str
    pid: int
    """Of the server's process."""

    def __init__(self, port: int | None = None) -> None:
        if port is not None and not 0 <= port <= 65535:
            raise FlowemgError(f"there is no port {port}. Give one from 1024 to 65535.")
        self._port = port
        self._tap: Tap | None = None
        self._announced: Tap | None = None
        self._wanted: Sequence[str] = ()
        self._unsent: dict[str, str] = {}
        self._commands: dict[str, deque[dict[str, Any]]] = defaultdict(
            lambda: deque(maxlen=UNREAD_COMMANDS)
        )
        self._closing = False
        self._fault = ""

    def __enter__(self) -> Self:
        # In its own session Ctrl-C passes it by. It ends when its input does, even after a kill.
        module = f"{__package__}.server"
        self._server = subprocess.Popen(
            [sys.executable, "-P", "-Wignore", "-m", module, json.dumps(self._port)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,
        )
        self._to_server = cast(IO[bytes], self._server.stdin)
        self._from_server = cast(IO[bytes], self._server.stdout)
        greeting = json.loads(
            self._from_server.readline() or '{"error": "the viewer did not start."}'
        )
        if "error" in greeting:
            self._server.communicate()
            raise FlowemgError(greeting["error"])
        self.url = greeting["url"]
        self.pid = self._server.pid
        self._queue = WorkQueue("viewer", self._send, WAITING_CYCLES, live=True, pause=PAUSE)
        self._listener = threading.Thread(target=self._listen, name="flowemg page", daemon=True)
        self._listener.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing = True
        try:
            self._queue.close(timeout=1)
        finally:
            self._server.kill()
            self._server.wait()
            self._listener.join()
            self._from_server.close()
            with suppress(OSError):
                self._to_server.close()

    def watch(self, run: Run) -> None:
        """Show a paced run from now on. Call it before the run is played."""
        self._tap = Tap(run, self._queue.put, self.show)
        run.observer = self._tap

    def show(self, topic: str, state: dict[str, Any] | None) -> None:
        """Give a panel its state, also in pages that open later. None hides the panel."""
        self._unsent[topic] = json.dumps(state)  # not in the queue, which may drop things
        self._queue.put(None, 0)  # only to wake its thread

    def commands(self, topic: str) -> list[dict[str, Any]]:
        """Take what a panel has sent."""
        unread = self._commands[topic]
        taken = []
        while unread:  # one by one, since the listener's thread may be adding more
            taken.append(unread.popleft())
        return taken

    @property
    def recordings(self) -> list[str]:
        """The folders that the page has recorded the latest run to."""
        return self._tap.takes.folders if self._tap else []

    def _send(self, glimpses: Sequence[Glimpse | None]) -> None:
        """No fault of the view ends a run. It ends the view, and `_listen` says so."""
        if self._fault:
            return
        try:
            self._to_server.write(pickle.dumps(self._messages(glimpses)))
            self._to_server.flush()
        except Exception as error:
            self._fault = f"{type(error).__name__}: {error}"
            self._server.kill()

    def _messages(self, glimpses: Sequence[Glimpse | None]) -> list[tuple[str, Any]]:
        messages: list[tuple[str, Any]] = []
        for tap, group in groupby(filter(None, glimpses), lambda glimpse: glimpse.tap):
            if tap is not self._announced:
                self._announced = tap
                messages.append(("begin", tap.layout))
            messages.append(("update", tap.digest(list(group), self._wanted)))
        for topic in list(self._unsent):  # a copy, since `show` is called on other threads
            state = self._unsent.pop(topic)
            messages.append(("show", (topic, state)))
        return messages

    def _listen(self) -> None:
        for line in self._from_server:
            with suppress(json.JSONDecodeError):  # the last line of a server that was killed
                self._obey(json.loads(line))
        self._wanted = ()
        if not self._closing:
            why = f" ({self._fault})" if self._fault else ""
            warn(f"The live view has ended{why}. The run goes on without it.")

    def _obey(self, message: dict[str, Any]) -> None:
        if "wanted" in message:
            self._wanted = message["wanted"]
        elif message["topic"] != "recording":
            self._commands[message["topic"]].append(message["command"])
        elif self._tap:
            self._tap.takes.obey(message["command"])
