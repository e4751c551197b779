"""Which target each output is scored against, and that the output cannot see it."""

import inspect

import numpy as np

from ..base.errors import FlowemgError, listed
from ..datasets.dataset import LABEL, Dataset
from ..engine.graph import node_of
from ..engine.node import Source
from ..engine.plan import Plan
from ..engine.streams import Stream
from ..runtime.binding import pick_stream
from .trial_runner import TrialRunner

TIMES_ONLY = "cycles"
"""A port of this name takes only the times of its markers, so they may also be the labels."""


def scored_targets(runner: TrialRunner, dataset: Dataset) -> dict[str, str]:
    """Each output's target: that of the nearest node above it that learned its like."""
    plan, graph, found = runner.plan, runner.graph, {}
    for output in graph.outputs:
        with graph.error_context():
            spec = plan.spec(output)
        above = [node_of(output)]
        while plan.inputs[above[-1]]:
            above.append(node_of(plan.inputs[above[-1]][0]))
        for target in (runner.target(name, t) for name in above for t in graph.targets(name)):
            like = plan.specs[target]
            if (like.form, len(like.channels)) == (spec.form, len(spec.channels)):
                _refuse_leak(runner, dataset, output, target)
                found[output] = target
                break
    if not found:
        with graph.error_context():
            raise FlowemgError(
                f"none of its outputs ({listed(graph.outputs)}) predicts a target, so there is "
                "nothing to score. End the graph in a model, such as lda or ridge."
            )
    return found


def _refuse_leak(runner: TrialRunner, dataset: Dataset, output: str, target: str) -> None:
    streams = runner.open(dataset.trials[0])

    def names(reference: str) -> dict[str, str]:
        sources = _sources_behind(runner.plan, reference)
        return {s.name: pick_stream(streams, s, dataset.targets) for s in sources}

    # A target may also be made from the signal itself, which gives nothing away.
    answers = [name for name in names(target).values() if name in (LABEL, *dataset.targets)]
    for source, read in names(output).items():
        for answer in answers:
            if read == answer or _same_markers(streams[read], streams[answer]):
                with runner.graph.error_context(source):
                    raise FlowemgError(
                        f'it hands "{output}" the target "{answer}" that it is scored on, so the '
                        "scores would be too good. Evaluate the graph without this input."
                    )


def _sources_behind(plan: Plan, reference: str) -> list[Source]:
    """The sources whose values reach a stream."""
    reached = [node_of(reference)]
    for name in reached:
        ports = list(inspect.signature(plan.nodes[name].process).parameters)
        for index, upstream in enumerate(map(node_of, plan.inputs[name])):
            if ports[index : index + 1] != [TIMES_ONLY] and upstream not in reached:
                reached.append(upstream)
    return [node for name in reached if isinstance(node := plan.nodes[name], Source)]


def _same_markers(one: Stream, other: Stream) -> bool:
    """A file's only markers are also its labels, under a second name."""
    if not one.spec.form == other.spec.form == "labels":
        return False
    mine, theirs = one.read(), other.read()
    return np.array_equal(mine.times, theirs.times) and np.array_equal(mine.data, theirs.data)
