"""The reader, the feeds and the deliveries. Real transports are tested with their nodes."""

import json
import queue
import socket
import threading
import time

import numpy as np
import pandas as pd
import pytest

import flowemg
from flowemg import Device, FlowemgError, Graph, Link, Packet, Run, Spec, Stream, UnavailableError
from flowemg.nodes import Align, Callback, Features, File, Gain, Input, Labels, Udp, Window
from flowemg.runtime.work_queue import WorkQueue

RAMP = Stream.of(Spec.of(1000, 1), np.arange(20_000.0))


class Cable(Link):
    def __init__(self, script, rate):
        self.script, self.specs = script, {"emg": Spec.of(rate, 1)}

    def read(self):
        try:
            item = self.script.get(timeout=0.02)
        except queue.Empty:
            return []
        if isinstance(item, Exception):
            raise item
        return [item]


class Scripted(Device):
    script: object
    rate: int = 1000

    def connect(self, expected, stop):
        return Cable(self.script, self.rate)


def device(rate=1000, **params):
    """A device, and a function that sends it the rows with these numbers."""
    script, start = queue.Queue(), flowemg.now()

    def send(first, end, size=10):
        for rows in np.split(np.arange(first, end, dtype=float), (end - first) // size):
            script.put(Packet(rows[:, None], stamps=start + rows / rate))

    return Scripted(script, rate, **params), send


def until(condition):
    deadline = time.monotonic() + 20
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_a_lost_link_is_a_gap_and_is_opened_again():
    source, send = device(name="emg", stall="1 min")
    seen = []
    with Run(Graph(source >> Callback(seen.append, queue=1000))) as run:
        send(0, 500)
        source.script.put(OSError("unplugged"))
        until(lambda: run.totals()["reconnects"])
        send(1000, 1500)
        until(lambda: run.totals()["samples"] == 1000)
    assert np.concatenate([c.data[:, 0] for c in seen]).tolist() == [
        *range(500),
        *range(1000, 1500),
    ]
    totals = run.totals()
    assert (totals["gaps"], totals["reconnects"]) == (1, 1)
    assert totals["lost"] == pytest.approx(500, abs=5)


def test_a_dead_device_does_not_hold_up_the_others():
    (emg, send), (force, send_force) = device(name="emg", stall="1 min"), device(100, stall="0.2 s")
    aligned = [emg, force] >> Align("1 min", missing=-1)
    with Run(Graph(aligned)) as run:
        send_force(0, 10)
        send(0, 200)
        until(lambda: run.decisions == 200)
    rows = np.concatenate([out["align"].data for out in run])
    assert rows[50, 1] in (4, 5) and rows[-1].tolist() == [199, -1]
    assert run.totals()["sources"]["scripted"]["stalls"] >= 1


def test_a_full_buffer_drops_the_oldest_and_counts_them():
    source, send = device(name="emg", buffer="0.1 s", stall="1 min")
    cycles = iter(run := Run(Graph(source)))
    send(0, 100)
    while run.totals()["samples"] < 100:
        next(cycles)
    send(100, 1100)
    until(lambda: run.feed.status["emg"].dropped == 900)
    assert next(cycles)["emg"].data[0, 0] == 1000
    cycles.close()
    assert run.totals()["lost"] == 900


def test_a_device_that_never_comes_is_given_up_with_its_reason():
    class Absent(Device):
        def connect(self, expected, stop):
            raise UnavailableError("only others were seen.")

    before = threading.active_count()
    with pytest.raises(FlowemgError, match='node "absent": only others were seen'):
        Run(Graph(Absent(timeout="0.3 s")))
    until(lambda: threading.active_count() <= before)


def test_a_stuck_sink_holds_up_no_live_run():
    (source, send), stuck = device(stall="1 min"), threading.Event()
    with Run(Graph(source >> Callback(lambda chunk: stuck.wait(), queue=2))) as run:
        for first in range(0, 100, 10):
            send(first, first + 10)
            until(lambda end=first + 10: run.decisions == end)
    stuck.set()
    assert run.totals()["dropped"] == {"callback": 90}


def test_a_run_from_a_file_waits_for_a_slow_sink():
    seen = []
    slow = Callback(lambda chunk: time.sleep(0.02) or seen.append(len(chunk)), queue=1)
    wide = Stream.of(Spec.of(1000, 64), np.random.default_rng(0).normal(size=(10_000, 64)))
    Run(Graph(Input() >> slow), wide, fast=True).wait()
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
        receiver.settimeout(10)
        mav = Input() >> Window(1000) >> Features(["mav"], name="mav")
        graph = Graph(mav >> Udp(receiver.getsockname()[1]) >> File(tmp_path / "mav.parquet"))
        assert graph.outputs == ("mav",)
        Run(graph, RAMP, fast=True).wait()
        heard = [json.loads(receiver.recv(1000)) for _ in range(20)]
    assert heard[1] == {"time": 1.999, "name": "mav", "value": [1499.5]}
    assert pd.read_parquet(tmp_path / "mav.parquet")["mav"].tolist() == [
        h["value"][0] for h in heard
    ]


def test_leaving_the_loop_keeps_the_output(tmp_path):
    for _ in Run(Graph(Input() >> Gain(2)), RAMP, out=tmp_path / "out.csv"):
        break
    assert pd.read_csv(tmp_path / "out.csv")["gain"][0] == 0


def test_a_file_plays_beside_a_device_on_its_clock():
    source, _ = device(name="force", stall="1 min")
    began, short = flowemg.now(), Stream.of(Spec.of(1000, 1), np.arange(300.0))
    with Run(Graph(Input(name="emg"), source), {"emg": short}) as run:
        until(lambda: run.totals()["sources"]["emg"]["state"] == "ended")
    times = np.concatenate([out["emg"].times for out in run])
    assert len(times) == 300 and began - 0.1 < times[0] < times[-1] < flowemg.now()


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


class Driver(Device):
    rows: int
    columns: int

    def connect(self, expected, stop):
        return Refilling(np.zeros((self.rows, self.columns), np.int16))


class Refilling(Link):
    def __init__(self, rows):
        self.specs, self.rows = {"emg": Spec.of(1000, 2)}, rows

    def read(self):
        if self.rows.max() == 5:
            raise EOFError
        self.rows += 1
        return [Packet(self.rows)]


def test_a_driver_may_fill_one_buffer_of_integers_again_and_again():
    run = Run(Graph(Driver(10, 2)))
    rows = np.concatenate([out["driver"].data for out in run])
    assert rows.dtype == np.float64
    assert np.array_equal(rows[:, 0], np.repeat([1, 2, 3, 4, 5], 10))


def test_packets_of_the_wrong_shape_end_the_run():
    with pytest.raises(FlowemgError, match=r'node "driver": .* \(time, 2\).* Transpose'):
        Run(Graph(Driver(2, 10))).wait()
