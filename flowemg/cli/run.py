"""flowemg run"""

from __future__ import annotations

import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Exit, Option

from ..base.errors import FlowemgError
from . import options
from .terminal import live_status, print_json, stopping

if TYPE_CHECKING:
    from ..engine.streams import Chunk
    from ..graph import Graph
    from ..runtime.run import Run
    from ..view import Viewer

View = Annotated[bool, Option("--view", help="Serve a live page, and print its address.")]
Port = Annotated[int | None, Option(metavar="N", help="The port for --view.")]


@options.reads_files
def run(
    graph: options.GraphName,
    source: options.Source = None,
    out: Annotated[
        Path | None, Option("--out", "-o", metavar="FILE", help="Outputs, as .csv or .parquet.")
    ] = None,
    record: Annotated[
        Path | None, Option(metavar="DIR", help="A new folder for the sources, events and outputs.")
    ] = None,
    save: Annotated[
        Path | None, Option(metavar="MODEL", help="Write the model as adapted, at the end.")
    ] = None,
    fast: Annotated[bool, Option("--fast", help="Do not play files at their own pace.")] = False,
    duration: options.Duration = None,
    view: View = False,
    port: Port = None,
    *,
    reading: dict[str, Any],
    changes: options.Set = None,
    outputs: options.Outputs = None,
    as_json: options.Json = False,
) -> None:
    """Run a graph or a model on its sources, until they end or Ctrl-C."""
    from ..runtime.run import Run

    loaded = options.open_graph(graph, changes, outputs)
    bound = options.sources(source, loaded)
    options.protect(out, graph, *bound.values())
    options.protect(save, graph, *bound.values())
    if save:
        _check_saving(loaded, save, out)
    if view and fast:
        raise FlowemgError("a fast run is too quick to watch. Leave out --fast or --view.")
    with viewing(view, port) as viewer:
        running = Run(
            loaded, bound, fast=fast, duration=duration, out=out, record=record, **reading
        )
        play(running, as_json, viewer, save)


def _check_saving(graph: Graph, save: Path, out: Path | None) -> None:
    """Refuse now what would otherwise fail only after the whole run."""
    from ..engine.node import Node

    if save.suffix.lower() == ".toml" or (out and out.resolve() == save.resolve()):
        raise FlowemgError(f"{save}: a model needs a file of its own. End the name in .flowemg.")
    if all(type(graph.nodes[n]).adapted is Node.adapted for n in graph.needed(graph.outputs)):
        with graph.error_context():
            raise FlowemgError(
                "none of its nodes adapts, so --save would only copy it. "
                "Train it with adaptive_lda, or leave out --save."
            )


@contextmanager
def viewing(view: bool, port: int | None) -> Iterator[Viewer | None]:
    """The viewer that --view and --port ask for, if any."""
    if not view:
        if port is not None:
            raise FlowemgError("--port is for the live view. Add --view.")
        yield None
        return
    from ..view import Viewer

    with Viewer(port) as viewer:
        yield viewer


def play(
    running: Run, as_json: bool, viewer: Viewer | None = None, save: Path | None = None
) -> None:
    """Show a run's status while it lasts, then its totals."""
    if viewer:
        viewer.watch(running)
        print(f"Live view: {viewer.url}", file=sys.stderr if as_json else sys.stdout, flush=True)
    runner = running.runner
    decided = Counter[str]()
    latest: Chunk | None = None
    first = runner.graph.outputs[0]
    has_classes = runner.outputs[first].form == "labels"

    def status() -> list[str]:
        cause = runner.safe.get(first)
        line = ""
        if latest:
            line = _latest(first, latest)
            if cause:
                line += f" (SAFE VALUE: {cause})"
        return [*_source_lines(running), line]

    with live_status(status), stopping(running.stop):
        for results in running:
            if rows := results[first]:
                latest = rows
                if has_classes:
                    decided.update(rows.data)
    totals = running.totals()
    if viewer:
        totals["files"] += viewer.recordings
    if save:
        runner.model().save(save)
        totals["files"].append(str(save))
    if as_json:
        print_json(totals | {"classes": decided})
    else:
        _print_totals(running, totals, decided)
    if totals["dropped"].get("--record") or totals["dropped"].get("--out"):
        raise Exit(1)


def _print_totals(running: Run, totals: dict[str, Any], decided: Counter[str]) -> None:
    runner = running.runner
    print(*_source_lines(running), sep="\n")
    for name, late in runner.late.items():
        if late:
            print(f"{name}: {late:,} rows came too late for their place")
    for name, rows_dropped in totals["dropped"].items():
        if rows_dropped:
            print(f"{name}: too slow, so {rows_dropped:,} rows were dropped")
    for fail_safe in runner.fail_safes:
        if fail_safe.count:
            times = "once" if fail_safe.count == 1 else f"{fail_safe.count:,} times"
            print(f"{fail_safe.name}: went to its safe value, {fail_safe.value}, {times}")
    first = runner.graph.outputs[0]
    if first not in runner.counts:  # an output that is a source has had its line
        line = f"{first}: {running.decisions:,} decisions"
        if decided:
            by_class = ", ".join(f"{label} {count:,}" for label, count in decided.most_common())
            line += f" ({by_class})"
        print(line)
    if totals["files"]:
        print(f"Wrote {', '.join(totals['files'])}.")


def _source_lines(running: Run) -> Iterator[str]:
    for name, counts in running.runner.counts.items():
        parts = [str(counts)]
        if status := running.feed.status.get(name):
            parts.append(f"{status.reconnects} reconnects")
            if status.dropped:
                parts.append(f"{status.dropped:,} overflowed its buffer")
            if status.repeated:
                parts.append(f"{status.repeated:,} repeats left out")
            if status.clock_jumps:
                parts.append(f"{status.clock_jumps} clock jumps")
            if status.corrupt_bytes:
                parts.append(f"{status.corrupt_bytes:,} corrupt bytes")
            if status.estimated:
                parts.append("losses are an estimate")
            if status.state != "live":
                parts.append(status.state.upper())
        yield f"{name}: {', '.join(parts)}"


def _latest(name: str, rows: Chunk) -> str:
    value = rows.data[-1]
    text = value if isinstance(value, str) else " ".join(f"{v:.3g}" for v in value.ravel()[:6])
    return f"{name} at {rows.times[-1]:.1f} s: {text}"
