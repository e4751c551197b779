"""The public API: all that `import flowemg` offers, and all that nodes build on."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .engine.devices import Device, Link, Packet, Sink, Span, UnavailableError, now
from .engine.errors import FlowemgError, FlowemgWarning, needs_extra, suggest, warn
from .engine.function_node import node
from .engine.graph import Graph
from .engine.kernels import kernel
from .engine.model_file import load
from .engine.node import Node, Source
from .engine.params import Duration, Frequency, Range
from .engine.registry import local_nodes
from .engine.runner import Runner
from .engine.streams import NO_LABEL, REJECTED, Array, Chunk, Spec, Stream, is_rest
from .engine.training_set import TrainingSet
from .engine.units import hertz, seconds
from .latency.profiler import profile
from .learning.dataset import Dataset, Split
from .learning.dataset_file import load_dataset
from .learning.evaluation import Evaluation, evaluate
from .learning.training import train
from .recordings.conversion import convert
from .recordings.output import OutputWriter
from .recordings.recording import Recording, read
from .running.run import Run

if TYPE_CHECKING:
    from .analysis.sweeps import sweep
else:

    def __getattr__(name: str) -> Any:
        # Sweeps use nodes, and nodes use this module.
        if name == "sweep":
            return import_module(".analysis.sweeps", __package__).sweep
        raise AttributeError(name)


__all__ = [
    "NO_LABEL",
    "REJECTED",
    "Array",
    "Chunk",
    "Dataset",
    "Device",
    "Duration",
    "Evaluation",
    "FlowemgError",
    "FlowemgWarning",
    "Frequency",
    "Graph",
    "Link",
    "Node",
    "OutputWriter",
    "Packet",
    "Range",
    "Recording",
    "Run",
    "Runner",
    "Sink",
    "Source",
    "Span",
    "Spec",
    "Split",
    "Stream",
    "TrainingSet",
    "UnavailableError",
    "convert",
    "evaluate",
    "hertz",
    "is_rest",
    "kernel",
    "load",
    "load_dataset",
    "local_nodes",
    "needs_extra",
    "node",
    "now",
    "profile",
    "read",
    "seconds",
    "suggest",
    "sweep",
    "train",
    "warn",
]
