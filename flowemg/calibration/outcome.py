"""Trains on a calibration's holds, and says how well the model does on those held out."""

from collections.abc import Mapping
from itertools import combinations
from pathlib import Path
from typing import Any

from ..datasets.dataset_file import load_dataset
from ..graph import Graph
from ..learning.evaluation import evaluate
from ..learning.training import Progress, train
from .rig import Rig
from .store import Store

CONFUSED = 0.02
"""The share of two classes' decisions that must be swapped for the pair to be named."""
GOOD_ACCURACY = 0.9
GOOD_R2 = 0.7


def conclude(rig: Rig, store: Store, out: Path, progress: Progress) -> tuple[Graph, dict[str, Any]]:
    """The model, saved at `out`, and a report. Both come from the files, as they would later."""
    mvc = store.mvc()
    graph = rig.with_mvc(mvc)
    data = load_dataset(store.dataset)
    graph.save(store.graph)
    model = train(graph, data, progress=progress)
    model.save(out)
    scores = evaluate(graph, data, progress=progress)
    metrics = {name: score.mean for name, score in scores.metrics.items()}
    pairs = confused_pairs(scores.confusion)
    summary = []
    accuracy = metrics.get("accuracy")
    if accuracy is not None:
        summary.append(f"Accuracy on held-out repetitions: {100 * accuracy:.1f} %.")
        for pair in pairs[:5]:
            summary.append(
                f"{' and '.join(pair['classes'])} are confused in {100 * pair['share']:.0f} % of "
                "their decisions."
            )
        if not pairs:
            summary.append("No pair of classes gets confused.")
    if "rmse" in metrics:
        unit = next(spec.unit for spec in scores.targets.values() if spec.form == "numbers")
        error = f"{metrics['rmse']:.3g} {unit or ''}".rstrip()
        fit = f", R² {metrics['r2']:.2f}" if "r2" in metrics else ""
        summary.append(f"Force on held-out repetitions: RMS error {error}{fit}.")
    if metrics.get("accuracy", 1) < GOOD_ACCURACY or metrics.get("r2", 1) < GOOD_R2:
        summary.append(
            "That is poor for control. Check the electrodes, or choose movements that differ "
            "more, and calibrate again under another name."
        )
    summary.append(f"Saved {out}, and its holds as {store.dataset}.")
    return model, {
        "model": str(out),
        "graph": str(store.graph),
        "dataset": str(store.dataset),
        "accuracy": accuracy,
        "mvc": mvc,
        **scores.to_dict(),
        "confused": pairs,
        "summary": summary,
    }


def confused_pairs(confusion: Mapping[str, Mapping[str, int]]) -> list[dict[str, Any]]:
    """The pairs of classes that are taken for each other, the worst first."""
    shares = {
        (a, b): (confusion[a][b] + confusion[b][a])
        / (sum(confusion[a].values()) + sum(confusion[b].values()))
        for a, b in combinations(confusion, 2)
    }
    worst = sorted(shares, key=lambda pair: -shares[pair])
    return [{"classes": list(p), "share": shares[p]} for p in worst if shares[p] >= CONFUSED]
