"""The reader, the feeds and the deliveries. Real transports are tested with their nodes."""

import json
import socket
import threading

import numpy as np
import pandas as pd
import pytest

from flowemg import FlowemgError, Graph, Packet, Run, Spec, Stream, UnavailableError
from flowemg.nodes import Align, Callback, Features, File, Gain, Input, Labels, Udp, Window
from flowemg.runtime.work_queue import WorkQueue
from tests.lab import PATIENCE, START, Call, Hook, Motor, Scripted, play, raising, until

RAMP = Stream.of(Spec.of(1000, 1), np.arange(20_000.0))


def test_a_lost_link_is_a_gap_and_is_opened_again(clock):
    device, motor = Scripted(), Motor()
    with Run(Graph(device >> motor)) as run:
        play(clock, 0.5, device, packet=0.1)
        device.put(OSError("unplugged"))
        clock.advance(0.099)
        assert device.calls == ["connect", "close"]
        clock.advance(0.002)
        assert device.calls == ["connect", "close", "connect"]
        clock.advance(0.399)
        device.lose(500)
        play(clock, 0.5, device, packet=0.1)
    assert motor.heard == [*range(500), *range(1000, 1500)]
    assert [run.totals()[key] for key in ("gaps", "reconnects", "lost")] == [1, 1, 500]


@pytest.mark.parametrize("outlasts_silence", [False, True])
def test_a_silence_is_a_stall_once_it_has_lasted_so_long(clock, outlasts_silence):
    device = Scripted(name="emg", stall="1 s", outlasts_silence=outlasts_silence)
    with Run(Graph(device)) as run:
        status = run.feed.status["emg"]
        play(clock, 0.02, device)
        clock.advance(0.999)
        assert (status.state, status.stalls, device.calls) == ("live", 0, ["connect"])
        clock.advance(0.002)
        assert (status.state, status.stalls) == ("stalled", 1)
        assert ("close" in device.calls) != outlasts_silence


def test_a_dead_device_does_not_hold_up_the_others(clock):
    emg, force = Scripted(name="emg"), Scripted(100, name="force", stall="0.2 s")
    with Run(Graph([emg, force] >> Align("1 min", missing=-1))) as run:
        clock.advance(0.1)
        force.send(10)
        emg.send(100)
        play(clock, 0.19, emg)
        assert run.decisions == 100  # the rest wait for the force
        play(clock, 0.02, emg)
        assert run.decisions == 310
    rows = np.concatenate([out["align"].data for out in run])
    assert rows[:, 0].tolist() == list(range(310))
    assert rows[:, 1].tolist() == [-1] * 9 + np.repeat(range(10), 10).tolist() + [-1] * 201
    assert run.totals()["sources"]["force"]["stalls"] == 1


def test_a_full_buffer_drops_the_oldest_and_counts_them(clock):
    device = Scripted(name="emg", buffer="0.1 s")
    cycles = iter(run := Run(Graph(device)))
    play(clock, 0.1, device, packet=0.05)
    assert len(next(cycles)["emg"]) == 100
    play(clock, 1, device, packet=0.05)
    assert run.feed.status["emg"].dropped == 900
    assert next(cycles)["emg"].data[:, 0].tolist() == list(range(1000, 1100))
    cycles.close()
    assert run.totals()["lost"] == 900


def test_a_device_that_never_comes_is_given_up_with_its_reason(clock):
    absent = Scripted(timeout="3 s", on_connect=raising(UnavailableError("only others were seen.")))
    clock.settle(making := Call(Run, Graph(absent)))
    clock.advance(2.999)
    assert making.is_alive()
    clock.advance(0.002)
    with pytest.raises(FlowemgError, match='node "scripted": only others were seen'):
        making.result()
    assert absent.calls == ["connect"] * 3  # at first, on the way, and at the time-out


def test_a_stuck_sink_holds_up_no_live_run(clock, gate):
    device, motor = Scripted(), Motor(on_send=gate, queue=2)
    with Run(Graph(device >> motor)) as run:
        play(clock, 0.1, device)
        assert (run.decisions, run.totals()["dropped"]) == (100, {"motor": 70})
        run.stop()
        clock.advance(0.301)
    assert (motor.heard, run.totals()["dropped"]) == (list(range(10)), {"motor": 90})


def test_a_run_from_a_file_waits_for_a_slow_sink():
    computed, seen = [], []

    def slow(chunk):
        """Returns only when one cycle fills its queue, and the graph has the next in hand."""
        until(lambda: len(computed) >= len(seen) + 3 or run.totals()["samples"] == 10_000)
        seen.append(len(chunk))

    rows = np.random.default_rng(0).normal(size=(10_000, 64))
    wide = Stream.of(Spec.of(1000, 64), rows, START + np.arange(10_000) / 1000)
    graph = Graph(Input() >> Hook(lambda: computed.append(1)) >> Callback(slow, queue=1))
    (run := Run(graph, wide, fast=True)).wait()
    assert sum(seen) == 10_000 and len(seen) > 5


def test_a_failing_sink_ends_the_run_by_name_and_replaces_no_file(tmp_path):
    (old := tmp_path / "out.csv").write_text("precious")
    graph = Graph(Input() >> File(old) >> Callback(lambda chunk: 1 / 0))
    with pytest.raises(FlowemgError, match='node "callback": it failed with ZeroDivisionError'):
        Run(graph, RAMP, fast=True).wait()
    assert [file.read_text() for file in tmp_path.iterdir()] == ["precious"]


def test_sinks_follow_one_another_and_leave_the_outputs_as_they_were(tmp_path):
    with socket.socket(type=socket.SOCK_DGRAM) as receiver:
        receiver.bind(("127.0.0.1", 0))
        receiver.settimeout(PATIENCE)
        mav = Input() >> Window(1000) >> Features(["mav"], name="mav")
        graph = Graph(mav >> Udp(receiver.getsockname()[1]) >> File(tmp_path / "mav.parquet"))
        assert graph.outputs == ("mav",)
        Run(graph, RAMP, fast=True).wait()
        heard = [json.loads(receiver.recv(1000)) for _ in range(20)]
    assert heard[1] == {"time": 1.999, "name": "mav", "value": [1499.5]}
    assert pd.read_parquet(tmp_path / "mav.parquet")["mav"].tolist() == [
        h["value"][0] for h in heard
    ]


def test_leaving_the_loop_keeps_the_output(tmp_path, skipping_clock):
    for _ in Run(Graph(Input() >> Gain(2)), RAMP, out=tmp_path / "out.csv"):
        break
    assert pd.read_csv(tmp_path / "out.csv")["gain"][0] == 0


def test_a_file_plays_beside_a_device_on_its_clock(clock):
    short = Stream.of(Spec.of(1000, 1), np.arange(300.0))
    with Run(Graph(Input(name="emg"), Scripted(name="force")), {"emg": short}) as run:
        clock.advance(0.1005)
        assert (run.decisions, run.feed.status["emg"].state) == (101, "live")
        clock.advance(0.2)
        assert (run.decisions, run.feed.status["emg"].state) == (300, "ended")
    times = np.concatenate([out["emg"].times for out in run])
    assert times - START == pytest.approx(np.arange(300) / 1000)


def test_markers_become_labels():
    graph = Graph([Input(), Input(name="m", markers=True)] >> Labels({"1": "a"}, "0.3 s", "rest"))
    out = graph.runner(10, 1).push({"input": np.ones(10), "m": [1, 2, 1]}, {"m": [0.1, 0.2, 0.5]})
    assert out["labels"].data.tolist() == [
        "rest",
        "a",
        "rest",
        "rest",
        "rest",
        "a",
        "a",
        "a",
        "rest",
        "rest",
    ]


def test_a_live_outbox_drops_the_oldest():
    gate, taken, got = threading.Event(), threading.Event(), []
    outbox = WorkQueue(
        "test", lambda items: taken.set() or (gate.wait() and got.extend(items)), 3, True
    )
    outbox.put(0, 1)
    taken.wait()
    for item in range(1, 10):
        outbox.put(item, 1)
    gate.set()
    outbox.close()
    assert (got, outbox.dropped) == ([0, 7, 8, 9], 6)


def test_a_driver_may_fill_one_buffer_of_integers_again_and_again(clock):
    device, buffer = Scripted(channels=2), np.zeros((10, 2), np.int16)
    device.put(*[lambda: [Packet(np.add(buffer, 1, out=buffer))]] * 5, EOFError())
    rows = np.concatenate([out["scripted"].data for out in Run(Graph(device))])
    assert rows.dtype == np.float64
    assert np.array_equal(rows[:, 0], np.repeat([1, 2, 3, 4, 5], 10))


def test_packets_of_the_wrong_shape_end_the_run(clock):
    device = Scripted(channels=2)
    device.put(Packet(np.zeros((2, 10))))
    with pytest.raises(FlowemgError, match=r'node "scripted": .* \(time, 2\).* Transpose'):
        Run(Graph(device)).wait()
