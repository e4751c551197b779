"""The checks that every node must pass, for the built-in nodes and for yours.

`check_node(MyNode)` trains each `>>> ` example in the class's docstring on a small made-up dataset
and runs it. The dataset has the stream "emg" (1000 Hz, 4 channels), the markers "cycles", and the
targets "label" (rest, open, close) and "force" (100 Hz, 2 axes).
"""

import functools
import sys
import tempfile
from collections.abc import Mapping, Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

from .base.errors import FlowemgError
from .datasets.dataset import Dataset, Trial
from .engine.node import Node
from .engine.registry import node_kinds
from .engine.streams import Chunk, Spec, Stream, gather
from .graph import Graph, load
from .learning.training import train
from .reference.kinds import examples
from .runtime.binding import pick_stream

__all__ = ["check_model", "check_node"]

_RATE = 1000
_SECONDS = 3
_PATTERNS = {"rest": [1, 1, 1, 1], "open": [3, 1.5, 1, 2], "close": [1, 2, 3, 1.5]}
_trained: dict[type[Node], list[Graph]] = {}


def check_node(kind: type[Node], seed: int = 0) -> None:
    """Raise AssertionError unless each example of the kind passes `check_model`."""
    if kind not in _trained:
        _trained[kind] = _example_models(kind)
    for model in _trained[kind]:
        check_model(model, seed)


def _example_models(kind: type[Node]) -> list[Graph]:
    """The graphs in a kind's docstring, trained."""
    names = {other.__name__: other for other in (*node_kinds().values(), kind)}
    scope = vars(sys.modules[kind.__module__]) | names
    graphs = []
    for line in examples(kind):
        if line.startswith(("from ", "import ")):
            exec(line, scope)
        else:
            graphs.append(Graph(eval(line, scope)))
    if not any(type(node) is kind for graph in graphs for node in graph.nodes.values()):
        raise AssertionError(f"{kind.__name__} needs a line '>>> Input() >> ...' in its docstring")
    trials = [
        Trial({"repetition": str(take)}, functools.partial(_take, [label], take), "made up")
        for take in range(3)
        for label in _PATTERNS
    ]
    return [train(graph, Dataset(trials, ("label", "force"))) for graph in graphs]


def check_model(model: Graph, seed: int = 0) -> None:
    """Check that chunking, reloading and later samples change nothing, and that a gap resets."""
    random = np.random.default_rng(seed)
    end = float(_SECONDS)
    inputs = _inputs(model, seed)
    quiet = model.without_sinks().without_safety()
    model = quiet.with_outputs(list(quiet.runner().plan.specs))  # so that every node is checked
    whole = _run(model, inputs, [end])
    specs = model.runner().outputs
    for name, rows in whole.items():
        _require(len(rows) > 0, f"{name} gave no rows")
        blank = specs[name].blank(len(rows))
        fits = (rows.data.shape, rows.data.dtype) == (blank.shape, blank.dtype)
        _require(fits, f"{name} is not {specs[name]}")
        _require(rows.data.dtype == object or np.isfinite(rows.data).all(), f"{name} is not finite")
        _require((np.diff(rows.times) >= 0).all(), f"{name} goes back in time")

    sizes = random.choice([0, 1, 1, 2, 7, 64, 333], size=40) / _RATE
    ends = [*np.minimum(np.cumsum(sizes), end), end]
    _same(_run(model, inputs, ends), whole, "depends on how the samples are split into chunks")

    reloaded = _reloaded(model)
    if reloaded is not None:
        _same(_run(reloaded, inputs, ends), whole, "differs after saving and loading")

    cut = random.integers(_RATE // 2, _RATE * 2) / _RATE - 0.5 / _RATE  # between two samples
    others = _inputs(model, seed + 1)
    spliced = {n: _spliced(rows, others[n], cut) for n, rows in inputs.items()}
    other_past = _part(_run(model, spliced, [end]), 0, cut)
    _same(other_past, _part(whole, 0, cut), "depends on later samples")

    if len(inputs) == 1:
        after = _part(inputs, cut + 0.2, end)
        broken = {name: _spliced(rows, after[name], cut) for name, rows in inputs.items()}
        resumed = _part(_run(model, broken, ends), cut, end)
        # Only what a node declares through `adapted` may outlast a gap.
        runner = model.runner()
        runner.feed({name: [rows] for name, rows in _part(inputs, 0, cut).items()})
        _same(resumed, _run(runner.model(), after, [end]), "remembers what came before a gap")


def _take(labels: Sequence[str], seed: int) -> Mapping[str, Stream]:
    """A recording that holds each of `labels` for an equal time."""
    random = np.random.default_rng([seed, *(list(_PATTERNS).index(label) for label in labels)])
    times = np.arange(_RATE * _SECONDS) / _RATE
    starts = np.arange(len(labels)) * _SECONDS / len(labels)
    patterns = np.array([_PATTERNS[label] for label in labels])
    level = patterns[starts.searchsorted(times, "right") - 1]
    level = level * (1 + 0.4 * np.sin(2 * np.pi * times[:, None] + np.arange(4)))
    emg = level * random.normal(size=level.shape) + 0.3 * np.sin(100 * np.pi * times)[:, None] + 2
    markers = Spec(None, classes=())
    return {
        "emg": Stream.of(Spec.of(_RATE, 4, "mV"), emg),
        "force": Stream.of(Spec.of(_RATE / 10, ["Fx", "Fy"], "N"), 5 * level[::10, ::2]),
        "label": Stream.of(markers, labels, starts),
        "cycles": Stream.of(markers, ["start"] * _SECONDS, np.arange(_SECONDS) + 0.05),
    }


def _inputs(model: Graph, seed: int) -> dict[str, Chunk]:
    streams = _take(list(_PATTERNS), 100 + seed)
    return {n: streams[pick_stream(streams, source)].read() for n, source in model.sources.items()}


def _run(model: Graph, inputs: Mapping[str, Chunk], ends: Sequence[float]) -> dict[str, Chunk]:
    runner = model.runner()
    results = []
    for start, end in pairwise([0.0, *ends]):
        part = _part(inputs, start, end)
        data = {n: c.data for n, c in part.items()}
        times = {n: c.times for n, c in part.items()}
        results.append(runner.push(data, times))
    results.append(runner.finish())
    return {n: gather((result[n] for result in results), s) for n, s in runner.outputs.items()}


def _reloaded(model: Graph) -> Graph | None:
    """None for a model that says why it cannot be saved."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.flowemg")
        try:
            model.save(path)
        except FlowemgError as error:
            if "cannot be saved" in str(error):
                return None
            raise
        return load(path)


def _part(streams: Mapping[str, Chunk], start: float, end: float) -> dict[str, Chunk]:
    return {
        name: rows[(start <= rows.times) & (rows.times < end)] for name, rows in streams.items()
    }


def _spliced(before: Chunk, after: Chunk, cut: float) -> Chunk:
    return gather([before[before.times < cut], after[after.times >= cut]], Spec(None))


def _same(found: Mapping[str, Chunk], wanted: Mapping[str, Chunk], fault: str) -> None:
    for name, rows in wanted.items():
        other = found[name]
        same = other.data.shape == rows.data.shape and np.allclose(other.times, rows.times, 0, 1e-9)
        if same and rows.data.dtype == object:
            same = bool((other.data == rows.data).all())
        elif same:
            # Near a zero crossing, relative means relative to the column's size.
            floor = 1e-12 * np.abs(rows.data).max(axis=0, initial=0)
            same = np.allclose(other.data, rows.data, rtol=1e-9, atol=floor)
        _require(same, f"{name} {fault}")


def _require(condition: object, fault: str) -> None:
    if not condition:
        raise AssertionError(fault)
