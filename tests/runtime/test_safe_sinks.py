"""What a sink is sent when a live source, a node or the sink itself fails."""

import sys
import threading
import time
from typing import Any

import numpy as np
import pytest

import flowemg
from flowemg import Chunk, Device, FlowemgError, Graph, Link, Node, Packet, Run, Spec
from flowemg.nodes import Callback, Features, Input, Window

SAFE = -1.0


def until(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


class Amplifier(Device):
    sending: Any

    def connect(self, expected, stop):
        return Cable(self.sending)


class Cable(Link):
    outlasts_silence = True

    def __init__(self, sending):
        self.specs = {"emg": Spec.of(500, 2)}
        self.sending, self.random, self.next = sending, np.random.default_rng(0), flowemg.now()

    def read(self):
        stamps = self.next + np.arange(10) / 500
        self.next += 0.02
        time.sleep(max(self.next - flowemg.now(), 0))
        packet = Packet(self.random.normal(size=(10, 2)), stamps=stamps)
        return [packet] if self.sending.is_set() else []


class Hook(Node):
    function: Any = None

    def process(self, chunk):
        if self.function and chunk.times[0] > 100:  # not in the warm-up
            self.function()
        return chunk


@pytest.fixture
def sending():
    (event := threading.Event()).set()
    return event


def lab(heard, hook=None, sink=None, **settings):
    level = Input(name="emg") >> Window(50, hop=25) >> Features(["mav"]) >> Hook(hook, name="level")
    hear = sink or (lambda chunk: heard.extend(chunk.data[:, 0]))
    return Graph(level >> Callback(hear, name="motor"), safe={"level": SAFE}, **settings)


def test_a_stall_reaches_outputs_and_sinks_and_replays_alike(tmp_path, sending):
    heard = []
    with Run(lab(heard), Amplifier(sending), record=tmp_path / "r") as run:
        until(lambda: heard and heard[-1] > 0)
        sending.clear()
        until(lambda: heard[-3:] == [SAFE] * 3 and run.runner.safe)
        assert run.runner.safe["motor"] == '"emg" has stalled'
        sending.set()
        until(lambda: heard[-1] > 0)
    assert heard[-1] == SAFE
    assert run.totals()["safe"]["level"] >= 1
    live = flowemg.read(tmp_path / "r").outputs["level"].read()
    again = [out["level"] for out in Run(lab([]), tmp_path / "r", fast=True)]
    assert SAFE in live.data
    assert (np.diff(live.times) > 0).all()
    assert np.array_equal(np.concatenate([rows.data for rows in again]), live.data)
    assert np.array_equal(np.concatenate([rows.times for rows in again]), live.times)


def test_a_node_that_raises_ends_the_run_safe_and_recorded(tmp_path, sending):
    heard = []
    graph = lab(heard, lambda: len(heard) < 3 or 1 / 0)
    with pytest.raises(FlowemgError, match='node "level": it failed with ZeroDivisionError'):
        Run(graph, Amplifier(sending), record=tmp_path / "r").wait()
    assert heard[-1] == SAFE
    recording = flowemg.read(tmp_path / "r")
    assert recording.run.finished
    assert len(recording.streams["emg"].read()) >= 100


class Sloppy(Node):
    function: Any

    def process(self, chunk):
        return self.function(chunk) if chunk.times[0] > 100 else chunk


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda c: Chunk(c.data[:, :1], c.times), r"shape \(\d+, 1\) .* 2 channels"),
        (lambda c: Chunk(c.data[:, 0], c.times), "shape"),
        (lambda c: Chunk(c.data[:0], c.times), "shape"),
        (lambda c: Chunk(c.data.astype(str), c.times), "real numbers"),
        (lambda c: c.data, r"Return Chunk\(data, times\)"),
    ],
)
def test_rows_that_do_not_fit_the_spec_never_reach_a_sink(tmp_path, sending, function, message):
    heard = []
    level = Input(name="emg") >> Window(50, hop=25) >> Features(["mav"]) >> Sloppy(function)
    graph = Graph(level >> Callback(lambda c: heard.append(c.data.tolist())), safe={"sloppy": 7})
    with pytest.raises(FlowemgError, match=f'node "sloppy": .*{message}'):
        Run(graph, Amplifier(sending), record=tmp_path / "r").wait()
    assert heard == [[[7, 7]]]
    assert flowemg.read(tmp_path / "r").run.finished


def test_rows_of_another_type_or_order_are_made_plain():
    sloppy = Sloppy(lambda c: Chunk(np.asfortranarray(c.data, np.int16), c.times.tolist()))
    runner = Graph(Input() >> sloppy).runner(1000, 2)
    rows = runner.push([[1, 2], [3, 4]], [200, 200.001])["sloppy"]
    assert (rows.data.dtype, rows.data.tolist()) == (np.float64, [[1, 2], [3, 4]])


def test_a_node_that_gives_nothing_is_not_blamed_on_the_source():
    runner = Graph(Input() >> Sloppy(lambda c: None), safe={"sloppy": 0}).runner(100, 1)
    for start in 99.5, 100.5:
        runner.push(np.arange(100.0), start + np.arange(100) / 100)
    assert runner.safe == {"sloppy": "it is overdue"}


def test_a_node_that_exits_on_the_thread_of_the_run_is_heard(sending):
    heard = []
    with pytest.raises(SystemExit), Run(lab(heard, sys.exit), Amplifier(sending)) as run:
        run.wait()
    assert heard == [SAFE]


def test_a_sink_that_raises_is_still_offered_the_safe_value(sending):
    heard = []

    def picky(chunk):
        assert chunk.data[0, 0] == SAFE
        heard.append(SAFE)

    with pytest.raises(FlowemgError, match='node "motor": it failed with AssertionError'):
        Run(lab(heard, sink=picky), Amplifier(sending)).wait()
    assert heard == [SAFE]


def test_a_node_that_hangs_is_covered_and_its_old_decision_is_not_sent(sending):
    heard, going = [], threading.Event()
    going.set()
    with Run(lab(heard, going.wait), Amplifier(sending)) as run:
        until(lambda: heard and heard[-1] > 0)
        going.clear()
        until(lambda: heard[-2:] == [SAFE] * 2)
        going.set()
        until(lambda: heard[-1] > 0)
    assert run.totals()["dropped"]["motor"] >= 1
    assert run.totals()["safe"]["level"] >= 1


def test_a_sink_that_blocks_gets_the_safe_value_when_it_returns(sending):
    heard, going = [], threading.Event()

    def slow(chunk):
        heard.extend(chunk.data[:, 0])
        going.wait()

    with Run(lab(heard, sink=slow), Amplifier(sending)) as run:
        until(lambda: run.decisions > 10)
    going.set()
    until(lambda: heard[-1] == SAFE)
    assert run.totals()["dropped"]["motor"] >= 5


@pytest.mark.parametrize("fast", [True, False])
def test_only_a_fast_run_ends_without_it(fast):
    heard = []
    run = Run(lab(heard, safe_after="1 min"), "simulator:", duration="0.3 s", fast=fast)
    run.wait()
    assert heard[run.decisions :] == ([] if fast else [SAFE])
