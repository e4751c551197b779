"""Nodes that change each value by itself."""

import numpy as np

from flowemg import Chunk, Node, Spec


class Rectify(Node):
    """Full-wave rectification: the absolute value of each sample.

    >>> Input() >> Rectify()
    """

    def process(self, chunk: Chunk) -> Chunk:
        return Chunk(np.abs(chunk.data), chunk.times)


class Gain(Node):
    """Multiplies by a factor, then adds an offset: from counts to volts, or volts to newtons.

    >>> Input() >> Gain(1000, unit="uV")
    >>> Input() >> Gain(0.5, offset=-1)
    """

    factor: float
    """What each value is multiplied by."""
    offset: float = 0
    """What is added after that."""
    unit: str | None = None
    """The unit of the result; by default that of the input."""

    def setup(self, spec: Spec) -> Spec:
        return spec if self.unit is None else spec.replace(unit=self.unit or None)

    def process(self, chunk: Chunk) -> Chunk:
        return Chunk(chunk.data * float(self.factor) + float(self.offset), chunk.times)
