"""The public `Graph`: the engine's DAG, with the means to run, save and draw it."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

from .base.errors import listed, warn
from .drawing.graph import graph_svg
from .engine.dag import Dag
from .engine.streams import Spec
from .runtime.binding import source_specs
from .runtime.runner import Runner
from .storage import graph_file, model_file


class Graph(Dag):
    """Nodes and their connections, checked whole when it is built. Once trained, it is a model.

    Give it the ends of the branches: `Graph(Input() >> Window("250 ms") >> Features(["mav"]))`.
    `budget` is the time allowed for a cycle, hop and computing together. `outputs` defaults to
    the nodes that nothing reads. A decision that is `safe_after` overdue goes to its safe value:
    rest or 0, unless `safe` gives that output or sink another, or False for none.
    """

    def with_params(self, changes: Mapping[str, Any]) -> "Graph":
        """A copy with parameters changed: `{"band.high": "90 Hz"}`.

        In a model, only nodes that nothing trained depends on can be changed.
        """
        return graph_file.changed(Graph, self, changes)

    def runner(
        self,
        rate: float | str | None = None,
        channels: int | Sequence[str] | None = None,
        *,
        sources: Mapping[str, Spec] | None = None,
    ) -> Runner:
        """A compiled, warm runner to `push` samples into.

        `rate` and `channels` describe the first source, `sources` any of them by name. What is
        left out comes from the model, or else from the source node.
        """
        self.check_trained()
        if self.sinks:
            warn(f"The sinks {listed(self.sinks)} work in flowemg.Run, not under push.")
        return Runner(self, source_specs(self, rate, channels, sources))

    def to_toml(self) -> str:
        """The graph file for this graph, without what it has learned."""
        return graph_file.to_toml(self)

    @staticmethod
    def from_toml(text: str) -> "Graph":
        return graph_file.from_toml(Graph, text)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a model file; or, to a path that ends in .toml, a graph file."""
        model_file.save(self, path)

    def __repr__(self) -> str:
        return f"<Graph {self.name or self.origin}: {', '.join(self.nodes)}>"

    def _repr_svg_(self) -> str:
        """What a notebook shows."""
        return str(graph_svg(self))


def load(graph: str | os.PathLike[str]) -> Graph:
    """Open a graph file, a trained model, or a shipped graph by its name."""
    return model_file.load(Graph, graph)
