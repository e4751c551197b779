"""The contract for a live source. It is read on a thread of its own, which `Run` looks after."""

import threading
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated

from ..base.clock import now
from ..base.errors import FlowemgError
from ..base.units import seconds
from ..engine.node import Source
from ..engine.streams import Array, Spec

Span = Annotated[str, seconds]
"""A time such as "2 s", where there is no rate to count samples by."""


class UnavailableError(FlowemgError):
    """A device is not there, or has gone. It is looked for again."""


@dataclass(frozen=True)
class Packet:
    """Rows as they came from a device: (row, channel), or labels. They are copied once read."""

    data: Array
    stream: str = "emg"
    stamps: Array | None = None
    """The device's own time for each row, if it gives any."""
    correction: float = 0.0
    """What to add to `stamps` to put them on the clock `now`."""
    lost: int = 0
    """Rows that the device's counter shows to be missing just before these."""
    arrived: float = field(default_factory=now)


class Link:
    """An open connection to a device. Only its reader thread uses it."""

    specs: Mapping[str, Spec]
    """Its streams, by name."""
    counter: int = 0
    """After how many rows the device's counter wraps; 0 if it sends none."""
    corrupt: int = 0
    """Bytes so far that were no part of a sound frame."""
    outlasts_silence: bool = False
    """Whether to keep it open through a stall, in place of connecting anew."""

    def read(self) -> Sequence[Packet]:
        """What has come, as soon as anything has; nothing after at most 0.2 s.

        Raises UnavailableError or OSError once the device is gone.
        """
        raise NotImplementedError

    def close(self) -> None:
        """Leave the device as it was found, if it is still there."""


class Device(Source):
    """A live source."""

    timeout: Span = field(default="10 s", kw_only=True)
    """How long to look for the device at the start. Once found, it is looked for without end."""
    stall: Span = field(default="1 s", kw_only=True)
    """A silence this long is a gap, and the device is looked for again."""
    buffer: Span = field(default="30 s", kw_only=True)
    """How much signal may wait for the graph. Past that the oldest is dropped, and counted."""

    def connect(self, expected: Spec | None, stop: threading.Event) -> Link:
        """Try once to reach the device, and give up within 0.2 s of `stop` being set.

        Raises UnavailableError if trying again may help. `expected` is what a model was trained on.
        """
        raise NotImplementedError

    @property
    def connection(self) -> Hashable:
        """Nodes for which this is equal share one link, and each takes a stream of it."""
        return self.kind, repr(
            {k: v for k, v in self.params().items() if k not in Source.parameters()}
        )

    @classmethod
    def discover(cls, seconds: float) -> Mapping[str, str]:
        """The devices that are there: each one's `--source` text, and a description."""
        return {}
