import numpy as np
import pandas as pd
import pyarrow.csv
import pyarrow.parquet
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from flowemg import Chunk, FlowemgError, OutputWriter, Spec, read
from flowemg.recordings import output

LABELS, FORCE = Spec(32, classes=("rest", "open")), Spec(32, ("x", "y"), "N")
TIMES = 0.25 + np.arange(3000) / 32
VALUES = np.random.default_rng(0).normal(size=(3000, 2))
NAMES = np.repeat(np.array(["rest", "=1+1", "-1", 'a,"b"', "@x"], object), 600)


def load(path):
    return (
        pyarrow.csv.read_csv(path).to_pandas() if path.suffix == ".csv" else pd.read_parquet(path)
    )


@pytest.mark.parametrize("suffix", [".csv", ".parquet"])
def test_round_trip_when_one_output_trails(tmp_path, suffix):
    path = tmp_path / f"out{suffix}"
    with OutputWriter(path, {"gesture": LABELS, "f": FORCE}, {"gesture": 0, "f": 0}) as writer:
        for row in range(0, 3003, 3):
            late = slice(max(row - 3, 0), row)
            labels = Chunk(NAMES, TIMES)[row : row + 3]
            writer.write({"gesture": labels, "f": Chunk(VALUES, TIMES)[late]})
    frame = load(path)
    assert list(frame) == ["time", "gesture", "f.x", "f.y"]
    assert_array_equal(frame[["time", "f.x", "f.y"]], np.c_[TIMES, VALUES])
    shown = ["rest", "'=1+1", "-1", 'a,"b"', "'@x"] if suffix == ".csv" else list(NAMES[::600])
    assert list(frame.gesture[::600]) == shown
    streams = read(path).streams
    assert streams["emg"].spec.rate == 32
    assert_array_equal(streams["emg"].read().data, VALUES)
    assert_array_equal(streams["label"].read().data, NAMES[::600])


@pytest.mark.parametrize("suffix", [".csv", ".parquet"])
def test_a_file_for_each_clock(tmp_path, suffix):
    specs = {"grip": LABELS, "=f": Spec(100, ("x",))}
    with OutputWriter(tmp_path / f"o{suffix}", specs, {"grip": 0, "=f": 1}) as writer:
        writer.write({"grip": Chunk(NAMES, TIMES)})
    assert [path.name for path in writer.paths] == [f"o{suffix}", f"o.=f{suffix}"]
    empty = load(writer.paths[1])
    assert (list(empty), len(empty)) == (["time", "'=f" if suffix == ".csv" else "=f"], 0)
    assert_allclose(read(writer.paths[0]).streams["label"].read().times, TIMES[::600] - 0.25)


def test_a_failed_run_keeps_the_old_file(tmp_path):
    (path := tmp_path / "out.csv").write_text("old")
    with pytest.raises(OSError, match="device"), OutputWriter(path, {"f": FORCE}, {"f": 0}) as out:
        out.write({"f": Chunk(VALUES, TIMES)})
        raise OSError("device")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_a_full_disk_is_reported(tmp_path, monkeypatch):
    def fail(self, results):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(output._File, "add", fail)
    writer = OutputWriter(tmp_path / "out.parquet", {"f": FORCE}, {"f": 0})
    with pytest.raises(FlowemgError, match="No space"), writer:
        writer.write({"f": Chunk(VALUES, TIMES)})
    assert not list(tmp_path.iterdir())


def test_no_file_is_replaced_until_all_are_whole(tmp_path, monkeypatch):
    close = pyarrow.parquet.ParquetWriter.close

    def fail_on_the_first(writer):
        was_open = writer.is_open
        close(writer)
        if was_open and "a.x" in writer.schema.names:
            raise OSError(28, "No space left on device")

    monkeypatch.setattr(pyarrow.parquet.ParquetWriter, "close", fail_on_the_first)
    writer = OutputWriter(tmp_path / "out.parquet", {"a": FORCE, "b": FORCE}, {"a": 0, "b": 1})
    for path in writer.paths:
        path.write_bytes(b"old")
    with pytest.raises(FlowemgError, match=r"out\.parquet: cannot write"), writer:
        pass
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"old"] * 2


@pytest.mark.parametrize(
    ("name", "spec", "message"),
    [
        ("out.xlsx", FORCE, ".csv or .parquet"),
        ("none/out.csv", FORCE, "cannot write"),
        ("out.csv", FORCE.replace(window=8), "features node"),
    ],
)
def test_refused_before_the_run(tmp_path, name, spec, message):
    with pytest.raises(FlowemgError, match=message):
        OutputWriter(tmp_path / name, {"f": spec}, {"f": 0}).__enter__()
