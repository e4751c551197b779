"""Checks a node's parameters against their annotations.

Values stay as they were typed, so that a graph converts between Python and TOML without loss.
"""

import json
import math
import os
import types
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Union, get_args, get_origin

import numpy as np

from .errors import FlowemgError, suggest
from .files import parse_toml
from .units import hertz, seconds


@dataclass(frozen=True)
class Range:
    """Bounds a number, ends included: `order: Annotated[int, Range(1, 16)]`."""

    low: float
    high: float = math.inf

    def __call__(self, value: float) -> None:
        if not self.low <= value <= self.high:
            raise FlowemgError(f"{value} is out of range. Make it {self}.")

    def __str__(self) -> str:
        if self.high == math.inf:
            return f"at least {self.low:g}"
        return f"from {self.low:g} to {self.high:g}"


Frequency = Annotated[str | float, hertz]
"""Such as "50 Hz" or "2 kHz"; a bare number is in Hz."""
Duration = Annotated[str | int, lambda value: seconds(value, rate=1)]
"""Such as "250 ms" or "2 s"; a bare integer is a count of samples."""

_NAMES: dict[Any, str] = {
    Frequency: "a frequency",
    Duration: "a duration",
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "text",
}


def shown(value: object) -> str:
    """A value about as a graph file spells it."""
    return json.dumps(value, default=repr, ensure_ascii=False)


def _is_list(hint: Any) -> bool:
    return get_origin(hint) in (Sequence, list)


def describe(hint: Any) -> str:
    """What an annotation allows, in words."""
    origin, args = get_origin(hint), get_args(hint)
    if hint in _NAMES:
        return _NAMES[hint]
    if origin is Annotated:
        return ", ".join([describe(args[0]), *(str(a) for a in args if isinstance(a, Range))])
    if origin is Literal:
        return " or ".join(shown(choice) for choice in args)
    if origin in (Union, types.UnionType):
        return " or ".join(describe(arg) for arg in args if arg is not type(None))
    if _is_list(hint):
        return f"a list, each item {describe(args[0])}"
    if origin in (Mapping, dict):
        return f"a table, each value {describe(args[1])}"
    return "a Python object"


class _WrongTypeError(FlowemgError):
    """The value is not even of the right sort, so another member of a union may explain better."""


def checked(value: Any, hint: Any) -> Any:
    """`value` as plain Python data, if `hint` allows it."""
    origin, args = get_origin(hint), get_args(hint)
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if origin is Annotated:
        if hint in _NAMES and isinstance(value, float):
            args[1](value)  # says more about `length = 0.25` than a list of types would
        try:
            value = checked(value, args[0])
        except _WrongTypeError:
            raise _wrong_type(value, hint) from None
        for rule in args[1:]:
            rule(value)
        return value
    if origin in (Union, types.UnionType):
        return _checked_against_any(value, hint)
    if origin is Literal:
        # The types must agree too, since True == 1 == 1.0.
        if any(value == choice and type(value) is type(choice) for choice in args):
            return value
        raise _WrongTypeError(f"{shown(value)} is not known. {suggest(value, map(str, args))}")
    if _is_list(hint):
        if isinstance(value, Mapping) or value is None:
            raise _wrong_type(value, hint)
        items = value if isinstance(value, list | tuple | range) else [value]
        return [checked(item, args[0]) for item in items]
    if origin in (Mapping, dict):
        if not isinstance(value, Mapping):
            raise _wrong_type(value, hint)
        return {str(key): checked(item, args[1]) for key, item in value.items()}
    if hint is str and isinstance(value, os.PathLike):
        return os.fspath(value)
    if hint in (int, float):
        # type(), since a bool is an int; "not <", since that also refuses NaN.
        if type(value) not in (int, hint) or not abs(value) < 1e300:
            raise _wrong_type(value, hint)
    elif hint is not Any and isinstance(hint, type) and not isinstance(value, hint):
        raise _wrong_type(value, hint)
    return value


def typed(text: str, hint: Any) -> Any:
    """The value that text from a command line means: as TOML, else as a list, else as it is."""
    literal = _literal(text)
    if type(literal) in (int, float):
        takes_count = _allowed(1, hint) == 1
        # A count that will not do, such as 0, must not pass for a list of one name.
        if takes_count and _allowed(text, hint) == [text]:
            return literal
    readings = []
    if literal is not text:  # `_literal` hands back the same object if it is not TOML
        readings.append(literal)
    parts = [part.strip() for part in text.strip("[]").split(",")]
    if len(parts) > 1 or text.startswith("["):
        readings += [[_literal(part) for part in parts], parts]
    readings.append(text)
    for reading in readings:
        value = _allowed(reading, hint)
        if value is not None:
            return value
    return None if text.lower() == "none" else readings[0]


def _allowed(value: Any, hint: Any) -> Any:
    try:
        return checked(value, hint)
    except FlowemgError:
        return None


def _literal(text: str) -> Any:
    try:
        (value,) = parse_toml(f"value = {text}").values()
    except ValueError:  # not TOML, or more than one value
        return text
    return value


def _checked_against_any(value: Any, union: Any) -> Any:
    reason: FlowemgError = _wrong_type(value, union)
    # Lists go last, since they would take a single item and wrap it.
    for hint in sorted(get_args(union), key=_is_list):
        try:
            return checked(value, hint)
        except _WrongTypeError:
            pass
        except FlowemgError as error:
            reason = error
    raise reason


def _wrong_type(value: object, hint: Any) -> _WrongTypeError:
    return _WrongTypeError(f"{shown(value)} will not do. It must be {describe(hint)}.")
