"""Makes a node kind of a plain function."""

import copy
import functools
import inspect
import math
from collections.abc import Callable
from dataclasses import field
from typing import Any, ClassVar, Literal, get_type_hints, overload

import numpy as np
from numpy.typing import ArrayLike

from .base.errors import FlowemgError, error_context
from .base.params import checked
from .engine.node import Node
from .engine.streams import Array, Chunk, Spec

Function = Callable[..., ArrayLike]
Form = Literal["numbers", "windows"]

_PROBE_ROWS = 13
_PROBE_VALUES = 1_000_000
_RESERVED = {*dir(Node()), "input", "function"}


class _FunctionNode(Node):
    function: ClassVar[Function]

    def setup(self, spec: Spec) -> Spec:
        values = {param: getattr(self, param) for param in self.parameters()}
        self._call = functools.partial(type(self).function, **values)
        inner = self._probe(spec)
        if inner == spec.blank().shape[1:]:
            return spec.replace(unit=None)
        if len(inner) > 1:
            raise FlowemgError(
                f"{self.kind} gives rows of the shape {inner}. Return (row, column), or the "
                "shape that it was given."
            )
        per_channel = inner[0] == len(spec.channels)
        columns = spec.channels if per_channel else range(1, inner[0] + 1)
        numbers = spec.numbers(f"{self.name}_{column}" for column in columns)
        return numbers.replace(provisional=spec.provisional)

    def _probe(self, spec: Spec) -> tuple[int, ...]:
        """The shape of an output row, found by trying the function on noise."""
        inner = spec.blank().shape[1:]
        rows = _PROBE_ROWS if _PROBE_ROWS * math.prod(inner) < _PROBE_VALUES else 2
        noise = np.random.default_rng(0).normal(size=(rows, *inner))
        with np.errstate(all="ignore"):
            whole, *parts = map(self._apply, (noise, noise[:1], noise[1:]))
        if not np.allclose(np.concatenate(parts), whole, equal_nan=True):
            raise FlowemgError(
                f"what {self.kind} gives for a row depends on other rows, so it would change with "
                "the size of the chunks. Work on windows, or write a Node class that keeps state."
            )
        return whole.shape[1:]

    def _apply(self, data: Array) -> Array:
        # Copies both ways, so that the function may write into its argument or reuse its result.
        try:
            rows = np.array(self._call(data.copy()), order="C")
        except FlowemgError:
            raise
        except Exception as error:
            raise FlowemgError(
                f"{self.kind} failed on the shape {data.shape} with {type(error).__name__}: {error}"
            ) from error
        if rows.dtype.kind not in "biuf" or rows.shape[:1] != data.shape[:1]:
            raise FlowemgError(
                f"{self.kind} must return real numbers, with a row for each row that it is given, "
                f"but turned the shape {data.shape} into {rows.shape} of {rows.dtype}."
            )
        return (rows[:, None] if rows.ndim == 1 else rows).astype(np.float64, copy=False)

    def process(self, chunk: Chunk) -> Chunk:
        return Chunk(self._apply(chunk.data), chunk.times)


@overload
def node(function: Function, /) -> Callable[..., Node]: ...
@overload
def node(*, takes: Form) -> Callable[[Function], Callable[..., Node]]: ...
def node(function: Function | None = None, /, *, takes: Form = "numbers") -> Any:
    """Turn a function into a node kind of the same name.

    It gets rows, (row, channel), or with `takes="windows"`, (window, sample, channel), and returns
    a row for each. Its other parameters, each annotated, become the node's.
    """
    with error_context("takes"):
        checked(takes, Form)
    if function is None:
        return functools.partial(node, takes=takes)
    if not inspect.isfunction(function) or not inspect.signature(function).parameters:
        raise FlowemgError("@node needs a function whose first parameter takes the rows.")
    name = function.__name__
    hints = get_type_hints(function, include_extras=True)
    params = list(inspect.signature(function).parameters.values())[1:]
    for param in params:
        if param.name in _RESERVED:
            raise FlowemgError(f'{name}: every node has a "{param.name}". Rename the parameter.')
        by_name = param.kind in (param.KEYWORD_ONLY, param.POSITIONAL_OR_KEYWORD)
        if not by_name or param.name not in hints:
            raise FlowemgError(
                f'{name}: "{param.name}" must be one named parameter with a type. Write it like '
                f'"{param.name}: float".'
            )
    doc = inspect.getdoc(function) or ""
    if ">>> " not in doc and all(param.default is not param.empty for param in params):
        # An example, which `check_node` needs.
        window = 'Window("250 ms", hop="50 ms") >> ' if takes == "windows" else ""
        doc += f"\n\n>>> Input() >> {window}{name}()"
    members = {
        "__module__": function.__module__,
        "__qualname__": function.__qualname__,
        "__doc__": doc,
        "__annotations__": {param.name: hints[param.name] for param in params},
        "function": staticmethod(function),
        "takes": (takes,),
    }
    return type(name, (_FunctionNode,), members | {param.name: _field(param) for param in params})


def _field(param: inspect.Parameter) -> Any:
    keyword = param.kind is param.KEYWORD_ONLY
    if param.default is param.empty:
        return field(kw_only=keyword)
    # A factory, since a dataclass refuses a list or a dict as a default.
    return field(default_factory=functools.partial(copy.copy, param.default), kw_only=keyword)
