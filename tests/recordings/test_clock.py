import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from flowemg import FlowemgError, FlowemgWarning, read

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def stamped(tmp_path):
    def open_(stamps, name="time", **options):
        pd.DataFrame({name: stamps, "a": 0.5}).to_parquet(tmp_path / "a.parquet")
        return read(tmp_path / "a.parquet", **options).streams["emg"]

    return open_


def roughened(rows, rate, how):
    noise = np.random.default_rng(1)
    return {
        "exact": rows / rate,
        "4 digits": (rows / rate).round(4),
        "milliseconds": (rows / rate).round(3),
        "centiseconds": (rows / rate).round(2),
        "epoch": 1.7e9 + rows / rate,
        "jitter": (rows + noise.uniform(-0.45, 0.45, len(rows))) / rate,
        "normal jitter": (rows + noise.normal(0, 0.2, len(rows))) / rate,
        "packets": rows // 10 * 10 / rate,
        "stall": np.where((rows >= 700) & (rows < 730), 730, rows) / rate,
    }[how]


ROUGH = [
    "exact",
    "4 digits",
    "milliseconds",
    "epoch",
    "jitter",
    "normal jitter",
    "packets",
    "stall",
]


@pytest.mark.parametrize("how", [*ROUGH, "centiseconds"])
@pytest.mark.parametrize("rate", [200, 512, 800, 960, 1000, 2000, 2048])
def test_rough_stamps_are_not_loss(stamped, rate, how):
    rows = np.arange(6000)
    stream = stamped(roughened(rows, rate, how))
    assert stream.spec.rate == rate
    assert_array_equal(stream.read().times, rows / rate)


@pytest.mark.parametrize("how", ROUGH)
@pytest.mark.parametrize("rate", [200, 1000, 2048])
def test_dropouts_stay_visible(stamped, rate, how):
    rows = np.r_[0:2000, 2020:4000, 4500:7000]
    stream = stamped(roughened(rows, rate, how))
    assert stream.spec.rate == rate
    assert_allclose(np.diff(stream.read().times) * rate, np.diff(rows), atol=0.01)


@pytest.mark.parametrize("how", ["exact", "4 digits"])
@pytest.mark.parametrize("rate", [1000, 2048])
def test_single_losses_over_many_blocks(stamped, rate, how):
    rows = np.flatnonzero(np.random.default_rng(0).random(150_000) > 0.05)
    assert_array_equal(stamped(roughened(rows, rate, how)).read().times, rows / rate)


@pytest.mark.parametrize(("name", "scale"), [("t_ms", 1e3), ("Time (µs)", 1e6), ("Zeit [s]", 1)])
def test_stated_units(stamped, name, scale):
    assert stamped(np.arange(99) / 1925.926 * scale, name).spec.rate == pytest.approx(1925.926)


def test_a_guessed_unit_is_said(stamped):
    with pytest.warns(FlowemgWarning, match="in ms, which gives 2000 Hz"):
        stamped(np.arange(99) / 2)


def test_who_decides_the_rate(stamped):
    stamps = np.arange(99) / 2048
    assert stamped(stamps, default_rate=1000).spec.rate == 2048
    with pytest.warns(FlowemgWarning, match="2048 Hz.*2000 Hz is used"):
        assert stamped(stamps, rate="2 kHz").spec.rate == 2000
    with pytest.warns(FlowemgWarning, match="the model's, 1000 Hz"):
        assert stamped(stamps, "b", default_rate=1000).spec.rate == 1000
    with pytest.raises(FlowemgError, match="--rate"):
        stamped(stamps, "b")


def test_time_that_starts_again(stamped):
    stamps = np.r_[0:50, 0:50] / 100
    with pytest.raises(FlowemgError, match=r"goes back.*row 51.*--rate"):
        stamped(stamps)
    with pytest.warns(FlowemgWarning, match="not used"):
        assert_array_equal(stamped(stamps, rate=100).read().times, np.arange(100) / 100)
