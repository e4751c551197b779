"""Declares a group of options once, for several commands. Typer reads a command's signature."""

import functools
from collections.abc import Callable, Sequence
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import Annotated, Any

from typer import Option

Command = Callable[..., None]

NodeFiles = Annotated[
    list[Path] | None,
    Option("--nodes", metavar="FILE.py", help="Run this Python file, and use its nodes."),
]


def grouping(name: str, group: Callable[..., object]) -> Callable[[Command], Command]:
    """A decorator that puts the parameters of `group` in place of a command's parameter `name`,
    and passes the command what `group` makes of them."""
    shared = signature(group, eval_str=True).parameters

    def decorate(command: Command) -> Command:
        parameters: list[Parameter] = []
        for own in signature(command, eval_str=True).parameters.values():
            if own.name == name:
                parameters += shared.values()
            else:
                parameters.append(own)

        @functools.wraps(command)
        def with_group(**given: Any) -> None:
            made = group(**{key: given[key] for key in shared})
            others = {key: value for key, value in given.items() if key not in shared}
            command(**others, **{name: made})

        return _declared(with_group, parameters)

    return decorate


def finds_nodes(command: Command) -> Command:
    """Give --nodes to a command that takes a graph or a kind."""
    own = signature(command, eval_str=True).parameters
    if not own.keys() & {"graph", "kind"}:
        return command
    added = Parameter("node_files", Parameter.KEYWORD_ONLY, default=None, annotation=NodeFiles)

    @functools.wraps(command)
    def with_nodes(node_files: list[Path] | None, **given: Any) -> None:
        from ..storage.local_nodes import local_nodes

        with local_nodes(*node_files or ()):
            command(**given)

    return _declared(with_nodes, [*own.values(), added])


def _declared(command: Command, parameters: Sequence[Parameter]) -> Command:
    # Only among keyword parameters may one without a default follow one that has a default.
    by_keyword = [parameter.replace(kind=Parameter.KEYWORD_ONLY) for parameter in parameters]
    command.__signature__ = Signature(by_keyword)  # type: ignore[attr-defined]
    command.__annotations__ = {p.name: p.annotation for p in parameters}
    return command
