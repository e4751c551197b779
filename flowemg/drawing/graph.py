"""A graph as a picture of its own: SVG, or Mermaid's text."""

import os
import re

from ..engine.dag import Dag, node_of
from .diagram import draw_graph
from .page import save, standalone, suffix_among

SUFFIXES = (".svg", ".mmd")


def graph_svg(graph: Dag) -> str:
    """Each node with its kind, below the nodes that it reads, or learns from (dashed)."""
    inputs = {
        name: list(dict.fromkeys(map(node_of, [*graph.inputs[name], *_teachers(graph, name)])))
        for name in graph.nodes
    }
    kinds = {name: node.kind for name, node in graph.nodes.items() if node.kind != name}
    taught = {(node_of(t), name) for name in graph.nodes for t in _teachers(graph, name)}
    read = {(node_of(r), name) for name in graph.nodes for r in graph.inputs[name]}
    return standalone(draw_graph(inputs, kinds, dashed=taught - read))


def graph_mermaid(graph: Dag) -> str:
    """A flowchart. An edge names the output that it carries, and is dotted for a target."""
    ids = {name: f"n{index}" for index, name in enumerate(graph.nodes)}
    lines = ["flowchart TD"]
    for name, node in graph.nodes.items():
        text = name if name == node.kind else f"{name} ({node.kind})"
        lines.append(f"    {ids[name]}[{_quoted(text)}]")
    for name in graph.nodes:
        for arrow, references in (("-->", graph.inputs[name]), ("-.->", _teachers(graph, name))):
            for reference in references:
                node_name, _, output = reference.partition(".")
                said = f"|{_quoted(output)}|" if output else ""
                lines.append(f"    {ids[node_name]} {arrow}{said} {ids[name]}")
    return "\n".join(lines) + "\n"


def save_graph(graph: Dag, path: str | os.PathLike[str]) -> None:
    """Write a picture (.svg) or Mermaid's text (.mmd)."""
    is_svg = suffix_among(path, SUFFIXES) == ".svg"
    save(graph_svg(graph) if is_svg else graph_mermaid(graph), path)


def _teachers(graph: Dag, name: str) -> list[str]:
    return [target.name for target in graph.targets[name] if target.is_node]


def _quoted(text: str) -> str:
    """Mermaid reads HTML and Markdown in a label, so what either could act on goes as a code."""
    # Any punctuation but brackets, _ and -; and those two at the edge of a word, as in _emphasis_.
    risky = r"[^\w ()-]|(?<![^\W_])[_-]|_(?![^\W_])"
    return '"' + re.sub(risky, lambda found: f"#{ord(found[0])};", text) + '"'
