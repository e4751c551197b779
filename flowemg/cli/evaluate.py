"""flowemg evaluate"""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from ..base.errors import warn
from . import options
from .datasets import SplitData, splits_dataset
from .terminal import print_json, print_table, progress_bar

if TYPE_CHECKING:
    from ..graph import Graph
    from ..learning.evaluation import Evaluation


@splits_dataset
def evaluate(
    graph: options.GraphName,
    data: SplitData,
    changes: options.Set = None,
    outputs: options.Outputs = None,
    html: options.Html = None,
    as_json: options.Json = False,
) -> None:
    """Train and test a graph on separate trials; by default on the dataset's own split."""
    from ..learning import evaluation

    options.protect(html, graph)
    loaded = options.open_graph(graph, changes, outputs)
    if loaded.trained_on:
        warn(f"{graph}: each fold trains it anew, so what it has learned is not what is scored.")
    dataset, split = data.open_split(html)
    with progress_bar() as progress:
        result = evaluation.evaluate(loaded, dataset, split, progress=progress)
    if html:
        from ..view import save_evaluation

        save_evaluation(result, html, title(loaded, data))
    if as_json:
        print_json(result.to_dict())
    else:
        print_evaluation(result)


def title(graph: Graph, data: SplitData) -> str:
    return f"{graph.name or Path(graph.origin).stem} on {data.dataset.stem}"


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
