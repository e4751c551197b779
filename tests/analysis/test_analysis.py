import numpy as np
import pytest

import flowemg
from flowemg import Dataset, FlowemgError, Graph, Spec, Split, Stream, analysis
from flowemg.nodes import Features, Input, Lda, Ridge, Window

GRAPH = Graph(Input() >> Window(50) >> Features(["mav"]) >> Lda())
SPLIT = Split(test={"repetition": ["3"]})
# "a" and "twin" differ in nothing; the second and fourth channels tell the rest apart.
GAINS = {"a": [1, 3, 1, 1], "twin": [1, 3, 1, 1], "b": [1, 1, 1, 3], "c": [1, 3, 1, 4]}


def holds(gains=GAINS):
    random, rows = np.random.default_rng(0), [(c, r) for r in (1, 2, 3) for c in gains]
    signals = [random.normal(size=(2000, 4)) * gains[label] for label, _ in rows]
    labels, repetition = zip(*rows, strict=True)
    return Dataset.from_arrays(signals, rate=1000, labels=labels, fields={"repetition": repetition})


def test_features_and_classifiers_are_ranked_by_their_own_evaluation():
    table = analysis.compare_features(GRAPH, data := holds(), [["zc"], ["mav"]], SPLIT)
    wanted = flowemg.evaluate(GRAPH, data, SPLIT).metrics["accuracy"].mean
    assert [row["features"] for row in table.rows] == ["mav", "zc"]
    assert table.rows[0]["accuracy"] == wanted > 0.65 > 0.4 > table.rows[1]["accuracy"]
    models = analysis.compare_classifiers(GRAPH, data, split=SPLIT).rows
    assert {row["models"]: row["accuracy"] for row in models}["lda"] == wanted
    assert len(models) == 3


def test_the_classes_that_are_alike_rank_last():
    rows = analysis.compare_classes(GRAPH, holds(), 2, SPLIT).rows
    assert (len(rows), rows[0]["accuracy"], rows[-1]["classes"]) == (6, 1, "a, twin")
    with pytest.raises(FlowemgError, match='Did you mean "twin"'):
        analysis.compare_classes(GRAPH, holds(), [["a", "twine"]], SPLIT)


@pytest.mark.parametrize("most", [200, 1])
def test_the_informative_channels_are_found(monkeypatch, most):
    monkeypatch.setattr(analysis.channels, "MAX_SUBSETS", most)
    data = holds().where(label=["a", "b", "c"])
    (row,) = analysis.best_channels(GRAPH, data, 2, SPLIT).rows
    assert (row["channels"], row["accuracy"]) == (["ch2", "ch4"], 1)


def test_a_flat_channel_does_not_end_the_search():
    data = holds({"a": [0, 3, 1, 1], "b": [0, 1, 1, 1]})
    assert analysis.best_channels(GRAPH, data, 1, SPLIT).rows[0]["channels"] == ["ch2"]


def test_a_regressor_is_compared_with_regressors():
    data = holds()
    forces = [np.full(2000, GAINS[trial.fields["label"]][1]) for trial in data.trials]
    fields = {"repetition": [trial.fields["repetition"] for trial in data.trials]}
    signals = [{"emg": trial.streams()["emg"]} for trial in data.trials]
    data = Dataset.from_arrays(signals, targets={"force": forces}, fields=fields)
    graph = Graph(Input() >> Window(500) >> Features(["mav"]) >> Ridge())
    rows = analysis.compare_classifiers(graph, data, split=SPLIT).rows
    assert {row["models"] for row in rows} == {"ridge", "svr"}
    assert rows[0]["rmse"] <= rows[1]["rmse"] < 0.3
    with pytest.raises(FlowemgError, match="no labels"):
        analysis.compare_classes(graph, data, 2, SPLIT)


def test_channels_are_not_chosen_on_test_trials():
    other = holds({"a": [3, 1, 1, 1], "b": [1, 1, 1, 1]}).where(repetition=3)
    data = holds({"a": [1, 1, 3, 1], "b": [1, 1, 1, 1]}).where(repetition=[1, 2])
    mixed = Dataset([*data.trials, *other.trials], data.targets)
    (row,) = analysis.best_channels(GRAPH, mixed, 1, SPLIT).rows
    assert (row["channels"], row["accuracy"]) == (["ch3"], 0.5)


def test_leading_channels_are_counted_for_each_recording():
    rows = analysis.leading_channels(holds().where(label=["a", "b"]), "repetition").rows
    assert [(r["class"], r["repetition"], r["main"]) for r in rows[2:4]] == [
        ("a", "3", ["ch2"]),
        ("b", "1", ["ch4"]),
    ]
    assert rows[0]["ch2"] == 19


def test_kruskal_wallis_gives_the_papers_p():
    one, other = (
        [99.50, 96.73, 83.17, 94.60, 91.08, 86.18],
        [97.99, 94.97, 91.21, 89.95, 89.95, 84.80],
    )
    assert round(analysis.kruskal_wallis(one, other).rows[0]["p"], 3) == 0.873


def test_a_known_lag_is_measured():
    random, times = np.random.default_rng(0), np.arange(30_000) / 1000
    level = 2 + np.sin(2 * np.pi * 0.7 * times) + 0.8 * np.sin(2 * np.pi * 1.3 * times)
    force = Stream.of(Spec.of(100, 1), level[::10], times[::10] + 0.12)
    emg = level[:, None] * random.normal(size=(30_000, 3))
    data = Dataset.from_arrays([emg], rate=1000, targets={"force": [force]})
    assert analysis.force_lag(data).rows[0]["lag_ms"] == pytest.approx(120, abs=15)


def test_channels_that_follow_the_cycle_rank_first():
    random, times = np.random.default_rng(0), np.arange(12_000) / 1000
    level = np.ones((12_000, 4))
    level[:, 2] += 8 * np.sin(np.pi * times / 1.5) ** 2
    trial = {
        "emg": Stream.of(Spec.of(1000, 4), level * random.normal(size=level.shape)),
        "cycles": Stream.of(Spec(None, classes=()), ["go"] * 8, 1.5 * np.arange(8)),
    }
    data = Dataset.from_arrays([trial], labels=["walk"])
    best, second, *_ = analysis.repeatability(flowemg.load("leg_motion"), data).rows
    assert (best["channel"][-3:], best["kept"]) == ("ch3", True)
    assert best["V"] > 0.9 > 0.3 > second["V"]
