import numpy as np
import pytest
from sklearn import metrics
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

import flowemg
from flowemg import Dataset, FlowemgError, FlowemgWarning, Graph, Node, Spec, Split, Stream
from flowemg.learning.metrics import Prediction, classification
from flowemg.nodes import Features, Gain, Input, Lda, Reject, Ridge, Standardize, Window

FRONT = Input() >> Window(50) >> Features(["mav"])
GAINS = {"a": [1, 1.2], "b": [1.2, 1], "c": [1.3, 1.3]}


def gestures(subjects="PQ", repetitions=3):
    random = np.random.default_rng(0)
    rows = [(s, r, label) for s in subjects for r in range(repetitions) for label in GAINS]
    signals = [random.normal(size=(500 + 100 * r, 2)) * GAINS[label] for _, r, label in rows]
    subject, repetition, labels = zip(*rows, strict=True)
    fields = {"subject": subject, "repetition": repetition}
    return Dataset.from_arrays(signals, rate=1000, labels=labels, fields=fields)


def by_hand(dataset):
    mavs = [abs(t.streams()["emg"].read().data).reshape(-1, 50, 2).mean(1) for t in dataset.trials]
    labels = [[t.fields["label"]] * len(m) for t, m in zip(dataset.trials, mavs, strict=True)]
    return np.concatenate(mavs), np.concatenate(labels)


def spy(seen, **params):
    class Spy(Node):
        target: str | None = None
        target_params = ("target",)

        def fit(self, training):
            seen.append(training)
            return {}

    return Spy(**params)


def test_evaluation_equals_cross_validation_by_hand():
    dataset, wanted = gestures(), {}
    for subject in "PQ":
        truth, decided, changes = [], [], 0
        for held in range(3):
            own, rest = dataset.where(subject=subject), {0, 1, 2} - {held}
            lda = LinearDiscriminantAnalysis().fit(*by_hand(own.where(repetition=rest)))
            rows, labels = by_hand(own.where(repetition=held))
            truth, decided = [*truth, *labels], [*decided, *lda.predict(rows)]
            made, labels = lda.predict(rows), np.array(labels)
            changes += np.sum((made[1:] != made[:-1]) & (labels[1:] == labels[:-1]))
        wanted[subject] = {
            "accuracy": metrics.accuracy_score(truth, decided),
            "balanced_accuracy": metrics.balanced_accuracy_score(truth, decided),
            "instability": changes / len(truth),
            "rejection_rate": 0,
        }
    result = flowemg.evaluate(Graph(FRONT >> Lda()), dataset, Split("subject", "repetition"))
    assert result.groups == {subject: pytest.approx(scores) for subject, scores in wanted.items()}
    both = [scores["accuracy"] for scores in wanted.values()]
    assert result.metrics["accuracy"] == pytest.approx((np.mean(both), np.std(both, ddof=1)))
    assert 0.5 < both[0] < 1


def test_rejected_windows_count_as_wrong():
    split = Split(leave_out="subject")
    result = flowemg.evaluate(Graph(FRONT >> Lda() >> Reject(0.9)), gestures(), split)
    rejected = sum(row[flowemg.REJECTED] for row in result.confusion.values())
    right = sum(row[label] for label, row in result.confusion.items())
    assert rejected > 20
    assert result.metrics["accuracy"].mean == pytest.approx(right / 216)


def test_no_node_is_fitted_to_test_trials():
    seen = []
    graph = Graph(FRONT >> Standardize() >> spy(seen) >> Lda())
    flowemg.evaluate(graph, gestures("P"), Split(leave_out="repetition"))
    assert [{t.fields["repetition"] for t in s.trials} for s in seen] == [
        {"1", "2"},
        {"0", "2"},
        {"0", "1"},
    ]
    for training in seen:  # a scaler kept from another fold would leave these off centre
        np.testing.assert_allclose(training.rows().mean(0), 0, atol=1e-12)


def test_overlapping_train_and_test_are_refused():
    split = Split(train={"repetition": ["0", "1"]}, test={"subject": ["P"]})
    with pytest.raises(FlowemgError, match="both trained and tested"):
        flowemg.evaluate(Graph(FRONT >> Lda()), gestures(), split)


def test_a_missing_split_is_chosen_and_said():
    with pytest.warns(FlowemgWarning, match="per subject, leaving out each repetition"):
        assert list(flowemg.evaluate(Graph(FRONT >> Lda()), gestures()).groups) == ["P", "Q"]


def test_a_windows_target_is_the_branchs_value_as_of_its_last_sample():
    seen, force = [], Stream.of(Spec.of(30, 1), np.arange(15.0))
    data = Dataset.from_arrays([np.ones((1000, 2))], rate=1000, targets={"force": [force]})
    target = Input(stream="force") >> Gain(10)
    model = flowemg.train(Graph(FRONT >> spy(seen, target=target)), data)
    (trial,) = seen[0].trials
    assert trial.times[-1] < 0.55  # the force ends at 0.5 s, and is not held for ever
    assert trial.targets[0][:, 0].tolist() == (10 * np.minimum(trial.times * 30 // 1, 14)).tolist()
    assert list(model.runner().push(np.ones((50, 2)))) == ["spy"]


def test_regression_metrics_equal_scikit_learns():
    random = np.random.default_rng(1)
    levels = [np.repeat(random.uniform(1, 5, (20, 2)), 100, axis=0) for _ in range(2)]
    signals = [level * random.normal(size=level.shape) for level in levels]
    data = Dataset.from_arrays(signals, rate=1000, targets={"force": levels}, fields={"n": [0, 1]})
    result = flowemg.evaluate(Graph(FRONT >> Ridge(1.0)), data, Split(test={"n": ["1"]}))
    (made,) = result.predictions["ridge"]
    np.testing.assert_array_equal(made.truth, levels[1][49::50])
    pair, scores = (made.truth, made.predicted), {k: v.mean for k, v in result.metrics.items()}
    assert scores["rmse"] == pytest.approx(metrics.root_mean_squared_error(*pair))
    assert scores["mae"] == pytest.approx(metrics.mean_absolute_error(*pair))
    assert scores["r2"] == pytest.approx(metrics.r2_score(*pair))
    first = [values[:, 0] for values in pair]
    assert scores["max_error.force1"] == pytest.approx(metrics.max_error(*first))
    assert scores["scc.force1"] == pytest.approx(np.corrcoef(*first)[0, 1] ** 2)
    peak = np.linalg.norm(np.concatenate(levels), axis=1).max()
    assert scores["rmse_mvc"] == pytest.approx(100 * scores["rmse"] / peak)


def test_onset_delay_and_changes_on_a_worked_example():
    truth, decided = "rrrrggggggggggrrrrgggggg", "rrrrrgrgggggggggrrrrrggg"
    rows = [
        np.array([{"r": "rest", "g": "grip"}[c] for c in text], object) for text in (decided, truth)
    ]
    scores = classification([Prediction(np.arange(24) / 10, *rows, {})])
    assert scores["onset_delay_ms"] == pytest.approx(300)
    assert scores["onsets_found"] == 0.5
    assert scores["changes_per_label_change"] == pytest.approx(5 / 3)


@pytest.mark.parametrize("repetitions", [1, 2, 6])
def test_inner_folds_share_no_sample_and_keep_every_class(repetitions):
    seen = []
    graph = Graph(Input() >> Window(50, hop=5) >> Features(["mav"]) >> spy(seen, target="label"))
    flowemg.train(graph, gestures("P", repetitions))
    (training,) = seen
    when = np.concatenate([10 * trial.number + trial.times for trial in training.trials])
    assert len(training.folds()) > 1
    for fit, check in training.folds():
        assert np.abs(when[fit, None] - when[check]).min() >= 0.05
        assert set(training.target()[fit]) == set(GAINS)
    assert training.search([1, 2, 3], lambda choice, fit, check: abs(choice - 2)) == 2


def test_short_trials_are_reported_and_only_short_ones_refused():
    signals = [np.random.default_rng(n).normal(size=(n, 2)) for n in (500, 400, 20)]
    with pytest.warns(FlowemgWarning, match="shorter than a window.*trial 2"):
        flowemg.train(
            Graph(FRONT >> Lda()), Dataset.from_arrays(signals, rate=1000, labels=[0, 1, 1])
        )
    with pytest.raises(FlowemgError, match=r'node "lda".*shorter than a window'):
        flowemg.train(
            Graph(FRONT >> Lda()), Dataset.from_arrays(signals[2:], rate=1000, labels=[0])
        )


def test_a_missing_target_names_those_there_are():
    with pytest.raises(FlowemgError, match=r'"force".*are: label'):
        flowemg.train(Graph(FRONT >> Ridge()), gestures())
