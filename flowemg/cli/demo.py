"""flowemg demo"""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

from typer import Argument

from . import options
from .evaluate import print_evaluation
from .profile import print_profile
from .run import Port, View, play, viewing
from .scenes import TAKES, simulated_dataset, simulator_for
from .terminal import print_json, progress_bar

if TYPE_CHECKING:
    from ..graph import Graph
    from ..view import Viewer

NOTICE = (
    "All of this is simulated. To try a guided calibration, end the demo and run: flowemg "
    "calibrate gestures --source simulator: --classes rest,open,close -o me.flowemg --view"
)


def demo(
    graph: Annotated[
        str, Argument(metavar="GRAPH", help="A shipped graph's name, or a graph file.")
    ] = "gestures",
    duration: options.Duration = None,
    view: View = False,
    port: Port = None,
    changes: options.Set = None,
    as_json: options.Json = False,
) -> None:
    """Train a graph on the built-in simulator, then profile it for 5 s, or --view it live."""
    options.time_of("--duration", duration)  # to refuse it before the training
    loaded = options.open_graph(graph, changes).without_sinks()  # made-up decisions move no motor
    with viewing(view, port) as viewer:
        _demonstrate(graph, loaded, duration, viewer, as_json)


def _demonstrate(
    name: str, graph: Graph, duration: str | None, viewer: Viewer | None, as_json: bool
) -> None:
    from ..datasets.dataset import Split
    from ..latency.profiler import profile
    from ..learning.evaluation import evaluate
    from ..learning.training import train
    from ..runtime.run import Run

    def say(text: str) -> None:
        if not as_json:
            print(text, flush=True)

    say(f"1. Training {name} on simulated EMG, and testing it on a take that it has not seen.")
    say("   The first run also compiles the kernels, which takes a little while.\n")
    dataset = simulated_dataset(graph)
    with progress_bar() as progress:
        result = evaluate(graph, dataset, Split(test={"repetition": TAKES[-1:]}), progress=progress)
        model = train(graph, dataset, progress=progress)
    if not as_json:
        print_evaluation(result)
    if viewer:
        say("\n2. Running the model on a new simulated take. Ctrl-C ends it.\n")
        viewer.show("notice", {"text": NOTICE})
        return play(Run(model, simulator_for(graph), duration=duration), as_json, viewer)
    duration = duration or "5s"
    say(f"\n2. Running the model on a new take in real time for {duration}, and timing it.\n")
    running = Run(model, simulator_for(graph), duration=duration)
    report = profile(running)
    if as_json:
        return print_json(
            {"evaluation": result.to_dict(), "run": running.totals(), "profile": report}
        )
    print_profile(report)
    say(f"\nAll of this was simulated. For your own data: flowemg train {name} DATASET -o MODEL")
