"""flowemg train"""

from pathlib import Path
from typing import Annotated

from typer import Option

from ..base.errors import FlowemgError, listed
from . import options
from .datasets import Data, reads_dataset
from .terminal import print_json, progress_bar


@reads_dataset
def train(
    graph: options.GraphName,
    data: Data,
    out: Annotated[Path, Option("--out", "-o", metavar="MODEL", help="The model file to write.")],
    start: Annotated[
        Path | None,
        Option("--from", metavar="MODEL", help="Update this model, in place of starting afresh."),
    ] = None,
    changes: options.Set = None,
    outputs: options.Outputs = None,
    as_json: options.Json = False,
) -> None:
    """Fit a graph to a dataset, and save the model as one file."""
    from ..engine.plan import Plan
    from ..learning import training

    if out.suffix.lower() == ".toml":
        raise FlowemgError(f"{out}: a model is not a TOML file. End the name in .flowemg.")
    options.protect(out, graph, start)
    loaded = options.open_graph(graph, changes, outputs)
    old = options.open_graph(str(start)) if start else None
    dataset = data.open(out)
    with progress_bar() as progress:
        model = training.train(loaded, dataset, start=old, progress=progress)
    model.save(out)
    fitted, kept = [], []
    for name, node in model.nodes.items():
        if not node.learned or name in model.sources:
            continue
        # A node that was not fitted again shares its arrays with the old model.
        if old and node.learned is old.nodes[name].learned:
            kept.append(name)
        else:
            fitted.append(name)
    if as_json:
        return print_json(
            {"model": str(out), "trials": len(dataset.trials), "fitted": fitted, "kept": kept}
        )
    signals = "; ".join(map(str, model.trained_on.values()))
    names = ", ".join(fitted) or "no node"
    done = f"Updated {names} from" if old else f"Fitted {names} to"
    print(f"{done} {len(dataset.trials)} trials ({signals}).")
    if kept:
        print(f"Kept as in {start}: {', '.join(kept)}.")
    for name, spec in Plan.of(model, model.trained_on).specs.items():
        if name in model.outputs:
            print(f"{name} gives {listed(spec.classes or spec.channels)}.")
    print(f"Wrote {out}.")
