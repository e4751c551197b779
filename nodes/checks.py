"""Checks of parameters and inputs that nodes of several folders share."""

from typing import Annotated

from flowemg import FlowemgError, Node, Range, Spec

Seed = Annotated[int, Range(0, 2**32 - 1)]
Epochs = Annotated[int, Range(1, 10_000)]
MAX_ROWS = 100_000
"""That a node goes over again for each new row."""
MAX_VALUES = 2**25
"""That a node keeps of the past: 256 MB."""


def rows_kept(node: Node, param: str, spec: Spec, least: int = 1, most: int = MAX_ROWS) -> int:
    """Like `Node.samples`, for a duration of which the node keeps every row."""
    count = node.samples(param, spec, least)
    most = min(most, MAX_VALUES // max(len(spec.channels), 1))
    if count > most:
        value = getattr(node, param)
        problem = f'{param} = {value} is {count:,} rows of "{spec.name}", but {most:,} is the most.'
        raise node.error(problem, param, most)
    return count


def require_port(port: str, spec: Spec, form: str, fix: str) -> None:
    """What `Node.takes` does for the leading input, for any other."""
    if spec.form != form:
        raise FlowemgError(
            f'the port "{port}" takes {form}, but "{spec.name}" gives {spec.form}. {fix}'
        )
