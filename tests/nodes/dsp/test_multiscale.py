"""MultiscaleEnvelope against their definition."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flowemg import FlowemgError, Graph
from flowemg.nodes import Input, MultiscaleEnvelope

RATE = 500


def run(node, samples):
    graph = Graph(Input() >> node)
    return graph.runner(rate=RATE, channels=samples.shape[1]).push(samples)["multiscale_envelope"]


def level(samples, end, constant):
    ages = np.arange(end, -1, -1) / RATE
    return np.average(np.abs(samples[: end + 1]) ** 0.5, axis=0, weights=np.exp(-ages / constant))


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.integers(1, 40), st.integers(1, 5))
def test_rows_equal_weighted_means_of_the_samples_so_far(seed, hop, channels):
    samples = np.random.default_rng(seed).normal(size=(150, channels))
    ours = run(MultiscaleEnvelope(hop, ["20 ms", "1 s"], shares=["100 ms"]), samples)
    ends = np.arange(hop - 1, len(samples), hop)
    np.testing.assert_allclose(ours.times, ends / RATE)
    for row, end in zip(ours.data, ends, strict=True):
        power = level(samples, end, 0.1) ** 2
        expected = level(samples, end, 0.02), level(samples, end, 1), power / power.mean()
        np.testing.assert_allclose(row, np.concatenate(expected))


@pytest.mark.filterwarnings("ignore:.*flat")
def test_silence_has_no_level_and_equal_shares():
    rows = run(MultiscaleEnvelope(10, ["20 ms"], ["20 ms"]), np.zeros((50, 2))).data
    np.testing.assert_allclose(rows, np.tile([0, 0, 1, 1], (5, 1)), atol=1e-50)


@pytest.mark.parametrize("levels", [[], ["0 ms"], ["20 ms", 10]])
def test_useless_time_constants_are_refused(levels):
    with pytest.raises(FlowemgError, match=r"--set multiscale_envelope\.levels="):
        run(MultiscaleEnvelope(10, levels), np.ones((50, 2)))
