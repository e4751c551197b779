"""XDF files written here byte by byte, and the choice among a file's streams."""

import struct
from types import SimpleNamespace

import numpy as np
import pytest

import flowemg
from flowemg import FlowemgError, read
from flowemg.base.errors import FlowemgWarning
from flowemg.cli import main
from flowemg.datasets.dataset_file import load_dataset
from flowemg.nodes import Features, Highpass, Input, Lda, Replay, Window
from flowemg.recordings import Column, Contents, Format, Table, formats


def chunk(tag, content):
    return struct.pack("<BIH", 4, len(content) + 2, tag) + content


def stream(name, kind, rate, times, rows, channels=("",), unit="", offset=0.0):
    """A stream's chunks. Its own clock is `offset` behind the recorder's."""
    key = struct.pack("<I", sum(name.encode()))
    text = any(isinstance(row, str) for row in rows)
    about = "".join(f"<channel><label>{c}</label><unit>{unit}</unit></channel>" for c in channels)
    header = (
        f"<info><name>{name}</name><type>{kind}</type><nominal_srate>{rate}</nominal_srate>"
        f"<channel_count>{len(channels)}</channel_count><desc><channels>{about}</channels></desc>"
        f"<channel_format>{'string' if text else 'double64'}</channel_format></info>"
    )
    samples = b"".join(
        struct.pack("<Bd", 8, time - offset)
        + (bytes([1, len(row)]) + row.encode() if text else np.asarray(row, "<f8").tobytes())
        for time, row in zip(times, rows, strict=True)
    )
    parts = [chunk(2, key + header.encode())]
    parts += [chunk(3, key + struct.pack("<BI", 4, len(rows)) + samples)] * bool(len(rows))
    parts += [chunk(4, key + struct.pack("<dd", t - offset, offset)) for t in (95, 100, 105, 110)]
    return b"".join(parts) + chunk(6, key + b"<info></info>")


def write(path, *streams):
    path.write_bytes(b"XDF:" + chunk(1, b"<info><version>1.0</version></info>") + b"".join(streams))
    return path


TIMES = 100 + np.arange(4000) / 500
EMG = np.random.default_rng(0).normal(size=(4000, 2))
EMG[2000:, 0] *= 8


def session(path, emg=EMG, channels=("a", "b"), unit="mV"):
    force = np.arange(800.0).reshape(400, 2)
    return write(
        path,
        stream("Plate", "Force", 50, 100.5 + np.arange(400) / 50, force, ("Fx", "Fy"), "N", 30),
        stream("Amp", "EMG", 500, TIMES, emg, channels, unit, offset=-7),
        stream("Cues", "Markers", 10, [99.5, 104], ["rest", "grip"], offset=2),
        stream("Idle", "EMG", 100, [], []),
    )


def test_streams_share_the_signals_clock(tmp_path):
    streams = read(session(tmp_path / "s.xdf")).streams
    assert list(streams) == ["emg", "Plate", "Cues"]
    assert streams["emg"].spec.unit == "mV"
    np.testing.assert_array_equal(streams["emg"].read().data, EMG)
    np.testing.assert_allclose(streams["emg"].read().times, TIMES - 100, atol=1e-4)
    np.testing.assert_allclose(streams["Plate"].read().times[:2], [0.5, 0.52], atol=1e-4)
    np.testing.assert_allclose(streams["Cues"].read().times, [-0.5, 4], atol=1e-4)


def test_choices_reach_across_streams(tmp_path):
    path = session(tmp_path / "s.xdf")
    streams = read(path, labels="Cues", targets={"all": ["Plate"], "y": ["Fy"]}).streams
    assert list(streams["label"].read().data) == ["rest", "grip"]
    assert streams["all"].spec.channels == ("Fx", "Fy")
    assert streams["y"].read().data[:2].tolist() == [[1], [3]]
    assert read(path, stream="plate").streams["emg"].spec.unit == "N"
    assert read(path, channels=["Fy"]).streams["emg"].spec.rate == 50
    assert Replay(str(path), stream="Plate", channels=[2]).open()["Plate"].spec.channels == ("Fy",)
    assert "Cues" in Replay(str(path), stream="Cues").open()
    with pytest.raises(FlowemgError, match="--stream one of: Amp, Plate"):
        read(path, stream="Cues")


def test_two_likely_signals_name_the_option(tmp_path):
    path = write(tmp_path / "s.xdf", *(stream(n, "EMG", 500, TIMES, EMG[:, :1]) for n in "LR"))
    with pytest.warns(FlowemgWarning, match="--stream"):
        assert list(read(path).streams) == ["emg", "R"]


def test_jitter_is_no_loss_but_a_dropout_is(tmp_path):
    true = np.delete(100 + np.arange(4000) / 480, np.s_[2000:2100])
    stamps = true + np.random.default_rng(1).uniform(-0.003, 0.003, len(true))
    path = write(tmp_path / "s.xdf", stream("Amp", "EMG", 500, stamps, EMG[:3900], ("t", "label")))
    with pytest.warns(FlowemgWarning, match="timestamps give 480 Hz, not 500 Hz"):
        emg = read(path).streams["emg"]
    assert (emg.spec.rate, emg.spec.channels) == (500, ("t", "label"))
    times = emg.read().times
    np.testing.assert_allclose(times + stamps[0], true, atol=5e-4)
    assert np.flatnonzero(np.diff(times) > 1.5 / 500).tolist() == [1999]


def test_a_real_clock_reset_is_the_only_gap(data):
    if not (path := data.parent / "formats/xdf/clock_resets.xdf").exists():
        pytest.skip("needs the sample recordings")
    with pytest.warns(FlowemgWarning, match="93 Hz"):
        steps = np.diff(read(path).streams["emg"].read().times)
    assert steps[steps > 0.015].tolist() == [pytest.approx(273.56, abs=0.1)]


@pytest.mark.parametrize("size", [4, 30, 200, 2000])
def test_a_file_cut_before_any_whole_chunk_is_refused(tmp_path, size):
    path = session(tmp_path / "s.xdf")
    path.write_bytes(path.read_bytes()[:size])
    with pytest.raises(FlowemgError, match=r"s\.xdf.*cut off"):
        read(path)


def test_a_typed_dataset_trains_a_model_that_runs_on_other_units_and_orders(tmp_path):
    (folder := tmp_path / "données brutes" / "trials").mkdir(parents=True)
    session(folder / "Zoé 1.xdf")
    (folder / ".DS_Store").touch()
    (folder / "notes.xdf").touch()
    typed = 'files = "données brutes\\trials\\{subject} {n}.xdf"\r\nrate = "0.5 khz"\r\n'
    (tmp_path / "set.toml").write_text(typed, "utf-16", newline="")
    with pytest.warns(FlowemgWarning, match="matches 1 .* passes over 1: notes.xdf"):
        dataset = load_dataset(tmp_path / "set.toml")
    graph = Input() >> Window("0.25 s", hop="50ms") >> Features(["mav"]) >> Lda()
    model = flowemg.train(flowemg.Graph(graph), dataset)
    decided = []
    for unit, factor in (("mV", 1), ("µV", 1e3), ("V", 1e-3)):
        path = session(tmp_path / "new.xdf", EMG[:, ::-1] * factor, ("b", "a"), unit)
        list(flowemg.Run(model, path, fast=True, out=tmp_path / "out.csv"))
        decided.append((tmp_path / "out.csv").read_text())
    assert decided[0] == decided[1] == decided[2]
    assert "rest" in decided[0].splitlines()[1]
    assert "grip" in decided[0].splitlines()[-1]


def test_a_plug_in_adds_a_format_and_a_broken_one_is_left_out(tmp_path, monkeypatch):
    contents = Contents([Table.of(EMG, [Column("a"), Column("b")], 250, plain=True)])
    form = Format("Acme", (), lambda start: start.startswith(b"ACME"), lambda *_: contents)
    entries = [SimpleNamespace(name="x", value="x:y", load=lambda f=f: f) for f in (None, form)]
    monkeypatch.setattr(formats, "entry_points", lambda group: entries)
    monkeypatch.setattr(formats, "plugged_in", formats.plugged_in.__wrapped__)
    (tmp_path / "a").write_text("ACME")
    with pytest.warns(FlowemgWarning, match="left out"):
        assert read(tmp_path / "a").streams["emg"].spec.rate == 250


def test_a_graph_saved_by_notepad_runs_on_the_chosen_stream(tmp_path, capsys):
    graph = flowemg.Graph(Input() >> Highpass("5 Hz")).to_toml().replace("5 Hz", "5hz")
    (tmp_path / "g.toml").write_text(graph, "utf-8-sig", newline="\r\n")
    source = session(tmp_path / "s.xdf")
    with pytest.raises(SystemExit):
        main(["run", f"{tmp_path}/g.toml", f"--source={source}", "--stream=Plate", "--fast"])
    assert "400 samples, 0 lost" in capsys.readouterr().out
