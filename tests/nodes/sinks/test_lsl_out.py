"""The LSL sink, heard by a plain pylsl inlet."""

import uuid

import numpy as np
import pylsl
import pytest

from flowemg import Chunk, Graph, Run, Spec, Stream, now
from flowemg.nodes import Input, LslOut
from flowemg.nodes.sinks import lsl_out
from tests.lab import PATIENCE, Call


def listen(name):
    (found,) = pylsl.resolve_byprop("name", name, timeout=PATIENCE)
    inlet = pylsl.StreamInlet(found)
    info = inlet.info(PATIENCE)
    inlet.open_stream(PATIENCE)
    return inlet, info


def test_a_file_arrives_to_its_last_row_with_its_metadata_on_the_lsl_clock(monkeypatch):
    name, rows = uuid.uuid4().hex, np.random.default_rng(0).normal(size=(20_000, 2))
    stream = Stream.of(Spec.of(1000, ["flexor", "extensor"], "mV"), rows)
    run = Run(Graph(Input(name="emg") >> LslOut(name)), stream, fast=True)
    (inlet, info), began = listen(name), pylsl.local_clock()
    # The outlet lingers for as long as this inlet needs, and not for what usually suffices.
    monkeypatch.setattr(lsl_out, "LINGER", PATIENCE)
    playing = Call(run.wait)
    data, stamps = inlet.pull_chunk(PATIENCE, len(rows), as_numpy=True)
    assert playing.is_alive()
    monkeypatch.undo()
    playing.result()
    assert np.array_equal(data, rows)
    assert np.diff(stamps) == pytest.approx(0.001)
    assert began - 20 < stamps[0] < pylsl.local_clock()
    assert (info.type(), info.nominal_srate()) == ("EMG", 1000)
    assert info.get_channel_labels() == ["flexor", "extensor"]
    assert info.get_channel_units() == ["mV", "mV"]


def test_classes_are_markers_with_their_own_times_under_a_stable_id():
    name, ids = uuid.uuid4().hex, set()
    for _ in range(2):
        sink = LslOut(name)
        sink.setup(Spec(20, classes=("rest", "öffnen"), name="gesture"))
        sink.open()
        inlet, info = listen(name)
        before, present, after = pylsl.local_clock(), now(), pylsl.local_clock()
        times = present - np.array([0.3, 0.25])
        sink.send(Chunk(np.array(["öffnen", "rest"], object), times))
        markers, stamps = inlet.pull_chunk(PATIENCE, 2)
        sink.close(failed=False)
        del inlet
        assert markers == [["öffnen"], ["rest"]]
        assert stamps == pytest.approx(before + times - present, abs=after - before + 0.001)
        assert (info.type(), info.nominal_srate()) == ("Markers", 0)
        assert "<class>öffnen</class>" in info.as_xml()
        ids.add(info.source_id())
    assert len(ids) == 1
