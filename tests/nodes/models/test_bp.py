"""BP networks against autograd, scipy and their torch module."""

import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import least_squares

import flowemg
from flowemg import NO_LABEL, REJECTED, Chunk, Dataset, FlowemgError, Graph, Spec
from flowemg.nodes import BpClassifier, BpRegressor, Input, Lda

torch = pytest.importorskip("torch")

from flowemg.nodes.models import bp_training  # noqa: E402
from flowemg.nodes.models.bp_training import Perceptron  # noqa: E402
from flowemg.nodes.models.torch_device import on_one_thread  # noqa: E402

seeded = settings(max_examples=10, deadline=None, derandomize=True)
shapes = given(st.integers(0, 999), st.lists(st.integers(1, 6), min_size=2, max_size=4))
ROWS = np.random.default_rng(0).uniform(-1, 1, (300, 2))
CURVES = np.column_stack([np.sin(2 * ROWS[:, 0]), 40 * ROWS[:, 0] * ROWS[:, 1] + 100])


def problem(seed, sizes, penalty=0.5, count=20):
    generator = torch.Generator().manual_seed(seed)
    rows = torch.randn(count, sizes[0], generator=generator, dtype=torch.float64)
    noise = torch.randn(count, sizes[-1], generator=generator, dtype=torch.float64)
    targets = rows.sum(dim=1, keepdim=True).tanh() + 0.1 * noise
    return bp_training.Problem(Perceptron(sizes, generator), rows, targets, penalty, goal=0)


def dataset(rows, force=None, labels=None):
    targets = {} if force is None else {"force": [force]}
    labels = None if labels is None else [labels]
    return Dataset.from_arrays([rows], rate=100, targets=targets, labels=labels)


def trained(node, rows=ROWS, force=CURVES, labels=None):
    return flowemg.train(Graph(Input() >> node.copy(name="bp")), dataset(rows, force, labels))


def run(model, rows=ROWS, output="bp"):
    return model.with_outputs([output]).runner().push(rows)[output].data


def error(model, rows=ROWS):
    return np.mean(((run(model, rows) - CURVES) / CURVES.std(axis=0)) ** 2)


@seeded
@shapes
def test_derivatives_equal_autograd(seed, sizes):
    case = problem(seed, sizes)
    network, vector = case.network, case.network.vector

    def outputs(vector):
        return torch.func.functional_call(network, {"vector": vector}, case.rows)

    jacobian = torch.autograd.functional.jacobian(outputs, vector)
    loss = ((network(case.rows) - case.targets) ** 2).sum()
    loss = loss + 0.5 * sum((weights**2).sum() for weights, _ in network.layers(vector))
    loss.backward()
    with torch.no_grad():
        assert case.move_to(vector) == pytest.approx(float(loss))
        torch.testing.assert_close(case.gradient(), vector.grad)
        for output in range(sizes[-1]):
            ours = network.jacobian(case.activations, output)
            torch.testing.assert_close(ours, jacobian[:, output])


@pytest.mark.parametrize("trainer", [bp_training.levenberg_marquardt, bp_training.lbfgs])
@pytest.mark.parametrize("sizes", [[2, 1, 1], [3, 2, 2]])
def test_trainers_reach_the_minimum_of_scipys_least_squares(trainer, sizes):
    case = problem(1, sizes, count=bp_training.BLOCK + 50)
    inputs, units, outputs = sizes
    rows, targets = case.rows.numpy(), case.targets.numpy()

    def residuals(vector):
        first, bias, second, last = np.split(
            vector, np.cumsum([units * inputs, units, outputs * units])
        )
        hidden = np.tanh(rows @ first.reshape(units, -1).T + bias)
        errors = hidden @ second.reshape(outputs, -1).T + last - targets
        return np.r_[errors.ravel(), 0.5**0.5 * first, 0.5**0.5 * second]

    theirs = least_squares(residuals, case.network.vector.detach().numpy().copy(), method="lm")
    with on_one_thread():
        trainer(case, 500)
    ours = residuals(case.network.vector.detach().numpy())
    assert ours @ ours == pytest.approx(2 * theirs.cost, rel=1e-5)
    np.testing.assert_allclose(ours[: targets.size], theirs.fun[: targets.size], atol=2e-3)


def test_gradient_descent_steps_down_the_mean_squared_error():
    case, twin = problem(0, [3, 4, 2], penalty=0), problem(0, [3, 4, 2]).network
    for _ in range(5):
        loss = torch.nn.functional.mse_loss(twin(case.rows), case.targets)
        twin.vector.data -= 0.05 * torch.autograd.grad(loss, twin.vector)[0]
    with on_one_thread():
        bp_training.gradient_descent(case, 5, 0.05)
    torch.testing.assert_close(case.network.vector, twin.vector)


@seeded
@shapes
def test_the_kernel_equals_the_mean_of_the_modules(seed, sizes):
    cases = [problem(seed + n, sizes) for n in range(3)]
    weights = np.array([[case.network.vector.detach().numpy() for case in cases]])
    learned = {"axes": np.arange(sizes[-1]).astype(str), "unit": np.array(""), "weights": weights}
    node = BpRegressor(sizes[1:-1], networks=3).copy(learned=learned)
    node.setup(Spec.of(100, sizes[0]))
    rows = cases[0].rows
    expected = np.mean([case.network(rows).detach().numpy() for case in cases], axis=0)
    np.testing.assert_allclose(node.predict(rows.numpy()), expected, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("trainer", ["lm", "gd", "lbfgs"])
def test_training_stops_at_the_goal(trainer):
    node = BpRegressor(trainer=trainer, penalty=0, goal=0.05, epochs=5000)
    assert 0.002 < error(trained(node)) <= 0.05


def test_units_and_flat_or_repeated_columns_do_not_matter():
    node = BpRegressor([6, 4], penalty=0, epochs=30)
    np.testing.assert_allclose(
        run(trained(node, 1e-5 * ROWS + 1e-3), 1e-5 * ROWS + 1e-3), run(trained(node)), atol=1e-4
    )
    rows = np.column_stack([ROWS, ROWS[:, 0], np.full(len(ROWS), 0.1)])
    with pytest.warns(flowemg.FlowemgWarning, match="flat"):
        model = trained(node, rows)
    rows[:, -1] = 1e6
    assert error(model, rows) < 0.01


def test_a_flat_axis_is_predicted_as_it_was():
    force = np.column_stack([CURVES[:, 0], np.full(len(ROWS), 3.0)])
    np.testing.assert_allclose(run(trained(BpRegressor(epochs=3), force=force))[:, 1], 3)


def test_only_the_seed_decides_and_torch_is_left_as_it_was():
    before, threads = torch.get_rng_state(), torch.get_num_threads()
    first, again, other = (run(trained(BpRegressor(seed=seed, epochs=3))) for seed in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    assert not np.allclose(first, other)
    assert torch.equal(before, torch.get_rng_state())
    assert torch.get_num_threads() == threads


def test_the_penalty_is_chosen_on_held_out_rows():
    model = trained(BpRegressor(penalty=[1000, 0.01], epochs=10))
    assert model.nodes["bp"].learned["penalty"] == 0.01


def test_the_label_picks_the_network_and_any_other_the_general_one():
    labels = np.where(ROWS[:, 1] > 0, "up", "down")
    force = np.where(labels == "up", 1, -1) * ROWS[:, 0]
    emg, node = Input(), BpRegressor([4], penalty=0.001, by="label", name="bp")
    model = flowemg.train(Graph([emg, emg >> Lda()] >> node), dataset(ROWS, force, labels))
    clear = np.abs(ROWS[:, 1]) > 0.2
    np.testing.assert_allclose(run(model)[clear, 0], force[clear], atol=0.02)

    node, spec = model.nodes["bp"].copy(), Spec.of(100, 2)
    node.setup(spec, spec.labels(["down", "up"]))
    picks = np.array(["up", "down", REJECTED, NO_LABEL, "new"], object)
    rows, times = np.tile([0.5, 0.5], (5, 1)), np.arange(5.0)
    ours = node.process(Chunk(rows, times), Chunk(picks, times)).data[:, 0]
    general = run(trained(BpRegressor([4], penalty=0.001), force=force), rows)[0, 0]
    np.testing.assert_allclose(ours[:2], [0.5, -0.5], atol=0.1)
    np.testing.assert_allclose(ours[2:], general)


def test_the_classifier_parts_classes_that_no_line_can():
    labels = np.where(ROWS[:, 0] * ROWS[:, 1] > 0, "same", "opposite")
    model = trained(BpClassifier(penalty=0.1), force=None, labels=labels)
    assert np.mean(run(model) == labels) > 0.95
    probabilities = run(model, output="bp.probabilities")
    np.testing.assert_allclose(probabilities.sum(axis=1), 1)
    assert np.mean(probabilities[labels == "same", 1]) > 0.8


@pytest.mark.parametrize(
    ("node", "message"),
    [
        (BpRegressor(device="abacus"), 'Set it to "cpu"'),
        (BpRegressor(trainer="gd", learning_rate=50, epochs=200), "diverged"),
        (BpRegressor([100, 100]), "too slow"),
        (BpRegressor(penalty=[]), "empty list"),
        (BpRegressor(by="force"), 'port "choice"'),
    ],
)
def test_bad_settings_are_explained(node, message):
    with pytest.raises(FlowemgError, match=message):
        trained(node)


WITHOUT_TORCH = """
import sys
sys.modules["torch"] = None
import numpy as np
import flowemg

model, rows = flowemg.load("bp.flowemg"), np.load("rows.npy")
np.save("force.npy", model.runner().push(rows)["bp"].data)
try:
    flowemg.train(model, flowemg.Dataset.from_arrays([rows], rate=100, targets={"force": [rows]}))
except flowemg.FlowemgError as error:
    print(error)
"""


def test_a_model_runs_without_torch_and_training_asks_for_it(tmp_path):
    model = trained(BpRegressor(epochs=3, networks=2))
    model.save(tmp_path / "bp.flowemg")
    np.save(tmp_path / "rows.npy", ROWS)
    said = subprocess.check_output([sys.executable, "-c", WITHOUT_TORCH], cwd=tmp_path, text=True)
    np.testing.assert_array_equal(np.load(tmp_path / "force.npy"), run(model))
    assert 'pip install ".[torch]"' in said


def test_drift_acts_on_channels_and_so_leaves_ratios_within_one_alone():
    rows = 2 + ROWS
    ratio = rows[:, 0] / rows[:, 1]

    def rmse(channels):
        data = Dataset.from_arrays([rows], rate=100, channels=channels, targets={"force": [ratio]})
        node = BpRegressor(penalty=0.01, drift=0.2, epochs=20, name="bp")
        return np.std(run(flowemg.train(Graph(Input() >> node), data), rows)[:, 0] - ratio)

    assert rmse(["mav_a", "rms_a"]) < 0.02
    assert rmse(["mav_a", "mav_b"]) > 0.05
