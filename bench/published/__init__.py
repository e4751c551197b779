"""The five published systems on public data: a module for each, and what they share."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

import flowemg
from flowemg import Dataset, Evaluation, Graph, Node, Split

SEEDS = range(5)


@dataclass(frozen=True)
class Row:
    """One line of the table. Figures are numbers, or tuples of them with one for each axis."""

    data: str
    method: str
    unit: str
    """Such as "% accuracy" or "N RMSE"."""
    ours: float | tuple[float, ...]
    paper: str = ""
    """What the authors reported, on their own data."""
    floor: float | tuple[float, ...] | None = None
    aim: float | tuple[float, ...] | None = None
    changes: Mapping[str, object] = field(default_factory=dict)
    """What was set in the shipped graph to suit the data."""


def data_folder(name: str) -> Path:
    return Path(os.environ["FLOWEMG_DATA"], name)


def gesture_set(name: str) -> Dataset:
    file = Path(__file__).parents[1] / "datasets" / f"{name}.toml"
    return flowemg.load_dataset(file, data_folder(name))


def swapped(graph: Graph, **nodes: Node) -> Graph:
    """The graph with other nodes in the places of those named."""
    return Graph({n: (nodes.get(n, node), graph.inputs[n]) for n, node in graph.nodes.items()})


def over_seeds(graph: Graph, dataset: Dataset, split: Split | None = None) -> list[Evaluation]:
    """An evaluation for each seed; only one if no node of the graph has a seed."""
    seeded = [name for name, node in graph.nodes.items() if "seed" in node.parameters()]
    variants = [graph.with_params({f"{name}.seed": seed for name in seeded}) for seed in SEEDS]
    return [flowemg.evaluate(each, dataset, split) for each in (variants if seeded else [graph])]


def mean(results: Sequence[Evaluation], metric: str | Callable[[Evaluation], float]) -> float:
    score = metric if callable(metric) else lambda result: result.metrics[metric].mean
    return float(np.mean([score(result) for result in results]))
