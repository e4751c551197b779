"""flowemg nodes"""

from typing import Annotated

from typer import Argument, Option

from ..base.errors import FlowemgError
from . import options
from .terminal import print_json, print_table


def nodes(
    kind: Annotated[str | None, Argument(help="Show this kind in full.")] = None,
    schema: Annotated[
        bool, Option("--schema", help="Print a JSON Schema of graph files, for editors.")
    ] = False,
    as_json: options.Json = False,
) -> None:
    """List the installed node kinds, or show one with its parameters."""
    from ..engine.registry import node_kind, node_kinds
    from ..reference.kinds import reference
    from ..reference.schema import graph_schema
    from ..storage.model_file import shipped_graphs

    if schema and kind:
        raise FlowemgError(f'--schema covers every kind. Leave out "{kind}".')
    if schema:
        return print_json(graph_schema())
    kinds = [node_kind(kind)] if kind else node_kinds().values()
    entries = [reference(each) for each in kinds]
    if as_json:
        return print_json({"nodes": entries, "graphs": shipped_graphs()})
    if not kind:
        print_table(
            ["group", "kind", "does"], ([e["group"], e["kind"], e["summary"]] for e in entries)
        )
        print(f"\nShipped graphs: {', '.join(shipped_graphs())}.")
        print("For a kind's parameters: flowemg nodes KIND")
        return
    (entry,) = entries
    print(f"{kind}: {entry['summary']}\n")
    if entry["details"]:
        print(f"{entry['details']}\n")
    if entry["parameters"]:
        print_table(
            ["parameter", "takes", "default", "meaning"],
            (list(param.values()) for param in entry["parameters"]),
        )
    for title, table in entry["tables"].items():
        print()
        print_table([title, ""], table.items())
    for example in entry["examples"]:
        print(f"\nIn Python: {example}")
