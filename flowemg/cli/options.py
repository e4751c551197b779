"""The arguments that several commands share, and what they turn into."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from ..base.errors import FlowemgError, error_context
from .groups import grouping
from .protection import protect as protect

if TYPE_CHECKING:
    from ..graph import Graph

GraphName = Annotated[
    str, Argument(metavar="GRAPH", help="A graph file, a model, or a shipped graph's name.")
]
Set = Annotated[
    list[str] | None, Option("--set", metavar="NODE.PARAM=VALUE", help="Override a parameter.")
]
Outputs = Annotated[
    str | None, Option(metavar="NODE,NODE", help="The outputs, in place of the graph's own.")
]
Json = Annotated[bool, Option("--json", help="Print one JSON document and nothing else.")]
Html = Annotated[Path | None, Option(metavar="FILE", help="Also write the report as a page.")]
Source = Annotated[
    list[str] | None,
    Option(
        metavar="[NODE=]WHAT", help="A file, a recording, lsl:NAME, serial:PORT, myo: or simulator:"
    ),
]
Duration = Annotated[str | None, Option(metavar="T", help="Stop after this much signal, as 10s.")]
Rate = Annotated[str | None, Option(metavar="HZ", help="The sampling rate, whatever a file says.")]
Channels = Annotated[
    str | None,
    Option(metavar="N|A,B", help="How many channels; or which, by name, pattern or position."),
]
Dtype = Annotated[str | None, Option(metavar="TYPE", help="A raw file's sample type, as int16.")]
Labels = Annotated[str | None, Option(metavar="NAME", help="The column or events with classes.")]
Stream = Annotated[str | None, Option(metavar="NAME", help="Which of a file's streams is the EMG.")]
Unit = Annotated[str | None, Option(metavar="UNIT", help="The signal's unit, as mV.")]


def split_list(text: str) -> list[str]:
    return [item.strip() for item in text.split(",") if item.strip()]


def assignment(text: str, option: str, form: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not (key.strip() and equals and value.strip()):
        raise FlowemgError(f'{option} "{text}" is not understood. Write it as {option} {form}.')
    return key.strip(), value.strip()


def time_of(option: str, text: str | None) -> float:
    """In seconds; for ever, if it is not given."""
    from ..base.units import seconds

    with error_context(option):
        return math.inf if text is None else seconds(text)


def open_graph(
    name: str, changes: Sequence[str] | None = None, outputs: str | None = None
) -> Graph:
    from ..base.params import typed
    from ..graph import load
    from ..storage.graph_file import hint

    graph = load(name)
    texts = dict(assignment(text, "--set", "NODE.PARAM=VALUE") for text in changes or ())
    values = {}
    for key, text in texts.items():
        with error_context(f"--set {key}"):
            values[key] = typed(text, hint(graph, key, texts))
    if values:
        graph = graph.with_params(values)
    return graph.with_outputs(split_list(outputs)) if outputs else graph


def named_source(text: str) -> tuple[str, str]:
    """NODE and WHAT of "[NODE=]WHAT". A file may have "=" in its name, and then goes first."""
    name, equals, what = text.partition("=")
    named = equals and name.replace("-", "_").isidentifier() and not Path(text).exists()
    return (name, what) if named else ("", text)


def sources(texts: Sequence[str] | None, graph: Graph) -> dict[str, str]:
    bound: dict[str, str] = {}
    for name, what in map(named_source, texts or ()):
        if name in bound:
            raise FlowemgError(
                f"--source is given twice for one node. Name each, as in "
                f"--source {next(iter(graph.sources))}={what}."
            )
        bound[name] = what
    return bound


def channel_choice(text: str | None) -> int | list[str | int] | None:
    """A count; or names, patterns and positions."""
    if text is None:
        return None
    if text.strip().isdecimal():
        return int(text)
    return [int(item) if item.isdecimal() else item for item in split_list(text)]


def reading(
    rate: Rate = None,
    channels: Channels = None,
    dtype: Dtype = None,
    labels: Labels = None,
    unit: Unit = None,
    stream: Stream = None,
) -> dict[str, Any]:
    """The keywords for `flowemg.read`."""
    column = int(labels) if labels and labels.isdecimal() else labels
    given = {"rate": rate, "channels": channel_choice(channels), "dtype": dtype, "labels": column}
    given |= {"unit": unit, "stream": stream}
    return {key: value for key, value in given.items() if value is not None}


reads_files = grouping("reading", reading)
