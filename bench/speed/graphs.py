"""The published graphs against their budgets, paced, beside a graph that does nothing."""

import multiprocessing
import tempfile
import warnings
from pathlib import Path

import flowemg
from flowemg.cli.scenes import simulated_dataset, simulator_for
from flowemg.nodes import Input, Window

PUBLISHED = ("leg_motion", "amputee_gestures", "wrist_force", "hand_force", "grasp_force")
MAX_P99_MS = 0.75


def timed(path, duration, ready):
    model = flowemg.load(path)
    run = flowemg.Run(model, simulator_for(model), duration=duration)
    ready.wait()
    return flowemg.profile(run, per_node=False) | {"signal": str(run.feed.specs["emg"])}


def report(quick: bool) -> str:
    duration = "3 s" if quick else "60 s"
    graphs = {name: flowemg.load(name) for name in PUBLISHED}
    graphs["empty"] = flowemg.Graph(Input(name="emg") >> Window("31.25 ms"))
    context = multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory() as folder, context.Manager() as manager:
        ready, jobs = manager.Barrier(len(graphs)), []
        for name, graph in graphs.items():
            with warnings.catch_warnings(action="ignore"):
                flowemg.train(graph, simulated_dataset(graph)).save(path := Path(folder, name))
            jobs.append((path, duration, ready))
        # Side by side, so that whatever disturbs the machine meets the empty graph too.
        with context.Pool(len(jobs)) as pool:
            reports = pool.starmap(timed, jobs, chunksize=1)
    lines = [
        f"## The published graphs\n\nEach in its own process, paced side by side for {duration}:\n",
        f"| graph | simulated signal | computing p50, ms | p99 | under {MAX_P99_MS} | "
        "cycle p99, ms | budget | missed |",
        "|---" * 8 + "|",
    ]
    for name, found in zip(graphs, reports, strict=True):
        compute = found["compute_ms"]
        lines.append(
            f"| {name} | {found['signal']} | {compute['p50']:.2f} | {compute['p99']:.2f} "
            f"| {'yes' if compute['p99'] < MAX_P99_MS else 'no'} | {found['cycle_ms']['p99']:.1f} "
            f"| {found['budget_ms']:.4g} | {found['missed']} of {found['cycles']} |"
        )
    return "\n".join(lines)
