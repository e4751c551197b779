"""Guo, Zhang, Hu and Song's linear SVR. There are no wrist recordings here, but grip and pinch.

Errors are in percent of each recording's largest force, against the force as it was recorded:
not the smoothed target that the graph trains on.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

import flowemg
from flowemg import Array, Dataset, Graph
from flowemg.nodes import BpRegressor

from ..datasets import grip_force, pinch_force
from . import SEEDS, Row, data_folder, swapped

UNIT = "% of maximum, RMSE"
SETS = [
    ("grip-force", grip_force, 14.5, {"band.high": "99 Hz"}),
    # Its rows repeat, which moves the muscle's power down to the lowest frequencies.
    ("pinch-force", pinch_force, 11, {"band.low": "1 Hz", "band.high": "120 Hz"}),
]
STEADY_SECONDS, STEADY_PERCENT = 0.5, 10
"""A force is steady if it is above this percentage, and within it over this time about a row."""
LEVELS = {"low": (-np.inf, 100 / 3), "middle": (100 / 3, 200 / 3), "high": (200 / 3, np.inf)}


@dataclass(frozen=True)
class Scored:
    """The windows of one recording's test part, in percent of the recording's largest force."""

    error: Array
    force: Array
    steady: Array

    def hold_errors(self) -> Array:
        """The mean error of each unbroken run of steady windows."""
        runs = np.split(np.arange(len(self.steady)), np.flatnonzero(np.diff(self.steady)) + 1)
        return np.array([self.error[run].mean() for run in runs if self.steady[run[0]]])


def scored(graph: Graph, recording: Dataset) -> Scored:
    model = flowemg.train(graph, recording.where(part="train"))
    test = recording.where(part="test").trials[0].streams()
    emg, force = test["emg"].read(), test["force"].read()
    estimate = model.runner().push(emg.data, emg.times)["force"]
    peak = max(trial.streams()["force"].read().data.max() for trial in recording.trials)
    percent = 100 * force.data[:, 0] / peak
    truth = np.interp(estimate.times, force.times, percent)
    near = (np.abs(force.times - time) <= STEADY_SECONDS / 2 for time in estimate.times)
    swing = np.array([np.ptp(percent[rows]) for rows in near])
    error = estimate.data[:, 0] * model.nodes["percent"].learned["mvc"] / peak - truth
    return Scored(error, truth, (truth > STEADY_PERCENT) & (swing <= STEADY_PERCENT))


def score_all(graphs: Sequence[Graph], dataset: Dataset) -> list[Scored]:
    recordings = [dataset.where(subject=subject) for subject in dataset.values("subject")]
    return [scored(graph, recording) for graph in graphs for recording in recordings]


def rmse(results: Sequence[Scored], pick: Callable[[Scored], Array] = lambda r: r.error) -> float:
    """The mean over the recordings that have such errors."""
    return float(np.mean([np.sqrt(np.mean(e**2)) for e in map(pick, results) if len(e)]))


def rows() -> Iterator[Row]:
    for data, loader, floor, changes in SETS:
        dataset = loader.load(data_folder(data))
        graph = flowemg.load("wrist_force").with_params(changes)
        svr = score_all([graph], dataset)
        yield Row(data, "wrist_force", UNIT, rmse(svr), floor=floor, aim=10, changes=changes)
        yield Row(data, "steady holds alone", UNIT, rmse(svr, lambda r: r.error[r.steady]))
        yield Row(data, "one error per hold", UNIT, rmse(svr, Scored.hold_errors), "9.1 and 8.7")
        by_level = tuple(
            rmse(svr, lambda r, low=low, high=high: r.error[(low <= r.force) & (r.force < high)])
            for low, high in LEVELS.values()
        )
        yield Row(data, f"at {' / '.join(LEVELS)} force", UNIT, by_level, "grows at high force")

        networks = [
            BpRegressor(hidden=[14, 14], trainer="lbfgs", epochs=100, seed=seed, target="percent")
            for seed in SEEDS
        ]
        bp = score_all([swapped(graph, svr=network) for network in networks], dataset)
        yield Row(data, "a BP network for the SVR", UNIT, rmse(bp))
        per_hold = rmse(bp, Scored.hold_errors)
        yield Row(data, "the same, one error per hold", UNIT, per_hold, "10.3 and 11.2")
