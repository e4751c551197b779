"""A profile as one page."""

import os

from ...drawing.charts import Axis, Plot, stacked_bar
from ...drawing.diagram import draw_graph
from ...drawing.page import Markup, colour, note, page, save, table, tag
from . import profile_text as text
from .profile_text import Report


def save_profile(report: Report, path: str | os.PathLike[str]) -> None:
    """Write what `flowemg.profile` returned as a self-contained HTML page."""
    band = f"The band runs from the hop, {report['hop_ms']:g} ms, to the budget."
    content = [tag("p", text.verdict(report))]
    if report["blame"]:
        content += [tag("h2", "What the misses were spent on"), table(*text.blame(report))]
    content += [
        tag("h2", "Delay"),
        tag("p", text.delay(report)),
        stacked_bar("The delay by cause", report["delay"]["parts_ms"], "ms"),
        note(report["delay"]["note"]),
        tag("h2", "Cycles over time"),
        note(f"{band} Triangles are misses. A long run shows the worst cycle of each stretch."),
        _timeline(report),
        tag("h2", "Time from due to delivered"),
        note("The band is what the budget leaves beside the hop."),
        _histogram(report),
        tag("h2", "Cost by node"),
        note("The stronger the shade, the higher the median cost."),
        _costs(report),
        table(*text.timings(report)),
        note(text.overhead(report)),
    ]
    if "comparison" in report:
        content += [tag("h2", "Against the earlier profile"), table(*text.comparison(report))]
    save(page(f"Latency of {report['name'] or 'the graph'}", *content), path)


def _costs(report: Report) -> Markup:
    costs = {node["name"]: node["p50"] for node in report["nodes"]}
    most = max(costs.values(), default=0) or 1
    captions = {name: f"{ms:.3f} ms" for name, ms in costs.items()}
    drawn = draw_graph(report["inputs"], captions, {name: ms / most for name, ms in costs.items()})
    return tag("div", drawn, style="display: flex; justify-content: center; margin: 1rem 0")


def _timeline(report: Report) -> Markup:
    hop = report["hop_ms"]
    budget = report["budget_ms"]
    points = report["timeline"]
    low, high = min(hop, budget), max(budget, report["cycle_ms"]["max"])
    margin = (high - low) / 12
    time = Axis("seconds", 0, 1.01 * points[-1][0])
    plot = Plot(time, Axis("cycle, ms", max(low - margin, 0), high + margin))
    plot.box((time.low, time.high), (hop, budget), "within the budget", class_="band")
    for when, ms in points:
        missed = ms > budget
        plot.point(when, ms, colour(1 if missed else 0), flagged=missed)
    return plot.draw("Each cycle's length over time")


def _histogram(report: Report) -> Markup:
    bins = report["histogram"]
    slack = report["budget_ms"] - report["hop_ms"]
    time = Axis("ms", min(bins[0][0] / 2, 0.1), 2 * max(bins[-1][1], slack), log=True)
    # On a log scale a lone slow cycle still shows beside thousands of quick ones.
    counts = Axis("cycles", 0.5, max(1.5 * max(count for *_, count in bins), 10), log=True)
    plot = Plot(time, counts)
    plot.box((time.low, slack), (counts.low, counts.high), "within the budget", class_="band")
    for low, high, count in bins:
        tip = f"{count} from {low:.3g} to {high:.3g} ms"
        plot.box((low, high), (counts.low, count), tip, fill=colour(0))
    return plot.draw("How many cycles took how long")
