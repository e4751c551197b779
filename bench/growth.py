"""How time and memory grow at ten times the subjects, the minutes and the channels.

    python -m bench.growth [train] [evaluate] [run]

The signals are simulated. Each command runs in a process of its own, after the same command on a
few seconds of signal: that start-up is stated apart, and the figures are what comes on top of it.
Exits with 1 if anything grows more than twice as fast as its job needs. Linux only.
"""

import functools
import os
import sys
import tempfile
from itertools import product
from pathlib import Path
from statistics import median
from typing import NamedTuple

import numpy as np
from pyarrow import csv, parquet

import flowemg
from bench.files import Cost, as_table, measured, replay

RATE, REPETITIONS, CLASSES = 1000, 3, 4
RUN_MINUTES = 10
SLACK, MIN_MB = 2, 20
"""Memory below `MIN_MB` is the allocator's noise, so a ratio counts it as that much."""


class Size(NamedTuple):
    subjects: int = 3
    minutes: float = 2
    """For each subject."""
    channels: int = 8


class Case(NamedTuple):
    command: str
    graph: str
    grown: str
    time: int
    memory: int
    """With `time`, the ratio that the job needs."""
    usual: Size = Size()
    suffix: str = "parquet"


PER_SUBJECT, ACROSS = "evaluate --per subject --split repetition", "evaluate --split subject"
RUN = Size(1, RUN_MINUTES)
# An LDA's covariance takes the square of the features. Those of `gestures` go from 36 to 765.
CASES = [
    Case("train", "time_domain", "subjects", 10, 10),
    Case("train", "time_domain", "minutes", 10, 10),
    Case("train", "time_domain", "channels", 100, 10),
    Case("train", "gestures", "subjects", 10, 10),
    Case("train", "gestures", "minutes", 10, 10),
    Case("train", "gestures", "channels", 450, 21, Size(channels=3)),
    Case(PER_SUBJECT, "time_domain", "subjects", 10, 1),
    Case(PER_SUBJECT, "time_domain", "minutes", 10, 10),
    Case(PER_SUBJECT, "time_domain", "channels", 100, 10),
    Case(PER_SUBJECT, "gestures", "subjects", 10, 1),
    Case(PER_SUBJECT, "gestures", "minutes", 10, 10),
    Case(ACROSS, "time_domain", "subjects", 145, 10),  # 30 fits to 29 against 3 fits to 2
    Case(ACROSS, "gestures", "subjects", 145, 10, Size(minutes=0.5)),
    *(Case("run", "time_domain", "minutes", 10, 1, RUN, s) for s in ("parquet", "csv", "npy")),
    Case("run", "time_domain", "channels", 10, 10, RUN),
    Case("run", "gestures", "minutes", 10, 1, RUN),
    Case("run", "gestures", "channels", 100, 10, RUN._replace(channels=3)),
]


def write(path: Path, minutes: float, channels: int, label: int, seed: int = 0) -> None:
    """Noise that is twice as strong on every fourth channel, from the label's own."""
    shape = round(60 * RATE * minutes), channels
    samples = np.random.default_rng(seed).integers(-1000, 1000, shape, np.int16)
    samples[:, label::CLASSES] *= 2
    if path.suffix == ".npy":
        np.save(path, samples)
    else:
        (csv.write_csv if path.suffix == ".csv" else parquet.write_table)(as_table(samples), path)


@functools.cache
def dataset(folder: Path, size: Size) -> Path:
    (folder := folder / "-".join(map(str, size))).mkdir()
    trials = product(range(size.subjects), range(CLASSES), range(REPETITIONS))
    for seed, (subject, label, repetition) in enumerate(trials):
        path = folder / f"{subject}_{label}_{repetition}.parquet"
        write(path, size.minutes / (CLASSES * REPETITIONS), size.channels, label, seed)
    file = folder / "data.toml"
    file.write_text(f'files = "{{subject}}_{{label}}_{{repetition}}.parquet"\nrate = {RATE}\n')
    return file


@functools.cache
def cost(folder: Path, command: str, graph: str, size: Size, suffix: str) -> Cost:
    small, model = Size(2, 0.1, min(size.channels, 8)), folder / "model.flowemg"
    if command == "run":
        holds = flowemg.load_dataset(dataset(folder, Size(1, 0.5, size.channels)))
        flowemg.train(flowemg.load(graph), holds).save(model)
        write(path := folder / f"long.{suffix}", size.minutes, size.channels, 0)
        return replay(model, path)
    words = [*command.split(), graph, *["--out", model] * (command == "train")]
    return measured([*words, dataset(folder, small)], [*words, dataset(folder, size)])


def report(folder: Path, case: Case) -> tuple[Cost, bool]:
    """Print a row. Gives the usual cost, and whether the growth is within the need."""
    amount = getattr(case.usual, case.grown)
    sizes = case.usual, case.usual._replace(**{case.grown: 10 * amount})
    usual, large = (cost(folder, case.command, case.graph, size, case.suffix) for size in sizes)
    less, more = (max(each.peak_mb - each.start_mb, 0) for each in (usual, large))
    time, memory = large.cpu_seconds / usual.cpu_seconds, max(more, MIN_MB) / max(less, MIN_MB)
    met = time <= SLACK * case.time and memory <= SLACK * case.memory
    cells = [
        f"`{case.command}`" + f", {case.suffix}" * (case.command == "run"),
        f"`{case.graph}`",
        f"{amount:g} → {10 * amount:g} {case.grown}",
        f"{usual.cpu_seconds:.2f} → {large.cpu_seconds:.2f}",
        f"{time:.1f}× ({case.time}×)",
        f"{less:.0f} → {more:.0f}",
        f"{memory:.1f}× ({case.memory}×)" + " MISSED" * (not met),
    ]
    print("|", " | ".join(cells), "|", flush=True)
    return usual, met


def main() -> int:
    if not (cases := [c for c in CASES if c.command.split()[0] in (sys.argv[1:] or c.command)]):
        sys.exit(__doc__)
    os.environ |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    print("| Command | Graph | Grown | CPU s | Ratio (need) | MB | Ratio (need) |")
    print("|---" * 7 + "|")
    with tempfile.TemporaryDirectory() as folder:
        costs, met = zip(*(report(Path(folder), case) for case in cases), strict=True)
    seconds, size = median(c.start_cpu_seconds for c in costs), median(c.start_mb for c in costs)
    print(f"\nStart-up, which comes on top: {seconds:.1f} CPU s and {size:.0f} MB (medians).")
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
