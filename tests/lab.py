"""Clocks that a test moves, and a device and a sink that it scripts.

Nothing here depends on how fast the machine is: real time only limits how long a failure takes.
"""

import math
import signal
import subprocess
import threading
import time
from collections import Counter, deque
from concurrent.futures import Future
from typing import Any

import numpy as np

from flowemg import Device, FlowemgError, Link, Node, Packet, Run, Sink, Spec, now
from flowemg.base.clock import Clock, wait_until

PATIENCE = 120
"""Real seconds after which what a test waits for is taken never to come."""
PATIENT = {"timeout": f"{PATIENCE} s", "stall": f"{PATIENCE} s"}
"""For a device on a real transport, which a busy machine must not make absent or stalled."""
START = 1000.0
"""Where a test's clock begins: well after the times of a warm-up, which begin at 0."""
UNTIMED = "flowemg disk"
"""A recording's thread for forcing rows to the disk, which never waits on the clock."""
STAGES = 3
"""Work passes from a device's thread to the graph's, and from there to a sink's."""


def patient(source):
    """The text of a `--source`, with the limits of `PATIENT`."""
    return ",".join([source, *(f"{key}={value}" for key, value in PATIENT.items())])


def until(condition, pause=0.005):
    """Poll for a true value, and return it."""
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < deadline, "what the test waits for has not come"
        time.sleep(pause)
    return found


def interruptible(command):
    """A process that hears Ctrl-C. Under a shell's `&` it would inherit that being ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        return subprocess.Popen(command, stderr=subprocess.PIPE, text=True)
    finally:
        signal.signal(signal.SIGINT, before)


def flowemg_threads():
    return {thread for thread in threading.enumerate() if thread.name.startswith("flowemg")}


def refusal(graph, source=None):
    """Why a run cannot be made; or nothing, if it can."""
    try:
        Run(graph, source).stop()
    except FlowemgError as error:
        return str(error)
    return ""


class ManualClock(Clock):
    """Stands still until the test moves it. Threads that wait on it look again each millisecond."""

    def __init__(self):
        self.time = START
        self.readings = Counter()
        """How often each thread has asked for the time."""
        self._waits = Counter()
        self._older = flowemg_threads()
        self._moved = time.monotonic()

    def now(self):
        self.readings[threading.current_thread()] += 1
        return self.time

    def block_for(self, seconds):
        # Or a test that fails half way would hang in closing its run.
        assert time.monotonic() < self._moved + PATIENCE, "nothing has moved the clock"
        if not seconds:
            return 0
        self._waits[threading.current_thread()] += 1
        return 0.001

    def spend(self, seconds):
        """Move on at once, as work does that takes so long."""
        self.time += seconds
        self._moved = time.monotonic()

    def advance(self, seconds):
        """Let the run do all that is due now, move on, and let it do all that is due then."""
        self.settle()
        self.spend(seconds)
        self.settle()

    def settle(self, *others):
        """Return when the run's threads, and any `others`, have nothing to do but wait.

        After that, what has not happened will not at this time. A thread that begins two waits
        has done all that it had before the first, which may give work to the next stage.
        """
        for _ in range(STAGES):
            threads = {*flowemg_threads() - self._older, *self._waits.copy(), *others}
            self._see_waiting(threads - {threading.current_thread()})

    def _see_waiting(self, threads):
        before = {t: self._waits[t] for t in threads if not t.name.startswith(UNTIMED)}
        until(
            lambda: all(self._waits[t] >= n + 2 or not t.is_alive() for t, n in before.items()),
            pause=0.0005,
        )


class SkippingClock(ManualClock):
    """For a file played on the test's own thread: whatever that thread waits for comes at once."""

    oversleep = 0.0

    def block_for(self, seconds):
        if threading.current_thread() is not threading.main_thread():
            return super().block_for(seconds)
        self.spend(seconds + self.oversleep)
        return 0


class Gate:
    """A call that hangs while the gate is shut."""

    def __init__(self):
        self._opened = threading.Event()
        self.open, self.shut = self._opened.set, self._opened.clear
        self.has_held = False

    def __call__(self, *_):
        self.has_held |= not self._opened.is_set()
        wait_until(math.inf, self._opened.wait)  # on the clock, so that `settle` sees it waiting


class Call(threading.Thread):
    """A call on another thread, which leaves the test free to move the clock."""

    def __init__(self, function, *args):
        super().__init__(daemon=True)
        self._call, self._outcome = lambda: function(*args), Future()
        self.start()

    def run(self):
        try:
            self._outcome.set_result(self._call())
        except BaseException as error:
            self._outcome.set_exception(error)

    def result(self):
        return self._outcome.result(PATIENCE)


class Scripted(Device):
    """Sends what the test tells it to, and nothing else.

    Its rows are numbered from 0, and each is stamped with the end of its period, counted from when
    the device was made. The first channel is the number, and any others are noise.
    """

    rate: float = 1000
    channels: int = 1
    markers: bool = False
    """Whether its rows are the events "cue 0", "cue 1" and so on."""
    outlasts_silence: bool = False
    on_connect: Any = None
    on_close: Any = None

    def __post_init__(self):
        super().__post_init__()
        # A graph holds shallow copies of its nodes, so these two are shared with them.
        self.calls, self._script = [], deque()
        self._began, self._next, self._random = now(), 0, np.random.default_rng(0)

    @property
    def connection(self):
        return id(self._script)

    def connect(self, expected, stop):
        self.calls.append("connect")
        if self.on_connect:
            self.on_connect()
        return _ScriptedLink(self, self._script, stop)

    def put(self, *steps):
        """Each is for one `read`: a packet, an error to raise, or a function that gives packets."""
        self._script.extend(steps)

    def send(self, count):
        """The next rows, as one packet."""
        rows = self._next + np.arange(count)
        self._next += count
        if self.markers:
            data = np.array([f"cue {row}" for row in rows], object)
        else:
            data = np.c_[rows, self._random.normal(size=(count, self.channels - 1))]
        self.put(Packet(data, stamps=self._began + (rows + 1) / self.rate))

    def due(self, lag=0.0):
        """How many rows, sampled `lag` seconds ago or more, are neither sent nor lost."""
        return max(math.floor((now() - lag - self._began) * self.rate + 1e-6) - self._next, 0)

    def lose(self, count):
        self._next += count


class _ScriptedLink(Link):
    def __init__(self, device, script, stop):
        self._device, self._script, self._stop = device, script, stop
        spec = Spec(None, classes=()) if device.markers else Spec.of(device.rate, device.channels)
        self.specs, self.outlasts_silence = {"emg": spec}, device.outlasts_silence

    def read(self):
        if not self._script:
            began = now()  # a reader looks for a stall only between reads
            wait_until(math.inf, lambda seconds: self._has_news(began, seconds))
            return []
        step = self._script.popleft()
        if isinstance(step, BaseException):
            raise step
        return [step] if isinstance(step, Packet) else step() or []

    def _has_news(self, began, seconds):
        return bool(self._stop.wait(seconds) or self._script or now() > began)

    def close(self):
        if self._device.on_close:
            self._device.on_close()
        self._device.calls.append("close")


def play(clock, seconds, device, packet=0.01):
    """Let so many seconds pass, in which the device sends each packet as soon as it is sampled."""
    clock.settle()
    for _ in range(round(seconds / packet)):
        clock.spend(packet)
        device.send(device.due())
        clock.settle()


class Motor(Sink):
    """Keeps the first channel of all that it is sent, and how it was opened and closed."""

    on_open: Any = None
    on_send: Any = None

    def __post_init__(self):
        super().__post_init__()
        self.heard, self.calls = [], []

    def open(self):
        if self.on_open:
            self.on_open()
        self.calls.append("open")

    def send(self, chunk):
        self.heard.extend(chunk.data[:, 0].tolist())
        if self.on_send:
            self.on_send()

    def close(self, failed):
        self.calls.append("close, failed" if failed else "close")


class Hook(Node):
    """Calls a function in each cycle that gives it rows, but not in the warm-up."""

    function: Any = None

    def process(self, chunk):
        if self.function and chunk.times[0] >= START:
            self.function()
        return chunk


def raising(error):
    def fail(*_):
        raise error

    return fail
