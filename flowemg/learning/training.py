"""Training: run the graph over the recordings, and fit its nodes in order."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np

from ..base.errors import FlowemgError, listed, warn
from ..base.params import checked
from ..datasets.dataset import Dataset
from ..engine.node import Node, Source
from ..graph import Graph
from ..runtime.channel_watch import DEAD_IN_TRAINING
from .cache import Cache
from .splits import person_field
from .training_set import TrainingSet, TrainingTrial
from .trial_streams import TrialStreams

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
        note_unwatched_channels(graph)
        return fit(graph, dataset, Cache(), progress)
    start.check_unchanged()
    return _update(_inheriting(graph, start), dataset, progress)


def fit(
    graph: Graph,
    dataset: Dataset,
    cache: Cache,
    progress: Progress | None = None,
    half: int | None = None,
) -> Graph:
    """Train from scratch, with a cache that other folds share. `half` is `TrialStreams`'s."""
    _require_trials(dataset)
    model = unlearned(graph)
    model.read_options = dataset.read_options
    streams = TrialStreams(model, dataset, cache, half)
    order = model.needed(model.outputs, training=True)
    for name in order:  # the whole graph is checked before the long work begins
        streams.add(model.nodes[name])
        for target in model.targets[name]:
            streams.target(name, target)
    for name in order:
        node = model.nodes[name]
        ready = streams.add(node)
        if node.trainable:
            training = _training_set(streams, name, dataset, progress)
            with model.error_context(name, foreign=True):
                node.learned = dict(ready.fit(training)) or {"fitted": np.array(True)}
            streams.add(node)
    sources = [name for name in order if isinstance(model.nodes[name], Source)]
    model.trained_on = {name: streams.plan.specs[name] for name in sources}
    _excuse_dead_channels(model, streams)
    model.mark_trained()
    return model


def unlearned(graph: Graph) -> Graph:
    """A copy of a graph or a model, as it was before any training."""
    twin = copy.copy(graph)
    twin.nodes = {name: _untrained(node) for name, node in graph.nodes.items()}
    twin.trained_on, twin.trained_with = {}, {}
    twin.resolve_targets()  # a target may have been assigned to since the graph was built
    return twin


def _untrained(node: Node) -> Node:
    """A copy that shares no list or table which training, or a later edit, could change."""
    own: dict[str, Any] = {}
    for key, value in vars(node).items():
        hint = node.parameters().get(key)
        if hint is not None and isinstance(value, list | dict):
            own[key] = checked(value, hint)  # a copy, unless it is meant as any Python object
        elif node.trainable and hint is None and type(value) in (list, dict, set, np.ndarray):
            own[key] = copy.copy(value)
    return node.copy(**own | {"learned": {}})


def _excuse_dead_channels(model: Graph, streams: TrialStreams) -> None:
    """A model that has learned without a channel must not go to its safe value for want of it."""
    for name, source in model.sources.items():
        dead = [*source.learned.get(DEAD_IN_TRAINING, ()), *streams.mostly_dead(name)]
        if dead:
            source.learned = {DEAD_IN_TRAINING: np.array(dead)}


def note_unwatched_channels(graph: Graph) -> None:
    """Older model files hold what training found in the parameter, where people set it too."""
    for name, source in graph.sources.items():
        if graph.trained_on and source.may_be_dead:
            warn(
                f'"{name}" still does not watch {listed(source.may_be_dead)}. If that was only for '
                f"the old training data, pass --set {name}.may_be_dead=[]."
            )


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
            # It may read from elsewhere: each trial is checked against `trained_on`.
            model.nodes[name].learned = node.learned
            continue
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
    streams = TrialStreams(model, dataset, Cache())
    updated = False
    for name in model.needed(model.outputs, training=True):
        node = model.nodes[name]
        ready = streams.add(node)
        if type(node).update is not Node.update:
            training = _training_set(streams, name, dataset, progress)
            with model.error_context(name, foreign=True):
                learned = ready.update(training)
            if learned:
                node.learned, updated = dict(learned), True
                streams.add(node)
    if not updated:
        with model.error_context():
            raise FlowemgError("none of its nodes can be updated, as lda can. Train from scratch.")
    _excuse_dead_channels(model, streams)
    model.mark_trained()
    return model


def _training_set(
    streams: TrialStreams, name: str, dataset: Dataset, progress: Progress | None
) -> TrainingSet:
    inputs, specs = streams.plan.inputs[name], streams.plan.specs
    targets = [streams.target(name, target) for target in streams.graph.targets[name]]
    trials, unused = [], []
    person = person_field(dataset)
    for number, trial in enumerate(dataset.trials):
        if progress:
            progress(f"Training {name}", number, len(dataset.trials))
        segments = list(streams.segments(trial, inputs, targets))
        if not segments:
            unused.append(trial.origin)
        fields = trial.fields
        if person in fields:  # nodes know the person by this name alone
            fields = {**fields, "subject": fields[person]}
        for chunks in segments:
            values = tuple(chunk.data for chunk in chunks[len(inputs) :])
            trials.append(TrainingTrial(chunks[: len(inputs)], values, fields, number))
    why = "shorter than a window between losses"
    if targets:
        why += ", or without a target"
    if not trials:
        with streams.graph.error_context(name):
            raise FlowemgError(
                f"no training row reaches it: every trial is {why}. "
                "Check the rate and any notes on losses, or use a shorter window."
            )
    if unused:
        warn(f"Not trained on, being {why}: {listed(unused, 3)}.")
    return TrainingSet(trials, tuple(specs[r] for r in inputs), tuple(specs[r] for r in targets))
