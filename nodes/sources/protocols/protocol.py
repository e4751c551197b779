"""What a protocol is, and how one is found by name."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from importlib.metadata import entry_points
from typing import Any

from flowemg import Array, FlowemgError, suggest

Ask = Callable[[bytes, bytes], bytes]
"""`ask(command, end)` sends a command, and gives the reply up to `end`; b"" if none comes."""


@dataclass(frozen=True)
class Settings:
    """What the graph says about a device; None where it says nothing."""

    rate: float | None = None
    channels: int | Sequence[str] | None = None
    frame: Mapping[str, Any] | None = None


@dataclass(frozen=True)
class Decoded:
    """What some bytes held."""

    rows: Array
    """float64, (row, channel)."""
    consumed: int
    """Bytes that are dealt with. The next call starts with the rest."""
    skipped: int = 0
    """Bytes that proved to be no part of a valid frame."""
    counters: Sequence[int] = ()
    """The device's counter for each row, if it sends one."""
    state: Any = None
    """What to pass to the next call."""
    channels: tuple[str, ...] = ()
    """The columns' names, where only the bytes tell them."""


class Protocol:
    """How a device speaks, whatever carries its bytes.

    A package adds one by naming a subclass in the entry-point group `flowemg.protocols`.
    """

    rate: float | None = None
    """Rows per second, if the protocol settles that."""
    channels: tuple[str, ...] = ()
    """The columns' names, if they are known before any bytes come."""
    unit: str | None = None
    counter: int = 0
    """After how many rows the counter wraps; 0 if there is none."""
    start: bytes = b""
    """Makes the device send."""
    stop: bytes = b""
    """Makes it stop."""

    def __init__(self, settings: Settings) -> None:
        """Raises FlowemgError if the settings do not suit the device."""

    def prepare(self, ask: Ask) -> None:
        """Bring the device to where `start` will work, from any state."""

    def decode(self, data: bytes, state: Any = None) -> Decoded:
        """A pure function, which gives the same rows however the bytes are split between calls.

        It accepts any bytes, and leaves at most a few frames of them unconsumed.
        """
        raise NotImplementedError


def protocol_named(name: str) -> type[Protocol]:
    entries = entry_points(group="flowemg.protocols")
    if name not in entries.names:
        raise FlowemgError(f'there is no protocol "{name}". {suggest(name, sorted(entries.names))}')
    try:
        found = entries[name].load()
        if isinstance(found, type) and issubclass(found, Protocol):
            return found
        problem = "it is no subclass of Protocol"
    except Exception as error:  # another package's code can fail in any way
        problem = str(error)
    raise FlowemgError(f'the protocol "{name}" did not load ({problem}). Reinstall its package.')
