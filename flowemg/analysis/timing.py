"""How EMG unfolds in time: from cycle to cycle, and ahead of force."""

import numpy as np

from ..base.errors import FlowemgError
from ..datasets.dataset import Dataset
from ..engine.plan import Plan
from ..graph import Graph
from ..learning.splits import person_field
from ..learning.training import train
from ..nodes import Features, Highpass, Input, Lag, RepeatableChannels, Window
from .table import Table


def repeatability(graph: Graph, dataset: Dataset) -> Table:
    """A, V and W of each channel, as the graph's repeatable_channels node finds them."""
    names = [name for name, node in graph.nodes.items() if isinstance(node, RepeatableChannels)]
    if not names:
        with graph.error_context():
            raise FlowemgError("it has no repeatable_channels node. Try the graph leg_motion.")
    learned = train(graph.with_outputs(names[:1]), dataset).nodes[names[0]].learned
    order = np.argsort(learned["SD"] - learned["W"], kind="stable")
    rows = [
        {
            "channel": str(learned["channels"][column]),
            **{figure: float(learned[figure][column]) for figure in ("A", "V", "W", "SD")},
            "kept": column in learned["kept"],
        }
        for column in order.tolist()
    ]
    note = "A is for amplitude, V for shape, W weighs both. Ranked by W less its SD over subjects."
    return Table("Repeatability of cycles", rows, note)


def force_lag(dataset: Dataset, target: str = "force") -> Table:
    """For each subject, the time by which force trails the EMG's amplitude."""
    amplitude = Input(name="emg") >> Highpass(10) >> Window("100 ms", "10 ms") >> Features(["mav"])
    graph = Graph(amplitude >> Lag("400 ms", target))
    rows = []
    person = person_field(dataset)
    subjects = dataset.values(person) if person else [""]
    for subject in subjects:
        model = train(graph, dataset.where(**{person: subject}) if person else dataset)
        learned = model.nodes["lag"].learned
        delays = Plan.of(model, model.trained_on).specs["features"].delays
        # Rows carry their own times, so waiting for the next hop is no part of this lag.
        trail = sum(seconds for cause, seconds in delays if cause != "half the hop")
        lag = float(learned["lag"]) + trail
        best = float(learned["correlations"].max())
        rows.append({"subject": subject or "all", "lag_ms": 1e3 * lag, "correlation": best})
    note = "The lag at which the channels' MAV explains force best. It includes the sensor's own."
    return Table("Lag from EMG to force", rows, note)
