"""Times a paced run, node by node and cycle by cycle."""

import os
from contextlib import closing, nullcontext
from typing import Any

from ..base.clock import now
from ..base.errors import FlowemgError
from ..base.files import replacing
from ..engine.dag import node_of
from ..engine.streams import Chunk
from ..runtime.run import Run
from .comparison import Earlier, compared, earlier_figures, figures
from .cycle import budget_of, pacer, sampled_at
from .delay import felt_delay
from .statistics import CycleStatistics, Decision
from .timing import CycleTiming, cost_in_cycle, timed_cycles
from .trace import ChromeTrace


def profile(
    run: Run,
    budget: str | None = None,
    *,
    per_node: bool = True,
    trace: str | os.PathLike[str] | None = None,
    compare: Earlier | None = None,
) -> dict[str, Any]:
    """Play a run to its end, and report its timing against the budget (by default the graph's).

    `compute_ms` is the work between two deliveries. `cycle_ms` is the hop plus the time from when
    a decision's newest sample was due until the decision was delivered. Without `per_node`, only
    whole cycles are timed. `trace` is a file for Chrome trace events, and `compare` an earlier
    report or its JSON file. `flowemg.view.save_profile` makes a page of the report.
    """
    if run.fast:
        raise FlowemgError("a fast run has no deadlines to time. Leave out fast.")
    hop = run.runner.plan.hop
    allowed = budget_of(run.runner.plan, budget)
    before = None if compare is None else earlier_figures(compare)
    with replacing(trace) if trace else nullcontext() as scratch:
        events = ChromeTrace(now()) if scratch else None
        statistics, amplitude = _play(run, allowed - hop, per_node, events)
        if events and scratch:
            events.write(scratch)
    report = _report(run, statistics, allowed, amplitude)
    if before is not None:
        report["comparison"] = compared(before, figures(report))
    return report


def _play(
    run: Run, slack: float, per_node: bool, trace: ChromeTrace | None
) -> tuple[CycleStatistics, float]:
    """The statistics of the run, and the amplitude of its signal."""
    runner = run.runner
    began = now()
    amplitude = 0.0
    paced = pacer(runner.plan)
    source = runner.plan.leading(runner.graph.outputs[0])[-1]
    names = [step.name for step in runner.executor.steps] if per_node else []
    statistics = CycleStatistics(names, slack, run.live, began)
    with closing(timed_cycles(run, per_node)) as played:
        for timing in played:
            rows = runner.computed(paced)
            times = rows.times.tolist() if rows else []
            decisions = [_decision(run, timing, time) for time in times]
            if run.live and decisions and decisions[0].handed < began:
                statistics.forget_work()  # it came while the graph was being built
                continue
            misses = statistics.add(timing, decisions)
            if trace:
                trace.add(timing, misses)
            if not amplitude:
                amplitude = _amplitude(runner.latest(source))
    if not statistics.cycles:
        raise FlowemgError("the run gave no decision to time. Make it longer than a window.")
    return statistics, amplitude or 1.0


def _amplitude(rows: Chunk | None) -> float:
    """Roughly how large a signal is, whatever its offset; 0 if these rows do not tell."""
    if not rows or rows.data.dtype == object:
        return 0.0
    return float(rows.data.std(axis=0).mean())


def _decision(run: Run, timing: CycleTiming, time: float) -> Decision:
    arrived = run.feed.arrival(time)
    if timing.played_to is None:
        return Decision(sampled_at(run, time), arrived)
    # A played row is handed over with the rest of its slice, when the last of that is due.
    return Decision(arrived, max(arrived, run.feed.arrival(timing.played_to)))


def _report(
    run: Run, statistics: CycleStatistics, allowed: float, amplitude: float
) -> dict[str, Any]:
    plan = run.runner.plan
    hop = run.runner.plan.hop
    transport, buffering = statistics.source_delays
    computing = statistics.waiting.summary()["p50"] / 1e3
    timed = {"transport": transport, "buffering": buffering, "computing": computing}
    return {
        "name": plan.graph.name,
        "hop_ms": 1e3 * hop,
        "budget_ms": 1e3 * allowed,
        "cycles": statistics.cycles,
        "missed": statistics.missed.total(),
        "blame": [
            {"cause": cause, "missed": count, "behind": statistics.behind[cause]}
            for cause, count in statistics.missed.most_common()
        ],
        "compute_ms": statistics.compute.summary(),
        "cycle_ms": statistics.lateness.summary(plus=hop),
        "nodes": [
            {"name": name, "kind": plan.nodes[name].kind, **histogram.summary()}
            for name, histogram in statistics.nodes.items()
        ],
        "overhead_ms": {
            "in_cycle": 1e3 * cost_in_cycle(len(statistics.nodes)),
            "after_delivery": statistics.overhead.summary()["p50"],
        },
        "delay": felt_delay(run, timed, amplitude),
        "inputs": {name: list(map(node_of, inputs)) for name, inputs in plan.inputs.items()},
        "histogram": [list(row) for row in statistics.lateness.bins()],
        "timeline": [
            [round(time, 4), round(1e3 * (hop + late), 4)]
            for time, late in statistics.timeline.points()
        ],
    }
