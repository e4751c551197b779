"""flowemg sweep"""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

from typer import Option

from ..base.errors import FlowemgError
from . import options
from .datasets import SplitData, splits_dataset
from .evaluate import title
from .terminal import print_json, print_table, progress_bar

Grid = Annotated[
    list[str] | None,
    Option(metavar="NODE.PARAM=A,B", help="Values to try. Write a list as a+b or [a,b]."),
]
Jobs = Annotated[int | None, Option(metavar="N", help="Local processes; by default one a core.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="A Dask scheduler to run on.")]
Out = Annotated[
    Path | None,
    Option("--out", "-o", metavar="FILE", help="Keep results as .parquet, and resume from them."),
]


@splits_dataset
def sweep(
    graph: options.GraphName,
    data: SplitData,
    grid: Grid = None,
    changes: options.Set = None,
    outputs: options.Outputs = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    out: Out = None,
    html: options.Html = None,
    as_json: options.Json = False,
) -> None:
    """Evaluate every combination of some values, and rank the variants."""
    from ..analysis import sweeps
    from ..learning.splits import described
    from ..view.reports import sweep as shown

    options.protect(html, graph)
    options.protect(out, graph)
    if out and out.suffix != ".parquet":
        raise FlowemgError(f"{out}: a sweep is kept as Parquet. End the name in .parquet.")
    if out and html and out.resolve() == html.resolve():
        raise FlowemgError(f"{html}: both --out and --html name it. Give each its own file.")
    values, fixed = _grid(grid or (), changes or ())
    loaded = options.open_graph(graph, fixed, outputs)
    if scheduler:  # workers have their own working folders
        data.dataset = data.dataset.absolute()
        if data.root:
            data.root = data.root.expanduser().absolute()
    dataset, split = data.open_split(html, out)
    with progress_bar() as progress:
        result = sweeps.sweep(
            loaded,
            dataset,
            values,
            split,
            jobs=jobs,
            scheduler=scheduler,
            out=out,
            progress=progress,
        )
    if html:
        shown.save_sweep(result, html, title(loaded, data))
    if as_json:
        return print_json(result.to_dict())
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
    values = [""]
    depth = 0
    for token in re.findall(r"""\"[^"]*"|'[^']*'|.""", text):
        if token in ("[", "{"):
            depth += 1
        elif token in ("]", "}"):
            depth -= 1
        if token == "," and not depth:
            values.append("")
        else:
            values[-1] += token
    if depth:
        raise FlowemgError(f'--grid: the brackets in "{text}" do not match. Write [a,b],[c].')
    return [value.strip() for value in values if value.strip()]
