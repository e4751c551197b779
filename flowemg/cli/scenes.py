"""The simulated signals that `demo` and `profile` train and run a graph on."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ..datasets.dataset import Dataset
    from ..engine.node import Source
    from ..engine.streams import Spec
    from ..graph import Graph

TAKES = ("1", "2", "3")
SCENES: dict[str, dict[str, Any]] = {
    "leg_motion": {"activity": "legs"},
    "amputee_gestures": {"rate": 200},
    "wrist_force": {"activity": "squeeze", "rate": 1200, "channels": 3},
    "hand_force": {"activity": "push", "rate": 1000},
    "grasp_force": {"activity": "grasps", "rate": 1000, "channels": 4},
    "force": {"activity": "push"},
}
"""What the simulator plays for each shipped graph: the set-up of its paper."""


def simulator_for(graph: Graph, spec: Spec | None = None, **params: Any) -> Source:
    """The simulator in the graph's scene, with the rate and channels of `spec` or the model."""
    from ..runtime.sources import source_kinds

    scene = SCENES.get(graph.name, {})
    if spec or graph.trained_on:
        scene = {key: value for key, value in scene.items() if key == "activity"}
    given = {key: value for key, value in params.items() if value is not None}
    return source_kinds()["simulator"].build(scene | given)


def simulated_dataset(graph: Graph, spec: Spec | None = None) -> Dataset:
    """A few takes of one simulated person, none of them the take that `simulator:` plays."""
    from ..datasets.dataset import Dataset, Trial

    def take(number: str) -> Trial:
        streams = simulator_for(graph, spec, seed=100 + int(number), duration="30 s").open(spec)
        return Trial({"repetition": number}, lambda: streams, f"simulated take {number}")

    return Dataset([take(number) for number in TAKES], ("label", "force"), origin="the simulator")
