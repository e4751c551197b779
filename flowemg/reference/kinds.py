"""Describes a node kind from its class: the text of `flowemg nodes` and of the node reference."""

import ast
import inspect
import textwrap
from itertools import pairwise
from typing import Any

from ..base.params import describe, shown
from ..engine.node import Node


def examples(kind: type[Node]) -> list[str]:
    """The small graphs in a kind's docstring."""
    lines = (line.strip() for line in (kind.__doc__ or "").splitlines())
    return [line.removeprefix(">>> ") for line in lines if line.startswith(">>> ")]


def reference(kind: type[Node]) -> dict[str, Any]:
    text = inspect.cleandoc(kind.__doc__ or "")
    if text.startswith(f"{kind.__name__}("):  # what dataclass writes where there is no docstring
        text = ""
    prose = "\n".join(line for line in text.splitlines() if not line.startswith(">>> "))
    summary, _, details = prose.strip().partition("\n\n")
    docs = _attribute_docs(kind)
    defaults = kind.defaults()
    return {
        "kind": kind.kind,
        "class": kind.__name__,
        "group": kind.__module__.removeprefix("flowemg.nodes.").split(".")[0],
        "summary": " ".join(summary.split()),
        "details": details.strip(),
        "examples": examples(kind),
        "parameters": [
            {
                "name": name,
                "type": describe(hint),
                "default": "required" if name not in defaults else _default(defaults[name]),
                "doc": docs.get(name, ""),
            }
            for name, hint in kind.parameters().items()
        ],
        "tables": kind.reference_tables(),
    }


def _default(value: object) -> str:
    return "" if value is None else shown(value)


def _attribute_docs(kind: type[Node]) -> dict[str, str]:
    """The string under each annotated attribute. Python keeps these only in the source."""
    docs = {}
    for base in reversed(kind.__mro__):
        try:
            definition = ast.parse(textwrap.dedent(inspect.getsource(base))).body[0]
        except (OSError, TypeError, SyntaxError):
            continue
        for pair in pairwise(getattr(definition, "body", ())):
            match pair:
                case ast.AnnAssign(ast.Name(name)), ast.Expr(ast.Constant(str(doc))):
                    docs[name] = " ".join(doc.split())
    return docs
