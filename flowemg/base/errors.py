"""The one error and the one warning that flowemg gives about its input."""

import difflib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class FlowemgError(ValueError):
    """Bad input. The message says where, what is wrong, and how to fix it."""


class FlowemgWarning(UserWarning):
    """Something was assumed, left out or lost, and the work went on."""


def warn(message: str) -> None:
    """Say that something was assumed, left out or lost."""
    warnings.warn(message, FlowemgWarning, stacklevel=3)


@contextmanager
def error_context(place: object, foreign: bool = False) -> Iterator[None]:
    """Put `place` in front of the message of any FlowemgError raised inside.

    Set `foreign` around a node's or a driver's own code: then errors of any kind are covered.
    """
    try:
        yield
    except FlowemgError as error:
        if not place or str(error).startswith((f"{place}:", f"{place},")):
            raise
        raise FlowemgError(f"{place}: {error}") from error.__cause__
    except Exception as error:
        if not foreign:
            raise
        raise FlowemgError(f"{place}: it failed with {type(error).__name__}: {error}") from error


@contextmanager
def needs_extra(extra: str, purpose: str) -> Iterator[None]:
    """Wrap the import of an optional library, so that its absence gives the install command."""
    try:
        yield
    except ImportError as error:
        raise FlowemgError(
            f'{purpose} needs {error.name}. In the flowemg folder, run: pip install ".[{extra}]"'
        ) from None


def listed(names: Iterable[object], most: int = 12) -> str:
    """Names for a message, cut short when there are many."""
    texts = [str(name) for name in names]
    more = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more if texts else "none"


def suggest(word: object, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, or else all of them."""
    by_lower = {choice.lower(): choice for choice in choices}
    near = difflib.get_close_matches(str(word).lower(), by_lower, n=1)
    if near:
        return f'Did you mean "{by_lower[near[0]]}"?'
    return f"Choose from: {listed(by_lower.values(), 60)}."


def counted(count: int, noun: str) -> str:
    """Such as "1 gap" or "2,000 samples"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"
