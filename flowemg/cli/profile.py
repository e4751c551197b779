"""flowemg profile"""

from itertools import cycle
from pathlib import Path
from typing import Annotated, Any

from typer import Exit, Option

from ..base.errors import FlowemgError, error_context, warn
from . import options
from .scenes import simulated_dataset, simulator_for
from .terminal import print_json, print_table, stopping

BAR_WIDTH = 72


@options.reads_files
def profile(
    graph: options.GraphName,
    source: options.Source = None,
    duration: options.Duration = "10s",
    budget: Annotated[
        str | None, Option(metavar="T", help="The cycle's budget, in place of the graph's.")
    ] = None,
    tolerate: Annotated[
        float, Option(metavar="PERCENT", min=0, help="Exit with 1 if more cycles than this miss.")
    ] = 1.0,
    per_node: Annotated[bool, Option(help="Time each node, or only whole cycles.")] = True,
    trace: Annotated[
        Path | None, Option(metavar="FILE", help="Write Chrome trace events, for Perfetto.")
    ] = None,
    html: Annotated[Path | None, Option(metavar="FILE", help="Write the report as a page.")] = None,
    compare: Annotated[
        Path | None, Option(metavar="EARLIER.json", help="Compare with an earlier --json.")
    ] = None,
    *,
    reading: dict[str, Any],
    changes: options.Set = None,
    outputs: options.Outputs = None,
    as_json: options.Json = False,
) -> None:
    """Time a paced run against the budget; on the simulator, unless a source is given."""
    from ..base.units import seconds
    from ..latency import profiler
    from ..latency.comparison import earlier_figures
    from ..learning.training import train
    from ..runtime.run import Run
    from ..runtime.sources import open_feed
    from ..view import save_profile

    inputs = [options.named_source(text)[1] for text in source or ()]
    for output in (trace, html):
        options.protect(output, graph, *inputs, compare)
    if trace and html and trace.resolve() == html.resolve():
        raise FlowemgError(f"{html}: both --trace and --html name it. Give each its own file.")
    # Refuse these before any training, and before a device or a sink is opened.
    if compare:
        earlier_figures(compare)
    if budget:
        with error_context("--budget"):
            seconds(budget)
    loaded = options.open_graph(graph, changes, outputs)
    bound: dict[str, Any] = options.sources(source, loaded)
    if not bound and all(_is_slot(node) for node in loaded.sources.values()):
        bound = {
            "": simulator_for(loaded, rate=reading.get("rate"), channels=reading.get("channels"))
        }
        if loaded.sinks:
            warn("The sinks are left out, so that no simulated decision reaches a device.")
        loaded = loaded.without_sinks()
    if loaded.untrained:
        feed = open_feed(loaded, bound, reading, fast=False)
        feed.close()  # it was opened only for its specs
        spec = max(feed.specs.values(), key=lambda spec: spec.rate or 0)
        warn(f"The graph is not trained, so it runs with no sinks, fitted to simulated {spec}.")
        loaded = train(loaded.without_sinks(), simulated_dataset(loaded, spec))
    running = Run(loaded, bound, duration=duration, **reading)
    with stopping(running.stop):
        report = profiler.profile(running, budget, per_node=per_node, trace=trace, compare=compare)
    if html:
        save_profile(report, html)
    if as_json:
        print_json(report)
    else:
        print_profile(report)
    if 100 * report["missed"] > tolerate * report["cycles"]:
        raise Exit(1)


def _is_slot(node: object) -> bool:
    """Whether a source has no signal of its own, and waits for one to be bound to it."""
    from ..engine.node import Source
    from ..runtime.devices import Device

    return not isinstance(node, Device) and getattr(type(node), "open", None) is Source.open


def print_profile(report: dict[str, Any]) -> None:
    from ..view.reports import profile_text as text

    print_table(*text.timings(report))
    print(f"\n{text.verdict(report)}\n{text.overhead(report)}\n")
    if report["blame"]:
        print_table(*text.blame(report))
        print()
    print(text.delay(report), *_bar(report["delay"]["parts_ms"]), report["delay"]["note"], sep="\n")
    if "comparison" in report:
        print()
        print_table(*text.comparison(report))


def _bar(parts: dict[str, float]) -> list[str]:
    """A stacked bar and its key, in characters that any terminal and log can show."""
    total = sum(max(ms, 0) for ms in parts.values()) or 1
    marked = list(zip(cycle("~:/#=*+%o"), parts.items()))
    bar = "".join(mark * round(BAR_WIDTH * ms / total) for mark, (_, ms) in marked)
    return [f"  [{bar}]", *(f"  {mark} {cause:<16}{ms:8.2f} ms" for mark, (cause, ms) in marked)]
