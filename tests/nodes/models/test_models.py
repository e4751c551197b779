"""Each model against scikit-learn, and on the data that trips models up."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn import linear_model
from sklearn.decomposition import PCA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.feature_selection import SelectKBest
from sklearn.model_selection import GridSearchCV, LeaveOneGroupOut
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

import flowemg
from flowemg import NO_LABEL, Chunk, Dataset, FlowemgError, FlowemgWarning, Graph, Spec, Stream
from flowemg.nodes import Input, Lda, Pca, Ridge, Sklearn, Standardize, Svm

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*is (flat|clipped) on")
seeded = settings(max_examples=8, deadline=None, derandomize=True)
problems = given(st.integers(0, 999), st.integers(2, 5), st.integers(1, 9))
RATE = 100


def blobs(seed=0, classes=3, columns=4, count=180):
    """Overlapping classes of unequal size, in columns of unequal scale."""
    random = np.random.default_rng(seed)
    index = np.arange(count) % (classes + 1) % classes
    rows = random.normal(size=(classes, columns))[index] + random.normal(size=(count, columns))
    return rows * random.uniform(0.5, 3, columns) + 2, np.array(list("edcba"))[index]


def trained(node, rows, labels=None, force=None, trials=1):
    parts = np.array_split(np.arange(len(rows)), trials)
    targets = {}
    if force is not None:
        spec = Spec.of(RATE, ["Fx", "Fy", "Fz"][: force.shape[1]], "N")
        targets = {"force": [Stream.of(spec, force[part]) for part in parts]}
    dataset = Dataset.from_arrays(
        [rows[part] for part in parts],
        rate=RATE,
        labels=None if labels is None else [labels[part] for part in parts],
        targets=targets,
        fields={"repetition": range(trials)},
    )
    graph = Graph(Input() >> node.copy(name="model"), safe_after="never")  # flat columns are meant
    return flowemg.train(graph, dataset)


def run(model, rows, output=""):
    reference = f"model.{output}".rstrip(".")
    return model.with_outputs([reference]).runner().push(rows)[reference].data


def assert_close(ours, theirs):
    np.testing.assert_allclose(ours, theirs, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("priors", ["observed", "equal"])
@pytest.mark.parametrize("shrinkage", [0, "auto", 0.2])
@seeded
@problems
def test_lda_equals_scikit_learn(shrinkage, priors, seed, classes, columns):
    rows, labels = blobs(seed, classes, columns)
    options = {"solver": "lsqr", "shrinkage": shrinkage} if shrinkage else {}
    if priors == "equal":
        options["priors"] = np.full(classes, 1 / classes)
    reference = LinearDiscriminantAnalysis(**options).fit(rows, labels)
    model = trained(Lda(shrinkage, priors), rows, labels)
    assert list(run(model, rows)) == list(reference.predict(rows))
    assert_close(run(model, rows, "probabilities"), reference.predict_proba(rows))
    assert_close(run(model, rows, "confidence")[:, 0], reference.predict_proba(rows).max(axis=1))
    spec = model.with_outputs(["model.probabilities"]).runner().outputs["model.probabilities"]
    assert (spec.channels, spec.unit) == (tuple(reference.classes_), "probability")


@pytest.mark.parametrize(
    ("kernel", "gamma"), [("linear", "scale"), ("rbf", "scale"), ("rbf", "1/classes"), ("rbf", 2)]
)
@seeded
@problems
def test_svm_equals_scikit_learn(kernel, gamma, seed, classes, columns):
    rows, labels = blobs(seed, classes, columns)
    theirs = 1 / classes if gamma == "1/classes" else gamma
    reference = SVC(C=2, kernel=kernel, gamma=theirs, decision_function_shape="ovo")
    reference.fit(rows, labels)
    runner = trained(Svm(kernel, 2, gamma), rows, labels).runner()
    assert list(runner.push(rows)["model"].data) == list(reference.predict(rows))
    node, margins = runner.plan.nodes["model"], reference.decision_function(rows)
    assert_close(node._margins, -margins[:, None] if classes == 2 else margins)
    assert_close(node.probabilities().sum(axis=1), 1)
    if classes == 2:
        assert_close(node.probabilities()[:, 1], 1 / (1 + np.exp(-3 * margins)))


@pytest.mark.parametrize("axes", [1, 3])
@seeded
@given(st.integers(0, 999), st.sampled_from([0, 0.5, 100]))
def test_ridge_equals_scikit_learn(axes, seed, alpha):
    rows, force = blobs(seed)[0], blobs(seed + 1, columns=axes)[0]
    model = trained(Ridge(alpha), rows, force=force)
    expected = linear_model.Ridge(alpha).fit(rows, force).predict(rows)
    assert_close(run(model, rows), expected.reshape(-1, axes))
    spec = model.runner().outputs["model"]
    assert (spec.channels, spec.unit) == (("Fx", "Fy", "Fz")[:axes], "N")


@seeded
@problems
def test_transforms_equal_scikit_learn(seed, classes, columns):
    rows, labels = blobs(seed, classes, columns)
    scaled = run(trained(Standardize(), rows, labels), rows)
    assert_close(scaled, StandardScaler().fit_transform(rows))
    kept = min(columns, 3)
    assert_close(run(trained(Pca(kept), rows, labels), rows), PCA(kept).fit_transform(rows))


def test_lists_are_searched_on_held_out_repetitions():
    rows, labels = blobs(columns=9)
    force = rows[:, :1] + 6 * np.random.default_rng(1).normal(size=(len(rows), 1))
    values, groups = [0.01, 1, 100, 10_000], np.repeat([0, 1, 2], 60)

    def best(estimator, param, target, scoring):
        search = GridSearchCV(estimator, {param: values}, scoring=scoring, cv=LeaveOneGroupOut())
        return search.fit(rows, target, groups=groups).best_params_[param]

    svm = trained(Svm(c=values), rows, labels, trials=3).nodes["model"]
    assert svm.learned["c"] == best(SVC(), "C", labels, "accuracy") != values[0]
    ridge = trained(Ridge(values), rows, force=force, trials=3).nodes["model"]
    expected = best(linear_model.Ridge(), "alpha", force, "neg_mean_squared_error")
    assert ridge.learned["penalty"] == expected != values[0]


@pytest.mark.parametrize("node", [Lda(), Lda("auto"), Lda(0.1), Ridge(0), Ridge(), Svm("linear")])
def test_flat_columns_change_nothing(node):
    rows, labels = blobs()
    noise = np.random.default_rng(0).normal(size=len(rows))
    padded = np.column_stack([rows, 0 * noise, 0.3 + 1e-16 * noise, 1e-17 * noise])
    force = rows[:, :2] ** 2
    output = "" if isinstance(node, Ridge) else "probabilities"
    expected = run(trained(node, rows, labels, force), rows, output)
    model = trained(node, padded, labels, force)
    padded[:, -3:] = 5  # the channels come back to life
    np.testing.assert_allclose(run(model, padded, output), expected, atol=0.01)


def test_standardize_does_not_blow_up_rounding_but_scales_small_units():
    noise = np.random.default_rng(0).normal(size=200)
    rows = np.column_stack([100 + noise, 1e-11 * noise, 0.3 + 1e-16 * noise, 1e-17 * noise])
    scaled = run(trained(Standardize(), rows), rows)
    assert_close(scaled.std(axis=0), [1, 1, 0, 0])


@pytest.mark.parametrize("node", [Lda(), Lda(1e-9), Ridge(0)])
def test_a_duplicated_column_changes_nothing(node):
    rows, labels = blobs()
    twice, force = np.column_stack([rows, rows[:, 0]]), rows[:, :2] ** 2
    output = "" if isinstance(node, Ridge) else "probabilities"
    ours = run(trained(node, twice, labels, force), twice, output)
    expected = run(trained(node, rows, labels, force), rows, output)
    np.testing.assert_allclose(ours, expected, atol=1e-6)


@pytest.mark.parametrize("node", [Lda(), Lda("auto"), Lda(0.1), Svm(c=[1, 10])])
def test_a_class_with_one_example_is_learned_with_a_warning(node):
    rows, labels = blobs()
    rows[7], labels[7] = 40, "z"
    with pytest.warns(FlowemgWarning, match='"z" has only one training example'):
        model = trained(node, rows, labels)
    assert "z" in model.runner().outputs["model"].classes
    assert np.mean(run(model, rows) == labels) > 0.6


@pytest.mark.parametrize("node", [Lda(), Svm(), Svm("linear"), Sklearn(KNeighborsClassifier())])
def test_a_row_with_a_nan_gets_no_label(node):
    rows, labels = blobs()
    ready = trained(node, rows, labels).runner().plan.nodes["model"]
    rows[1, 2] = np.nan
    decided = ready.process(Chunk(rows[:3], np.arange(3.0))).data
    assert list(decided == NO_LABEL) == [False, True, False]
    assert list(np.isnan(ready.confidence()[:, 0])) == [False, True, False]


@pytest.mark.parametrize(("settle", "left_out"), [("100 ms", 10), (10, 10), ("5 s", 30)])
def test_settle_leaves_out_the_start_of_each_later_hold(settle, left_out):
    rows, labels = blobs()[0], np.repeat(["a", "b", "a"], 60)
    keep = (np.arange(180) < 60) | (np.arange(180) % 60 >= left_out)
    expected = LinearDiscriminantAnalysis().fit(rows[keep], labels[keep]).predict_proba(rows)
    assert_close(run(trained(Lda(settle=settle), rows, labels), rows, "probabilities"), expected)


@pytest.mark.parametrize(
    ("node", "message"),
    [
        (Lda(target="force"), "learns from labels, but its target .*holds numbers"),
        (Ridge(target="label"), "learns from numbers, but its target .*holds labels"),
        (Sklearn(SVC(), target="force"), "learns from labels"),
        (Sklearn(SVC(C=-1)), "could not be fitted"),
        (Lda(target=""), "target is empty"),
        (Svm(c=[]), "c is an empty list"),
        (Pca(5), "components = 5 is more than the 4 columns"),
    ],
)
def test_wrong_settings_are_explained(node, message):
    rows, labels = blobs()
    with pytest.raises(FlowemgError, match=message):
        trained(node, rows, labels, rows[:, :1])


def test_data_with_nothing_to_learn_is_explained():
    rows, labels = blobs()
    with pytest.raises(FlowemgError, match='all the training data has the class "a"'):
        trained(Svm(), rows, np.full(len(rows), "a"))
    with pytest.raises(FlowemgError, match="no feature varies within a class"):
        trained(Lda(), 0.1 * (labels == "e"), labels)
    with pytest.raises(FlowemgError, match="the same in every training row"):
        trained(Svm(), np.full(rows.shape, 0.1), labels)


def test_sklearn_runs_a_clone_of_any_sort_of_estimator(tmp_path):
    rows, labels = blobs()
    force = rows[:, :2] ** 2
    classifier = make_pipeline(StandardScaler(), KNeighborsClassifier())
    model = trained(Sklearn(classifier), rows, labels)
    assert not hasattr(classifier[-1], "classes_")
    assert list(run(model, rows)) == list(classifier.fit(rows, labels).predict(rows))
    assert_close(run(model, rows, "probabilities"), classifier.predict_proba(rows))
    with pytest.raises(FlowemgError, match="pickle"):
        model.save(tmp_path / "model.flowemg")
    lasso = linear_model.Lasso()
    ours = run(trained(Sklearn(lasso), rows, force=force), rows)
    assert_close(ours, lasso.fit(rows, force).predict(rows))
    for transformer, target in [(PCA(2), ""), (SelectKBest(k=2), "label")]:
        ours = run(trained(Sklearn(transformer, target=target), rows, labels), rows)
        assert_close(ours, transformer.fit_transform(rows, labels))


@pytest.mark.parametrize("classes", [2, 3])
def test_sklearn_makes_probabilities_from_a_decision_function(classes):
    rows, labels = blobs(classes=classes)
    model = trained(Sklearn(linear_model.RidgeClassifier()), rows, labels)
    likeliest = np.unique(labels)[run(model, rows, "probabilities").argmax(axis=1)]
    assert list(likeliest) == list(run(model, rows))


@pytest.mark.parametrize("estimator", ["SVC", SVC])
def test_sklearn_refuses_what_is_no_estimator(estimator):
    with pytest.raises(FlowemgError, match="not a scikit-learn estimator"):
        Sklearn(estimator)
