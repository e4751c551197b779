"""What adapting and updating `gestures` gain on a later recording of the same person.

    FLOWEMG_DATA=DIR python -m bench.adaptation [--validate]

A model is trained on the first recording. The first repetition of a later one may be learned from,
and the other repetitions are scored. docs/adaptation.md has the protocol and the results.
"""

import sys
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

import flowemg
from bench.accuracy import main
from bench.published import gesture_set
from flowemg import Array, Chunk, Dataset, Graph, Runner
from flowemg.nodes import Input

SETS = {  # the field of the recordings; the one to train on, to choose settings on, to report on
    "myo-readings": ("session", 1, 2, 3),
    "myo-armband": ("round", "training0", "Test0", "Test1"),
}
RATE = 200
Take = tuple[Array, Array]
"""The samples of one repetition of one gesture, and the label of each."""


def repetitions(dataset: Dataset) -> list[list[Take]]:
    """The takes of each repetition. A continuous file is cut wherever rest begins again."""
    found = defaultdict(list)
    for trial in dataset.trials:
        emg, marks = (trial.streams()[name].read() for name in ("emg", "label"))
        labels = marks.data[marks.times.searchsorted(emg.times + 1e-7) - 1]
        if "repetition" in trial.fields:
            found[int(trial.fields["repetition"])].append((emg.data, labels))
            continue
        cuts = np.flatnonzero((labels[1:] == "rest") & (labels[:-1] != "rest")) + 1
        cuts = cuts if len(cuts) else np.arange(10 * RATE, len(labels), 10 * RATE)  # all rest
        for number, rows in enumerate(np.split(np.arange(len(labels)), cuts)):
            found[number].append((emg.data[rows], labels[rows]))
    return [found[number] for number in sorted(found)]


def runner_of(model: Graph) -> Runner:
    """With no safe values, as in `evaluate`: each gap that `play` makes would add a row."""
    return model.without_safety().runner()


def play(runner: Runner, takes: Sequence[Take], cued: bool = False) -> tuple[Array, Array]:
    """The decisions and the true labels of takes played in turn, with a gap after each."""
    decided, true, start = [], [], 0.0
    for samples, labels in takes:
        times = start + np.arange(len(samples)) / RATE
        if cued:
            results = runner.push({"emg": samples, "cue": labels}, {"emg": times, "cue": times})
        else:
            results = runner.push(samples, times)
        rows: Chunk = results["gesture"]
        decided.append(rows.data)
        true.append(labels[times.searchsorted(rows.times - 1e-7)])
        start = times[-1] + 1
    return np.concatenate(decided), np.concatenate(true)


def balanced(decided: Array, true: Array) -> float:
    return 100 * float(np.mean([np.mean(decided[true == c] == c) for c in sorted(set(true))]))


def with_lda(model: Graph, source: Graph, cued: bool = False, kind: str = "lda") -> Graph:
    """`model` with an LDA of this kind, which has learned what that of `source` has."""
    graph = Graph.from_toml(model.to_toml()).with_params({"lda.kind": kind})
    wiring = {name: (node, graph.inputs[name]) for name, node in graph.nodes.items()}
    if cued:
        wiring["cue"] = Input(markers=True), ()
        wiring["lda"] = graph.nodes["lda"], (*graph.inputs["lda"], "cue")
    twin = Graph(wiring, outputs=["gesture"])
    twin.trained_on = model.trained_on
    for name in model.nodes:
        twin.nodes[name].learned = (source if name == "lda" else model).nodes[name].learned
    return twin


def scores(first: Dataset, later: Dataset) -> Iterator[tuple[str, float]]:
    """Each method's balanced accuracy for one person."""
    graph, (short, *others) = flowemg.load("gestures"), repetitions(later)
    scored = [take for takes in others for take in takes]
    samples, labels = zip(*short, strict=True)
    new = Dataset.from_arrays(samples, rate=RATE, labels=labels)
    model = flowemg.train(graph, first)
    frozen = {
        "No adaptation": model,
        "Trained on the short repetition alone": flowemg.train(graph, new),
        "`train --from`": flowemg.train(graph, new, start=model),
    }
    for title, cued in {"labels": True, "confident decisions": False}.items():
        runner = runner_of(with_lda(model, model, cued, kind="adaptive_lda"))
        play(runner, short, cued)
        frozen[f"`adaptive_lda`, {title}, then frozen"] = with_lda(model, runner.model())
    for method, fixed in frozen.items():
        yield method, balanced(*play(runner_of(fixed), scored))
    adapting = runner_of(with_lda(model, runner.model(), kind="adaptive_lda"))
    yield "`adaptive_lda`, confident decisions, left adapting", balanced(*play(adapting, scored))


def report(name: str, validate: bool) -> None:
    field, first, validation, test = SETS[name]
    dataset, results = gesture_set(name), defaultdict(list)
    for subject in dataset.values("subject"):
        recordings = first, validation if validate else test
        parts = [dataset.where(subject=subject, **{field: value}) for value in recordings]
        for method, score in scores(*parts):
            results[method].append(score)
    for method, values in results.items():
        gains = np.subtract(values, results["No adaptation"])
        score = f"{np.mean(values):.1f} ± {np.std(values, ddof=1):.1f}"
        print(f"| {name} | {method} | {score} | {gains.min():+.1f} to {gains.max():+.1f} |")


def tables(validate: bool) -> bool:
    print("| Set | Method | Balanced accuracy, % | Change per person |\n" + "|---" * 4 + "|")
    for name in SETS:
        report(name, validate)
    return True


if __name__ == "__main__":
    sys.exit(main(tables, __doc__))
