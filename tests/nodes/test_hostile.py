"""Every kind that works on a signal, against absurd parameters, odd data and damaged models."""

import functools
import tracemalloc
from contextlib import contextmanager

import numpy as np
import pytest

import flowemg
from flowemg import (
    NO_LABEL,
    REJECTED,
    Chunk,
    Dataset,
    FlowemgError,
    Graph,
    Sink,
    Source,
    Spec,
    Stream,
    nodes,
)
from flowemg.base.params import describe
from flowemg.datasets.dataset import Trial
from flowemg.engine.plan import Plan
from flowemg.nodes import Features, Input, Lda, Ridge, Window
from flowemg.nodes.features.definitions import FEATURES
from flowemg.reference.kinds import examples

pytestmark = pytest.mark.filterwarnings("ignore")
CLASSES = {name: getattr(nodes, name) for name in nodes.__all__}
KINDS = {k.kind: k for k in CLASSES.values() if not issubclass(k, Source | Sink)}
each_kind = pytest.mark.parametrize("kind", KINDS)
RATE, ROWS, MEMORY = 1000, 1500, 300e6
LEVELS = {"rest": [1, 1, 1, 1], "open": [3, 1.5, 1, 2], "close": [1, 2, 3, 1.5]}
ABSURD = {
    "number": [0, -1, 1e-300, 10**9, 1e299],
    "duration": [0, 9_999_999, "1e9 h"],
    "frequency": [1e-8, 0.2003, 499.9999, 999_983, 1e14],
}


@functools.cache
def graphs(kind):
    """The examples in a kind's docstring, each with the name of its node of that kind."""
    scope, found = dict(CLASSES), []
    for line in examples(KINDS[kind]):
        if line.startswith("from "):
            exec(line, scope)
        else:
            graph = Graph(eval(line, scope))
            found.append((graph, next(n for n, node in graph.nodes.items() if node.kind == kind)))
    return found


def take(label, change=lambda emg: emg, rows=ROWS):
    random, times = np.random.default_rng(len(label)), np.arange(rows) / RATE
    level = np.multiply(LEVELS[label], 1 + 0.5 * np.sin(9 * times[:, None] + np.arange(4)))
    return {
        "emg": Stream.of(Spec.of(RATE, 4), change(level * random.normal(size=level.shape))),
        "force": Stream.of(Spec.of(RATE, ["Fx", "Fy"], "N"), level[:, ::2]),
        "cycles": Stream.of(Spec(None, classes=()), ["start"] * 3, [0.01, 0.5, 1]),
        "label": Stream.of(Spec(None, classes=()), [label], [0]),
    }


def dataset(takes):
    trials = [Trial({}, lambda streams=streams: streams, "made up") for streams in takes]
    return Dataset(trials, ("label", "force"))


def usual(change=lambda emg: emg):
    return [take(label, change) for label in LEVELS]


def run(model, streams):
    """The outputs, with no safe values in their place."""
    inputs = {n: streams[n if n in streams else "emg"].read() for n in model.sources}
    data, times = ({n: getattr(c, part) for n, c in inputs.items()} for part in Chunk.__slots__)
    return model.without_safety().runner().push(data, times)


def train_and_run(graph, takes):
    for name, rows in run(flowemg.train(graph, dataset(takes)), takes[0]).items():
        yield name, rows.data


@contextmanager
def works_or_explains(case):
    """The engine wraps any other exception in a FlowemgError, as its cause."""
    try:
        yield
    except FlowemgError as error:
        if "it failed with" in str(error) or "damaged" in str(error):
            pytest.fail(f"{case}: {error}")


def changed(graph, name, **params):
    node = type(graph.nodes[name])(**graph.nodes[name].params() | params)
    return Graph({n: (node if n == name else x, graph.inputs[n]) for n, x in graph.nodes.items()})


@each_kind
def test_absurd_parameters_work_or_are_explained(kind):
    graph, name = graphs(kind)[-1 if kind in ("svr", "torch") else 0]
    takes = usual()
    list(train_and_run(graph, takes))  # so that imports and compiling are not traced
    for param, hint in KINDS[kind].parameters().items():
        for value in (
            v for sort, values in ABSURD.items() if sort in describe(hint) for v in values
        ):
            with works_or_explains(case := f"{param} = {value}"):
                variant = changed(graph, name, **{param: value})
                tracemalloc.start()
                try:
                    list(train_and_run(variant, takes))
                finally:
                    peak = tracemalloc.get_traced_memory()[1]
                    tracemalloc.stop()
                    assert peak < MEMORY, case


ODD_DATA = {
    "a constant channel": usual(lambda emg: emg * [1, 0, 1, 1] + 0.3),
    "a duplicated channel": usual(lambda emg: emg[:, [0, 0, 2, 3]]),
    "no signal": usual(np.zeros_like),
    "volts": usual(lambda emg: 1e-6 * emg),
    "counts": usual(lambda emg: np.round(1e6 * emg) + 2**23),
    "one trial of one class": [take("open")],
    "a class with two windows": [take("rest"), take("open"), take("close", rows=300)],
}


@each_kind
def test_odd_training_data_works_or_is_explained(kind):
    graph, _ = graphs(kind)[0]
    for case, takes in ODD_DATA.items():
        with works_or_explains(case):
            for name, data in train_and_run(graph, takes):
                sound = (
                    NO_LABEL not in data[-1:] if data.dtype == object else np.isfinite(data).all()
                )
                assert sound or kind == "labels", (case, name)


@functools.cache
def models(kind):
    running = [(graph, name) for graph, name in graphs(kind) if name in graph.needed(graph.outputs)]
    return [(flowemg.train(graph, dataset(usual())), name) for graph, name in running]


def damages(array):
    yield np.array([array, array])
    yield np.zeros(array.shape, "U1" if array.dtype.kind != "U" else float)
    for axis in range(array.ndim):
        yield array.take(range(array.shape[axis] - 1), axis)
        yield np.concatenate([array, array], axis)
    if array.dtype.kind == "i":
        yield from (array + 10**6, -1 - array)
    if array.dtype.kind == "f":
        yield array * np.nan


REPORTS = {
    "penalty",
    "c",
    "converged",
    "lags",
    "correlations",
    "trail",
    "channels",
    "A",
    "V",
    "W",
    "SD",
}
"""What is learned only to be looked at."""


@pytest.mark.parametrize("kind", sorted(KINDS.keys() - {"sklearn", "torch"}))
def test_a_damaged_model_is_refused_in_setup(kind):
    for model, name in models(kind):
        node = model.nodes[name]
        for key in (sound := node.learned).keys() - REPORTS:
            variants = [{**sound, key: array} for array in damages(sound[key])]
            for node.learned in [*variants, {k: v for k, v in sound.items() if k != key} | {"": 0}]:
                if kind == "qda" and np.shape(node.learned.get(key))[::2] == sound[key].shape[::2]:
                    continue  # any number of axes is sound
                with pytest.raises(FlowemgError, match="damaged"):
                    Plan.of(model, model.trained_on)
            node.learned = sound


def spoiled(node, rows, value):
    """What a node that is set up makes of rows of which one holds `value`."""
    rows[50, ..., 0], rows.flags.writeable = value, rows.ndim < 3
    node.reset()
    return node.process(Chunk(rows, np.arange(len(rows)) / RATE))


@each_kind
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_bad_row_gets_no_decision_and_spoils_nothing_for_good(kind, value):
    for model, name in models(kind):
        plan = Plan.of(model, model.trained_on)
        spec, *others = (plan.specs[each] for each in plan.inputs[name])
        if others or spec.form == "labels" or kind in ("quality", "cycle_detector"):
            continue
        rows = np.random.default_rng(0).random(spec.blank(200 if spec.window else 999).shape)
        out = spoiled(plan.nodes[name], rows, value).data
        if out.dtype == object:
            assert out[50] in (NO_LABEL, REJECTED)
            assert out[-1] != NO_LABEL
        else:
            assert np.isfinite(out[-1]).all()
            if model.nodes[name].decides and kind not in ("onset", "floor"):
                assert not np.isfinite(out[50]).any()


@pytest.mark.parametrize("log", [False, True])
def test_no_feature_hides_a_nan(log):
    spec = Spec.of(1, 3).replace(window=40, sample_rate=RATE)
    for name in FEATURES:
        (node := Features([name], log)).setup(spec)
        windows = np.random.default_rng(0).normal(size=(3, 40, 3))
        windows[1, 20, 0], windows.flags.writeable = np.nan, False
        out = node.process(Chunk(windows, np.zeros(3))).data
        assert np.isnan(out).any(axis=1).tolist() == [False, True, False], name


@pytest.mark.parametrize(
    "after",
    [
        lambda rows, first: rows >> nodes.Select([first]) >> nodes.CycleDetector(),
        lambda rows, first: rows >> nodes.Rereference([first]),
        lambda rows, first: rows >> Window(8) >> nodes.Denoise() >> Features(["mav", "wlphasor"]),
    ],
)
def test_channels_that_training_decides_can_be_used(after):
    mav = Input() >> Window(50) >> Features(["mav"])
    for rows, first in ((mav >> Ridge(), "Fy"), ((mav >> Lda())["probabilities"], "open")):
        assert not flowemg.train(Graph(after(rows, first)), dataset(usual())).untrained


@pytest.mark.parametrize(
    ("flow", "channels", "message"),
    [
        (Input() >> nodes.BpRegressor([1024] * 3), 4, "2,000,000 parameters"),
        (Input() >> nodes.BpClassifier([1] * 10_000), 4, "16 hidden layers"),
        (Input() >> Window("1 min") >> Features(["sampen"]), 1, "at most 5,000 samples"),
        (Input() >> Window(10) >> Features(["logcov"]), 4096, "at most 1,024 channels"),
        (Input() >> nodes.MovingAverage("1 min"), 4096, "8,192 is the most"),
    ],
)
def test_sizes_that_multiply_are_refused(flow, channels, message):
    with pytest.raises(FlowemgError, match=message):
        Plan.of(Graph(flow), {"input": Spec.of(RATE, channels)})
