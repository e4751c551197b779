import numpy as np
import pytest
import torch
from torch import nn

import flowemg
from flowemg import Dataset, FlowemgError, Graph
from flowemg.nodes import Input, Torch, Window

ROWS = np.random.default_rng(0).normal(size=(400, 3))
LABELS = np.where(ROWS[:, 0] > ROWS[:, 1], "up", "down")
FORCE = 100 + 30 * ROWS[:, :2]
DATA = Dataset.from_arrays([ROWS], rate=100, labels=[LABELS], targets={"force": [FORCE]})


@pytest.fixture(autouse=True)
def _seeded():
    torch.manual_seed(0)


def run(flow, output="torch"):
    model = flowemg.train(Graph(Input() >> flow), DATA)
    return model.with_outputs([output]).runner().push(ROWS)[output].data


def test_a_module_runs_as_it_is_on_windows_with_channels_first():
    module = nn.Conv1d(3, 2, 10).double()
    runner = Graph(Input() >> Window(10, hop=1) >> Torch(module)).runner(rate=100, channels=3)
    expected = module(torch.tensor(ROWS.T)).detach().numpy().T
    np.testing.assert_allclose(runner.push(ROWS)["torch"].data, expected, atol=1e-12)


def test_training_is_seeded_and_leaves_the_module_and_the_generator_alone():
    module = nn.Sequential(nn.Linear(3, 8), nn.BatchNorm1d(8), nn.Dropout(0.1), nn.Linear(8, 2))
    weights, state = module[0].weight.clone(), torch.get_rng_state()
    node = Torch(module, "classify", 8, batch=57, learning_rate=0.05)
    first, again = (run(node, "torch.probabilities") for _ in range(2))
    np.testing.assert_array_equal(first, again)
    assert np.mean((first[:, 1] > 0.5) == (LABELS == "up")) > 0.93
    assert torch.equal(module[0].weight, weights)
    assert torch.equal(torch.get_rng_state(), state)


def test_a_regressor_gives_the_unit_of_its_target():
    found = run(Torch(nn.LazyLinear(2), "regress", 30, learning_rate=0.05))
    np.testing.assert_allclose(found, FORCE, atol=0.5)


def test_no_epochs_keeps_a_trained_module():
    module = nn.Linear(3, 2).double()
    expected = module(torch.tensor(ROWS)).detach().numpy()
    np.testing.assert_allclose(run(Torch(module, "regress", 0)), expected, atol=1e-12)


def test_saving_says_why_it_cannot(tmp_path):
    with pytest.raises(FlowemgError, match=r"(?s)cannot be saved.*pickle"):
        Graph(Input() >> Torch(nn.ReLU())).save(tmp_path / "model.flowemg")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((nn.Linear,), "not a torch module"),
        ((nn.Linear(5, 2),), r"failed on \(batch, channel\) = \(1, 3\)"),
        ((nn.Linear(3, 4), "classify"), "needs one for each of down, up"),
        ((nn.GRU(3, 2),), "returns a tuple"),
        ((nn.AdaptiveAvgPool1d(2), "classify"), "no weights to train"),
        ((nn.Linear(3, 2), "regress", 5, 64, 1e12), "diverged"),
    ],
)
def test_a_module_that_does_not_fit_is_explained(arguments, message):
    with pytest.raises(FlowemgError, match=message):
        run(Torch(*arguments))
