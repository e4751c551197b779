import numpy as np
import pytest
from hmmlearn.hmm import CategoricalHMM
from hypothesis import given, settings
from hypothesis import strategies as st

import flowemg
from flowemg import NO_LABEL, Chunk, Dataset, FlowemgError, Graph, Spec, Stream
from flowemg.nodes import Hmm, Input
from flowemg.nodes.cycles.markov import Model, baum_welch, left_to_right

SYMBOLS, MARKERS = Spec(10.0, classes=tuple("abcd")), Spec(None, classes=())
ORDERS = {"up": list("aaabbbccc"), "down": list("cccbbbaaa")}


def reference(model):
    other = CategoricalHMM(len(model[0]), n_features=model[2].shape[1], init_params="", n_iter=1)
    other.startprob_, other.transmat_, other.emissionprob_ = model
    return other


def trained(with_cycles, starts=(0, 0.9, 1.8)):
    """Both classes use the same symbols equally often: only their order tells them apart."""
    cycles = Stream.of(MARKERS, ["start"] * len(starts), starts)
    trials = [{"emg": Stream.of(SYMBOLS, order * 3), "cycles": cycles} for order in ORDERS.values()]
    inputs = [Input(name="emg"), Input(name="cycles", markers=True)][: 1 + with_cycles]
    graph = Graph(inputs >> Hmm("900 ms", states=3))
    model = flowemg.train(graph, Dataset.from_arrays(trials, labels=list(ORDERS)))
    return model.with_outputs(["hmm", "hmm.likelihoods", "hmm.probabilities"])


def scores(model, symbols):
    learned, column = model.nodes["hmm"].learned, [["abcd".index(each)] for each in symbols]
    models = zip(*(learned[part] for part in Model._fields), strict=True)
    return [reference(each).score(column) for each in models]


@settings(max_examples=15, deadline=None)
@given(seed=st.integers(0, 10_000), uniform=st.booleans())
def test_one_round_equals_hmmlearn(seed, uniform):
    random, start = np.random.default_rng(seed), left_to_right(4, 5)
    if not uniform:
        start = start._replace(emissions=random.dirichlet(np.ones(5), 4))
    sequences = [random.integers(5, size=size) for size in (1, 7, 20, 60)]
    other = reference(start).fit(np.concatenate(sequences)[:, None], [*map(len, sequences)])
    wanted = other.startprob_, other.transmat_, other.emissionprob_
    for ours, theirs in zip(baum_welch(start, sequences, 1, 0), wanted, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-10)


def test_start_values_are_the_papers():
    np.testing.assert_allclose(left_to_right(4, 9).transitions[1], [0, 1 / 3, 1 / 3, 1 / 3])


def test_long_sequences_train_to_a_sound_model():
    sequence = np.repeat([0, 1, 2, 0], 3000)
    model = baum_welch(left_to_right(4, 4), [sequence], 20, 1e-9)
    for part in model:
        np.testing.assert_allclose(part.sum(axis=-1), 1)
    assert not np.tril(model.transitions, -1).any()


def test_likelihoods_so_far_in_each_cycle_equal_hmmlearn():
    model, symbols = trained(True), list("dd" + "aabbdcc" + "ccbbaa")  # d was never seen
    out = model.runner().push({"emg": symbols, "cycles": ["s", "s"]}, {"cycles": [0.15, 0.9]})
    wanted = [scores(model, symbols[2 if row < 9 else 9 : row + 1]) for row in range(2, 15)]
    np.testing.assert_allclose(out["hmm.likelihoods"].data[2:], wanted)
    assert list(out["hmm"].data[[0, 1, 8, 14]]) == [NO_LABEL, NO_LABEL, "up", "down"]
    np.testing.assert_allclose(out["hmm.probabilities"].data.sum(axis=1), 1)


def test_sliding_likelihoods_equal_hmmlearn():
    model, symbols = trained(False), list(np.random.default_rng(0).choice(list("abcd"), 25))
    wanted = [scores(model, symbols[max(row - 8, 0) : row + 1]) for row in range(25)]
    np.testing.assert_allclose(model.runner().push(symbols)["hmm.likelihoods"].data, wanted)


def test_a_cycle_whose_beginning_was_missed_gets_no_label():
    times = {"emg": [0.5, 0.6, 0.7], "cycles": [0, 0.7]}
    out = trained(True).runner().push({"emg": list("aaa"), "cycles": ["s", "s"]}, times)
    assert list(out["hmm"].data) == [NO_LABEL, NO_LABEL, "up"]


def test_training_without_a_start_says_so():
    with pytest.raises(FlowemgError, match="with a cycle start"):
        trained(True, starts=[99])


@pytest.mark.parametrize("with_cycles", [False, True])
def test_a_row_with_no_symbol_gets_no_label(with_cycles):
    node, times = trained(with_cycles).runner().plan.nodes["hmm"], np.arange(3) / 10
    inputs = Chunk(np.array([NO_LABEL, "a", NO_LABEL], object), times), Chunk(None, 0 * times)
    assert list(node.process(*inputs[: 1 + with_cycles]).data != NO_LABEL) == [False, True, False]
