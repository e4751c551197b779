"""Graphs to and from TOML."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import tomli_w

from ..base.errors import FlowemgError, error_context, suggest
from ..base.files import only_keys, parse_toml
from ..base.params import checked
from ..engine.dag import SAFE_AFTER, Dag, SafeValue
from ..engine.node import Node, Source
from ..engine.registry import node_kind, node_kinds

G = TypeVar("G", bound=Dag)
"""The class to build. The public `Graph` builds on this module, so it is handed in."""

SETTINGS: Mapping[str, Any] = {
    "name": str,
    "budget": str,
    "outputs": Sequence[str],
    "safe": Mapping[str, SafeValue],
    "safe_after": str,
}
"""The keys of [graph]."""


def from_toml(cls: type[G], text: str, origin: str = "", folder: Path = Path()) -> G:
    with error_context(origin):
        document = parse_toml(text)
        if "files" in document:
            raise FlowemgError("this is a dataset file. Give a graph or a model here.")
        only_keys(document, ["graph", "nodes"], "section")
        settings = document.get("graph", {})
        tables = document.get("nodes", {})
        if not isinstance(settings, dict) or not isinstance(tables, dict):
            raise FlowemgError("write [graph] once, and [nodes.NAME] for each node.")
    return _build(cls, settings, tables, origin, folder)


def _build(
    cls: type[G], settings: dict[str, Any], tables: dict[str, Any], origin: str, folder: Path
) -> G:
    prefix = f"{origin}, " if origin else ""
    with error_context(f"{prefix}[graph]"):
        only_keys(settings, SETTINGS)
        for key, value in settings.items():
            with error_context(key):
                settings[key] = checked(value, SETTINGS[key])
    wiring: dict[str, tuple[Node, Sequence[str] | Mapping[str, str]]] = {}
    for name, table in tables.items():
        with error_context(f'{prefix}node "{name}"'):
            node = _node(table)
            node.folder = folder
            above = [] if isinstance(node, Source) else list(wiring)[-1:]
            with error_context("input"):
                inputs = checked(table.get("input", above), Sequence[str] | Mapping[str, str])
            wiring[name] = node, inputs
    return cls(wiring, origin=origin, **settings)


def _node(table: object) -> Node:
    if not isinstance(table, dict) or "kind" not in table:
        raise FlowemgError('it has no kind. Add one, such as kind = "bandpass".')
    kind: type[Node] = table["kind"]
    if not isinstance(table["kind"], type):  # a graph from Python may hold uninstalled kinds
        kind = node_kind(table["kind"])
    return kind.build({key: value for key, value in table.items() if key not in ("kind", "input")})


def settings_of(graph: Dag) -> dict[str, Any]:
    """The keys of [graph] that differ from their defaults."""
    settings = {
        "name": graph.name,
        "budget": graph.budget,
        "outputs": list(graph.listed_outputs),
        "safe": dict(graph.safe),
        "safe_after": None if graph.safe_after == SAFE_AFTER else graph.safe_after,
    }
    return {key: value for key, value in settings.items() if value}


def _table(graph: Dag, name: str) -> dict[str, Any]:
    inputs = graph.inputs[name]
    names = list(graph.nodes)
    table: dict[str, Any] = {"kind": type(graph.nodes[name])}
    above = names[: names.index(name)][-1:]  # what it reads if the file names no input
    if inputs and list(inputs) != above:
        table["input"] = inputs[0] if len(inputs) == 1 else list(inputs)
    return table | graph.nodes[name].params()


def to_toml(graph: Dag) -> str:
    tables = {}
    for name, node in graph.nodes.items():
        with graph.error_context(name):
            if node_kinds().get(node.kind) is not type(node):
                raise FlowemgError(
                    f"{type(node).__name__} cannot be saved, as a file can only name installed "
                    'kinds. Put it in a package with a "flowemg.nodes" entry point.'
                )
            type(node).build(node.params())  # one that was assigned to may never load again
            tables[name] = _table(graph, name) | {"kind": node.kind}
            for param, value in node.params().items():
                try:
                    tomli_w.dumps({param: value})
                except TypeError:
                    raise FlowemgError(
                        f"{param} = {value!r} cannot be saved: it is a Python object, and files "
                        "hold no pickle. Use a built-in node, or train it where it runs."
                    ) from None
    settings = settings_of(graph)
    return tomli_w.dumps({"graph": settings, "nodes": tables} if settings else {"nodes": tables})


def hint(graph: Dag, key: str, changes: Mapping[str, Any]) -> Any:
    """What "node.param" may be set to, once any change of that node's kind is made."""
    name, _, param = key.partition(".")
    if name not in graph.nodes:
        return SafeValue if param.startswith("safe.") else SETTINGS.get(param, str)
    kind = node_kind(changes[f"{name}.kind"]) if f"{name}.kind" in changes else graph.nodes[name]
    return kind.parameters().get(param, str | Sequence[str])


def changed(cls: type[G], graph: Dag, changes: Mapping[str, Any]) -> G:
    """The graph with each "node.param" set to its value."""
    settings = settings_of(graph)
    tables = {name: _table(graph, name) for name in graph.nodes}
    fixed = graph.fixed
    for key, value in changes.items():
        name, _, param = key.partition(".")
        with graph.error_context():
            if not param:
                raise FlowemgError(f'"{key}" names no parameter. Write it as NODE.PARAMETER.')
            if name not in tables and name != "graph":
                raise FlowemgError(f'there is no node "{name}" to set. {suggest(name, tables)}')
            if name in fixed:
                raise FlowemgError(
                    f"{key} cannot be changed, because what the model learned depends on "
                    f'"{name}". Set it when training.'
                )
        if param == "kind" and name in tables and value != graph.nodes[name].kind:
            # Only what the two kinds inherit from one class is sure to mean the same in both.
            new, old = node_kind(value), graph.nodes[name]
            shared = next(k for k in new.__mro__ if issubclass(k, Node) and isinstance(old, k))
            shared_targets = set(new.target_params) & set(old.target_params)
            kept = {"input", *shared.parameters(), *shared_targets}
            tables[name] = {
                k: v for k, v in tables[name].items() if k in kept or f"{name}.{k}" in changes
            }
        if name in tables:
            tables[name][param] = value
        elif param.startswith("safe."):
            settings.setdefault("safe", {})[param.removeprefix("safe.")] = value
        else:
            settings[param] = value
    twin = _build(cls, settings, tables, graph.origin, next(iter(graph.nodes.values())).folder)
    twin.trained_on = graph.trained_on
    twin.read_options = graph.read_options
    twin.trained_with = graph.trained_with
    for name, node in graph.nodes.items():
        # To set which channels may be dead is to overrule what training found.
        if f"{name}.may_be_dead" not in changes:
            twin.nodes[name].learned = node.learned
    return twin
