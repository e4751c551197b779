"""A node of your own, with state: a switch with hysteresis. The signal is simulated.

python examples/own_node.py
"""

import numpy as np

import flowemg
from flowemg import Chunk, Node
from flowemg.nodes import Callback, Features, Highpass, Input, Window


class Switch(Node):
    """Closes when the strongest channel rises above `on`, and rests when it falls below `off`.

    >>> Input() >> Window("200 ms", hop="50 ms") >> Features(["rms"]) >> Switch(2.0, 1.5)
    """

    on: float
    """The level that closes."""
    off: float
    """The level that lets go."""

    def setup(self, spec):
        return spec.labels(["rest", "close"])

    def reset(self):
        self.closed = False

    def process(self, chunk):
        labels = []
        for level in chunk.data.max(axis=1):
            self.closed = level > (self.off if self.closed else self.on)
            labels.append("close" if self.closed else "rest")
        return Chunk(np.array(labels, object), chunk.times)


if __name__ == "__main__":
    level = Input() >> Highpass("20 Hz") >> Window("200 ms", hop="250 ms") >> Features(["rms"])
    graph = flowemg.Graph(level >> Switch(0.08, 0.04) >> Callback(lambda rows: print(*rows.data)))
    flowemg.Run(graph, "simulator:classes=rest,close,hold=1s", duration="3 s").wait()
