"""flowemg analyze"""

from __future__ import annotations

import json
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option, Typer

from ..base.errors import FlowemgError
from . import options
from .datasets import Data, SplitData, reads_dataset, splits_dataset
from .terminal import print_json, print_table, progress_bar

if TYPE_CHECKING:
    from ..analysis import Table

Tries = list[str] | None

analyze = Typer(
    no_args_is_help=True,
    rich_markup_mode=None,
    help="Compare features, models, classes and channels; measure repeatability and lag.",
)


@analyze.command()
@splits_dataset
def features(
    graph: options.GraphName,
    data: SplitData,
    tries: Annotated[
        Tries, Option("--try", metavar="A,B", help="A list of features; give it again for more.")
    ] = None,
    changes: options.Set = None,
    outputs: options.Outputs = None,
    html: options.Html = None,
    as_json: options.Json = False,
) -> None:
    """Compare lists of features."""
    from ..analysis import compare_features

    sets = [options.split_list(text) for text in tries or ()]
    _show(_compared(compare_features, sets, graph, data, changes, outputs, html), html, as_json)


@analyze.command()
@splits_dataset
def classifiers(
    graph: options.GraphName,
    data: SplitData,
    tries: Annotated[Tries, Option("--try", metavar="A,B", help="Kinds, as lda,svm.")] = None,
    changes: options.Set = None,
    outputs: options.Outputs = None,
    html: options.Html = None,
    as_json: options.Json = False,
) -> None:
    """Compare kinds of model."""
    from ..analysis import compare_classifiers

    kinds = [kind for text in tries or () for kind in options.split_list(text)]
    _show(_compared(compare_classifiers, kinds, graph, data, changes, outputs, html), html, as_json)


@analyze.command()
@splits_dataset
def classes(
    graph: options.GraphName,
    data: SplitData,
    tries: Annotated[
        Tries, Option("--try", metavar="A,B", help="A list of classes; give it again for more.")
    ] = None,
    count: Annotated[int | None, Option(metavar="N", help="Try every subset of this size.")] = None,
    changes: options.Set = None,
    outputs: options.Outputs = None,
    html: options.Html = None,
    as_json: options.Json = False,
) -> None:
    """Compare subsets of the classes."""
    from ..analysis import compare_classes

    if (count is None and not tries) or (count is not None and tries):
        raise FlowemgError("give either --try rest,open, once for each subset, or --count N.")
    subsets = [options.split_list(text) for text in tries] if tries else count
    _show(_compared(compare_classes, subsets, graph, data, changes, outputs, html), html, as_json)


@analyze.command()
@splits_dataset
def channels(
    graph: options.GraphName,
    data: SplitData,
    count: Annotated[int, Option(metavar="N", help="How many channels to find.")],
    changes: options.Set = None,
    outputs: options.Outputs = None,
    html: options.Html = None,
    as_json: options.Json = False,
) -> None:
    """Find the best few channels."""
    from ..analysis import best_channels

    _show(_compared(best_channels, count, graph, data, changes, outputs, html), html, as_json)


@analyze.command()
@reads_dataset
def repeatability(
    graph: options.GraphName,
    data: Data,
    changes: options.Set = None,
    html: options.Html = None,
    as_json: options.Json = False,
) -> None:
    """Rank channels by how well their cycles repeat."""
    from ..analysis import repeatability

    options.protect(html, graph)
    _show(repeatability(options.open_graph(graph, changes), data.open(html)), html, as_json)


@analyze.command()
@reads_dataset
def leading(
    data: Data,
    by: Annotated[str, Option(metavar="FIELD", help="What tells recordings apart.")] = "session",
    html: options.Html = None,
    as_json: options.Json = False,
) -> None:
    """Show each class's leading channels in each recording."""
    from ..analysis import leading_channels

    _show(leading_channels(data.open(html), by), html, as_json)


@analyze.command()
@reads_dataset
def lag(
    data: Data,
    target: Annotated[str, Option(metavar="NAME", help="The dataset's target.")] = "force",
    html: options.Html = None,
    as_json: options.Json = False,
) -> None:
    """Measure by how much force trails the EMG."""
    from ..analysis import force_lag

    _show(force_lag(data.open(html), target), html, as_json)


@analyze.command()
def kruskal(
    setups: Annotated[
        list[str], Argument(help="Each as scores, 99.5,96.7,83.2, or a file from evaluate --json.")
    ],
    metric: Annotated[
        str, Option(metavar="NAME", help="The score to take from such a file.")
    ] = "accuracy",
    html: options.Html = None,
    as_json: options.Json = False,
) -> None:
    """Test whether set-ups differ over subjects."""
    from ..analysis import kruskal_wallis

    options.protect(html, *setups)
    _show(kruskal_wallis(*(_scores(setup, metric) for setup in setups)), html, as_json)


def _scores(setup: str, metric: str) -> list[float]:
    from ..base.files import decode

    try:
        if Path(setup).suffix.lower() != ".json":
            return [float(score) for score in options.split_list(setup)]
        groups = json.loads(decode(Path(setup).read_bytes()))["groups"]
        return [float(scores[metric]) for scores in groups.values()]
    except (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise FlowemgError(
            f"{setup}: give scores such as 99.5,96.7,83.2, or a .json file from evaluate --json "
            f"that has the --metric {metric}."
        ) from None


def _compared(
    analysis: Callable[..., Table],
    variants: object,
    graph: str,
    data: SplitData,
    changes: list[str] | None,
    outputs: str | None,
    html: Path | None,
) -> Table:
    options.protect(html, graph)
    loaded = options.open_graph(graph, changes, outputs)
    dataset, split = data.open_split(html)
    with progress_bar() as progress:
        return analysis(loaded, dataset, variants, split, progress=progress)


def _show(table: Table, html: Path | None, as_json: bool) -> None:
    if html:
        from ..view import save_analysis

        save_analysis(table, html)
    if as_json:
        return print_json(vars(table))
    print(f"{table.title}\n")
    print_table(table.columns, ([row.get(c, "") for c in table.columns] for row in table.rows))
    print(f"\n{table.note}")
