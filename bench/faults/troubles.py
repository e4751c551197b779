"""Nodes that misbehave, for --nodes."""

import threading
import time
from typing import Literal

from flowemg import Node, Sink


class Trouble(Node):
    """Passes its input on, until a sample is exactly `trigger`."""

    does: Literal["raise", "dawdle"]
    """It raises; or takes twice as long as the signal lasts, for two seconds of it."""
    trigger: float

    def setup(self, spec):
        self._rate, self._slow_rows = spec.rate, 0
        return spec

    def process(self, chunk):
        if (chunk.data == self.trigger).any():
            if self.does == "raise":
                raise ZeroDivisionError("on purpose")
            self._slow_rows = 2 * self._rate
        if self._slow_rows > 0:
            self._slow_rows -= len(chunk)
            time.sleep(2 * len(chunk) / self._rate)
        return chunk


class Stuck(Sink):
    """Never returns from its first `send`."""

    def send(self, chunk):
        threading.Event().wait()
