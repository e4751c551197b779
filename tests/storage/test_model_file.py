import io
import json
import pickle
import warnings
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import flowemg
from flowemg import Dataset, FlowemgError, FlowemgWarning, Graph, Spec
from flowemg.nodes import Features, Input, Lda, Vote, Window

NAMES = ["flexor", "extensor"]
SIGNALS = [np.random.default_rng(0).normal(size=(500, 2)) * gain for gain in ([1, 3], [3, 1])]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    data = Dataset.from_arrays(SIGNALS, rate=1000, labels=["up", "down"], channels=NAMES, unit="mV")
    graph = Graph(Input() >> Window(50) >> Features(["mav"]) >> Lda() >> Vote(1))
    flowemg.train(graph, data).save(file := tmp_path_factory.mktemp("model") / "m.flowemg")
    return file


def rewritten(path, out, member, content):
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(out, "w") as new:
        for name in old.namelist():
            new.writestr(name, content(old.read(name)) if name == member else old.read(name))
    return out


def test_a_model_needs_neither_rate_nor_channels(path):
    assert set(flowemg.load(path).runner().push(SIGNALS[1])["vote"].data) == {"down"}


@pytest.mark.parametrize(
    "spec",
    [Spec.of(2000, 2), Spec.of(1000, 3), Spec.of(1000, 2, "N"), Spec.of(1000, ["flexor", "x"])],
)
def test_a_source_that_does_not_match_is_refused_with_both_sides(path, spec):
    with pytest.raises(FlowemgError) as error:
        flowemg.load(path).runner(sources={"input": spec})
    assert "2 channels in mV at 1000 Hz (flexor, extensor)" in str(error.value)
    assert str(spec) in str(error.value)


def test_channels_are_matched_by_name_and_units_converted(path):
    model = flowemg.load(path).with_outputs(["features"])
    other = model.runner(sources={"input": Spec.of(1000, ["extensor", "x", "flexor"], "µV")})
    found = other.push(1000 * SIGNALS[0][:, [1, 1, 0]])["features"].data
    np.testing.assert_allclose(found, model.runner().push(SIGNALS[0])["features"].data)


def test_other_names_are_taken_in_order_and_that_is_said(path):
    with pytest.warns(FlowemgWarning, match="in order"):
        flowemg.load(path).runner(channels=["a", "b"])


def test_only_what_follows_the_trained_nodes_can_be_set(path):
    model = flowemg.load(path)
    param = next(iter(Vote.parameters()))
    assert not model.with_params({f"vote.{param}": 3}).untrained
    with pytest.raises(FlowemgError, match="Set it when training"):
        model.with_params({"window.length": 60})


def test_a_pickle_inside_a_model_is_not_opened(path, tmp_path, monkeypatch):
    np.save(buffer := io.BytesIO(), np.array([{}], object))
    monkeypatch.setattr(pickle, "load", lambda *_, **__: pytest.fail("unpickled"))
    bad = rewritten(path, tmp_path / "bad.flowemg", "lda/bias.npy", lambda _: buffer.getvalue())
    with pytest.raises(FlowemgError, match="damaged"):
        flowemg.load(bad)


def test_a_newer_format_asks_for_an_upgrade(path, tmp_path):
    def newer(raw):
        return json.dumps(json.loads(raw) | {"format": 99})

    with pytest.raises(FlowemgError, match=r"format 99.*Upgrade"):
        flowemg.load(rewritten(path, tmp_path / "new.flowemg", "model.json", newer))


@given(st.floats(0, 0.99))
def test_a_model_cut_short_is_refused(path, share):
    raw = path.read_bytes()
    (cut := path.with_name("cut.flowemg")).write_bytes(raw[: int(share * len(raw))])
    with pytest.raises(FlowemgError, match=r"cut\.flowemg"):
        flowemg.load(cut)


@pytest.mark.parametrize(
    ("member", "old", "new"),
    [("graph.toml", b'"mav"', b'"mav", "wl"'), ("model.json", b'"flexor"', b'"a", "b"')],
)
def test_arrays_never_meet_a_graph_or_source_that_was_edited(path, tmp_path, member, old, new):
    edited = rewritten(path, tmp_path / "e.flowemg", member, lambda raw: raw.replace(old, new))
    with pytest.raises(FlowemgError, match="changed after it was saved"):
        flowemg.load(edited)


def test_nan_is_neither_saved_nor_loaded(path, tmp_path):
    np.save(buffer := io.BytesIO(), bias := np.array([0, np.nan]))
    bad = rewritten(path, tmp_path / "bad.flowemg", "lda/bias.npy", lambda _: buffer.getvalue())
    with pytest.raises(FlowemgError, match=r"bias\.npy holds NaN"):
        flowemg.load(bad)
    model = flowemg.load(path)
    model.nodes["lda"].learned["bias"] = bias
    with pytest.raises(FlowemgError, match=r'"lda".*"bias" holds NaN'):
        model.save(tmp_path / "nan.flowemg")


def test_saving_over_a_private_file_keeps_it_private(path, tmp_path):
    (out := tmp_path / ("m" * 245 + ".flowemg")).touch(0o600)
    flowemg.load(path).save(out)
    assert (out.stat().st_mode & 0o777, out.read_bytes()) == (0o600, path.read_bytes())


def test_numbered_channels_in_another_order_are_not_taken_in_silence():
    data = Dataset.from_arrays(SIGNALS, rate=1000, labels=["up", "down"])
    model = flowemg.train(Graph(Input() >> Window(50) >> Features(["mav"]) >> Lda()), data)
    with pytest.warns(FlowemgWarning, match="ch2, ch1 are taken, in order, for ch1, ch2"):
        model.runner(channels=["ch2", "ch1"])


def test_a_source_of_labels_keeps_its_rate(tmp_path):
    labels = flowemg.Stream.of(flowemg.Spec(20.0, classes=("a", "b")), ["a", "a", "b"] * 30)
    graph = flowemg.Graph(flowemg.nodes.Input(name="emg") >> flowemg.nodes.Vote("250 ms"))
    model = flowemg.train(graph, flowemg.Dataset.from_arrays([{"emg": labels}]))
    model.save(tmp_path / "m.flowemg")
    before, after = (
        each.runner().push(labels.read().data)["vote"]
        for each in (model, flowemg.load(tmp_path / "m.flowemg"))
    )
    assert (after.data.tolist(), after.times.tolist()) == (
        before.data.tolist(),
        before.times.tolist(),
    )


@pytest.mark.parametrize("reloaded", [False, True])
@pytest.mark.parametrize(
    "change",
    [
        lambda nodes: setattr(nodes["band"], "low", "90 Hz"),
        lambda nodes: nodes["features"].names.reverse(),
    ],
)
def test_a_parameter_that_is_changed_in_place_after_training_is_warned_of(
    tmp_path, change, reloaded
):
    holds = [np.random.default_rng(0).normal(size=(2000, 2)) * gain for gain in (1, 3)]
    data = flowemg.Dataset.from_arrays(holds, rate=1000, labels=["rest", "fist"])
    model, path = flowemg.train(flowemg.load("time_domain"), data), tmp_path / "m.flowemg"
    with warnings.catch_warnings(action="error"):
        model.with_params({"emg.max_gap": "50 ms"}).save(path)
    if reloaded:
        model = flowemg.load(path)
    change(model.nodes)
    for use in (model.runner, model.with_params({}).runner, lambda: model.save(path)):
        with pytest.warns(flowemg.FlowemgWarning, match="may no longer hold"):
            use()


def test_a_parameter_that_could_not_be_loaded_again_is_not_saved(tmp_path):
    graph = flowemg.load("time_domain")
    graph.nodes["band"].order = -1
    with pytest.raises(flowemg.FlowemgError, match='node "band": order'):
        graph.save(tmp_path / "graph.toml")
