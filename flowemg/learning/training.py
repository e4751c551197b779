"""Training: run the graph over the recordings, and fit its nodes in order."""

import copy
from collections.abc import Callable

import numpy as np

from ..base.errors import FlowemgError, listed, warn
from ..datasets.dataset import Dataset
from ..engine.graph import Graph
from ..engine.node import Node, Source
from .cache import Cache
from .training_set import TrainingSet, TrainingTrial
from .trial_runner import TrialRunner

Progress = Callable[[str, int, int], None]
"""Told what is being done, how much of it is done, and how much there is."""


def train(
    graph: Graph, dataset: Dataset, *, start: Graph | None = None, progress: Progress | None = None
) -> Graph:
    """A model: a copy of the graph, fitted to all the trials of the dataset.

    With `start`, a model of the same graph, it builds on that: the nodes that can update do, and
    the rest keep the very `learned` that they had.
    """
    if start is None:
        return fit(graph, dataset, Cache(), progress)
    return _update(_inheriting(graph, start), dataset, progress)


def fit(
    graph: Graph,
    dataset: Dataset,
    cache: Cache,
    progress: Progress | None = None,
    half: int | None = None,
) -> Graph:
    """Train from scratch, with a cache that other folds share. `half` is `TrialRunner`'s."""
    _require_trials(dataset)
    model = unlearned(graph)
    model.read_options = dataset.read_options
    runner = TrialRunner(model, dataset, cache, half)
    order = model.needed(model.outputs, training=True)
    for name in order:  # the whole graph is checked before the long work begins
        runner.add(model.nodes[name])
        for target in model.targets(name):
            runner.target(name, target)
    for name in order:
        node = model.nodes[name]
        ready = runner.add(node)
        if node.trainable:
            training = _training_set(runner, name, dataset, progress)
            with model.error_context(name, foreign=True):
                node.learned = dict(ready.fit(training)) or {"fitted": np.array(True)}
            runner.add(node)
    sources = [name for name in order if isinstance(model.nodes[name], Source)]
    model.trained_on = {name: runner.plan.specs[name] for name in sources}
    _excuse_dead_channels(model, runner)
    return model


def unlearned(graph: Graph) -> Graph:
    """A copy of a graph or a model, as it was before any training."""
    twin = copy.copy(graph)
    twin.nodes = {name: node.copy(learned={}) for name, node in graph.nodes.items()}
    twin.trained_on = {}
    return twin


def _excuse_dead_channels(model: Graph, runner: TrialRunner) -> None:
    """A model that has learned without a channel must not go to its safe value for want of it."""
    for name, source in model.sources.items():
        source.may_be_dead = [*source.may_be_dead, *runner.mostly_dead(name)]


def _require_trials(dataset: Dataset) -> None:
    if not dataset.trials:
        raise FlowemgError(f"{dataset.origin or 'the dataset'}: there are no trials to train on.")


def _inheriting(graph: Graph, start: Graph) -> Graph:
    """The graph with all that `start` has learned, if that still means the same in it."""
    with start.error_context():
        if not start.trained_on:
            raise FlowemgError("this is a graph, not a model to start from. Train it first.")
    model = unlearned(graph)
    model.trained_on, model.read_options = start.trained_on, start.read_options
    needed = graph.needed(graph.outputs, training=True)
    learners = [name for name in needed if graph.nodes[name].trainable]
    for name in graph.needed(learners, training=True):
        node, old = graph.nodes[name], start.nodes.get(name)
        if isinstance(node, Source) and name in start.trained_on:
            continue  # it may read from elsewhere; each trial is checked against `trained_on`
        with graph.error_context(name):
            if old is None or graph.inputs[name] != start.inputs[name] or not node.continues(old):
                raise FlowemgError(
                    f"it is not the same in {start.origin or 'the model to start from'}, so what "
                    "was learned there does not hold. Give that model as the graph too, or train "
                    "from scratch."
                )
        model.nodes[name].learned = old.learned
    model.check_trained()
    return model


def _update(model: Graph, dataset: Dataset, progress: Progress | None) -> Graph:
    _require_trials(dataset)
    runner, updated = TrialRunner(model, dataset, Cache()), False
    for name in model.needed(model.outputs, training=True):
        node = model.nodes[name]
        ready = runner.add(node)
        if type(node).update is not Node.update:
            training = _training_set(runner, name, dataset, progress)
            with model.error_context(name, foreign=True):
                learned = ready.update(training)
            if learned:
                node.learned, updated = dict(learned), True
                runner.add(node)
    if not updated:
        with model.error_context():
            raise FlowemgError("none of its nodes can be updated, as lda can. Train from scratch.")
    _excuse_dead_channels(model, runner)
    return model


def _training_set(
    runner: TrialRunner, name: str, dataset: Dataset, progress: Progress | None
) -> TrainingSet:
    inputs, specs = runner.plan.inputs[name], runner.plan.specs
    targets = [runner.target(name, target) for target in runner.graph.targets(name)]
    trials, unused = [], []
    for number, trial in enumerate(dataset.trials):
        if progress:
            progress(f"Training {name}", number, len(dataset.trials))
        stretches = list(runner.stretches(trial, inputs, targets))
        if not stretches:
            unused.append(trial.origin)
        for chunks in stretches:
            values = tuple(chunk.data for chunk in chunks[len(inputs) :])
            trials.append(TrainingTrial(chunks[: len(inputs)], values, trial.fields, number))
    why = "shorter than a window between losses" + ", or without a target" * bool(targets)
    if not trials:
        with runner.graph.error_context(name):
            raise FlowemgError(
                f"no training row reaches it: every trial is {why}. "
                "Check the rate and any notes on losses, or use a shorter window."
            )
    if unused:
        warn(f"Not trained on, being {why}: {listed(unused, 3)}.")
    return TrainingSet(trials, tuple(specs[r] for r in inputs), tuple(specs[r] for r in targets))
