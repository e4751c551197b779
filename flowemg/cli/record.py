"""flowemg record"""

from pathlib import Path
from typing import Annotated

from typer import Argument

from ..base.errors import FlowemgError
from . import options
from .run import play


def record(
    folder: Annotated[Path, Argument(metavar="DIR", help="A new folder for the recording.")],
    source: options.Source = None,
    duration: options.Duration = None,
    rate: options.Rate = None,
    channels: options.Channels = None,
    as_json: options.Json = False,
) -> None:
    """Record sources, with no graph, until Ctrl-C. Name each: --source force=serial:COM3."""
    from ..engine.registry import node_kind
    from ..graph import Graph
    from ..runtime.run import Run

    bound: dict[str, str] = {}
    for name, what in map(options.named_source, source or ()):
        if not name:
            name = f"source{len(bound) + 1}" if bound else "emg"
        if name in bound:
            raise FlowemgError(f'two sources are named "{name}". Rename one: --source NAME={what}')
        bound[name] = what
    if not bound:
        raise FlowemgError("there is nothing to record. Give --source; flowemg devices lists them.")
    graph = Graph({name: (node_kind("input")(), []) for name in bound})
    reading = options.reading(rate, channels)
    play(Run(graph, bound, duration=duration, record=folder, **reading), as_json)
