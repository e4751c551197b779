import tracemalloc
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view

from flowemg import Chunk, Spec
from flowemg.nodes import Window


def ready(node, channels):
    node.setup(Spec.of(1000, channels))
    node.reset()
    return node


@settings(max_examples=150, deadline=None, derandomize=True)
@given(st.integers(1, 90), st.integers(1, 700), st.lists(st.integers(1, 400), min_size=1))
def test_views_stay_equal_to_numpy_windows(length, hop, sizes):
    whole = Chunk(np.arange(6000.0).reshape(-1, 3), np.arange(2000.0))
    node, cuts = ready(Window(length, hop), 3), np.cumsum([0, *sizes, 2000])
    pieces = [whole[a:b] for a, b in pairwise(cuts) if a < 2000]
    out = [chunk for piece in pieces if (chunk := node.process(piece))]
    node.reset()
    node.process(Chunk(-whole.data, whole.times))
    expected = sliding_window_view(whole.data, length, axis=0)[::hop].transpose(0, 2, 1)
    assert np.array_equal(np.concatenate([chunk.data for chunk in out]), expected)
    assert np.array_equal(np.concatenate([c.times for c in out]), whole.times[length - 1 :: hop])
    assert not any(chunk.data.flags.writeable or chunk.data.flags.owndata for chunk in out)


def test_spec():
    spec = Window("250 ms", "31.25 ms").setup(Spec.of(2048, 8))
    assert (spec.rate, spec.window, spec.sample_rate, spec.hop) == (32, 512, 2048, 64)
    assert spec.delays == (("half the window", 0.125), ("half the hop", 1 / 64))
    assert Window("100 ms").setup(Spec.of(1000, 1)).hop == 100


@pytest.mark.parametrize("hop", [10, 1_000_000])
def test_memory_stays_flat(hop):
    node, chunk = ready(Window(100, hop), 8), Chunk(np.zeros((64, 8)), np.arange(64.0))
    tracemalloc.start()
    for _ in range(2000):
        node.process(chunk)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2000 * chunk.data.nbytes / 20
