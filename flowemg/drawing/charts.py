"""Small SVG charts, in the colours of the page that holds them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from .page import Markup, colour, tag

WIDTH, HEIGHT = 900, 220
LEFT = 56
RIGHT = WIDTH - 20
TOP = 26
BOTTOM = HEIGHT - 40
LETTER = 7.6
"""The width of one, with some room for capitals."""


def svg(label: str, width: float, height: float, *marks: Markup) -> Markup:
    box = f"0 0 {width:g} {height:g}"
    return tag("svg", *marks, viewBox=box, width=width, height=height, role="img", aria_label=label)


def label(text: str, most: int, **attributes: object) -> Markup:
    """Text of at most so many letters. What is cut short shows whole under the pointer."""
    if len(text) <= most:
        return tag("text", text, **attributes)
    return tag("text", text[: most - 1] + "…", tag("title", text[:200]), **attributes)


def key(fills: Mapping[str, str]) -> Markup:
    items = (tag("li", tag("i", style=f"background: {f}"), text) for text, f in fills.items())
    return tag("ul", *items, class_="key")


@dataclass(frozen=True)
class Axis:
    title: str
    low: float
    high: float
    log: bool = False

    def share(self, value: float) -> float:
        """How far along the axis a value lies, from 0 to 1."""
        scale = math.log10 if self.log else float
        span = scale(self.high) - scale(self.low)
        return (scale(min(max(value, self.low), self.high)) - scale(self.low)) / (span or 1)

    def ticks(self) -> list[float]:
        if self.log:
            first, last = math.ceil(math.log10(self.low)), math.floor(math.log10(self.high))
            return [10.0**power for power in range(first, last + 1)]
        # About six, a round step apart.
        rough = (self.high - self.low) / 6 or 1
        unit = 10.0 ** math.floor(math.log10(rough))
        step = next(unit * times for times in (1, 2, 5, 10) if unit * times >= rough)
        return [step * n for n in range(math.ceil(self.low / step), int(self.high // step) + 1)]


class Plot:
    """Marks on two axes, placed in the axes' own units."""

    def __init__(self, x: Axis, y: Axis) -> None:
        self.x, self.y = x, y
        self._marks: list[Markup] = []

    def _at(self, x: float, y: float) -> tuple[float, float]:
        return LEFT + (RIGHT - LEFT) * self.x.share(x), BOTTOM - (BOTTOM - TOP) * self.y.share(y)

    def box(self, x: tuple[float, float], y: tuple[float, float], tip: str, **style: str) -> None:
        (left, bottom), (right, top) = self._at(x[0], y[0]), self._at(x[1], y[1])
        size = {"width": max(right - left - 1, 0), "height": max(bottom - top, 0)}
        self._marks.append(tag("rect", tag("title", tip), x=left, y=top, **size, **style))

    def point(self, x: float, y: float, fill: str, flagged: bool = False) -> None:
        """A dot; or if `flagged` a triangle, so that colour is not the only sign."""
        across, down = self._at(x, y)
        outline = "m0-5l5 9h-10z" if flagged else "m-2 0a2 2 0 1 0 4 0a2 2 0 1 0-4 0"
        self._marks.append(tag("path", d=f"M{across:.1f} {down:.1f}{outline}", fill=fill))

    def labels(self, places: Mapping[str, tuple[float, float]]) -> None:
        """Short texts beside points. One that would cover an earlier one is left out."""
        taken: list[tuple[float, float]] = []
        for text, place in places.items():
            x, y = self._at(*place)
            if all(abs(x - a) > 3 * LETTER or abs(y - b) > 12 for a, b in taken):
                self._marks.append(tag("text", text, x=x + 8, y=y + 4))
                taken.append((x, y))

    def draw(self, label: str) -> Markup:
        frame = [
            tag("text", self.y.title, x=0, y=12, class_="soft"),
            tag("text", self.x.title, x=RIGHT, y=HEIGHT - 4, text_anchor="end", class_="soft"),
        ]
        for value in self.x.ticks():
            x = self._at(value, self.y.low)[0]
            frame.append(tag("line", x1=x, x2=x, y1=TOP, y2=BOTTOM + 4, class_="grid"))
            frame.append(tag("text", value, x=x, y=BOTTOM + 18, text_anchor="middle"))
        for value in self.y.ticks():
            y = self._at(self.x.low, value)[1]
            frame.append(tag("line", x1=LEFT - 4, x2=RIGHT, y1=y, y2=y, class_="grid"))
            frame.append(tag("text", value, x=LEFT - 8, y=y + 4, text_anchor="end"))
        return svg(label, WIDTH, HEIGHT, *frame, *self._marks)


def stacked_bar(label: str, parts: Mapping[str, float], unit: str) -> Markup:
    """One bar, and a key in the same order that gives every value."""
    total = sum(max(value, 0) for value in parts.values()) or 1
    left = 0.0
    boxes = []
    fills = {}
    for index, (name, value) in enumerate(parts.items()):
        text = f"{name} {value:.2f} {unit}"
        width = WIDTH * max(value, 0) / total
        boxes.append(
            tag("rect", tag("title", text), x=left, width=width, height=34, fill=colour(index))
        )
        fills[text] = colour(index)
        left += width
    return tag("div", svg(label, WIDTH, 34, *boxes), key(fills))


class Bar(NamedTuple):
    name: str
    value: float
    text: str
    spread: float = 0.0
    series: int = 0


def bars(title: str, rows: Sequence[Bar], full: float | None = None) -> Markup:
    """Level bars from zero, with a whisker for any spread. The scale reaches at least `full`."""
    rows = [row for row in rows if math.isfinite(row.value + row.spread)]
    ends = [0.0, full or 0.0, *(r.value + side * r.spread for r in rows for side in (-1, 1))]
    axis = Axis(title, min(ends), max(ends))
    left = 16 + LETTER * min(max((len(row.name) for row in rows), default=0), 48)

    def at(value: float) -> float:
        return left + (WIDTH - 130 - left) * axis.share(value)

    marks = [tag("text", title, x=left, y=14, class_="soft")]
    for index, row in enumerate(rows):
        y = 22 + 22 * index
        start, end = sorted((at(0), at(row.value)))
        marks += [
            label(row.name, 48, x=left - 8, y=y + 12, text_anchor="end"),
            tag("rect", x=left, y=y, width=at(axis.high) - left, height=16, fill="var(--line)"),
            tag("rect", x=start, y=y, width=end - start, height=16, fill=colour(row.series)),
            tag("text", row.text, x=at(axis.high) + 8, y=y + 12),
        ]
        if row.spread:
            low, high = at(row.value - row.spread), at(row.value + row.spread)
            whisker = f"M{low:.1f} {y + 4}v8m0-4H{high:.1f}m0-4v8"
            marks.append(tag("path", d=whisker, stroke="var(--ink)", fill="none"))
    return svg(title, WIDTH, 30 + 22 * len(rows), *marks)


def heat_map(
    title: str, rows: Sequence[str], columns: Sequence[str], percents: Sequence[Sequence[float]]
) -> Markup:
    """Each cell is shaded by its value, and states it."""
    left = 16 + LETTER * min(max(map(len, rows), default=0), 30)
    longest = LETTER * min(max(map(len, columns), default=0), 24)
    slanted = 0.71 * longest  # the height and the width of a heading at 45 degrees
    cell = 52 if len(columns) <= 12 else 32
    top = 20 + slanted
    marks = []
    for index, name in enumerate(columns):
        place = f"translate({left + cell * (index + 0.5):g} {top - 6:g}) rotate(-45)"
        marks.append(label(name, 24, transform=place))
    for index, (name, values) in enumerate(zip(rows, percents, strict=True)):
        y = top + 26 * index
        marks.append(label(name, 30, x=left - 8, y=y + 17, text_anchor="end"))
        marks.append(tag("path", d=f"M{left:g} {y + 26:g}h{cell * len(columns)}", class_="grid"))
        for column, value in enumerate(values):
            if not value:
                continue
            x = left + cell * column
            shade = {"fill": "var(--heat)", "opacity": math.sqrt(max(value, 0) / 100)}
            text = f"{value:.1f}" if cell > 40 or value < 10 else f"{value:.0f}"
            marks.append(tag("rect", x=x, y=y, width=cell, height=26, **shade))
            marks.append(tag("text", text, x=x + cell / 2, y=y + 17, text_anchor="middle"))
    width = left + cell * len(columns) + slanted
    return svg(title, width, top + 26 * len(rows) + 4, *marks)
