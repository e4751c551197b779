"""What a sink is sent when a live source, a node or the sink itself fails."""

import threading
import time
from typing import Any

import numpy as np
import pytest

import flowemg
from flowemg import Device, FlowemgError, Graph, Link, Node, Packet, Run, Spec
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
