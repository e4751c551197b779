"""Recording real runs, and reading them back: with pandas, by replay, and after a kill."""

import errno
import json
import math
import os
import random
import stat
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import flowemg
from flowemg import Chunk, FlowemgError, Graph, Node, Run, Spec, Stream
from flowemg.engine.streams import Gap, Note, Watermark, gather
from flowemg.nodes import Features, Input, Lda, Window
from flowemg.recordings import journal
from flowemg.recordings.recorder import Recorder
from tests.lab import Scripted, until

MARKERS = Spec(None, classes=())


class Sum(Node):
    patience = 0.02

    def process(self, first, second):
        return Chunk(first.data + second.data, first.times)


class Fails(Node):
    def process(self, chunk):
        if chunk.times[-1] > 1:
            raise RuntimeError("broken")
        return chunk


def features(name="emg"):
    return Input(name=name) >> Window(50, hop=10) >> Features(["mav"], name="level")


def noise(rows=2000, channels=2):
    data = np.random.default_rng(0).normal(size=(rows, channels))
    return Stream.of(Spec.of(1000, channels, "mV"), data)


def played(run):
    results = list(run)
    return {n: gather([r[n] for r in results], s) for n, s in run.runner.outputs.items()}


def assert_same(got, wanted):
    np.testing.assert_array_equal(got.times, wanted.times)
    np.testing.assert_array_equal(got.data, wanted.data)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def cli(*words):
    command = [sys.executable, "-m", "flowemg", *map(str, words)]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "take"


def test_replay_gives_the_live_outputs_across_stalls_and_late_devices(folder, clock):
    amplifier = Scripted(1000, 2, stall="100 ms", outlasts_silence=True)
    force, cues = Scripted(100, 2), Scripted(50, markers=True)
    graph = Graph(
        {
            "emg": (amplifier, []),
            "force": (force, []),
            "cues": (cues, []),
            "sum": (Sum(), ["emg", "force"]),
            "window": (Window(50, hop=10), ["emg"]),
            "level": (Features(["mav"]), ["window"]),
        }
    )
    with Run(graph, record=folder) as live:
        for step in range(60):
            clock.advance(0.02)
            (amplifier.lose if 15 <= step < 35 else amplifier.send)(20)
            force.send(force.due(lag=0.15))
            cues.send(1)
        clock.settle()
    results = list(live)
    outputs = {n: gather([r[n] for r in results], s) for n, s in live.runner.outputs.items()}
    replay = Run(graph, folder, fast=True)
    again, recording = played(replay), flowemg.read(folder)
    assert list(recording.streams) == ["emg", "force", "cues"]
    for name in ("sum", "level"):
        assert len(outputs[name])
        assert_same(again[name], outputs[name])
        assert_same(recording.outputs[name].read(), outputs[name])
    assert replay.runner.counts == live.runner.counts
    assert replay.runner.late == live.runner.late
    assert live.runner.late["sum"]
    assert (live.runner.counts["emg"].gaps, live.runner.counts["emg"].lost) == (1, 400)

    emg, events = (pd.read_parquet(folder / f"{name}.parquet") for name in ("emg", "events"))
    assert emg.ch1.tolist() == [n for n in range(1200) if not 300 <= n < 700]
    assert {"stall", "correction"} <= set(events.note)
    assert set(events.kind) == {"rows", "gap", "note"}
    assert pd.read_parquet(folder / "cues.parquet").label[1] == "cue 1"
    shown = json.loads(cli("inspect", folder, "--json"))
    assert shown["finished"]
    assert shown["streams"][0]["samples"] == len(emg)
    assert shown["incidents"]["emg"]["stall"] == 1
    assert {o["name"]: o["rows"] for o in shown["outputs"]}["sum"] == len(outputs["sum"])


def plain(cycle):
    def flat(event):
        is_rows = isinstance(event, Chunk)
        return repr((event.data.tolist(), event.times.tolist()) if is_rows else event)

    return {name: [flat(event) for event in events] for name, events in cycle.items()}


def events_of(values, shaped):
    times = st.floats(allow_nan=False)
    rows = st.lists(st.tuples(values, times), min_size=1, max_size=4).map(
        lambda pairs: Chunk(shaped([v for v, _ in pairs]), np.array([t for _, t in pairs]))
    )
    notes = st.builds(Note, times, st.sampled_from(["stall", "gap", "rows"]), st.floats())
    return st.lists(rows | notes | st.builds(Gap, times) | st.builds(Watermark, times), max_size=3)


CYCLES = st.fixed_dictionaries(
    {
        "events": events_of(st.tuples(*[st.floats()] * 4), np.array),
        "Events": events_of(st.text(max_size=3), lambda labels: np.array(labels, object)),
    }
)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(st.lists(CYCLES, max_size=3), max_size=5))
def test_every_event_comes_back_while_recording_and_after(tmp_path_factory, writes):
    folder = tmp_path_factory.mktemp("take")
    specs = {"events": Spec(10.5, ("time", "a.b", "a.b", ""), "µV"), "Events": MARKERS}
    wanted, opened = [], []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(journal, "GROUP_ROWS", 4)
        with Recorder(folder, Graph(Input()), specs, {}) as recorder:
            for cycles in writes:
                recorder.write([(cycle, {}) for cycle in cycles])
                wanted = wanted + [plain(cycle) for cycle in cycles if any(cycle.values())]
                opened.append((flowemg.read(folder), wanted))
    for recording, held in [*opened, (flowemg.read(folder), wanted)]:
        assert [plain(cycle) for cycle in recording.cycles()] == held
        assert {name: stream.spec for name, stream in recording.streams.items()} == specs
    table = pd.read_parquet(folder / "events_2.parquet")
    assert list(table) == ["time", "time_2", "a.b", "a.b_2", ""]
    assert_same(Chunk(table.values[:, 1:], table.time), recording.streams["events"].read())
    assert {path.suffix for path in folder.iterdir()} == {".parquet", ".json", ".toml"}


WRITER = """
import itertools, os, resource, sys
import numpy as np
from flowemg import Chunk, FlowemgError, Graph, Source, Spec
from flowemg.recordings import journal
from flowemg.recordings.recorder import Recorder

journal.GROUP_ROWS = 50
try:
    with Recorder(sys.argv[1], Graph(Source()), {"emg": Spec.of(1000, 2)}, {}) as recorder:
        resource.setrlimit(resource.RLIMIT_FSIZE, (int(sys.argv[2]),) * 2)
        for start in itertools.count(0, 10):
            rows = np.arange(start, start + 10.0)
            recorder.write([({"emg": [Chunk(np.c_[rows, -rows], rows / 1000)]}, {})])
            os.write(1, b"%d\\n" % (start + 10))
except FlowemgError as error:
    sys.exit(str(error))
"""
posix = pytest.mark.skipif(os.name != "posix", reason="needs resource limits")


def writer(folder, most_bytes=1 << 30):
    command = [sys.executable, "-c", WRITER, folder, str(most_bytes)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def assert_holds(folder, least):
    recording = flowemg.read(folder)
    stream = recording.streams["emg"]
    events = (event for cycle in recording.cycles() for event in cycle["emg"])
    for rows in stream.read(), gather(events, stream.spec):
        assert len(rows) >= least
        np.testing.assert_array_equal(rows.data[:, 0], np.arange(len(rows)))
    assert not recording.run.finished


@posix
@pytest.mark.parametrize("seed", range(3))
def test_a_kill_loses_nothing_that_was_written(folder, seed):
    with writer(folder) as process:
        try:
            for _ in range(5):
                assert_holds(folder, int(process.stdout.readline()))
            time.sleep(random.Random(seed).uniform(0, 0.2))
        finally:
            process.kill()
        written = int(["50", *process.stdout.read().split()][-1])
    before = contents(folder)
    assert_holds(folder, written)
    assert contents(folder) == before


@posix
@pytest.mark.parametrize("most_bytes", [2000, 30_000])
def test_a_full_disk_leaves_it_readable(folder, most_bytes, uncovered_children):
    written, said = writer(folder, most_bytes).communicate()
    assert "cannot write the recording" in said
    assert "Traceback" not in said
    assert_holds(folder, int(written.split()[-1]))


LIVE = """
import sys
sys.path.insert(0, sys.argv[2])
from flowemg import Graph, Run
from flowemg.base.clock import using
from tests.lab import ManualClock, Scripted, play

with using(clock := ManualClock()):
    device = Scripted(name="emg")
    with Run(Graph(device), record=sys.argv[1]):
        play(clock, 600, device)
"""


def test_a_killed_live_run_can_be_recorded_anew(folder, tmp_path):
    def has_cycles():
        return (folder / "events.parquet.0.tail").exists() and list(flowemg.read(folder).cycles())

    command = [sys.executable, "-c", LIVE, folder, Path(__file__).parents[2]]
    with subprocess.Popen(command) as process:
        try:
            until(lambda: process.poll() is not None or has_cycles(), pause=0.05)
        finally:
            process.kill()
    assert_holds(folder, 1)
    Run(Graph(features()), folder, fast=True, record=tmp_path / "whole").wait()
    table = pd.read_parquet(tmp_path / "whole" / "emg.parquet")
    assert table.ch1.tolist() == list(range(max(len(table), 1)))


def test_a_tail_may_be_torn_anywhere(folder):
    whole = noise(30).read()
    with Recorder(folder, Graph(Input()), {"emg": noise().spec}, {}) as recorder:
        for start in (0, 10, 20):
            recorder.write([({"emg": [whole[start : start + 10]]}, {})])
        tail, lengths = folder / "emg.parquet.0.tail", set()
        content = tail.read_bytes()
        for size in [*range(0, len(content), 13), len(content)]:
            tail.write_bytes(content[:size])
            rows = flowemg.read(folder).streams["emg"].read()
            assert_same(rows, whole[: len(rows)])
            lengths.add(len(rows))
        assert "not finished" in cli("inspect", folder)
    assert lengths == {0, 10, 20, 30}


def test_rows_are_forced_to_the_disk_before_their_older_copy_goes(folder, monkeypatch):
    forced, unlink = {}, Path.unlink

    def fsync(descriptor):
        status = os.fstat(descriptor)
        forced[status.st_ino] = status.st_size

    def checked_unlink(path, **options):
        if path.suffix == ".tail":
            for file in folder.glob(f"{path.name.split('.')[0]}.parquet*"):
                assert file == path or forced[file.stat().st_ino] == file.stat().st_size
        unlink(path, **options)

    monkeypatch.setattr(os, "fsync", fsync)
    monkeypatch.setattr(Path, "unlink", checked_unlink)
    monkeypatch.setattr(journal, "GROUP_ROWS", 20)
    whole = noise(30).read()
    with Recorder(folder, Graph(Input()), {"emg": noise().spec}, {}) as recorder:
        for start in (0, 10, 20):
            recorder.write([({"emg": [whole[start : start + 10]]}, {})])
        assert (folder / "emg.parquet.index").exists()
    assert_same(flowemg.read(folder).streams["emg"].read(), whole)


def test_a_disk_that_fails_to_keep_the_rows_ends_the_run(folder, monkeypatch, clock):
    def fail_for_files(descriptor):
        if stat.S_ISREG(os.fstat(descriptor).st_mode):
            raise OSError(errno.EIO, "")

    def write():
        recorder.write([({"emg": [noise(1).read()]}, {})])
        return recorder._forcing.exception()  # which waits for the disk's thread

    with Recorder(folder, Graph(Input()), {"emg": noise().spec}, {}) as recorder:
        monkeypatch.setattr(os, "fsync", fail_for_files)
        assert not write()
        clock.advance(0.999)
        assert not write()
        clock.advance(0.002)
        assert write()  # the rows are forced once a second
        clock.advance(1.001)
        with pytest.raises(FlowemgError, match="cannot write the recording"):
            write()
    assert len(flowemg.read(folder).streams["emg"].read()) == 4


@pytest.mark.parametrize("existed", [False, True])
def test_a_failed_start_leaves_the_folder_free(folder, monkeypatch, existed):
    def fail(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    if existed:
        folder.mkdir()
    monkeypatch.setattr(journal.Journal, "__init__", fail)
    with pytest.raises(FlowemgError, match="No space"):
        Run(Graph(features()), noise(), fast=True, record=folder)
    assert list(folder.parent.rglob("*")) == [folder] * existed


def test_an_error_in_the_run_finishes_the_recording(folder, skipping_clock):
    run = Run(Graph(Input(name="emg") >> Fails()), noise(1100), record=folder)
    with pytest.raises(Exception, match="broken"):
        run.wait()
    assert len(pd.read_parquet(folder / "emg.parquet")) > 990


def test_it_never_overwrites(folder):
    Run(Graph(features()), noise(), fast=True, record=folder).wait()
    before = contents(folder)
    for taken in folder, folder / "graph.toml":
        with pytest.raises(FlowemgError, match="never overwrites"):
            Run(Graph(features()), noise(), fast=True, record=taken)
    assert contents(folder) == before


def test_other_names_channels_and_single_files(folder):
    outputs = played(Run(Graph(features("arm")), noise(), fast=True, record=folder))
    for path in folder, folder / "arm.parquet":
        assert_same(played(Run(Graph(features("leg")), path, fast=True))["level"], outputs["level"])
    second = played(Run(Graph(features()), folder, fast=True, channels=["ch2"]))["level"]
    np.testing.assert_allclose(second.data, outputs["level"].data[:, 1:])
    output = flowemg.read(folder / "outputs" / "level.parquet")
    assert (list(output.streams), list(output.outputs)) == ([], ["level"])
    for options, message in [
        ({"channels": 3}, "has 2 channels"),
        ({"rate": 500}, "keeps its times"),
        ({"labels": "cues"}, "no marker stream"),
        ({"targets": {"force": ["Fx"]}}, "neither a stream"),
    ]:
        with pytest.raises(FlowemgError, match=message):
            flowemg.read(folder, **options)


def test_what_is_left_out_is_said(folder):
    class Holds(Node):
        thing: object = None

        def process(self, chunk):
            return chunk

    graph = Graph(Input(name="emg") >> Holds(math) >> Window(50, hop=10))
    with pytest.warns(flowemg.FlowemgWarning) as said:
        Run(graph, noise(), fast=True, record=folder).wait()
    recording = flowemg.read(folder)
    assert [f"{folder}: {note}" for note in recording.run.manifest.notes] == [
        str(warning.message) for warning in said
    ]
    assert "windows" in str(said[0].message)
    assert "graph could not be saved" in str(said[1].message)
    assert_same(recording.streams["emg"].read(), noise().read())


@pytest.mark.parametrize(
    ("file", "content", "message"),
    [
        ("recording.json", '{"format": 2}', "Upgrade flowemg"),
        ("recording.json", "[", "damaged"),
        ("emg.parquet", "PAR1", "damaged"),
        ("events.parquet", "", "damaged"),
    ],
)
def test_newer_and_damaged_recordings_are_refused(folder, file, content, message):
    Run(Graph(features()), noise(), fast=True, record=folder).wait()
    (folder / file).write_text(content)
    with pytest.raises(FlowemgError, match=message):
        list(flowemg.read(folder).cycles())


def record_session(folder):
    rows = noise(4000).read()
    streams = {
        "emg": Stream.of(noise().spec, rows.data * np.repeat([1, 9, 1, 9], 1000)[:, None]),
        "grip": Stream.of(Spec.of(100, ["Fx", "Fy"]), rows.data[:400]),
        "markers": Stream.of(MARKERS, ["rest", "fist"] * 2, [0, 1, 2, 3]),
    }
    graph = Graph({name: (Input(), []) for name in streams})
    Run(graph, streams, fast=True, record=folder).wait()
    return streams


def test_a_recording_is_a_dataset_and_keeps_its_model(folder, tmp_path):
    record_session(folder)
    model = flowemg.train(Graph(features() >> Lda(name="gesture")), flowemg.load_dataset(folder))
    decided = played(Run(model, folder, fast=True, record=tmp_path / "again"))["gesture"]
    assert np.mean((decided.data == "fist") == (decided.times // 1 % 2 == 1)) > 0.9
    kept = flowemg.load(tmp_path / "again" / "model.flowemg")
    assert_same(played(Run(kept, tmp_path / "again", fast=True))["gesture"], decided)


@pytest.mark.parametrize(
    ("target", "columns"), [('"grip"', [0, 1]), ('["Fy"]', [1]), ('["grip.Fy", "grip.Fx"]', [1, 0])]
)
def test_a_pattern_matches_recordings(tmp_path, target, columns):
    for subject in ("S1", "S2"):
        streams = record_session(tmp_path / subject / "take1")
    (file := tmp_path / "set.toml").write_text(
        f'files = "{{subject}}/take{{take}}"\nlabels = "markers"\ntargets = {{ force = {target} }}'
    )
    dataset = flowemg.load_dataset(file)
    assert dataset.values("subject") == ["S1", "S2"]
    opened = dataset.trials[1].streams()
    assert_same(opened["label"].read(), streams["markers"].read())
    assert np.array_equal(opened["force"].read().data, streams["grip"].read().data[:, columns])
