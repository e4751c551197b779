"""Files of format 1, from simulated signals. Every release must open them: never remake them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import flowemg
from flowemg.engine.registry import node_kinds

HERE = Path(__file__).parent
KINDS = sorted((HERE / "kinds").glob("*.flowemg"))


def decisions(model):
    return np.concatenate(
        [o["gesture"].data for o in flowemg.Run(model, HERE / "recording", fast=True)]
    )


def test_the_model_gives_what_it_gave_when_recorded():
    recorded = pd.read_parquet(HERE / "recording/outputs/gesture.parquet")["label"].tolist()
    assert set(recorded) == {"rest", "open"}
    assert flowemg.read(HERE / "recording").outputs["gesture"].read().data.tolist() == recorded
    assert decisions(flowemg.load(HERE / "model.flowemg")).tolist() == recorded


def test_the_graph_and_dataset_train_the_same_model():
    model = flowemg.train(
        flowemg.load(HERE / "graph.toml"), flowemg.load_dataset(HERE / "dataset.toml")
    )
    assert decisions(model).tolist() == decisions(flowemg.load(HERE / "model.flowemg")).tolist()


def test_every_kind_that_learns_has_a_model_here():
    kinds = {name for name, kind in node_kinds().items() if kind.fit is not flowemg.Node.fit}
    assert kinds - {"sklearn", "torch"} == {path.stem for path in KINDS}  # those hold code


@pytest.mark.parametrize("path", KINDS, ids=lambda path: path.stem)
def test_a_model_of_each_kind_gives_what_it_gave(path):
    model, arrays = flowemg.load(path), np.load(HERE / "kinds/arrays.npz")
    runner = model.runner()
    streams = {name: source.stream or name for name, source in model.sources.items()}
    streams = {name: stream if stream in arrays else "emg" for name, stream in streams.items()}
    data, times = ({n: arrays[s + part] for n, s in streams.items()} for part in ("", ".times"))
    found, expected = runner.push(data, times)[model.outputs[0]].data, arrays[path.name]
    if found.dtype == object:
        assert found.tolist() == expected.tolist()
    else:
        np.testing.assert_allclose(found[-len(expected) :], expected, 1e-7, 1e-9)
