"""What a graph needs recorded in order to learn, and which source gives each part."""

from collections.abc import Mapping, Sequence

from ..base.errors import FlowemgError, error_context, suggest
from ..datasets.dataset import LABEL, SIGNAL
from ..engine.node import Source
from ..engine.plan import Plan
from ..engine.streams import Spec, Stream
from ..graph import Graph
from ..learning.training import note_unwatched_channels
from ..nodes import Input, Notch, PercentMvc, Simulator
from ..nodes.models.base import Decider
from ..nodes.sources.scripts import Follower
from ..runtime.devices import Device
from ..runtime.run import Run
from ..runtime.sources import source_from_text

CUE_SLICE = 0.05
"""Seconds of a hurried simulation between two chances to cue it."""


class Rig:
    """A graph with its sources bound. What is bound to "" serves those that are not named."""

    def __init__(self, graph: Graph, bound: Mapping[str, str]) -> None:
        self.graph = graph
        needed = {name: graph.nodes[name] for name in graph.needed(graph.outputs, training=True)}
        self._slots = {name: node for name, node in needed.items() if isinstance(node, Source)}
        self._cued: list[str] = []
        """The sources of markers that a target is made from. The cues stand in for them."""
        self.targets: list[str] = []
        """The numeric targets that the dataset must give."""
        self.classifies = False
        forces = []
        for name, node in needed.items():
            for target, is_node in graph.targets[name]:
                if is_node:
                    behind = [n for n in graph.needed([target]) if n in self._slots]
                    self._cued += [n for n in behind if _gives_markers(self._slots[n])]
                    forces += [n for n in behind if n not in (*graph.sources, *self._cued)]
                elif target == LABEL:
                    self.classifies = True
                elif isinstance(node, Decider):
                    with graph.error_context(name):
                        raise FlowemgError(
                            f'it learns "{target}", but the cues are "{LABEL}". '
                            f"Pass --set {name}.target={LABEL}."
                        )
                elif target not in self.targets:
                    self.targets.append(target)
        if self._cued:
            self.classifies = True
        self._slots = {n: slot for n, slot in self._slots.items() if n not in self._cued}
        self._slots |= {name: Input(name=name, stream=name) for name in self.targets}
        self._forces = [*forces, *self.targets]
        self.force = next(iter(self._forces), None)
        """The source whose size follows the target."""
        if not (self.classifies or self.force):
            with graph.error_context():
                raise FlowemgError(
                    "it learns no classes and no force, so there is nothing to calibrate. "
                    "Use `flowemg run`, or a graph that ends in a model, such as gestures."
                )
        self.has_notch = any(isinstance(node, Notch) for node in needed.values())
        self.signal = SIGNAL if SIGNAL in self._slots else next(iter(self._slots))
        self._bound = {self._slot_name(name): what for name, what in bound.items()}
        self.sources = {name: self._source(name) for name in self._slots}

    def _slot_name(self, given: str) -> str:
        if given in ("", *self._slots, *self._cued):
            return given
        for name, slot in self._slots.items():
            if slot.stream == given:
                return name
        with self.graph.error_context():
            raise FlowemgError(f'there is no source "{given}". {suggest(given, self._slots)}')

    def _source(self, name: str) -> Device | Simulator:
        slot = self._slots[name]
        text = self._bound.get(name, self._bound.get(""))
        found: Source | None
        if text is not None:
            found = source_from_text(text, slot)
        elif isinstance(slot, Device | Simulator) or name == self.signal:
            found = slot
        else:
            found = self._source(self.signal)
        if not isinstance(found, Device | Simulator):
            if text:
                problem = f"{text} is not live, so it cannot follow cues"
            else:
                problem = f"nothing is bound to the source {name}"
            raise FlowemgError(
                f"{problem}. Give --source a device (flowemg devices lists them), or simulator: "
                "to try it out."
            )
        # The simulator has a force beside its EMG. A device that was meant for the EMG has none.
        borrowed = name not in self._bound and found is not slot
        if name in self._forces and borrowed and isinstance(found, Device):
            with self.graph.error_context():
                raise FlowemgError(
                    f"it learns a force, which a second source must measure. "
                    f"Add one, as in --source {name}=serial:PORT."
                )
        return found

    def open(self, fast: bool, take: int) -> tuple[Run, Sequence[Follower]]:
        """A run of the bare sources, and the simulated people among them.

        Each `take` of a simulation differs, so that one that resumes does not repeat itself.
        """
        people: dict[str, tuple[Follower, Mapping[str, Stream]]] = {}
        bound: dict[str, Source | Stream] = dict(self.sources)
        for name, source in self.sources.items():
            if isinstance(source, Simulator):
                with error_context("simulator"):
                    cued = source.copy(seed=source.seed + take).cued()
                # Simulators with equal parameters are one person, whose force goes with the EMG.
                _, streams = people.setdefault(repr(source.params()), cued)
                wanted = self._slots[name].stream or name
                bound[name] = streams.get(wanted) or streams[self._simulated(name)]
        signal_first = [self.signal, *(name for name in self._slots if name != self.signal)]
        # A dead channel is the session's to deal with: the person is there to repair it.
        bare = Graph({n: (self._slots[n].copy(dead_channel="continue"), []) for n in signal_first})
        run = Run(bare, bound, fast=fast)
        run.feed.longest_slice = CUE_SLICE
        return run, [person for person, _ in people.values()]

    def _simulated(self, name: str) -> str:
        if _gives_markers(self._slots[name]):
            with self.graph.error_context(name):
                raise FlowemgError(
                    "the simulator gives no markers while it follows cues. Bind a device to it, "
                    "or use `flowemg train` on a recording."
                )
        return "force" if name in self._forces else SIGNAL

    def check(self, specs: Mapping[str, Spec], classes: tuple[str, ...]) -> None:
        """Find what does not fit the sources now, and not after all the holds."""
        cues = dict.fromkeys(self._cued, Spec(None, classes=classes))
        Plan.of(self.graph.without_sinks(), {**specs, **cues})

    def with_mvc(self, mvc: float | None) -> Graph:
        """The graph, with the measured maximum wherever it takes the force in %MVC."""
        note_unwatched_channels(self.graph)
        # A model refuses changes to what it has learned from, and its graph file does not.
        graph = Graph.from_toml(self.graph.to_toml()) if self.graph.trained_on else self.graph
        changes = {
            f"{name}.mvc": mvc
            for name, node in graph.nodes.items()
            if isinstance(node, PercentMvc) and self.force in graph.needed([name])
        }
        return graph.with_params(changes) if changes else graph

    def live(self, model: Graph, classes: Sequence[str], fast: bool, duration: str | None) -> Run:
        """The model on the same sources. A simulation goes through the classes by itself."""
        bound: dict[str, Source | str] = {}
        for name in model.sources:
            source = self.sources.get(name) or self._bound.get(name) or self.sources[self.signal]
            if isinstance(source, Simulator):
                source = source.copy(classes=tuple(classes), seed=source.seed + 1)
            if name in self.sources or name in self._bound or isinstance(source, Simulator):
                bound[name] = source
        return Run(model, bound, fast=fast, duration=duration)


def _gives_markers(source: Source) -> bool:
    declared = source.declared()
    return declared is not None and declared.form == "labels"
