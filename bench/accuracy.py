"""Accuracy of the `gestures` graph beside the classic recogniser, on three public sets.

    FLOWEMG_DATA=DIR python -m bench.accuracy [--validate]

docs/accuracy.md says where to get the sets. Exits with 1 if a target is missed.
"""

import argparse
import os
import sys
from collections.abc import Callable
from dataclasses import dataclass

import flowemg
from bench.published import gesture_set
from bench.published.amputee_gestures import one_level_to_all
from flowemg import Evaluation, FlowemgError, Graph, Split
from flowemg.nodes import Bandpass, Features, Input, Lda, Notch, Window

ANY_LEVEL = {"strength.names": "zc", "lda.shrinkage": 0.3}
"""What validated best when the force level changes: no plain amplitudes, and more shrinkage."""
CHANGES = "changes_per_label_change"
METRICS = {  # title, factor, decimals
    "accuracy": ("accuracy, %", 100, 1),
    "balanced_accuracy": ("balanced accuracy, %", 100, 1),
    CHANGES: ("output changes per label change", 1, 2),
    "onset_delay_ms": ("onset delay, ms", 1, 0),
}


@dataclass(frozen=True)
class Benchmark:
    name: str
    targets: dict[str, float | None]
    """The metrics to show, each with the mean that `gestures` must reach."""
    training: dict[str, object]
    """Picks the trials on which settings may be chosen."""
    leave_out: str
    """The field that parts those trials for validation."""
    hum: bool = False
    """Whether the classic recogniser needs filters; a Myo armband has its own."""


BENCHMARKS = [
    Benchmark("myo-armband", {"accuracy": 0.983}, {"round": "training0"}, "repetition"),
    Benchmark(
        "contraction-intensity", {"accuracy": 0.895}, {"repetition": [1, 2]}, "repetition", hum=True
    ),
    Benchmark(
        "myo-readings",
        {"balanced_accuracy": 0.77, CHANGES: 3.3, "onset_delay_ms": None},
        {"session": [1, 2]},
        "session",
    ),
]


def classic(hum: bool) -> Graph:
    signal = Input(name="emg")
    if hum:
        signal = signal >> Bandpass("20 Hz", "450 Hz") >> Notch(60) >> Notch(180) >> Notch(300)
    features = Features(["mav", "zc", "ssc", "wl"])
    return Graph(signal >> Window("200 ms", hop="50 ms") >> features >> Lda(settle="1 s"))


def cell(result: Evaluation, metric: str) -> str:
    _, factor, decimals = METRICS[metric]
    return " ± ".join(f"{factor * value:.{decimals}f}" for value in result.metrics[metric])


def report(benchmark: Benchmark, validate: bool) -> bool:
    """Print one set's rows, and say whether its targets were met."""
    dataset, split = gesture_set(benchmark.name), None
    if validate:
        dataset = dataset.where(**benchmark.training)
        split = Split(per="subject", leave_out=benchmark.leave_out)
    baseline = flowemg.evaluate(classic(benchmark.hum), dataset, split)
    ours = flowemg.evaluate(flowemg.load("gestures"), dataset, split)
    all_met = True
    for metric, target in benchmark.targets.items():
        title, factor, _ = METRICS[metric]
        verdict = ""
        if target is not None and not validate:
            mean = ours.metrics[metric].mean
            sign, met = ("≤", mean <= target) if metric == CHANGES else ("≥", mean >= target)
            verdict = f"{sign} {factor * target:g}: {'met' if met else 'MISSED'}"
            all_met &= met
        people, scores = str(len(ours.groups)), [cell(baseline, metric), cell(ours, metric)]
        print("|", " | ".join([benchmark.name, people, title, *scores, verdict]), "|", flush=True)
    return all_met


def report_levels() -> None:
    """Training at one force level and testing at all three."""
    graph, levels = flowemg.load("gestures"), gesture_set("contraction-intensity")
    shipped, hardy = (one_level_to_all(g, levels) for g in (graph, graph.with_params(ANY_LEVEL)))
    changes = " ".join(f"--set {key}={value}" for key, value in ANY_LEVEL.items())
    print(f"\nOne force level → all three: {shipped:.1f} %; with {changes}, {hardy:.1f} %.")


def tables(validate: bool) -> bool:
    print("| Set | People | Metric | Classic | `gestures` | Target |\n" + "|---" * 6 + "|")
    met = [report(benchmark, validate) for benchmark in BENCHMARKS]
    if not validate:
        report_levels()
    return all(met)


def main(tables: Callable[[bool], bool], doc: str) -> int:
    """The command line of a benchmark on the gesture sets. `tables` says whether all was met."""
    parser = argparse.ArgumentParser(description=doc.splitlines()[0])
    parser.add_argument(
        "--validate", action="store_true", help="score the data that settings are chosen on"
    )
    validate = parser.parse_args().validate
    try:
        if not os.environ.get("FLOWEMG_DATA"):
            raise FlowemgError("Set FLOWEMG_DATA to the folder of the sets: see docs/accuracy.md.")
        return 0 if tables(validate) else 1
    except FlowemgError as error:
        print(error, file=sys.stderr)
        return 2


if __name__ == "__main__":
    sys.exit(main(tables, __doc__))
