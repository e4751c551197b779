"""Turns a grid of values into graphs."""

import json
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import product
from typing import Any

from ...base.errors import FlowemgError
from ...base.params import checked, typed
from ...engine.dag import node_of
from ...graph import Graph
from ...storage import graph_file
from ..channels import selecting

Params = Mapping[str, Any]
"""Values by "node.param"."""


def combinations(graph: Graph, grid: Mapping[str, Iterable[Any]]) -> list[Params]:
    """Upstream values change slowest, so that neighbours have the most in common."""
    order = {name: place for place, name in enumerate(graph.needed(graph.nodes, training=True))}
    keys = sorted(grid, key=lambda key: order.get(node_of(key), -1))
    columns = []
    if not keys:
        raise FlowemgError("there is nothing to sweep. Give a grid, as --grid lda.shrinkage=0,0.1.")
    for key in keys:
        is_list = isinstance(grid[key], Iterable) and not isinstance(grid[key], str)
        values = list(grid[key]) if is_list else []
        if not values:
            raise FlowemgError(f"{key} has no values to try. Give it a list of them.")
        columns.append(values)
    rows = (dict(zip(keys, values, strict=True)) for values in product(*columns))
    made = ({key: _value(graph, key, row) for key in grid} for row in rows)
    distinct = {as_json(params): params for params in made}
    return list(distinct.values())


def as_json(params: Params) -> str:
    return json.dumps(params, sort_keys=True, default=repr)


def _picks_channels(graph: Graph, key: str) -> bool:
    return node_of(key) in graph.sources and key.partition(".")[2] == "channels"


def _value(graph: Graph, key: str, row: Params) -> Any:
    """Text means what it does after --set, and a+b is a list."""
    value = row[key]
    if not isinstance(value, str):
        return value.tolist() if hasattr(value, "tolist") else value
    hint: Any = str | Sequence[str]
    with suppress(FlowemgError):  # building the variant says what is wrong
        hint = graph_file.hint(graph, key, row)
    if _picks_channels(graph, key):
        hint = Sequence[int | str]
    if "+" in value and not value.startswith("["):
        with suppress(FlowemgError):  # as for 1e+3
            items = checked(typed(value.replace("+", ","), hint), hint)
            if isinstance(items, list):
                return items
    return typed(value, hint)


def built(graph: Graph, params: Params) -> Graph:
    subsets = [key for key in params if _picks_channels(graph, key)]
    graph = graph.with_params({key: params[key] for key in params if key not in subsets})
    for key in subsets:
        with graph.error_context(node_of(key)):
            graph = selecting(graph, node_of(key), params[key])
    return graph.without_sinks()


def branching_points(graph: Graph, keys: Iterable[str]) -> set[str]:
    """The nodes whose rows go on to differ between variants, and so are worth keeping."""
    varied = set(map(node_of, keys))
    above = {name: varied & {*graph.needed([name], training=True)} for name in graph.nodes}
    edges = ((node_of(r), name) for name, inputs in graph.inputs.items() for r in inputs)
    return {*graph.sources, *(node for node, reader in edges if above[node] != above[reader])}
