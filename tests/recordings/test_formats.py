import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from flowemg import FlowemgError, FlowemgWarning, read
from flowemg.recordings import table

DATA = np.random.default_rng(0).integers(-128, 128, (600, 3))


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(table, "BLOCK_VALUES", 500)


def npy(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


def parquet():
    return pd.DataFrame(DATA, columns=list("abc")).to_parquet()


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (npy(DATA), {}),
        (npy(np.asfortranarray(DATA, ">f4")), {}),
        (npy(np.rec.fromarrays(DATA.T, names="a,b,c")), {}),
        (parquet(), {}),
        (DATA.astype("<i2").tobytes(), {"dtype": "int16", "channels": 3}),
        (DATA.astype(">i4").tobytes(), {"dtype": ">i4", "columns": ["a", "b", "c"]}),
    ],
    ids=["npy", "fortran", "records", "parquet", "raw", "big-endian"],
)
def test_content_decides_and_pieces_join_up(tmp_path, content, options):
    (path := tmp_path / "a.dat").write_bytes(content)
    stream = read(path, rate=200, **options).streams["emg"]
    chunks = list(stream.chunks())
    assert len(chunks) == 4
    assert all(c.data.dtype == np.float64 and c.data.flags.c_contiguous for c in chunks)
    assert_array_equal(stream.read().data, DATA)
    assert_array_equal(stream.read().times, np.arange(600) / 200)


def test_channels_first(tmp_path):
    np.save(tmp_path / "a.npy", DATA.T.copy())
    with pytest.warns(FlowemgWarning, match=r"\(channel, time\)"):
        assert_array_equal(read(tmp_path / "a.npy", rate=200).streams["emg"].read().data, DATA)


@pytest.mark.parametrize(
    ("name", "content", "options", "message"),
    [
        ("a.csv", b"", {}, "empty"),
        ("a.csv", b"a,b\n", {}, "no rows"),
        ("a.csv", b"\n\n", {}, "no rows"),
        ("a.csv", bytes(range(256)), {}, "named like a text file"),
        ("a.csv", b"MATLAB 5.0 MAT-file", {"dtype": "int8", "channels": 1}, "MATLAB"),
        ("a.npy", bytes(64), {}, "named like a NPY"),
        ("a.npy", npy(DATA)[:-8], {}, "cut off"),
        ("a.npy", npy(DATA)[:30], {}, "cut off"),
        ("a.npy", npy(DATA[:0]), {}, "no samples"),
        ("a.npy", npy(np.array([{}])), {}, "pickled"),
        ("a.npy", npy(np.zeros((2, 2, 2))), {}, "shape"),
        ("a.parquet", parquet()[:-20], {}, "cut off"),
        ("a.dat", bytes(64), {}, "--dtype int16 --channels"),
        ("a.dat", bytes(63), {"dtype": "int16", "channels": 8}, "cut off"),
        ("a.dat", bytes(64), {"dtype": "object", "channels": 8}, "not a sample type"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_files_get_one_line(tmp_path, name, content, options, message):
    (path := tmp_path / name).write_bytes(content)
    with pytest.raises(FlowemgError, match=message) as caught:
        read(path, rate=200, **options)
    assert str(caught.value).startswith(f"{path}: ")
    assert "\n" not in str(caught.value)


def test_missing_file_and_folder(tmp_path):
    with pytest.raises(FlowemgError, match="Check the path"):
        read(tmp_path / "none.csv")
    with pytest.raises(FlowemgError, match="folder"):
        read(tmp_path)
