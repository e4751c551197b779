"""The node kinds by name: those of the `flowemg.nodes` entry-point group, and a user's own."""

import functools
from importlib.metadata import entry_points

from ..base.errors import FlowemgError, suggest, warn
from .node import Node

local_kinds: dict[str, type[Node]] = {}
"""What `local_nodes` has added."""


def node_kinds() -> dict[str, type[Node]]:
    """Every kind that a file may name."""
    return _installed() | local_kinds


@functools.cache
def _installed() -> dict[str, type[Node]]:
    """An entry point is a node class, or a module with them in `__all__`."""
    kinds: dict[str, type[Node]] = {}
    for entry in sorted(entry_points(group="flowemg.nodes"), key=lambda e: e.name != "flowemg"):
        try:
            found = entry.load()
        except Exception as error:  # one broken package must not take the others with it
            warn(f'The nodes of "{entry.value}" did not load ({error}). Reinstall or remove it.')
            continue
        for item in [getattr(found, name) for name in getattr(found, "__all__", ())] or [found]:
            if not (isinstance(item, type) and issubclass(item, Node)):
                continue
            if item.kind not in kinds:
                kinds[item.kind] = item
            elif kinds[item.kind] is not item:
                warn(f'The kind "{item.kind}" of "{entry.value}" is taken, so it is left out.')
    return kinds


def node_kind(kind: object) -> type[Node]:
    kinds = node_kinds()
    if not kinds:
        raise FlowemgError("no nodes are installed. Install flowemg itself first: pip install .")
    if not isinstance(kind, str) or kind not in kinds:
        raise FlowemgError(
            f'there is no kind "{kind}". {suggest(kind, sorted(kinds))} '
            "If it is your own, pass --nodes FILE.py, or install its package."
        )
    return kinds[kind]
