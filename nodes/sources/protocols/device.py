"""The part of a source that is the same for every transport of bytes."""

import threading
from collections.abc import Mapping, Sequence
from dataclasses import field
from typing import Any

from flowemg import Device, FlowemgError, Frequency, Link, Spec, hertz, seconds, warn

from ..input import ChannelCount
from .lines import Lines
from .link import ByteLink, Port
from .protocol import Protocol, Settings, protocol_named


class ByteDevice(Device):
    """A device that sends bytes. A transport supplies `open_port`."""

    protocol: str = field(default="lines", kw_only=True)
    """How it speaks: "lines", "cyton", "daisy", "bitalino", "frames", or a plug-in's protocol."""
    rate: Frequency | None = field(default=None, kw_only=True)
    """Rows per second. By default the protocol's, else the model's, else it is measured."""
    channels: ChannelCount | Sequence[str] | None = field(default=None, kw_only=True)
    """How many there are, names for them all, or which of the device's own names to take."""
    unit: str | None = field(default=None, kw_only=True)
    """What the values are in, such as "mV", where the protocol does not say."""
    frame: Mapping[str, Any] | None = field(default=None, kw_only=True)
    """For "frames", their layout, such as { sync = "A5 5A", type = "int16", channels = 4 }."""
    commands: str = field(default="", kw_only=True)
    """Text to send before the start, such as "x1060100X" to make a Cyton's channel 1 bipolar."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self._assumed_rate: float | None = None
        self.declared()  # so that faults show before anything is opened

    def open_port(self, stop: threading.Event) -> Port:
        """Try once to reach the device. Raises UnavailableError if trying again may help."""
        raise NotImplementedError

    def declared(self) -> Spec | None:
        protocol = self._protocol()
        channels = self._names(protocol.channels) if protocol.channels else self.channels
        rate = protocol.rate or self._stated_rate
        return Spec.of(rate, channels, protocol.unit or self.unit) if rate and channels else None

    def connect(self, expected: Spec | None, stop: threading.Event) -> Link:
        protocol = self._protocol()
        link = ByteLink(self.open_port(stop), protocol, stop)
        try:
            link.begin(self.commands.encode(), seconds(self.timeout))
            names = self._names(link.channels)
            if names != link.channels and set(names) <= set(link.channels):
                link.columns = [link.channels.index(name) for name in names]
            rate = protocol.rate or self._stated_rate or self._assume_rate(link, expected)
        except BaseException:
            link.close()
            raise
        link.specs = {"emg": Spec.of(rate, names, protocol.unit or self.unit)}
        return link

    @property
    def _stated_rate(self) -> float | None:
        return None if self.rate is None else hertz(self.rate)

    def _protocol(self) -> Protocol:
        rate = self._stated_rate
        name = self.protocol
        protocol = protocol_named(name)(Settings(rate, self.channels, self.frame))
        if self.frame is not None and isinstance(protocol, Lines):
            raise FlowemgError('text lines have no frame. Add protocol = "frames".')
        if rate and protocol.rate and rate != protocol.rate:
            raise FlowemgError(f"{name} runs at {protocol.rate:g} Hz only. Leave out the rate.")
        if self.unit and protocol.unit and self.unit != protocol.unit:
            raise FlowemgError(f"{name} gives values in {protocol.unit}. Leave out the unit.")
        return protocol

    def _names(self, own: tuple[str, ...]) -> tuple[str, ...]:
        if not self.channels or self.channels == len(own):
            return own
        if not isinstance(self.channels, int):
            names = tuple(self.channels)
            if len(set(names)) == len(names) and (len(names) == len(own) or set(names) < set(own)):
                return names
        raise FlowemgError(
            f"channels = {self.channels} does not fit the {len(own)} that it sends "
            f"({', '.join(own)}). Leave it out, list some of those, or give each its own name."
        )

    def _assume_rate(self, link: ByteLink, expected: Spec | None) -> float:
        if self._assumed_rate is None:  # else a new measurement could differ after a reconnection
            known = expected.rate if expected else None
            self._assumed_rate = known or link.measure_rate()
            warn(
                f'"{self.name or self.kind}" states no rate, so it is taken to be '
                f"{self._assumed_rate:g} Hz, as {'the model expects' if known else 'measured'}. "
                "Set its rate to be sure."
            )
        return self._assumed_rate
