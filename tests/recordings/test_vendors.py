"""Vendors' text exports, written here in other shapes than any one sample has."""

import json
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import flowemg
from flowemg import FlowemgError

ROWS = 60
VALUES = np.random.default_rng(0).normal(size=(ROWS, 16)).round(4)
COUNTS = np.random.default_rng(1).integers(-128, 128, (ROWS, 8))
JUNK = st.sampled_from(
    ["", "0", "-1", "1e308", "1e-320", "nan", "inf", "9" * 30, '"', "\n", "x", "²"]
)


def emgworks():
    channels = [("ACC X 3", 250, "g", 15), ("EMG 3", 1000, "V", ROWS), ("EMG 7", 1000, "V", ROWS)]
    head = [
        [
            f"Label: Sensor: {name} Sampling frequency: {rate:e} Number of points: {count} "
            f"start: 0.000000e+000 Unit: {unit} Domain Unit: s"
        ]
        for name, rate, unit, count in channels
    ]
    names = [cell for name, *_ in channels for cell in ("X[s]", f"Sensor: {name}")]
    rows = [
        [*([n / 250, v[2]] if n < 15 else ["", ""]), n / 1000, v[0], n / 1000, v[1]]
        for n, v in enumerate(VALUES)
    ]
    return [*head, [], names, *rows]


def discover():
    rows = [
        [n / 1000, v[0], *([n / 250, v[2]] if n < 15 else ["", ""]), n / 1000, v[1]]
        for n, v in enumerate(VALUES)
    ]
    rows[0] += ["", "General", "E1", "lift", 0.02]
    emg = ["EMG 1 Time Series (s)", "EMG 1 (mV)"]
    return [
        ["Application:", "Trigno Discover (2.1.0.7)"],
        ["Collection Length (seconds):", 0.06],
        ["Biceps (111)", "", "", "", "Triceps (222)"],
        ["sensor mode: 65", "", "", "", "sensor mode: 40"],
        [*emg, "ACC X Time Series (s)", "ACC X (G)", *emg],
        ["", "1000 Hz", "", "250 Hz", "", "1000 Hz"],
        ["", "0.001 s", "", "0.004 s", "", "0.001 s", "", "Type", "Name", "Label", "Time (s)"],
        *rows,
    ]


def noraxon():
    return [
        ["type", "begin_time", "frequency", "count"],
        ["record", 0.0, 1000.0, ROWS],
        [],
        ["time", "Activity", "Marker", "Soléus (µV)", "TIB.ANT. (µV)"],
        *([n / 1000, "", "lift" * (n == 20), *v[:2]] for n, v in enumerate(VALUES)),
    ]


def vicon():
    events = [["Events"], [100], ["Subject", "Context", "Name", "Time (s)", "Description"]]
    points = [["Trajectories"], [100], ["", "", "S:TOE"], ["Frame", "Sub Frame", "X", "Y", "Z"]]
    devices = [["Devices"], [1000], ["", "", "EMG"], ["Frame", "Sub Frame", "a", "b"]]
    return [
        *events,
        ["S", "General", "lift", 1.02, "A note"],
        [],
        *devices,
        ["", "", "V", "V"],
        *([101 + n // 10, n % 10, *v[:2]] for n, v in enumerate(VALUES)),
        [],
        *points,
        ["", "", "mm", "mm", "mm"],
        *([101 + n, 0, *v[2:5]] for n, v in enumerate(VALUES[:6])),
    ]


def openbci(count=16, index=range(230, 230 + ROWS)):
    names = ["Sample Index", *(f"EXG Channel {n}" for n in range(count)), "Accel Channel 0"]
    return [
        ["%OpenBCI Raw EXG Data"],
        [f"%Number of channels = {count}"],
        ["%Sample Rate = 1000 Hz"],
        [*names, "Timestamp", "Marker Channel", "Timestamp (Formatted)"],
        *(
            [i % 256, *v[:count], 0.5, 1.7e9, 3.0 * (n == 20), "12:00:53.329"]
            for n, (i, v) in enumerate(zip(index, VALUES, strict=True))
        ),
    ]


def old_openbci(count=8):
    rows = ([n, *v[:count], 0.0, 0.0, 1.0, "11:02:46.251"] for n, v in enumerate(VALUES))
    return [["%OpenBCI Raw EEG Data"], ["%Sample Rate = 1000.0 Hz"], *rows]


def opensignals():
    def device(position, sensors):
        labels = [f"CH{n + 1}" for n in range(len(sensors))]
        facts = {"position": position, "sampling rate": 1000, "sensor": sensors, "label": labels}
        return facts | {"column": ["nSeq", "DI", *labels]}

    header = json.dumps({"b": device(1, ["EMG"]), "a": device(0, ["EMG", "ECG"])})
    rows = ([n, 0, *v[:2], n, 0, v[2]] for n, v in enumerate(VALUES))
    return [["# OpenSignals Text File Format"], [f"# {header}"], ["# EndOfHeader"], *rows]


def write(path, rows, separator=",", decimal=".", encoding="utf-8", end="\n"):
    def text(cell):
        return cell if isinstance(cell, str) else str(cell).replace(".", decimal)

    path.write_bytes("".join(separator.join(map(text, r)) + end for r in rows).encode(encoding))
    return path


EXPORTS = {emgworks: 2, discover: 2, noraxon: 2, vicon: 2, openbci: 16, old_openbci: 8}
EXPORTS[opensignals] = 3
DIALECTS = [(), (", ",), (";", ",", "cp1252", ";;\r\n"), ("\t", ",", "utf-16", "\r")]


@pytest.mark.parametrize("dialect", DIALECTS)
@pytest.mark.parametrize("export", EXPORTS)
def test_an_export_gives_its_samples_however_it_was_saved(tmp_path, export, dialect):
    emg = flowemg.read(write(tmp_path / "a.dat", export(), *dialect)).streams["emg"]
    assert emg.spec.rate == 1000
    assert_array_equal(emg.read().data, VALUES[:, : EXPORTS[export]])


@pytest.mark.parametrize("export", [emgworks, discover])
def test_slow_columns_end_early_without_missing_samples(tmp_path, export):
    slow = flowemg.read(write(tmp_path / "a.csv", export())).streams["sensors_250hz"]
    assert slow.spec.rate == 250
    assert_array_equal(slow.read().data, VALUES[:15, 2:3])


@pytest.mark.parametrize(
    ("export", "stream", "name"),
    [
        (discover, "markers", "lift"),
        (noraxon, "markers", "lift"),
        (vicon, "events", "lift"),
        (openbci, "markers", "3"),
    ],
)
def test_a_marker_falls_on_its_sample(tmp_path, export, stream, name):
    streams = flowemg.read(write(tmp_path / "a.csv", export())).streams
    found = streams[stream].read()
    assert list(found.data) == [name]
    assert_allclose(found.times, streams["emg"].read().times[20])


def test_other_vicon_blocks_are_streams_too(tmp_path):
    points = flowemg.read(write(tmp_path / "a.csv", vicon())).streams["trajectories"]
    assert (points.spec.rate, points.spec.unit) == (100, "mm")
    assert_array_equal(points.read().data, VALUES[:6, 2:5])


@pytest.mark.parametrize("count", [4, 8, 16])
@pytest.mark.parametrize("export", [openbci, old_openbci])
def test_every_openbci_board(tmp_path, export, count):
    emg = flowemg.read(write(tmp_path / "a.txt", export(count))).streams["emg"]
    assert_array_equal(emg.read().data, VALUES[:, :count])


def test_lost_packets_are_a_gap_though_the_counter_wraps(tmp_path):
    index = np.r_[210:250, 260:280]
    emg = flowemg.read(write(tmp_path / "a.txt", openbci(8, index))).streams["emg"]
    assert_allclose(emg.read().times, (index - 210) / 1000)


def test_sensors_can_be_picked_by_kind(tmp_path):
    emg = flowemg.read(write(tmp_path / "a.txt", opensignals()), channels=["*EMG*"]).streams["emg"]
    assert_array_equal(emg.read().data, VALUES[:, [0, 2]])


def test_myo_stamps_give_no_rate(tmp_path):
    rows = ([1460008024014526 + n // 2 * 9000, *row] for n, row in enumerate(COUNTS))
    path = write(tmp_path / "a.csv", [["timestamp", *(f"emg{n}" for n in range(1, 9))], *rows])
    with pytest.raises(FlowemgError, match="--rate"):
        flowemg.read(path)
    assert_array_equal(flowemg.read(path, rate=200).streams["emg"].read().data, COUNTS)


def test_fewer_samples_than_stated_are_reported(tmp_path):
    with pytest.warns(UserWarning, match="50 of the 60 samples"):
        flowemg.read(write(tmp_path / "a.csv", noraxon()[:-10])).streams["emg"].read()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("export", EXPORTS)
def test_a_file_cut_anywhere_is_refused_or_gives_its_first_samples(tmp_path, export):
    path = write(tmp_path / "a.csv", export())
    whole, opened = path.read_bytes(), 0
    for size in range(5, len(whole) // 2, 11):
        path.write_bytes(whole[:size])
        with suppress(FlowemgError):
            data = flowemg.read(path).streams["emg"].read().data[:-1]
            opened += 1
            if len(data):
                assert_array_equal(data, VALUES[: len(data), : EXPORTS[export]])
    assert opened


@pytest.mark.filterwarnings("error::RuntimeWarning")
@settings(max_examples=25)
@pytest.mark.parametrize("export", EXPORTS)
@given(edits=st.lists(st.tuples(st.integers(0, 12), st.integers(0, 20), JUNK), max_size=3))
def test_an_altered_export_is_read_or_refused(tmp_path, export, edits):
    rows = export()
    for row, column, junk in edits:
        at = column % (len(rows[row]) or 1)
        rows[row][at : at + 1] = [junk]
    try:
        streams = flowemg.read(write(tmp_path / "a.csv", rows)).streams
        assert all(np.isfinite(stream.read().times).all() for stream in streams.values())
    except FlowemgError as error:
        assert "a.csv" in str(error)
