import subprocess
import sys

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import flowemg
from flowemg import Dataset, FlowemgError, Graph, Spec
from flowemg.nodes import Grnn, Input
from flowemg.nodes.models.grnn_training import GrnnModule


def examples(count=240, axes=2, seed=0, noise=0.1):
    """The targets depend on the first of three inputs alone."""
    rng = np.random.default_rng(seed)
    rows = rng.normal(size=(count, 3))
    targets = np.sin(rows[:, :1] * 2 + np.arange(axes)) + noise * rng.normal(size=(count, axes))
    return rows * [1e-3, 1, 50] + [0, 5, -20], targets


def trained(rows, targets, trials=3, **params):
    dataset = Dataset.from_arrays(
        np.split(rows, trials),
        rate=10,
        channels=[f"x{n}" for n in range(rows.shape[1])],
        targets={"force": np.split(targets, trials)},
    )
    return flowemg.train(Graph(Input(dead_channel="continue") >> Grnn(**params)), dataset)


def predict(model, rows):
    return model.runner().push(rows)["grnn"].data


def error(model):
    rows, targets = examples(400, seed=1, noise=0)
    return np.sqrt(np.mean((predict(model, rows) - targets) ** 2))


@given(sigma=st.floats(0.2, 5), axes=st.integers(1, 4), seed=st.integers(0, 99))
def test_it_equals_its_formula(sigma, axes, seed):
    (rows, targets), (new, _) = examples(60, axes, seed), examples(9, seed=100)
    distances = (((new[:, None] - rows) / rows.std(axis=0)) ** 2).sum(axis=2)
    weights = np.exp(-distances / (2 * sigma**2))
    wanted = weights @ targets / weights.sum(axis=1, keepdims=True)
    assert_allclose(predict(trained(rows, targets, sigma=sigma), new), wanted, atol=1e-9)


def test_the_kernel_equals_the_module_with_clusters_and_a_sigma_for_each_input():
    model, (new, _) = trained(*examples(), patterns=50, refine=5), examples(seed=1)
    learned = {name: model.nodes["grnn"].learned[name] for name in ("mean", "gain", "sigma")}
    arrays = (model.nodes["grnn"].learned[name] for name in ("patterns", "values", "counts"))
    module = GrnnModule(*map(torch.tensor, arrays), sigma=1)
    module.log_sigma.data = torch.tensor(learned["sigma"]).log()
    wanted = module(torch.tensor((new - learned["mean"]) * learned["gain"]))
    assert_allclose(predict(model, new), wanted.detach().numpy(), atol=1e-9)


@pytest.mark.parametrize("distance", [1e9, 1e100, 1e308])
def test_far_away_it_gives_the_nearest_patterns_value(distance):
    rows, targets = examples()
    node = trained(rows, targets, sigma=0.01).nodes["grnn"].copy()
    node.setup(Spec.of(10, 3))  # a source would take such values for missing ones
    found = node.predict(np.array([[0, distance, 0], [0, -distance, 0]]))
    assert_allclose(found, targets[[rows[:, 1].argmax(), rows[:, 1].argmin()]])


def test_sigma_is_chosen_on_rows_that_are_not_stored():
    model = trained(*examples(noise=0.3), sigma=[0.001, 0.4, 100])
    assert_allclose(model.nodes["grnn"].learned["sigma"], 0.4)


@pytest.mark.parametrize("unit", [1, 1e-6])
def test_refining_widens_sigma_for_inputs_that_do_not_matter(unit):
    rows, targets = examples()
    sigma = trained(rows, targets * unit, sigma=0.4, refine=25).nodes["grnn"].learned["sigma"]
    assert sigma[0] < 0.3 and sigma[1:].min() > 1


def test_the_cap_keeps_the_mean_and_beats_keeping_as_many_rows():
    rows, targets = examples(3000, noise=0.5)
    capped = trained(rows, targets, sigma=0.3, patterns=300)
    learned = capped.nodes["grnn"].learned
    assert len(learned["patterns"]) <= 300
    assert_allclose(learned["counts"] @ learned["values"], targets.sum(axis=0))
    assert error(capped) < error(trained(rows[:300], targets[:300], sigma=0.3))


def test_the_seed_decides_the_result():
    rows, targets = examples()
    a, b, c = (predict(trained(rows, targets, patterns=30, seed=s), rows) for s in (1, 1, 2))
    assert_array_equal(a, b)
    assert not np.allclose(a, c)


@pytest.mark.filterwarnings("ignore::flowemg.FlowemgWarning")
def test_duplicated_and_flat_inputs_and_a_flat_target_break_nothing():
    rows, targets = examples()
    rows = np.column_stack([rows, rows[:, 0], np.full(len(rows), 7)])
    found = predict(trained(rows, targets, patterns=100, refine=10), rows)
    assert np.sqrt(np.mean((found - targets) ** 2)) < 0.25
    assert not predict(trained(rows, 0 * targets, refine=3), rows).any()


def test_what_cannot_be_done_is_said():
    with pytest.raises(FlowemgError, match="abacus"):
        trained(*examples(), device="abacus")
    with pytest.raises(FlowemgError, match="sigma is an empty list"):
        trained(*examples(), sigma=[])


def test_a_saved_model_runs_without_torch(tmp_path):
    model = trained(*examples())
    model.save(path := tmp_path / "model.flowemg")
    script = (
        "import sys; sys.modules['torch'] = None; import flowemg; "
        "print(*flowemg.load(sys.argv[1]).runner().push([[0, 5, -20]])['grnn'].data[0])"
    )
    printed = subprocess.check_output([sys.executable, "-c", script, path], text=True)
    assert_allclose(np.array(printed.split(), float), predict(model, [[0, 5, -20]])[0])
