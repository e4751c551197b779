"""All that nodes build on. With `sweep`, which builds on nodes, this is the public API."""

from .base.clock import now
from .base.errors import FlowemgError, FlowemgWarning, needs_extra, suggest, warn
from .base.kernels import kernel
from .base.params import Duration, Frequency, Range
from .base.units import hertz, seconds
from .datasets.dataset import Dataset, Split
from .datasets.dataset_file import load_dataset
from .engine.node import Node, Sink, Source
from .engine.streams import NO_LABEL, REJECTED, Array, Chunk, Spec, Stream, is_rest
from .function_node import node
from .graph import Graph, load
from .latency.profiler import profile
from .learning.evaluation import Evaluation, evaluate
from .learning.training import train
from .learning.training_set import TrainingSet
from .recordings.conversion import convert
from .recordings.output import OutputWriter
from .recordings.recording import Recording, read
from .runtime.devices import Device, Link, Packet, Span, UnavailableError
from .runtime.run import Run
from .runtime.runner import Runner
from .storage.local_nodes import local_nodes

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
    "train",
    "warn",
]
