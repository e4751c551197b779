"""On noise, no shipped graph scores better than chance, whatever node is put after it."""

import numpy as np
import pytest

import flowemg
from flowemg import Dataset, Graph, Spec, Split, Stream
from flowemg.nodes import DeadBand, Floor, Ramp, Reject, Smooth, Speed, Vote, decisions
from flowemg.storage.model_file import shipped_graphs

RATE, SECONDS, CHANNELS = 1200, 2, 4
CLASSES = ("rest", "open", "close")
TRIALS = 36
SPLIT = Split(train={"session": ["0"]}, test={"session": ["1"]})
MARKERS = Spec(None, classes=())


@pytest.fixture(scope="module")
def noise():
    """Signals that say nothing of the classes or of the force, with all that any graph reads."""
    random, trials, forces = np.random.default_rng(0), [], []
    times = np.arange(SECONDS * 100) / 100
    for number in range(TRIALS):
        label = Stream.of(MARKERS, [CLASSES[number % 3]], [0.0])
        emg = random.normal(size=(SECONDS * RATE, CHANNELS))
        trials.append(
            {
                "emg": Stream.of(Spec.of(RATE, CHANNELS), emg),
                "label": label,
                "markers": label,
                "cycles": Stream.of(MARKERS, ["step"] * 3, [0, 0.7, 1.4]),
            }
        )
        force = 25 + 20 * np.sin(2 * np.pi * (times / SECONDS + random.random()))
        forces.append(Stream.of(Spec.of(100, ["F"], "N"), force))
    fields = {"session": np.arange(TRIALS) // 3 % 2}
    return Dataset.from_arrays(trials, targets={"force": forces}, fields=fields)


def appended(graph, node, *inputs):
    wiring = {name: (each, graph.inputs[name]) for name, each in graph.nodes.items()}
    return Graph(wiring | {"added": (node, inputs)}, outputs=[*graph.outputs, "added"])


def variants(graph):
    """The graph, and the graph with each decision node that fits after one of its outputs."""
    yield graph
    for output in graph.outputs:
        model = next(n for n in reversed(graph.needed([output])) if graph.nodes[n].target_params)
        target = graph.nodes[model].target
        if output == "force":
            for node in (Floor(target), DeadBand(1)):
                yield appended(graph, node, output)
        elif output != "activity":  # that is of events, and the rest need a steady rate
            for node in (Vote("250 ms"), Smooth(), Reject(0.6), Ramp()):
                yield appended(graph, node, output)
            amplitude = flowemg.nodes.Envelope()
            with_amplitude = appended(graph, amplitude, "emg")
            wiring = {
                n: (each, with_amplitude.inputs[n]) for n, each in with_amplitude.nodes.items()
            }
            wiring["speed"] = Speed(target=target), [output, "added"]
            yield Graph(wiring, outputs=[*graph.outputs, "speed"])


def test_every_decision_node_is_tried():
    graphs = [*variants(flowemg.load("grasp_force"))]
    tried = {type(node).__name__ for graph in graphs for node in graph.nodes.values()}
    assert set(decisions.__all__) <= tried


@pytest.mark.parametrize("name", shipped_graphs())
def test_noise_scores_at_chance(name, noise):
    graph = flowemg.load(name).without_sinks()
    if name == "lab":  # its other outputs are no predictions
        graph = graph.with_outputs(["gesture"])
    for variant in variants(graph):
        scores = {key: s.mean for key, s in flowemg.evaluate(variant, noise, SPLIT).metrics.items()}
        judged = {key: s for key, s in scores.items() if key.endswith(("accuracy", "r2"))}
        assert judged
        for key, score in judged.items():
            # A third is chance. With 18 test trials, 0.65 is three standard deviations above it.
            assert score < (0.1 if key.endswith("r2") else 0.65), (list(variant.nodes), key)
