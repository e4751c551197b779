"""Measures how long a graph takes to follow a step in amplitude, in stream time."""

import math
import warnings
from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from ..base.errors import FlowemgWarning
from ..engine.dag import Dag, node_of
from ..engine.streams import Array, Chunk, Spec
from ..runtime.runner import Runner

PHASES = 16
LEVELS = (1 / 100, 1 / 10, 1 / 2, 2, 10, 100)
"""Multiples of the signal's amplitude, between which to look for a change of decision."""
NUMERIC_STEP = (0.8, 1.25)
"""Small, so that logarithms and roots answer it almost as a straight line does."""


def step_response(
    graph: Dag, sources: Mapping[str, Spec], amplitude: float = 1.0
) -> tuple[str, float] | None:
    """The stream nearest the output that follows a step, and its mean delay in seconds.

    Numbers have followed when they are half way, and a decision when it changes. Steps go up
    and down, at evenly spread phases of the hop, so that a threshold off the middle cancels out.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FlowemgWarning)  # they would be about the made-up signal
        probe = _StepProbe(Runner(graph.without_safety(), sources), sources, amplitude)
        plan = probe.runner.plan
        for reference in plan.leading(graph.outputs[0]):
            spec = plan.specs[reference]
            if spec.window or not spec.rate or not plan.inputs[node_of(reference)]:
                continue
            steps = pairwise(LEVELS) if spec.form == "labels" else [NUMERIC_STEP]
            for low, high in steps:
                delay = probe.delay(reference, low, high)
                if delay is not None:
                    return reference, delay
    return None


class _StepProbe:
    """Plays the same noise steady and stepped, so that the difference is the step's doing alone."""

    def __init__(self, runner: Runner, sources: Mapping[str, Spec], amplitude: float) -> None:
        self.runner = runner
        self._amplitude = amplitude
        slowest = max(spec.delay for spec in runner.plan.specs.values())
        self._span = min(3 * slowest + 3 * runner.plan.hop + 0.05, 10)
        self._start = self._span + (runner.first_output or 0)
        self._signals = {
            name: (np.arange(math.ceil((self._start + self._span) * spec.rate)) / spec.rate, spec)
            for name, spec in sources.items()
            if spec.rate and spec.form == "numbers"
        }

    def delay(self, reference: str, low: float, high: float) -> float | None:
        random = np.random.default_rng(0)
        delays = []
        period = 1 / self.runner.plan.specs[reference].regular_rate
        for phase in range(PHASES):
            at = self._start + self.runner.plan.hop * (phase + 0.5) / PHASES
            noise = {
                name: random.normal(0, self._amplitude, (len(times), len(spec.channels)))
                for name, (times, spec) in self._signals.items()
            }
            steady = {
                level: self._play(reference, noise, at, level, level) for level in (low, high)
            }
            for before, after in ((low, high), (high, low)):
                rows = self._play(reference, noise, at, before, after)
                followed = _followed(steady[before].data, steady[after].data, rows.data)
                if followed is None or not followed[-1]:
                    return None
                # Counting rows equals finding the crossing, and is not thrown by a flicker.
                delays.append(rows.times[0] - at + period * np.count_nonzero(~followed))
        return float(np.mean(delays))

    def _play(
        self, reference: str, noise: Mapping[str, Array], at: float, before: float, after: float
    ) -> Chunk:
        """The stream's rows from the step onwards."""
        self.runner.reset()
        self.runner.push(
            {
                name: noise[name] * np.where(times < at, before, after)[:, None]
                for name, (times, _) in self._signals.items()
            }
        )
        rows = self.runner.latest(reference) or Chunk(np.empty(0), np.empty(0))
        return rows[rows.times >= at]


def _followed(before: Array, after: Array, rows: Array) -> Array | None:
    """Which rows are nearer to `after`; None if the two steady runs cannot be told apart."""
    if not len(rows) or len(before) != len(rows) or len(after) != len(rows):
        return None
    if rows.dtype == object:
        return np.asarray(rows != before) if (before != after).all() else None
    change = after - before
    size = (change**2).sum(axis=1)
    if not (size > 1e-8 * (after**2).sum(axis=1)).all():
        return None
    return np.asarray(((rows - before) * change).sum(axis=1) >= size / 2)
