"""Finds the answers that would reach an output which is being scored.

A stream is an answer if the target is made from its values, or if it is markers that tell the
classes. The one exception is a graph's only signal: a target may be made from that, with a warning.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping

import numpy as np

from ..base.errors import FlowemgError, warn
from ..datasets.dataset import LABEL
from ..engine.node import Source
from ..engine.streams import Chunk, is_rest
from .trial_streams import TIMES_ONLY, MarkerTimes, TrialStreams

MIN_AGREEMENT = 0.9
"""Markers are a code for the classes if this share of them go with the class that their like do."""


def refuse_leaks(streams: TrialStreams, targets: Mapping[str, str]) -> None:
    """`targets` is by output. Ports that take only times are left with no more than those."""
    graph = streams.graph
    answers = {output: _answers(streams, output, target) for output, target in targets.items()}
    if hidden := {name for sources in answers.values() for name in sources}:
        streams.add_all(graph.needed(graph.outputs, training=True), hidden)
    for output, target in targets.items():
        for source in streams.sources_behind(output):
            if source.name in answers[output]:
                with graph.error_context(source.name):
                    raise FlowemgError(
                        f'it hands "{output}" the target "{answers[output][source.name]}" that it '
                        "is scored on, so the scores would be too good. Evaluate the graph without "
                        "this input."
                    )
        _warn_of_doubts(streams, output, target)


def _made_from(streams: TrialStreams, target: str) -> list[str]:
    """The names of the dataset's streams whose values reach a target."""
    return [streams.stream_name(source) for source in streams.sources_behind(target)]


def _answers(streams: TrialStreams, output: str, target: str) -> dict[str, str]:
    """The sources behind an output that give its target away, each with that target's stream."""
    read = streams.sources_behind(output)
    signals = {streams.stream_name(s) for s in read if not streams.gives_markers(s)}
    truths = _made_from(streams, target)
    answers = {}
    for source in read:
        name = streams.stream_name(source)
        is_only_signal = signals == {name} and name not in (LABEL, *streams.dataset.targets)
        if name in truths and not is_only_signal:
            answers[source.name] = name
        elif streams.gives_markers(source) and _tells_classes(streams, source, target):
            answers[source.name] = truths[0]
    return answers


def _warn_of_doubts(streams: TrialStreams, output: str, target: str) -> None:
    """What is not known to be an answer, and yet could be one."""
    by_text = streams.sources_behind(output, skipping=TIMES_ONLY)
    truths = _made_from(streams, target)
    for source in streams.sources_behind(output):
        name = streams.stream_name(source)
        if isinstance(source, MarkerTimes):
            continue
        if name in truths:
            warn(
                f'The target of "{output}" is made from "{name}", which it reads. So it can score '
                "well on noise, too."
            )
        elif streams.gives_markers(source) and source in by_text:
            warn(f'"{output}" reads the markers "{name}". Check that they do not tell its target.')


def _tells_classes(streams: TrialStreams, source: Source, target: str) -> bool:
    """Whether markers are the labels under another name: by their text, or as a code for them."""
    if streams.plan.specs[target].form != "labels":
        return False
    classes: set[str] = set()
    followed_by: dict[str, Counter[str]] = defaultdict(Counter)  # by a marker's text
    for trial in dict.fromkeys(streams.dataset.trials):
        markers = streams.stream(source, trial).read()
        labels = streams.rows(trial, target)
        classes.update(labels.data)
        for index, text in enumerate(markers.data):
            if index == 0 or text != markers.data[index - 1]:  # else it is the same hold
                followed_by[text].update(_class_during(markers, index, labels))
    texts = set(followed_by)
    # Trial numbers and trigger levels may well be the digits that classes are named by.
    names = [text for text in texts & classes if not (is_rest(text) or text.isdigit())]
    if names and len(texts) > 1:
        return True
    # A marker that comes only once fits any class, and so tells nothing.
    repeated = [counts for counts in followed_by.values() if counts.total() > 1]
    usual = [counts.most_common(1)[0] for counts in repeated]
    agreeing = sum(count for _, count in usual)
    total = sum(counts.total() for counts in repeated)
    return len({label for label, _ in usual}) > 1 and agreeing >= MIN_AGREEMENT * total


def _class_during(markers: Chunk, index: int, labels: Chunk) -> list[str]:
    """The class in force half way from a marker to the next, if there is one."""
    start = markers.times[index]
    if index + 1 < len(markers):
        end = markers.times[index + 1]
    else:  # the last is taken to hold for as long as the others do
        end = start + (np.median(np.diff(markers.times)) if index else 1.0)
    row = int(labels.times.searchsorted((start + end) / 2, "right")) - 1
    return [labels.data[row]] if row >= 0 else []
