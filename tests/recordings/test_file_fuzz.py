"""Whatever is done to a file that we parse ourselves, it is read or gets a FlowemgError."""

import io
import json
import shutil
from pathlib import Path

import edfio
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from flowemg import FlowemgError, read

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

EMG = np.random.default_rng(0).normal(size=(40, 2)).round(3)
WORDS = ["", "0", "-1", "0.5", "1e308", "1e-320", "nan", "inf", "99999999", "x", "²", "12:00:01.5"]
MARKS = [*',;\t|"#\n\r ', "time", "index", "label", "(ms)", "fs=", "31/02/2024 "]
JUNK = st.sampled_from(WORDS + MARKS)


def assert_read_or_refused(path):
    try:
        recording = read(path, default_rate=100)
        for stream in (*recording.streams.values(), *recording.outputs.values()):
            rows = stream.read()
            assert np.isfinite(rows.times).all()
            assert stream.spec.form == "labels" or rows.data.shape[1] == len(stream.spec.channels)
        list(recording.cycles() if recording.cycles else ())
    except FlowemgError as error:
        assert str(error).startswith(str(path))


@settings(max_examples=120)
@given(pieces=st.lists(JUNK, max_size=40))
def test_any_text(tmp_path, pieces):
    (tmp_path / "a.csv").write_text("".join(pieces) + "\n1,2\n3,4\n" * (len(pieces) % 2), "utf-8")
    assert_read_or_refused(tmp_path / "a.csv")


@settings(max_examples=120)
@given(
    first=st.sampled_from(["time", "index", "clock", ""]),
    edits=st.lists(st.tuples(st.integers(0, 40), st.integers(0, 3), JUNK), max_size=4),
)
def test_a_table_with_altered_cells(tmp_path, first, edits):
    form = {"index": "{}", "clock": "10:00:00.{:02}"}.get(first, "0.{:02}")
    rows = [[first, "a", "force", "label"]]
    rows += [[form.format(n), a, "" if n % 4 else b, n // 20] for n, (a, b) in enumerate(EMG)]
    for row, column, junk in edits:
        rows[row][column] = junk
    (tmp_path / "a.csv").write_text("".join(",".join(map(str, r)) + "\n" for r in rows), "utf-8")
    assert_read_or_refused(tmp_path / "a.csv")


@settings(max_examples=100)
@given(edits=st.lists(st.tuples(st.integers(0, 127), st.sampled_from(WORDS)), max_size=4))
def test_an_edf_header_with_altered_fields(tmp_path, edits):
    signals = [edfio.EdfSignal(column, 10) for column in EMG.T]
    edfio.Edf(signals, annotations=[edfio.EdfAnnotation(1, 1, "go")]).write(file := io.BytesIO())
    content = bytearray(file.getvalue())
    numbers = [184, 236, 244, *range(568, 664, 8), *range(904, 928, 8)]
    for field, word in edits:
        at = numbers[field % len(numbers)]
        content[at : at + 8] = word.encode()[:8].ljust(8)
    (tmp_path / "a.edf").write_bytes(content)
    assert_read_or_refused(tmp_path / "a.edf")


@settings(max_examples=120)
@given(edits=st.lists(st.tuples(st.integers(0, 10_000), st.integers(0, 255)), max_size=4))
def test_a_matlab_file_with_altered_bytes(tmp_path, edits):
    about = {"fs": 100, "names": np.array(["a", "bb"], object), "unit": "mV"}
    savemat(file := io.BytesIO(), {"emg": EMG[:3], "info": about})
    content = bytearray(file.getvalue())
    for at, byte in edits:
        content[124 + at % (len(content) - 124)] = byte
    (tmp_path / "a.mat").write_bytes(content)
    assert_read_or_refused(tmp_path / "a.mat")


def places(tree):
    for key in tree if isinstance(tree, dict) else range(len(tree)):
        yield tree, key
        if isinstance(tree[key], dict | list):
            yield from places(tree[key])


@settings(max_examples=100)
@given(
    place=st.integers(0, 99),
    value=st.sampled_from([None, 0, -1, True, 10**400, np.nan, np.inf, "x", [], {}, [[]], [0]]),
)
def test_a_recording_with_an_altered_manifest(tmp_path, place, value):
    shutil.copytree(Path(__file__).parents[1] / "format1/recording", tmp_path, dirs_exist_ok=True)
    manifest = json.loads((tmp_path / "recording.json").read_text())
    every = list(places(manifest))
    tree, key = every[place % len(every)]
    tree[key] = value
    (tmp_path / "recording.json").write_text(json.dumps(manifest))
    assert_read_or_refused(tmp_path)
