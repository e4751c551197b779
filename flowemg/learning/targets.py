"""Which target each output is scored against, and that no path leads from it to the output."""

from collections import defaultdict

import numpy as np

from ..base.errors import FlowemgError, listed, warn
from ..datasets.dataset import LABEL
from ..engine.dag import node_of
from ..engine.node import Source
from ..engine.streams import NO_LABEL, SAME_TIME, Spec, is_rest
from .trial_streams import TrialStreams


def scored_targets(streams: TrialStreams) -> dict[str, str]:
    """Plan a model for testing, and give the target of each output that has one."""
    graph = streams.graph
    order = graph.needed(graph.outputs, training=True)
    streams.add_all(order)
    found, misfits = {}, list[str]()
    for output in graph.outputs:
        if target := _target_of(streams, output, misfits):
            found[output] = target
    if not found:
        with graph.error_context():
            raise FlowemgError(
                " ".join(misfits)
                or f"none of its outputs ({listed(graph.outputs)}) predicts a target, so there is "
                "nothing to score. End the graph in a model, such as lda or ridge."
            )
    for misfit in misfits:
        warn(misfit)
    answers = {output: _answers(streams, output, target) for output, target in found.items()}
    if secret := {name for names in answers.values() for name in names}:
        streams.add_all(order, secret)
    for output, target in found.items():
        _refuse_leak(streams, output, target, answers[output])
    return found


def _target_of(streams: TrialStreams, output: str, misfits: list[str]) -> str | None:
    """That of the nearest node above it that learned its like. If none fits, why is noted."""
    plan, graph = streams.plan, streams.graph
    with graph.error_context():
        spec = plan.spec(output)
    reasons = []
    for name in map(node_of, plan.leading(output)):
        for target in graph.targets[name]:
            reference = streams.target(name, target)
            wanted = plan.specs[reference]
            if wanted.form != spec.form:
                continue
            if target.is_node and _shares_a_model(streams, output, reference):
                reasons.append(f'"{output}" is not scored against "{reference}", its own estimate.')
            elif _is_comparable(spec, wanted):
                return reference
            else:
                reasons.append(
                    f'"{output}" ({_axes(spec)}) is not scored, as the target "{target.name}" has '
                    f"other axes or another unit ({_axes(wanted)}). Convert the target in a branch "
                    "of its own, and let the model learn that."
                )
    misfits += reasons[:1]
    return None


def _axes(spec: Spec) -> str:
    return f"{listed(spec.channels)} in {spec.unit}" if spec.unit else listed(spec.channels)


def _is_comparable(output: Spec, target: Spec) -> bool:
    """A user's node may leave the unit unstated, or give the axes names of its own."""
    is_renamed = not set(output.channels) & set(target.channels)
    has_same_axes = output.channels == target.channels or (
        is_renamed and len(output.channels) == len(target.channels)
    )
    return has_same_axes and output.unit in (None, target.unit)


def _shares_a_model(streams: TrialStreams, output: str, target: str) -> bool:
    """Whether a model that the output is made from also makes the target."""
    graph = streams.graph
    shared = set(graph.needed([output])) & set(graph.needed([target]))
    form = streams.plan.specs[target].form
    for name in shared:
        for learned in graph.targets[name]:
            wanted = streams.plan.specs[streams.target(name, learned)]
            spec = streams.plan.specs[name]
            if spec.form == form and wanted.form == form and _is_comparable(spec, wanted):
                return True
    return False


def _answers(streams: TrialStreams, output: str, target: str) -> dict[str, str]:
    """The sources behind an output that give its target away, each with that target's name."""
    plan, dataset = streams.plan, streams.dataset
    # A target may be made from the signal too, as by `labels`, and that gives nothing away.
    signal = streams.stream_name(_source(streams, plan.leading(output)[-1]))
    origin = _source(streams, plan.leading(target)[-1])
    truths = []
    for source in streams.sources_behind(target):
        name = streams.stream_name(source)
        is_sensor = source is origin and name != signal and plan.specs[target].form == "numbers"
        if name in (LABEL, *dataset.targets) or _gives_markers(streams, source) or is_sensor:
            truths.append(name)
    answers = {}
    for source in streams.sources_behind(output):
        name = streams.stream_name(source)
        if name in truths:
            answers[source.name] = name
        elif truths and _gives_markers(streams, source) and _tells_classes(streams, source, target):
            answers[source.name] = truths[0]
    return answers


def _source(streams: TrialStreams, name: str) -> Source:
    source = streams.plan.nodes[name]
    assert isinstance(source, Source)
    return source


def _gives_markers(streams: TrialStreams, source: Source) -> bool:
    return streams.plan.specs[source.name].form == "labels"


def _tells_classes(streams: TrialStreams, source: Source, target: str) -> bool:
    """Whether markers are the labels under another name: by their text, or as a code for them."""
    if streams.plan.specs[target].form != "labels":
        return False
    texts: set[str] = set()
    classes_at: dict[str, list[str]] = defaultdict(list)  # by the marker in force as they begin
    for trial in streams.dataset.trials:
        markers = streams.stream(source, trial).read()
        texts.update(markers.data)
        for (labels,) in streams.segments(trial, [target], []):
            begins = np.append(True, labels.data[1:] != labels.data[:-1])
            starts = labels[begins & (labels.data != NO_LABEL)]
            counts = markers.times.searchsorted(starts.times + SAME_TIME, "right")
            for label, count in zip(starts.data, counts, strict=True):
                classes_at[markers.data[count - 1] if count else ""].append(label)
    classes = {label for labels in classes_at.values() for label in labels}
    names_a_class = any(not is_rest(text) and not text.isdigit() for text in texts & classes)
    # Markers that each come once, such as trial numbers, fit any labels and tell nothing.
    repeats = any(len(labels) > 1 for labels in classes_at.values())
    is_code = repeats and all(len(set(labels)) == 1 for labels in classes_at.values())
    return len(classes) > 1 and (names_a_class or is_code)


def _refuse_leak(streams: TrialStreams, output: str, target: str, answers: dict[str, str]) -> None:
    for source in streams.sources_behind(output):
        if source.name in answers:
            with streams.graph.error_context(source.name):
                raise FlowemgError(
                    f'it hands "{output}" the target "{answers[source.name]}" that it is scored '
                    "on, so the scores would be too good. Evaluate the graph without this input."
                )
    if node_of(target) in streams.plan.between([], [output]):
        warn(f'"{output}" reads its own target, "{target}", so its scores say little.')
