"""What a sink is sent when a live source, a node or the sink itself fails."""

import sys
from typing import Any

import numpy as np
import pytest

import flowemg
from flowemg import Chunk, FlowemgError, Graph, Node, Run
from flowemg.nodes import Callback, Features, Input, Window
from tests.lab import Hook, Motor, Scripted, play

SAFE = -1.0
HOP = 0.05


@pytest.fixture
def amplifier(clock):
    return Scripted(500, 2, outlasts_silence=True, stall="1 min")


def lab(motor, hook=None):
    """It decides after 100 ms of the amplifier's signal, and then once a hop."""
    level = Input(name="emg") >> Window(50, hop=25) >> Features(["mav"]) >> Hook(hook, name="level")
    return Graph(level >> motor, safe={"level": SAFE})


def test_a_stall_reaches_outputs_and_sinks_and_replays_alike(tmp_path, clock, amplifier):
    motor = Motor()
    with Run(lab(motor), amplifier, record=tmp_path / "r") as run:
        play(clock, 0.15, amplifier, HOP)
        clock.advance(0.299)
        assert (motor.heard, run.runner.safe) == ([24.5, 49.5], {})
        clock.advance(0.002)
        assert motor.heard[2:] == [SAFE]
        assert run.runner.safe["motor"] == '"emg" has stalled'
        for sent in (1, 2):  # and again, whenever a decision would be overdue
            clock.advance(HOP + 0.299)
            assert motor.heard[2:] == [SAFE] * sent
            clock.advance(0.002)
            assert motor.heard[2:] == [SAFE] * (sent + 1)
        amplifier.lose(amplifier.due())
        play(clock, 0.15, amplifier, HOP)
        assert motor.heard[-1] > 0 and not run.runner.safe
    assert motor.heard[-1] == SAFE
    assert run.totals()["safe"]["level"] == 1
    live = flowemg.read(tmp_path / "r").outputs["level"].read()
    again = [out["level"] for out in Run(lab(Motor()), tmp_path / "r", fast=True)]
    assert SAFE in live.data
    assert (np.diff(live.times) > 0).all()
    assert np.array_equal(np.concatenate([rows.data for rows in again]), live.data)
    assert np.array_equal(np.concatenate([rows.times for rows in again]), live.times)


def test_a_node_that_raises_ends_the_run_safe_and_recorded(tmp_path, clock, amplifier):
    motor = Motor()
    graph = lab(motor, lambda: len(motor.heard) < 3 or 1 / 0)
    with (
        pytest.raises(FlowemgError, match='node "level": it failed with ZeroDivisionError'),
        Run(graph, amplifier, record=tmp_path / "r"),
    ):
        play(clock, 0.25, amplifier, HOP)
    assert motor.heard == [24.5, 49.5, 74.5, SAFE]
    recording = flowemg.read(tmp_path / "r")
    assert recording.run.finished
    assert len(recording.streams["emg"].read()) == 125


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
def test_rows_that_do_not_fit_the_spec_never_reach_a_sink(tmp_path, amplifier, function, message):
    heard = []
    amplifier.send(50)
    level = Input(name="emg") >> Window(50, hop=25) >> Features(["mav"]) >> Sloppy(function)
    graph = Graph(level >> Callback(lambda c: heard.append(c.data.tolist())), safe={"sloppy": 7})
    with pytest.raises(FlowemgError, match=f'node "sloppy": .*{message}'):
        Run(graph, amplifier, record=tmp_path / "r").wait()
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


def test_a_node_that_exits_on_the_thread_of_the_run_is_heard(amplifier):
    motor = Motor()
    amplifier.send(50)
    with pytest.raises(SystemExit), Run(lab(motor, sys.exit), amplifier) as run:
        run.wait()
    assert motor.heard == [SAFE]


def test_a_sink_that_raises_is_still_offered_the_safe_value(clock, amplifier):
    motor = Motor(on_send=lambda: motor.heard[-1] == SAFE or 1 / 0)
    with (
        pytest.raises(FlowemgError, match='node "motor": it failed with ZeroDivisionError'),
        Run(lab(motor), amplifier),
    ):
        play(clock, 0.15, amplifier, HOP)
    assert motor.heard == [24.5, SAFE]


def test_a_node_that_hangs_is_covered_and_its_old_decision_is_not_sent(clock, gate, amplifier):
    motor = Motor()
    gate.open()
    with Run(lab(motor, gate), amplifier) as run:
        play(clock, 0.1, amplifier, HOP)
        gate.shut()
        play(clock, HOP, amplifier, HOP)
        clock.advance(0.299)
        assert motor.heard == [24.5]
        clock.advance(0.002)
        assert motor.heard == [24.5, SAFE]
        clock.advance(HOP)  # which makes the decision that it hangs in overdue too
        gate.open()
        clock.settle()
        assert run.totals()["dropped"]["motor"] == 1 and 49.5 not in motor.heard
        play(clock, HOP, amplifier, HOP)
        assert motor.heard[-1] > 49.5
    assert run.totals()["safe"]["level"] >= 1


def test_a_sink_that_blocks_gets_the_safe_value_when_it_returns(clock, gate, amplifier):
    motor = Motor(on_send=gate)
    with Run(lab(motor), amplifier) as run:
        play(clock, 0.3, amplifier, HOP)
        run.stop()
        clock.advance(0.301)  # for the decisions that wait
        clock.advance(0.301)  # and for the safe value
    assert motor.heard == [24.5]
    gate.open()
    clock.settle()
    assert motor.heard == [24.5, SAFE]
    assert (run.decisions, run.totals()["dropped"]["motor"]) == (5, 4)


@pytest.mark.parametrize("fast", [True, False])
def test_only_a_fast_run_ends_without_it(clock, fast):
    motor = Motor()
    with Run(lab(motor), "simulator:", duration="0.1 s", fast=fast) as run:
        clock.advance(0.1)
        run.wait()
    assert run.decisions == 7
    assert motor.heard[7:] == ([] if fast else [SAFE])
