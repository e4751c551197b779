import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from flowemg import FlowemgError, Graph
from flowemg.nodes import Input, Quality
from flowemg.runtime.signal_health import assess

FAULTS = ["good", "flat", "clipped", "mains hum", "noisy", "noisy", "good", "good", "good"]


def faulty(rate, seed=0, mains=50):
    random, time = np.random.default_rng(seed), np.arange(rate) / rate
    band = signal.butter(2, [20, min(250, 0.48 * rate)], "bandpass", fs=rate, output="sos")
    samples = signal.sosfilt(band, random.normal(size=(rate, len(FAULTS))), axis=0)
    samples /= samples.std(axis=0)
    samples[:, 1] = 0.3
    samples[:, 2] = samples[:, 2].clip(-1.2, 1.2)
    samples[:, 3] += 4 * np.sin(2 * np.pi * mains * time)
    samples[:, 4] = 40 * random.normal(size=rate)
    samples[:, 5] += 20 * np.sin(2 * np.pi * 2 * time)
    return samples


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.integers(200, 4000),
    st.integers(0, 99),
    st.sampled_from([49.8, 50, 60, 60.2]),
    st.sampled_from([1e-6, 1, 1e4]),
    st.sampled_from([0, 512]),
)
def test_each_fault_is_named_at_any_rate_unit_and_offset(rate, seed, mains, unit, offset):
    assert assess(unit * (faulty(rate, seed, mains) + offset), rate) == FAULTS


def test_a_quiet_signal_of_few_counts_is_good_and_no_signal_is_flat():
    counts = np.random.default_rng(0).integers(-1, 2, (200, 4))
    assert assess(counts, 200) == ["good"] * 4
    assert assess(np.full((200, 2), np.nan), 200) == ["flat"] * 2


def test_the_node_gives_words_and_codes():
    graph = Graph(Input() >> Quality(), outputs=["quality", "quality.codes"])
    samples = faulty(1000)
    samples = np.vstack([samples[:, [0, 1, 3]], samples[:, 6:]])
    out = graph.runner(1000, 3).push(samples)
    assert list(out["quality"].data) == ["ch2 flat, ch3 mains hum", "good"]
    assert out["quality.codes"].data.tolist() == [[0, 1, 3], [0, 0, 0]]


def test_too_little_signal_is_refused():
    with pytest.raises(FlowemgError, match="length=500ms"):
        Graph(Input() >> Quality("100 ms")).runner(1000, 2)
    with pytest.raises(FlowemgError, match="time, channel"):
        assess(np.zeros(200), 200)


def test_real_myo_is_good_and_real_hum_is_found(data):
    files = sorted((data / "myo-armband").rglob("*.dat"))[::23]
    words = [w for f in files for w in assess(np.fromfile(f, "<i2").reshape(-1, 8)[200:400], 200)]
    assert words.count("good") > 0.98 * len(words)
    files = sorted((data / "contraction-intensity").glob("*/*_20P_C1_R1.csv"))
    hums = ["mains hum" in assess(np.loadtxt(f, delimiter=",")[:1000], 1000) for f in files]
    assert sum(hums) > len(hums) / 2
