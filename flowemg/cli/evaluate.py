"""flowemg evaluate"""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from . import options
from .terminal import print_json, print_table, progress_bar

if TYPE_CHECKING:
    from ..learning.dataset import Dataset
    from ..learning.evaluation import Evaluation

Html = Annotated[Path | None, Option(metavar="FILE", help="Also write one self-contained page.")]


def evaluate(
    graph: options.GraphName,
    dataset: options.DatasetFile,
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
    html: Html = None,
    as_json: options.Json = False,
) -> None:
    """Train and test a graph on separate trials; by default on the dataset's own split."""
    from ..learning import evaluation

    options.protect(html, graph, dataset)
    loaded = options.open_graph(graph, changes, outputs)
    data = options.open_dataset(dataset, root, rate, where)
    protect_data(html, data)
    data, asked = options.split_up(data, per, split, train, test, blocks, cycles)
    with progress_bar() as progress:
        result = evaluation.evaluate(loaded, data, asked, progress=progress)
    if html:
        from ..view import save_evaluation

        save_evaluation(result, html, f"{loaded.name or Path(graph).stem} on {dataset.stem}")
    if as_json:
        print_json(result.to_dict())
    else:
        print_evaluation(result)


def protect_data(output: Path | None, data: Dataset) -> None:
    options.protect(output, *(trial.origin for trial in data.trials))


def print_evaluation(result: Evaluation) -> None:
    from ..learning.splits import described
    from ..view.reports.evaluation import score_table

    print(f"Split: {described(result.split)}.\n")
    table = score_table(result)
    print_table(table[0], table[1:], numbers=len(table[0]) - 1)
    if confusion := result.confusion:
        decided = list(next(iter(confusion.values())))
        print("\nDecisions for each true class, in %:")
        shares = (
            [truth, *(f"{100 * n / sum(row.values()):.1f}" if n else "." for n in row.values())]
            for truth, row in confusion.items()
        )
        print_table(["true class", *decided], shares, numbers=len(decided))
