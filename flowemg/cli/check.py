"""flowemg check"""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from ..base.errors import FlowemgError, warn
from . import options
from .terminal import print_json, print_table

if TYPE_CHECKING:
    from ..engine.plan import Plan
    from ..graph import Graph


def check(
    graph: options.GraphName,
    rate: Annotated[str | None, Option(metavar="HZ", help="The first source's rate.")] = None,
    channels: Annotated[
        str | None, Option(metavar="N|A,B", help="Its channels, as a count or as names.")
    ] = None,
    changes: options.Set = None,
    outputs: options.Outputs = None,
    draw: Annotated[
        str | None,
        Option(metavar="FILE", help="Draw it in a .svg or .mmd file; svg or mermaid prints it."),
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Validate a graph, and show each node's rate, shape and delay."""
    from ..engine.streams import REJECTED
    from ..runtime.safe_values import safe_rows, shown

    prints = draw in ("svg", "mermaid")
    if prints and as_json:
        raise FlowemgError(f"--draw {draw} and --json both print. Give --draw a file instead.")
    if draw is not None and not prints:
        options.protect(Path(draw), graph)
    plan = _plan(options.open_graph(graph, changes, outputs), rate, channels)
    loaded = plan.graph
    safe = {name: shown(row) for name, row in safe_rows(plan).items()}
    if draw is not None:
        from ..view import graph_mermaid, graph_svg, save_graph

        if prints:
            print(graph_svg(loaded) if draw == "svg" else graph_mermaid(loaded), end="")
            return
        save_graph(loaded, draw)
    nodes = [_describe(plan, name) for name in loaded.nodes if name in plan.nodes]
    if as_json:
        summary = {"outputs": loaded.outputs, "untrained": loaded.untrained, "safe": safe}
        return print_json({"nodes": nodes, "hop_ms": 1e3 * plan.hop, **summary})
    rows = []
    for node in nodes:
        gives = str(plan.specs[node["name"]])
        if node["provisional"]:
            gives += " (provisional)"
        notes = "; ".join(f"{key}: {note}" for key, note in node["notes"].items())
        rows.append([node["name"], node["kind"], gives, f"{node['delay_ms']:.1f} ms", notes])
    print_table(["node", "kind", "gives", "delay", "notes"], rows)
    print(f"\nThe graph is sound. Outputs: {', '.join(loaded.outputs)}.")
    if safe:
        values = "; ".join(f"{name}: {value}" for name, value in safe.items())
        if loaded.untrained:
            values = values.replace(REJECTED, f"rest if it is a class, else {REJECTED}")
        print(f"Safe values, after {loaded.safe_after}: {values}.")
    if loaded.untrained:
        print(f"To be trained: {', '.join(loaded.untrained)}.")
    if idle := [name for name in loaded.nodes if name not in plan.nodes]:
        print(f"Not run, as no output reads them: {', '.join(idle)}.")


def _plan(graph: Graph, rate: str | None, channels: str | None) -> Plan:
    from ..engine.plan import Plan
    from ..runtime.binding import USUAL_SPEC, source_specs
    from ..runtime.source_stage import SourceStage

    choice = options.channel_choice(channels)
    names = [str(name) for name in choice] if isinstance(choice, list) else choice
    given = source_specs(graph, rate, names, assume=USUAL_SPEC)
    specs = {}
    for index, (name, spec) in enumerate(given.items()):
        source = graph.sources[name]
        trained = graph.trained_on.get(name)
        if not (trained or source.declared() or (index == 0 and rate and channels)):
            warn(f'"{name}" is checked as {spec}. Pass --rate and --channels for yours.')
        with graph.error_context(name):
            specs[name] = SourceStage(source, spec, trained).spec
    return Plan.of(graph, specs)


def _describe(plan: Plan, name: str) -> dict[str, Any]:
    spec = plan.specs[name]
    node = plan.nodes[name]
    return {
        "name": name,
        "kind": node.kind,
        "inputs": plan.inputs[name],
        "rate": spec.rate,
        "shape": spec.blank().shape[1:],
        "channels": spec.channels,
        "unit": spec.unit,
        "classes": spec.classes,
        "delay_ms": 1e3 * spec.delay,
        "provisional": spec.provisional,
        "notes": node.notes,
    }
