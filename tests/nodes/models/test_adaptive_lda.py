import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import softmax
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

import flowemg
from flowemg import Dataset, FlowemgError, FlowemgWarning, Graph, Split
from flowemg.nodes import AdaptiveLda, Features, Input, Lda, Standardize, Window

RATE = 100
MEANS = {"a": [0, 0, 0], "b": [3, 0, 1], "c": [0, 3, -1]}
MIXING = np.array([[1, 0.3, 0], [0, 1, 0.5], [0, 0, 0.7]])


def rows(label, seed, shift=0.0, count=200):
    noise = np.random.default_rng([seed, ord(label)]).normal(size=(count, 3))
    return noise @ MIXING + MEANS[label] + shift


def dataset(seed=0, shift=0.0, labels="abc"):
    signals = [rows(label, seed, shift) for label in labels]
    return Dataset.from_arrays(signals, rate=RATE, labels=list(labels))


def trained(node, *others, labels="abc"):
    graph = Graph([Input(name="emg"), *others] >> node.copy(name="lda"))
    return flowemg.train(graph.with_outputs(["lda.probabilities"]), dataset(labels=labels))


def learned(model):
    return model.nodes["lda"].learned


def posterior(row, means, covariance):
    offsets = row - means
    return softmax(-(offsets * np.linalg.solve(covariance, offsets.T).T).sum(axis=1) / 2)


@pytest.mark.parametrize("labels", ["ab", "abc"])
@pytest.mark.parametrize("shrinkage", [0, 0.2, "auto"])
def test_it_follows_the_plain_rule_row_by_row(shrinkage, labels):
    model = trained(AdaptiveLda(shrinkage, memory="200 ms"), labels=labels)
    means, covariance = learned(model)["means"].copy(), learned(model)["covariance"]
    signal, expected = np.vstack([rows(label, 1, 0.7, 50) for label in labels]), []
    for row in signal:
        expected.append(chances := posterior(row, means, covariance))
        if chances.max() >= 0.9:
            means[chances.argmax()] += (row - means[chances.argmax()]) / 20
    runner = model.runner()
    np.testing.assert_allclose(runner.push(signal)["lda.probabilities"].data, expected, atol=1e-9)
    np.testing.assert_allclose(learned(runner.model())["means"], means)


@settings(max_examples=10)
@given(cuts=st.lists(st.integers(0, 200), max_size=6))
def test_chunking_changes_no_bit(cuts):
    model, signal = trained(AdaptiveLda()), rows("b", 1, 0.5)
    whole, parts = model.runner(), model.runner()
    whole.push(signal)
    for part in np.split(signal, sorted(cuts)):
        parts.push(part)
    np.testing.assert_equal(learned(parts.model()), learned(whole.model()))


def test_adaptation_outlasts_a_gap_but_not_the_warm_up_or_a_reset():
    model, signal = trained(AdaptiveLda()), rows("b", 1, 0.5)
    broken, unbroken = model.runner(), model.runner()
    np.testing.assert_equal(learned(broken.model()), learned(model))
    broken.push(signal, np.arange(200) / RATE + 5 * (np.arange(200) > 100))
    unbroken.push(signal)
    snapshot = broken.model()
    assert broken.counts["emg"].gaps == 1
    broken.reset()
    np.testing.assert_equal(learned(snapshot), learned(unbroken.model()))
    np.testing.assert_equal(learned(broken.model()), learned(trained(AdaptiveLda())))
    assert (learned(snapshot)["means"] != learned(model)["means"]).any()


def test_markers_teach_their_class_once_settled_and_others_pause():
    node = AdaptiveLda(memory="100 ms", settle="200 ms")
    model, signal = trained(node, Input(name="label", markers=True)), rows("b", 1)
    runner, means = model.runner(), learned(model)["means"].copy()
    markers = {"label": [0.5, 0.8, 1.0], "emg": np.arange(200) / RATE}
    with pytest.warns(FlowemgWarning, match='under "pause"') as notes:
        runner.push({"emg": signal, "label": ["c", "c", "pause"]}, markers)
    for row in signal[70:100]:
        means[2] += (row - means[2]) / 10
    np.testing.assert_allclose(learned(runner.model())["means"], means)
    assert len(notes) == 1


def test_evaluation_does_not_depend_on_the_order_of_trials():
    def decisions(labels):
        signals = [rows(label, part, 1.2 * part) for part in (0, 1) for label in labels]
        fields = {"part": [0, 0, 0, 1, 1, 1]}
        data = Dataset.from_arrays(signals, rate=RATE, labels=list(labels * 2), fields=fields)
        split = Split(train={"part": ["0"]}, test={"part": ["1"]})
        graph = Graph(Input() >> AdaptiveLda(memory="200 ms"))
        return flowemg.evaluate(graph, data, split).confusion

    assert decisions("abc") == decisions("cba")


@pytest.mark.parametrize("shrinkage", [0.01, 0.3])
def test_an_even_update_equals_training_on_both_sets(shrinkage):
    model = trained(Lda(shrinkage))
    updated = flowemg.train(model, dataset(1, 1.0), start=model)
    both = np.vstack([rows(label, seed, seed) for seed in (0, 1) for label in "abc"])
    reference = LinearDiscriminantAnalysis("lsqr", shrinkage).fit(
        both, np.repeat([*"abc"] * 2, 200)
    )
    found = updated.runner().push(both)["lda.probabilities"].data
    np.testing.assert_allclose(found, reference.predict_proba(both), atol=1e-9)
    np.testing.assert_equal(learned(model), learned(trained(Lda(shrinkage))))


@pytest.mark.parametrize("shrinkage", [0, "auto"])
def test_an_update_keeps_missing_classes_and_other_nodes(shrinkage):
    graph = Graph(Input() >> Standardize() >> Lda(shrinkage))
    model = flowemg.train(graph, dataset())
    updated = flowemg.train(graph, dataset(1, 1.0, "b"), start=model)
    moved = (learned(updated)["means"] != learned(model)["means"]).any(axis=1)
    assert moved.tolist() == [False, True, False]
    assert updated.nodes["standardize"].learned is model.nodes["standardize"].learned
    assert np.mean(updated.runner().push(rows("c", 2))["lda"].data == "c") > 0.9


def test_an_update_refuses_what_does_not_match():
    model, signal = trained(Lda()), rows("a", 1)
    for message, data in {
        "Hz": Dataset.from_arrays([signal], rate=2 * RATE, labels=["a"]),
        "channels": Dataset.from_arrays([signal[:, :2]], rate=RATE, labels=["a"]),
        'no class "z"': Dataset.from_arrays([signal], rate=RATE, labels=["z"]),
        "flat": Dataset.from_arrays([signal[:50] * 0], rate=RATE, labels=["a"]),
    }.items():
        with pytest.raises(FlowemgError, match=message):
            flowemg.train(model, data, start=model)
    other = Graph(Input(name="emg") >> Lda(0.5))
    with pytest.raises(FlowemgError, match="not the same"):
        flowemg.train(other, dataset(), start=model)
    with pytest.raises(FlowemgError, match="not a model"):
        flowemg.train(other, dataset(), start=other)


def test_the_made_up_markers_of_the_warm_up_are_not_warned_of():
    from_markers = [Input() >> Window(50) >> Features(["mav"]), Input(name="cue", markers=True)]
    cue = flowemg.Stream.of(flowemg.Spec(None, classes=()), ["a", "b"], [0, 0.5])
    emg = flowemg.Stream.of(flowemg.Spec.of(1000, 1), np.sin(np.arange(1000) ** 2))
    data = flowemg.Dataset.from_arrays([{"emg": emg, "cue": cue, "label": cue}])
    model = flowemg.train(flowemg.Graph(from_markers >> AdaptiveLda()), data)
    with warnings.catch_warnings(record=True, action="always") as said:
        model.runner()
    assert said == []
