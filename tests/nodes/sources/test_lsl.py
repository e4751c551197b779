"""The LSL source, through real liblsl, with outlets in other processes."""

import re
import signal
import subprocess
import sys
import uuid
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest

import flowemg
from flowemg import FlowemgError, Graph, Run
from flowemg.nodes import Callback, Features, Input, Lda, Lsl, Window
from tests.lab import PATIENCE, PATIENT, interruptible, patient, refusal, until

pytestmark = pytest.mark.filterwarnings("ignore::flowemg.FlowemgWarning")


@pytest.fixture
def outlet():
    """Starts an outlet, and gives its process, which has the stream's `name`."""

    def start(*options, name=None):
        name = name or uuid.uuid4().hex
        command = [sys.executable, Path(__file__).with_name("plain_outlet.py"), name, *options]
        process = subprocess.Popen(list(map(str, command)), stdout=subprocess.PIPE)
        stack.enter_context(process)
        stack.callback(process.kill)
        assert process.stdout.readline()
        process.name = name
        return process

    with ExitStack() as stack:
        yield start


def collect(graph, rows, source=None, **options):
    """The first output of a run that lasts until it has so many rows, and the run."""
    with Run(graph, source, **options) as run:
        until(lambda: run.decisions >= rows)
    return first_output(run), run


def first_output(run):
    chunks = [next(iter(results.values())) for results in run]
    data, times = zip(*((chunk.data, chunk.times) for chunk in chunks), strict=True)
    return flowemg.Chunk(np.concatenate(data), np.concatenate(times))


def test_three_devices_are_recorded_whole_and_line_up(outlet, tmp_path):
    devices = {
        "emg": outlet(),
        "force": outlet("--rate", 100, "--channels", 3, "--size", 2, "--format", "int32"),
        "markers": outlet("--rate", 0),
    }
    graph = Graph(*(Lsl(device.name, name=name, **PATIENT) for name, device in devices.items()))
    with Run(graph, duration=f"{PATIENCE} s", record=tmp_path / "r") as run:
        # Each began when it was connected, so this gives the three 2 s in common.
        common, newest = flowemg.now() + 2, dict.fromkeys(devices, 0)
        for results in run:
            newest |= {name: rows.times[-1] for name, rows in results.items() if rows}
            if min(newest.values()) > common:
                break
    streams = flowemg.read(tmp_path / "r").streams
    assert streams["force"].spec.channels == ("e0", "e1", "e2")
    assert (streams["emg"].spec.rate, streams["emg"].spec.unit) == (2048, "microvolts")
    markers = streams["markers"].read()
    assert markers.data.tolist() == [str(number) for number in range(len(markers))]
    shared = markers.times[(common - 2 < markers.times) & (markers.times < common)]
    # Less than a chunk of each, but with room for liblsl to misjudge its clocks when busy.
    for name, allowed in (("emg", 0.005), ("force", 0.015)):
        rows = streams[name].read()
        assert rows.data[:, 0].tolist() == list(range(run.totals()["sources"][name]["samples"]))
        edges = rows.times[1:][np.diff(rows.data[:, 1]) > 0]
        assert np.median(np.abs(edges[:, None] - shared).min(axis=0)) < allowed


@pytest.mark.parametrize("stamps", [(), ("--jitter", 0.003)])
def test_a_dropout_is_a_gap_of_its_length_that_no_window_spans(outlet, stamps):
    source = Lsl(stream=outlet("--drop", 2048, 3072, *stamps).name, name="emg", **PATIENT)
    windows, run = collect(Graph(source >> Window(256, hop=64)), 50)
    counts = run.totals()["sources"]["emg"]
    assert (np.diff(windows.data[:, :, 0]) == 1).all()
    assert (counts["gaps"], counts["estimated"]) == (1, bool(stamps))
    assert counts["gap_seconds"] == pytest.approx(0.5, abs=0.05 if stamps else 1e-6)


@pytest.mark.parametrize(("rate", "same_id"), [(2048, False), (0, False), (2048, True)])
def test_an_outlet_that_is_killed_and_started_again_is_picked_up(outlet, rate, same_id):
    options = "--rate", rate, *("--id", uuid.uuid4().hex) * same_id
    first, seen = outlet(*options), []
    source = Lsl(stream=first.name, timeout=PATIENT["timeout"])
    with Run(Graph(source >> Callback(seen.append, queue=10_000))) as run:
        until(lambda: seen)
        first.kill()
        first.wait()
        killed = flowemg.now()
        outlet(*options, name=first.name)
        until(lambda: seen[-1].times[-1] > killed and run.totals()["reconnects"])
    assert run.totals()["reconnects"] == 1


def test_integer_codes_are_markers_and_are_found_by_type(outlet):
    outlet("--rate", 0, "--format", "int16", "--type", kind := uuid.uuid4().hex)
    assert collect(Graph(Lsl(type=kind.upper(), **PATIENT)), 2)[0].data[:2].tolist() == ["0", "1"]


def test_stamps_from_another_clock_are_moved_to_the_present(outlet):
    graph, began = Graph(Lsl(stream=outlet("--shift", 1e5).name, **PATIENT)), flowemg.now()
    with pytest.warns(flowemg.FlowemgWarning, match="off its LSL clock"):
        rows, _ = collect(graph, 100)
    assert began < rows.times[0] < flowemg.now()


def test_a_missing_or_doubtful_stream_is_explained(outlet):
    name = outlet("--id", one := uuid.uuid4().hex, "--channels", 3).name
    outlet("--id", other := uuid.uuid4().hex, name=name)
    # A search lasts a fixed time, in which an outlet on a busy machine may not answer.
    absent = f'no LSL stream with the name "absent". Seen.*{name}'
    until(lambda: re.search(absent, refusal(Graph(Lsl(stream="absent", timeout="1 s")))))
    doubtful = f"2 LSL streams(?=.*{one})(?=.*{other})"
    until(lambda: re.search(doubtful, refusal(Graph(Lsl(stream=name)))))
    text = f"lsl:{name},source_id={one}"
    until(lambda: text in Lsl.discover(1))
    assert collect(Graph(Input()), 1, patient(text))[0].data.shape[1] == 3


def test_without_liblsl_the_fix_is_given(monkeypatch):
    monkeypatch.setitem(sys.modules, "pylsl", None)
    with pytest.raises(FlowemgError, match=r"will not load.*PYLSL_LIB"):
        Run(Graph(Lsl(**PATIENT)))


def test_ctrl_c_ends_the_wait_for_a_stream(tmp_path):
    source = f"lsl:{uuid.uuid4().hex},timeout=10min"
    command = [sys.executable, "-m", "flowemg", "record", tmp_path / "r", "--source", source]
    with interruptible(command) as process:
        try:
            assert any("Waiting" in line for line in process.stderr)
            process.send_signal(signal.SIGINT)
            assert "Traceback" not in process.communicate(timeout=PATIENCE)[1]
        finally:
            process.kill()


def test_a_real_recording_gives_the_decisions_of_its_file(outlet, data, tmp_path):
    path = min(data.glob("myo-readings/*/*/3.txt"))
    graph = Graph(Input(name="emg") >> Window(40, hop=10) >> Features(["mav", "wl"]) >> Lda())
    both = Graph(Input(name="emg"), Input(name="label", markers=True))
    Run(both, path, fast=True, record=tmp_path / "r", rate=200, labels=9).wait()
    model = flowemg.train(graph, flowemg.load_dataset(tmp_path / "r"))
    model = model.with_params({"graph.safe_after": "never"})  # the outlet may pause, and does end
    expected = first_output(Run(model, path, fast=True, rate=200, labels=9))
    np.save(tmp_path / "rows.npy", np.loadtxt(path, delimiter=",")[:, :8])
    name = outlet("--rate", 200, "--format", "int8", "--file", tmp_path / "rows.npy").name
    live, _ = collect(model, len(expected), patient(f"lsl:{name},buffer=10min"))
    assert live.data.tolist() == expected.data.tolist() and len(set(live.data)) > 1
