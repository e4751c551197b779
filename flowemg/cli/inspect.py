"""flowemg inspect"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from textwrap import shorten
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from ..base.errors import FlowemgError, counted, error_context, listed
from . import options
from .terminal import print_json, print_table

if TYPE_CHECKING:
    from ..engine.streams import Spec, Stream
    from ..graph import Graph
    from ..recordings.recorded_run import RecordedRun


@options.reads_files
def inspect(
    file: Annotated[Path, Argument(help="A recording or a model.")],
    *,
    reading: dict[str, Any],
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Also draw the recording, as .html or .svg.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Show what a recording or a model holds, and what was assumed in reading it."""
    from ..graph import load
    from ..recordings.recording import read
    from ..storage.model_file import is_model

    options.protect(plot, file)
    if is_model(file):
        if plot:
            raise FlowemgError(
                f"{file}: a model has no samples to plot. Draw it with flowemg check --draw."
            )
        return _inspect_model(load(file), as_json)
    if file.suffix.lower() == ".toml":
        raise FlowemgError(
            f"{file}: this is no recording or model. For a graph, use flowemg check."
        )
    recording = read(file, **reading)
    if plot:
        from ..view import save_recording

        save_recording(recording, plot)
    streams = recording.streams
    with error_context(file):
        signals = [_signal(n, s) for n, s in streams.items() if s.spec.form == "numbers"]
        events = [_events(n, s) for n, s in streams.items() if s.spec.form == "labels"]
        run = _run(recording.run, recording.outputs) if recording.run else {}
    if as_json:
        return print_json({"streams": signals, "events": events, **run})
    for signal in signals:
        name = signal["name"]
        start = round(signal["start"], 2)
        late = f", from {start:g} s" if start else ""
        print(f"{name}: {streams[name].spec}, {signal['seconds']:.3f} s{late}")
        print(f"  {signal['summary']}")
        print(f"  channels: {listed(signal['channels'], 32)}")
        print(f"  first row: {listed((f'{value:g}' for value in signal['first']), 8)}")
        for note in signal["notes"]:
            print(f"  {note}")
    for event in events:
        classes = listed((shorten(name, 60, placeholder="...") for name in event["classes"]), 32)
        print(f"{event['name']}: {counted(event['count'], 'event')}: {classes}")
    if run:
        _print_run(run, recording.outputs)


def _run(run: RecordedRun, outputs: Mapping[str, Stream]) -> dict[str, Any]:
    from ..engine.streams import Note

    incidents = {name: Counter[str]() for name in run.sources}
    for source, event in run.incidents():
        incidents[source][event.kind if isinstance(event, Note) else "gap"] += 1
    return {
        "outputs": [
            _described(name, s.spec)
            | {"classes": s.spec.classes, "rows": sum(map(len, s.chunks()))}
            for name, s in outputs.items()
        ],
        "incidents": incidents,
        "started": run.manifest.started,
        "finished": run.finished,
        "notes": run.manifest.notes,
    }


def _print_run(run: Mapping[str, Any], outputs: Mapping[str, Stream]) -> None:
    for output in run["outputs"]:
        print(f"Output {output['name']}: {outputs[output['name']].spec}, {output['rows']:,} rows")
    for name, counts in run["incidents"].items():
        if counts:
            said = (counted(count, kind) for kind, count in counts.items())
            print(f"Noted for {name}: {listed(said)}")
    state = "finished" if run["finished"] else "not finished (cut short, or still being written)"
    print(f"Started {run['started']}; {state}.", *run["notes"], sep="\n")


def _described(name: str, spec: Spec) -> dict[str, Any]:
    return {"name": name, "rate": spec.rate, "channels": spec.channels, "unit": spec.unit}


def _signal(name: str, stream: Stream) -> dict[str, Any]:
    from ..engine.node import Source
    from ..runtime.source_stage import SourceStage

    stage = SourceStage(Source(), stream.spec)  # so that losses are counted as in a run
    stage.watch.say = lambda note: None  # the summary names flat channels
    rows = 0
    first = []
    start = 0.0
    for chunk in filter(len, stream.chunks()):
        if not rows:
            first = chunk.data[0].tolist()
            start = chunk.times.item(0)
        rows += len(chunk)
        stage.take([chunk])
    period = 1 / stream.spec.rate if stream.spec.rate else 0.0
    return _described(name, stream.spec) | {
        "samples": rows,
        "first": first,
        "start": start,
        "seconds": stage.newest - start + period if rows else 0,
        "lost": stage.counts.lost,
        "gaps": stage.counts.gaps,
        "summary": str(stage.counts),
        "notes": list(stream.notes),
    }


def _events(name: str, stream: Stream) -> dict[str, Any]:
    labels = stream.read().data
    return {"name": name, "count": len(labels), "classes": sorted(set(labels))}


def _inspect_model(model: Graph, as_json: bool) -> None:
    import numpy as np

    from ..engine.plan import Plan
    from ..runtime.channel_watch import unwatched

    plan = Plan.of(model, model.trained_on)
    outputs = {name: plan.specs[name] for name in model.outputs}
    shapes = {
        name: {key: np.shape(array) for key, array in node.learned.items()}
        for name, node in model.nodes.items()
    }
    for name in model.sources:
        shapes[name] = {}  # its dead channels are given by name
    if as_json:
        sources = [_described(name, spec) for name, spec in model.trained_on.items()]
        return print_json(
            {
                "streams": [source | {"samples": 0, "first": []} for source in sources],
                "outputs": [_described(n, s) | {"classes": s.classes} for n, s in outputs.items()],
                "learned": {name: arrays for name, arrays in shapes.items() if arrays},
                "graph": model.to_toml(),
            }
        )
    for name, spec in model.trained_on.items():
        print(f"Trained on {name}: {spec} ({listed(spec.channels)})")
    for name, source in model.sources.items():
        if channels := unwatched(source):
            print(f"May be dead in {name}: {listed(channels)}")
    for name, spec in outputs.items():
        print(f"Gives {name}: {spec} ({listed(spec.classes or spec.channels)})")
    print()
    print_table(
        ["node", "kind", "parameters", "learned"],
        (
            [
                name,
                node.kind,
                ", ".join(f"{key} = {value}" for key, value in node.params().items()),
                ", ".join(f"{key} {list(shape)}" for key, shape in shapes[name].items()),
            ]
            for name, node in model.nodes.items()
        ),
    )
