"""An LSL outlet."""

import socket
import time
from typing import Any

from flowemg import Chunk, FlowemgError, Sink, Spec, now

from ..liblsl import load_pylsl, lsl_clock_lead

LIVE_WITHIN = 30.0
"""First rows whose times are further from the present than this many seconds come from a file."""
ROWS_PER_SECOND, VALUES_PER_SECOND = 50e3, 2e6
"""liblsl drops what is unsent at closing and cannot be asked, so it gets time at this slow pace."""
LINGER = 0.25
"""Seconds that it gets on top of that."""


class LslOut(Sink):
    """Sends its input as an LSL stream, with its labels, unit and rate, and each row's own time.

    Numbers go as float64. Classes go as a marker stream, one marker for each row, and are listed
    in its description. The times of a file are moved to begin at the present. The source id is the
    same in every run on one computer, so that inlets find the stream again by themselves.

    >>> Input() >> Window(250, hop=50) >> Features(["mav"]) >> Lda() >> LslOut("gesture")
    """

    stream: str | None = None
    """The stream's name; by default "flowemg-" and the name of the input."""
    type: str | None = None
    """The stream's type; by default "Markers" for classes, else the name of the input."""
    source_id: str | None = None
    """By default made of the computer's name and the stream's."""

    def setup(self, spec: Spec) -> Spec:
        self._spec = spec
        return spec

    def open(self) -> None:
        pylsl = load_pylsl()
        try:
            self._outlet = pylsl.StreamOutlet(self._describe(pylsl))
        except RuntimeError:
            raise FlowemgError(
                "liblsl could not open an outlet. Check the network, or close other outlets."
            ) from None
        self._shift: float | None = None
        self._sent_by = 0.0

    def _describe(self, pylsl: Any) -> Any:
        spec = self._spec
        name = self.stream or f"flowemg-{spec.name}"
        source_id = self.source_id or f"flowemg:{socket.gethostname()}:{name}"
        if spec.classes is None:
            kind = self.type or ("EMG" if spec.name == "emg" else spec.name)
            shape = len(spec.channels), spec.rate or 0, "double64"
        else:
            kind = self.type or "Markers"
            shape = 1, 0, "string"
        info = pylsl.StreamInfo(name, kind, *shape, source_id)
        channels = info.desc().append_child("channels")
        for label in spec.channels or [spec.name]:
            channel = channels.append_child("channel")
            channel.append_child_value("label", label)
            if spec.unit:
                channel.append_child_value("unit", spec.unit)
        if spec.classes:
            classes = info.desc().append_child("classes")
            for label in spec.classes:
                classes.append_child_value("class", label)
        return info

    def send(self, chunk: Chunk) -> None:
        if self._shift is None:
            age = now() - chunk.times.item(-1)
            self._shift = lsl_clock_lead()
            if abs(age) > LIVE_WITHIN:
                self._shift += age
        rows = chunk.data if self._spec.classes is None else chunk.data.tolist()
        self._outlet.push_chunk(rows, (chunk.times + self._shift).tolist())
        work = len(chunk) / ROWS_PER_SECOND + chunk.data.size / VALUES_PER_SECOND
        self._sent_by = max(self._sent_by, now()) + work

    def close(self, failed: bool) -> None:
        while now() < self._sent_by + LINGER and self._outlet.have_consumers():
            time.sleep(0.02)
        del self._outlet
