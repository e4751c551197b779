import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flowemg import Chunk, Node
from flowemg.engine.registry import node_kinds
from flowemg.reference.kinds import reference
from flowemg.testing import check_node


@pytest.mark.parametrize("kind", node_kinds().values(), ids=node_kinds())
@settings(max_examples=1 if numba.config.DISABLE_JIT else 4)  # uncompiled, it is for coverage
@given(seed=st.integers(0, 10_000))
def test_every_node_ignores_chunking_reloading_and_the_future(kind, seed):
    check_node(kind, seed)


@pytest.mark.parametrize("kind", node_kinds().values(), ids=node_kinds())
def test_every_node_and_parameter_is_documented(kind):
    entry = reference(kind)
    assert entry["summary"].endswith(".")
    assert [param["name"] for param in entry["parameters"] if not param["doc"]] == []


class ChunkMean(Node):
    """>>> Input() >> ChunkMean()"""

    def process(self, chunk):
        return Chunk(chunk.data - chunk.data.mean(0), chunk.times)


class NeverResets(Node):
    """>>> Input() >> NeverResets()"""

    def setup(self, spec):
        self.total = 0.0
        return spec

    def process(self, chunk):
        sums = self.total + np.cumsum(chunk.data, 0)
        self.total = sums[-1]
        return Chunk(sums, chunk.times)


class Backdates(Node):
    """>>> Input() >> Backdates()"""

    def process(self, chunk):
        return Chunk(chunk.data, chunk.times - 0.1)


class NoExample(Node):
    """Has none."""


@pytest.mark.parametrize(
    ("kind", "fault"),
    [
        (ChunkMean, "split into chunks"),
        (NeverResets, "before a gap"),
        (Backdates, "later samples"),
        (NoExample, "in its docstring"),
    ],
)
def test_the_checks_catch_faulty_nodes(kind, fault):
    with pytest.raises(AssertionError, match=fault):
        check_node(kind)
