"""A JSON Schema for graph files, made from the node kinds, for completion in editors."""

import json
import math
import types
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from ..base.params import Duration, Frequency, Range, shown
from ..engine.node import Node, Source
from ..engine.registry import node_kinds
from ..storage.graph_file import SETTINGS
from .kinds import reference

Schema = dict[str, Any]

_NUMBER = r"^\s*\+?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?\s*"
_TIME = _NUMBER + r"([uUµμmM]?[sS]|[sS][eE][cC]|[mM][iI][nN]|[hH])\s*$"
_PLAIN: dict[Any, Schema] = {
    Frequency: {
        "type": ["string", "number"],
        "pattern": _NUMBER + r"([kK]?[hH][zZ])?\s*$",
        "exclusiveMinimum": 0,
    },
    Duration: {"type": ["string", "integer"], "pattern": _TIME + r"|^\s*\d+\s*$", "minimum": 0},
    bool: {"type": "boolean"},
    int: {"type": "integer"},
    float: {"type": "number"},
    str: {"type": "string"},
}
_ABOUT: dict[str, Schema] = {
    "budget": {"pattern": _TIME, "description": "The time for a cycle."},
    "outputs": {"description": "By default, the nodes nothing reads."},
    "safe": {"description": "For each output, what it gives when the signal fails."},
    "safe_after": {
        "pattern": _TIME + "|^never$",
        "description": "How overdue an output is when it goes safe.",
    },
}


def graph_schema() -> Schema:
    """It knows each kind's parameters. What depends on wiring or rates is left to `check`."""
    kinds = {name: _kind(kind) for name, kind in node_kinds().items()}
    settings = {key: _value(hint) | _ABOUT.get(key, {}) for key, hint in SETTINGS.items()}
    choices = [{"const": name, "description": kind["description"]} for name, kind in kinds.items()]
    node = {
        "type": "object",
        "required": ["kind"],
        "properties": {"kind": {"oneOf": choices}},
        "allOf": [
            {"if": {"properties": {"kind": {"const": name}}, "required": ["kind"]}, "then": kind}
            for name, kind in kinds.items()
        ],
    }
    nodes = {"type": "object", "minProperties": 1, "additionalProperties": node}
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "A flowemg graph",
        **_table({"graph": _table(settings, []), "nodes": nodes}, ["nodes"]),
    }


def _table(keys: Mapping[str, Schema], required: list[str]) -> Schema:
    schema: Schema = {"type": "object", "properties": keys, "additionalProperties": False}
    if required:
        schema["required"] = required
    return schema


def _kind(kind: type[Node]) -> Schema:
    entry = reference(kind)
    hints = kind.parameters()
    defaults = kind.defaults()
    keys: dict[str, Schema] = {"kind": {"const": kind.kind}}
    if not issubclass(kind, Source):
        about = {"description": "What it reads; by default the node above."}
        keys["input"] = _value(Sequence[str] | Mapping[str, str]) | about
    for param in entry["parameters"]:
        name = param["name"]
        default = defaults.get(param["name"])
        keys[name] = _value(hints[name]) | {"description": param["doc"] or param["type"]}
        if default is not None:
            keys[name]["default"] = json.loads(shown(default))
    required = [name for name in hints if name not in defaults]
    return _table(keys, required) | {"description": entry["summary"]}


def _value(hint: Any) -> Schema:
    """The counterpart of `params.checked`."""
    origin, args = get_origin(hint), get_args(hint)
    if hint in _PLAIN:
        return _PLAIN[hint]
    if origin is Annotated:
        bounds = {}
        for rule in args:
            if isinstance(rule, Range):
                if math.isfinite(rule.low):
                    bounds["minimum"] = rule.low
                if math.isfinite(rule.high):
                    bounds["maximum"] = rule.high
        return _value(args[0]) | bounds
    if origin is Literal:
        return {"enum": list(args)}
    if origin in (Union, types.UnionType):
        return {"anyOf": [_value(arg) for arg in args if arg is not type(None)]}
    if origin in (Sequence, list):
        return {"anyOf": [{"type": "array", "items": _value(args[0])}, _value(args[0])]}
    if origin in (Mapping, dict):
        return {"type": "object", "additionalProperties": _value(args[1])}
    return {}
