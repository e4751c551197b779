"""Ruan, Liu and Yin's SSA + SVM. There are no amputee recordings here: all limbs are intact."""

from collections.abc import Iterator, Sequence
from itertools import permutations
from typing import Any

import flowemg
from flowemg import Dataset, Graph, Split
from flowemg.nodes import (
    BpClassifier,
    Concatenate,
    Features,
    Gain,
    Normalize,
    Resample,
    Standardize,
)

from . import Row, gesture_set, mean, over_seeds, swapped

UNIT = "% accuracy"
OTHER_FEATURES = ("mav", "var", "rms", "wl")
QUICKER = {"gesture.c": [8, 512, 32768]}
"""The whole search for C would take minutes over all the variants."""


def with_features(graph: Graph, names: Sequence[str]) -> Graph:
    """The graph with these features, each normalised across the channels by itself."""
    wiring = {name: (node, graph.inputs[name]) for name, node in graph.nodes.items()}
    del wiring["features"]
    for name in names:
        wiring[name] = Features([name]), ("window",)
        wiring[f"{name}_pattern"] = Normalize(), (name,)
    wiring["normalize"] = Concatenate(), tuple(f"{name}_pattern" for name in names)
    return Graph(wiring)


def one_level_to_all(graph: Graph, dataset: Dataset) -> float:
    splits = [
        Split(per="subject", train={"level": [level], "half": [fit]}, test={"half": [check]})
        for level in dataset.values("level")
        for fit, check in permutations(dataset.values("half"))
    ]
    return 100 * mean([flowemg.evaluate(graph, dataset, split) for split in splits], "accuracy")


def rows() -> Iterator[Row]:
    shipped, myo = flowemg.load("amputee_gestures"), gesture_set("myo-armband")

    def row(method: str, variant: Graph, **more: Any) -> Row:
        accuracy = 100 * mean(over_seeds(variant, myo), "accuracy")
        return Row("myo-armband", method, UNIT, accuracy, **more)

    paper = "92.31 intact, 78.83 amputated (8 gestures)"
    yield row("amputee_gestures", shipped, paper=paper, floor=93.5, aim=96)
    network = swapped(shipped, gesture=BpClassifier(hidden=[12], trainer="lbfgs"))
    yield row("a neural net for the SVM", network, paper="below the SVM")

    graph = shipped.with_params(QUICKER)
    # With γ = 1/classes the features need some scale, so this takes normalisation's place.
    unnormalised = swapped(graph, normalize=Standardize())
    # Features are compared on the signed samples, since WL needs them.
    dropping = swapped(graph, rectify=Gain(1), average=Gain(1))
    for method, variant, claim in [
        ("standardised, not normalised", unnormalised, ""),
        ("100 Hz by resampling", swapped(dropping, reduce=Resample("100 Hz")), ""),
        ("100 Hz by dropping samples: SSA", dropping, ""),
        *(
            (f"the same: {name.upper()}", with_features(dropping, [name]), "below SSA")
            for name in OTHER_FEATURES
        ),
        ("the same: those four together", with_features(dropping, OTHER_FEATURES), "below SSA"),
    ]:
        yield row(method, variant, paper=claim, changes=QUICKER)
    yield row("gestures", flowemg.load("gestures"))

    levels, data = gesture_set("contraction-intensity"), "contraction-intensity, one level → all"
    for method, variant in [
        ("amputee_gestures", graph),
        ("standardised, not normalised", unnormalised),
    ]:
        yield Row(data, method, UNIT, one_level_to_all(variant, levels), changes=QUICKER)
