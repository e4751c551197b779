import codecs

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import flowemg
from flowemg import FlowemgError, Graph, Spec
from flowemg.engine.plan import Plan
from flowemg.nodes import (
    Bandpass,
    Concatenate,
    Features,
    Gain,
    Input,
    Lda,
    Notch,
    Rectify,
    Ridge,
    Smooth,
    Window,
)
from flowemg.storage.model_file import shipped_graphs

TIME_DOMAIN = flowemg.load("time_domain").to_toml()


def plan(tmp_path, text, rate=2048):
    (path := tmp_path / "mine.toml").write_text(text)
    graph = flowemg.load(path)
    return Plan.of(graph, dict.fromkeys(graph.sources, Spec.of(rate, 8)))


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ('"bandpass"', '"bandpas"', ['node "band"', 'Did you mean "bandpass"']),
        ("high =", "hihg =", ['node "band"', 'Did you mean "high"']),
        ('high = "450 Hz"', "", ['node "band"', 'needs "high"']),
        ('"450 Hz"', '"450 ms"', ['node "band"', "not a frequency"]),
        ('"450 Hz"', '"2 kHz"', ['node "band"', "half the rate", "--set band.high="]),
        ('"450 Hz"', "450 Hz", ["line 1", "quotes"]),
        ('"250 ms"', '"250 Hz"', ['node "window"', "not a duration"]),
        ('"250 ms"', "0.25", ['node "window"', "not a duration"]),
        ('"250 ms"', '"900 h"', ['node "window"', "--set window.length="]),
        ('kind = "notch"', 'kind = "notch"\ninput = "band"', ["notch", "band", "cycle"]),
        ('kind = "window"', 'kind = "window"\ninput = "bnad"', ['"window"', 'mean "band"']),
        ('kind = "window"', 'kind = "window"\ninput = "band.x"', ['"window"', '"band.x"']),
        ('kind = "window"', 'kind = "window"\ninput = ["band", "emg"]', ["concatenate"]),
        ('kind = "lda"', 'kind = "lda"\ninput = "window"', ['"gesture"', "features node"]),
        ('kind = "features"', 'kind = "features"\ninput = "band"', ['"features"', "window node"]),
        ('kind = "input"', 'kind = "rectify"', ['node "emg"', "no input"]),
        ('kind = "input"', "", ['node "emg"', "no kind"]),
        ('budget = "40 ms"', 'budget = "40"', ["budget", "not a duration"]),
        ('budget = "40 ms"', 'outputs = ["gestur"]', ['Did you mean "gesture"']),
        ("[nodes.emg]", "[node.emg]", ['Did you mean "nodes"']),
    ],
)
def test_a_mistake_is_named_with_its_file_and_fix(tmp_path, old, new, said):
    assert old in TIME_DOMAIN
    with pytest.raises(FlowemgError) as error:
        plan(tmp_path, TIME_DOMAIN.replace(old, new))
    assert str(error.value).count("mine.toml") == 1
    assert [part for part in said if part not in str(error.value)] == []


def test_specs_are_worked_out_before_any_sample(tmp_path):
    made = plan(tmp_path, TIME_DOMAIN, rate=1000)
    window, features, gesture = (made.specs[name] for name in ("window", "features", "gesture"))
    assert (window.window, window.rate) == (250, 1000 / 31)
    assert made.nodes["window"].notes["hop"] == "31 samples (31 ms)"
    assert len(features.channels) == 32
    assert gesture.provisional and not features.provisional
    assert 0.125 + 0.0155 < gesture.delay < 0.15


def test_streams_of_different_rates_cannot_be_concatenated():
    emg = Input()
    graph = Graph([emg, emg >> Window(10) >> Features(["mav"])] >> Concatenate())
    with pytest.raises(FlowemgError, match=r"concatenate.*rate"):
        graph.runner(1000, 2)


def test_an_untrained_graph_does_not_run_but_its_front_does():
    graph = flowemg.load("time_domain")
    with pytest.raises(FlowemgError, match=r'node "gesture".*not trained'):
        graph.runner(2048, 8)
    out = graph.with_outputs(["features"]).runner(2048, 8).push(np.ones((512, 8)))
    assert out["features"].data.shape == (1, 32)


def test_python_and_toml_convert_both_ways():
    band = Input(name="emg") >> Notch("50 Hz") >> Bandpass(20, "0.45 kHz", order=2)
    windows = band >> Window(100, hop="20 ms")
    joined = [windows >> Features(["mav"]), windows >> Features(["wl"])] >> Concatenate()
    lda = joined >> Lda(name="gesture")
    force = joined >> Ridge(target=Input(stream="force") >> Gain(2.0))
    graph = Graph(lda["probabilities"] >> Smooth(), force, name="both", budget="30 ms")
    twin = Graph.from_toml(graph.to_toml())
    assert twin.inputs == graph.inputs
    assert twin.inputs["concatenate"] == ("features", "features_2")
    assert [repr(node) for node in twin.nodes.values()] == [repr(n) for n in graph.nodes.values()]
    assert (twin.name, twin.budget, twin.outputs) == ("both", "30 ms", ("smooth", "ridge"))
    assert twin.targets["ridge"] == (("gain", True),)
    assert list(twin.sources) == ["emg"]


@pytest.mark.parametrize("name", shipped_graphs())
def test_shipped_graphs_survive_the_round_trip(name):
    text = flowemg.load(name).to_toml()
    assert Graph.from_toml(text).to_toml() == text


def test_a_chain_can_be_built_before_its_source():
    front = Rectify() >> Gain(2.0)
    out = Graph(Input() >> front).runner(10, 1).push([-1, 3])
    assert out["gain"].data.tolist() == [[2], [6]]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_graph_files_open_as_notepad_saves_them(tmp_path, encoding):
    text = ("# Fléchisseur, µV\n" + TIME_DOMAIN).replace("\n", "\r\n")
    (path := tmp_path / "g.toml").write_bytes(codecs.encode(text, encoding))
    assert flowemg.load(path).to_toml() == TIME_DOMAIN


def test_changing_a_parameter_leaves_the_original():
    graph = flowemg.load("time_domain")
    other = graph.with_params({"band.high": "90 Hz", "gesture.kind": "svm"})
    assert (other.nodes["band"].high, other.nodes["gesture"].kind) == ("90 Hz", "svm")
    assert graph.to_toml() == TIME_DOMAIN


@pytest.mark.parametrize(
    ("text", "value"), [("250ms", 0.25), ("0.25 s", 0.25), ("250 MS", 0.25), ("500 µs", 5e-4)]
)
def test_durations_mean_what_they_say(text, value):
    assert flowemg.seconds(text) == pytest.approx(value)


@given(st.text() | st.floats() | st.integers())
def test_any_quantity_is_understood_or_refused(value):
    for parse in (flowemg.hertz, flowemg.seconds):
        try:
            assert 0 <= parse(value) < float("inf")
        except FlowemgError as error:
            assert "Write it like" in str(error)
