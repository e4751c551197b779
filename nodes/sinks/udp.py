"""JSON over UDP."""

import json
import math
import socket
from typing import Annotated

from flowemg import Chunk, FlowemgError, Range, Sink, Spec, warn

MAX_CHANNELS = 2000
"""At up to 26 bytes a value, these fit in one datagram."""


class Udp(Sink):
    """Sends each row as a JSON datagram: {"time": 1.25, "name": "gesture", "value": "open"}.

    For numbers, `value` is a list with one for each channel. UDP does not say whether anyone heard.

    >>> Input() >> Window(250, hop=50) >> Features(["mav"]) >> Lda() >> Udp(5005)
    """

    port: Annotated[int, Range(1, 65535)]
    """The receiver's port."""
    host: str = "127.0.0.1"
    """The receiver's address or name."""

    fails_safe = True

    def setup(self, spec: Spec) -> Spec:
        if len(spec.channels) > MAX_CHANNELS:
            raise FlowemgError(f"{spec} do not fit in a datagram. Select fewer, or use lsl_out.")
        self._source = spec.name
        return spec

    def open(self) -> None:
        try:
            found = socket.getaddrinfo(self.host, self.port, type=socket.SOCK_DGRAM)
        except (OSError, UnicodeError):
            raise self.error(f'there is no host "{self.host}".', "host", "127.0.0.1") from None
        family, kind, _, _, address = min(found, key=lambda entry: entry[0])  # IPv4 first
        self._address: tuple[object, ...] = address
        self._socket = socket.socket(family, kind)
        self._unsent = 0

    def send(self, chunk: Chunk) -> None:
        for time, row in zip(chunk.times.tolist(), chunk.data.tolist(), strict=True):
            value = row if isinstance(row, str) else [v if math.isfinite(v) else None for v in row]
            message = json.dumps({"time": time, "name": self._source, "value": value})
            try:
                self._socket.sendto(message.encode(), self._address)
            except OSError:  # the network may come back
                self._unsent += 1

    def close(self, failed: bool) -> None:
        self._socket.close()
        if self._unsent:
            warn(f'"{self.name}" could not send {self._unsent:,} rows to {self.host}.')
