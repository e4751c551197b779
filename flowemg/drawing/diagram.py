"""A graph drawn as SVG, from the top down."""

from collections.abc import Collection, Mapping, Sequence
from graphlib import TopologicalSorter

from .charts import LETTER, svg
from .page import Markup, tag

BOX_HEIGHT = 26
ROW = 48
GAP = 36


def draw_graph(
    inputs: Mapping[str, Sequence[str]],
    captions: Mapping[str, str] | None = None,
    heat: Mapping[str, float] | None = None,
    dashed: Collection[tuple[str, str]] = (),
) -> Markup:
    """`inputs` names the nodes that each node reads. `heat`, from 0 to 1, shades a node's box.

    `dashed` lists edges, as (from, to).
    """
    captions = captions or {}
    heat = heat or {}
    depth: dict[str, int] = {}
    for name in TopologicalSorter(inputs).static_order():
        depth[name] = 1 + max((depth[other] for other in inputs[name]), default=-1)
    column = _columns(inputs, depth)
    taken = {(column[name], depth[name]) for name in inputs}
    box = 30 + LETTER * max(len(name + captions.get(name, "")) for name in inputs)
    place = {n: ((box + GAP) * (column[n] + 0.5), 1 + ROW * depth[n]) for n in inputs}
    edges, boxes = [], []
    for name, (x, y) in place.items():
        for other in inputs[name]:
            from_x, from_y = place[other][0], place[other][1] + BOX_HEIGHT
            path = f"M{from_x:g} {from_y}"
            above = y - ROW + BOX_HEIGHT
            if any((column[other], row) in taken for row in range(depth[other] + 1, depth[name])):
                from_x += (box + GAP) / 2 - 3 - 4 * (depth[other] % 4)  # beside the boxes between
                path += f"L{from_x:g} {from_y + 10}"
            # An edge from another column lands on that side, clear of the others.
            to_x = x + max(-box / 3, min(box / 3, (from_x - x) / 4))
            path += f"V{above}C{from_x:g} {y - 4} {to_x:g} {above} {to_x:g} {y}m-3-4l3 4l3-4"
            style = {"stroke_dasharray": "4 2"} if (other, name) in dashed else {}
            edges.append(tag("path", d=path, class_="edge", **style))
        left = x - box / 2
        shape = {"x": left, "y": y, "width": box, "height": BOX_HEIGHT, "rx": 5}
        caption = captions.get(name, "")
        boxes += [
            tag("rect", **shape, fill="var(--heat)", fill_opacity=heat.get(name, 0)),
            tag("rect", **shape, class_="edge"),
            tag("text", name, x=left + 8, y=y + 17, font_weight=600),
            tag("text", caption, x=left + box - 8, y=y + 17, text_anchor="end"),
        ]
    height = ROW * max(depth.values()) + BOX_HEIGHT + 2
    return svg("The graph", (box + GAP) * (max(column.values()) + 1), height, *edges, *boxes)


def _columns(inputs: Mapping[str, Sequence[str]], depth: Mapping[str, int]) -> dict[str, int]:
    """A node stands below its first input that has nothing below it yet, or in a new column."""
    column: dict[str, int] = {}
    lowest: list[str] = []  # in each column so far
    for name in sorted(inputs, key=depth.__getitem__):
        free = [other for other in inputs[name] if other in lowest]
        if free:
            column[name] = lowest.index(free[0])
            lowest[column[name]] = name
        else:
            column[name] = len(lowest)
            lowest.append(name)
    return column
