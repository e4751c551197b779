"""flowemg sweep"""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

from typer import Option

from ..engine.errors import FlowemgError
from . import options
from .evaluate import Html, protect_data
from .terminal import print_json, print_table, progress_bar

Grid = Annotated[
    list[str] | None,
    Option(metavar="NODE.PARAM=A,B", help="Values to try. Write a list as a+b or [a,b]."),
]
Jobs = Annotated[int | None, Option(metavar="N", help="Local processes; by default one a core.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="A Dask scheduler to run on.")]
Out = Annotated[
    Path | None, Option(metavar="FILE.parquet", help="Keep results here, and resume from it.")
]


def sweep(
    graph: options.GraphName,
    dataset: options.DatasetFile,
    grid: Grid = None,
    root: options.Root = None,
    where: options.Where = None,
    per: options.Per = None,
    split: options.LeaveOut = None,
    train: options.Train = None,
    test: options.Test = None,
    blocks: options.Blocks = None,
    cycles: options.Cycles = None,
    rate: options.Rate = None,
    changes: options.Set = None,
    outputs: options.Outputs = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    out: Out = None,
    html: Html = None,
    as_json: options.Json = False,
) -> None:
    """Evaluate every combination of some values, and rank the variants."""
    from ..analysis import sweeps
    from ..learning.splits import described
    from ..view.reports import sweep as shown

    options.protect(html, graph, dataset, out)
    options.protect(out, graph, dataset)
    if out and out.suffix != ".parquet":
        raise FlowemgError(f"{out}: a sweep is kept as Parquet. End the name in .parquet.")
    values, fixed = _grid(grid or (), changes or ())
    loaded = options.open_graph(graph, fixed, outputs)
    if scheduler:  # workers have their own working folders
        dataset, root = dataset.absolute(), root and root.expanduser().absolute()
    data = options.open_dataset(dataset, root, rate, where)
    protect_data(html, data)
    data, asked = options.split_up(data, per, split, train, test, blocks, cycles)
    with progress_bar() as progress:
        result = sweeps.sweep(
            loaded, data, values, asked, jobs=jobs, scheduler=scheduler, out=out, progress=progress
        )
    if html:
        shown.save_sweep(result, html, f"{loaded.name or Path(graph).stem} on {dataset.stem}")
    if as_json:
        print_json(result.to_dict())
        return
    print(f"Split: {described(result.split)}.\n")
    header, *rows = shown.ranking_table(result)
    print_table(header, rows, numbers=shown.FIGURES)
    failures = (f"Failed: {shown.named(params)}: {error}" for params, error in result.failed)
    print("", shown.LEGEND, *failures, "", *shown.verdict(result), sep="\n")


def _grid(texts: Sequence[str], changes: Sequence[str]) -> tuple[dict[str, list[str]], list[str]]:
    """The values to try, and the changes to make first."""
    grid: dict[str, list[str]] = {}
    for text in texts:
        key, values = options.assignment(text, "--grid", "NODE.PARAM=A,B")
        grid.setdefault(key, []).extend(_values(values))
    fixed = []
    for text in changes:
        key, value = options.assignment(text, "--set", "NODE.PARAM=VALUE")
        if key in grid:
            raise FlowemgError(f"{key} is in both --set and --grid. Keep one.")
        if f"{key.partition('.')[0]}.kind" in grid:  # it must be set after the kind
            grid[key] = [value]
        else:
            fixed.append(text)
    return grid, fixed


def _values(text: str) -> list[str]:
    """Splits at the commas outside brackets and quotes."""
    values, depth = [""], 0
    for token in re.findall(r"""\"[^"]*"|'[^']*'|.""", text):
        depth += (token in ("[", "{")) - (token in ("]", "}"))
        if token == "," and not depth:
            values.append("")
        else:
            values[-1] += token
    if depth:
        raise FlowemgError(f'--grid: the brackets in "{text}" do not match. Write [a,b],[c].')
    return [value.strip() for value in values if value.strip()]
