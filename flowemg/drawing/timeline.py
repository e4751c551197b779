"""Lanes of signals and labels above one time axis, of a size that does not grow with the data."""

from collections.abc import Iterable, Sequence
from itertools import groupby

import numpy as np

from ..engine.streams import Array, Chunk
from .charts import LETTER, WIDTH, Axis, label, svg
from .page import Markup, colour, tag

LEFT = 130
COLUMNS = 690
RIGHT = LEFT + COLUMNS


class Timeline:
    """Each call adds a lane below the last."""

    def __init__(self, start: float, end: float) -> None:
        self.axis = Axis("seconds", start, end if end > start else start + 1)
        self._marks: list[Markup] = []
        self.height = 4.0

    def columns(self, times: Array) -> Array:
        share = (times - self.axis.low) / (self.axis.high - self.axis.low)
        return np.asarray(np.clip(share * COLUMNS, 0, COLUMNS - 1).astype(int))

    def heading(self, text: str) -> None:
        self._marks.append(label(text, 120, x=4, y=self.height + 20, font_weight=600))
        self.height += 28

    def signal(
        self, name: str, traces: Sequence[tuple["ColumnPeaks", int, str]], height: float
    ) -> None:
        """Each trace is a channel of some peaks, and its colour. They share a scale."""
        values = np.concatenate([p.extremes[:, :, channel].ravel() for p, channel, _ in traces])
        values = values[np.isfinite(values)]
        low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 0.0)
        for peaks, channel, stroke in traces:
            self._boxes(peaks.missing[:, channel], 0, height, class_="gap")
            both = peaks.extremes[:, :, channel]
            # A flat line goes in the middle. Multiplying by 0 keeps the NaN of an empty column.
            shares = (both - low) / (high - low) if high > low else both * 0 + 0.5
            path = _path(self.height + 3 + (height - 6) * (1 - shares), peaks.breaks[:, channel])
            self._marks.append(tag("path", d=path, stroke=stroke, class_="trace"))
        if len(values):
            for value, y in ((high, 13), (low, height - 4)):
                self._marks.append(
                    tag("text", f"{value:.4g}", x=RIGHT + 6, y=self.height + y, class_="soft")
                )
        self._close(name, height)

    def presence(self, name: str, truth: Array, right: Array, wrong: Array) -> None:
        """Flags for each column: a tall band for the truth, and narrow bars for decisions."""
        self._boxes(truth, 1, 16, class_="band")
        self._boxes(right, 5, 8, fill=colour(0))
        self._boxes(wrong, 5, 8, fill=colour(1))
        self._close(name, 18)

    def events(self, name: str, chunks: Iterable[Chunk]) -> None:
        """A tick for each event, and a band that lasts until the next, named where it fits."""
        latest: dict[int, str] = {}
        for chunk in chunks:
            latest.update(zip(self.columns(chunk.times).tolist(), chunk.data, strict=True))
        starts = sorted(latest)
        kinds = list(dict.fromkeys(latest.values()))
        top = self.height
        for start, end in zip(starts, [*starts[1:], COLUMNS], strict=False):
            if text := latest[start]:
                x = LEFT + start
                fill = colour(kinds.index(text))
                band = {"x": x, "y": top + 2, "height": 22, "fill": fill}
                self._marks += [
                    tag("rect", tag("title", text[:80]), **band, width=end - start, opacity=0.3),
                    tag("rect", **band, width=1),
                ]
                room = int((end - start - 4) / LETTER)
                if room >= min(len(text), 4):
                    self._marks.append(label(text, room, x=x + 3, y=top + 17))
        self._close(name, 26)

    def draw(self, title: str, seams: Iterable[float] = ()) -> Markup:
        """`seams` are times at which one segment ends and another begins."""
        bottom = self.height
        frame = []
        for value in self.axis.ticks():
            x = LEFT + COLUMNS * self.axis.share(value)
            frame.append(tag("line", x1=x, x2=x, y1=bottom, y2=bottom + 5, class_="edge"))
            frame.append(tag("text", f"{value:.12g}", x=x, y=bottom + 18, text_anchor="middle"))
        for value in seams:
            x = LEFT + COLUMNS * self.axis.share(value)
            frame.append(tag("path", d=f"M{x:.1f} 4V{bottom}", class_="edge", stroke_dasharray=2))
        frame.append(
            tag("text", self.axis.title, x=RIGHT, y=bottom + 34, text_anchor="end", class_="soft")
        )
        return svg(title, WIDTH, bottom + 40, *frame, *self._marks)

    def _boxes(self, flags: Array, top: float, height: float, **style: str) -> None:
        """A box over each run of flagged columns."""
        edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)
        y = self.height + top
        if path := "".join(f"M{LEFT + a} {y:g}h{b - a}v{height:g}h{a - b}z" for a, b in edges):
            self._marks.append(tag("path", d=path, **style))

    def _close(self, name: str, height: float) -> None:
        middle = self.height + height / 2
        self.height += height
        self._marks += [
            label(name, 17, x=LEFT - 8, y=middle + 4, text_anchor="end"),
            tag("line", x1=LEFT, x2=RIGHT, y1=self.height, y2=self.height, class_="grid"),
        ]


class ColumnPeaks:
    """Each channel's least and greatest value in each column of a timeline, gathered in passing."""

    def __init__(self, timeline: Timeline, channels: int, rate: float | None = None) -> None:
        """With a `rate`, a jump in time counts as a gap."""
        self.extremes = np.full((COLUMNS, 2, channels), np.nan)
        self.missing = np.zeros((COLUMNS, channels), bool)
        """Where samples are lost."""
        self.breaks = np.zeros((COLUMNS, channels), bool)
        """Where the line is not to be joined to the column before."""
        self._timeline = timeline
        self._newest = np.nan
        self._longest_step = 1.5 / rate if rate else np.inf

    def add(self, chunk: Chunk, apart: bool = False) -> None:
        """`apart` starts a new line."""
        columns = self._timeline.columns(chunk.times)
        firsts = np.flatnonzero(np.diff(columns, prepend=-1))
        at = columns[firsts]
        known = np.isfinite(chunk.data)
        data = np.where(known, chunk.data, np.nan)
        for side, pick in enumerate((np.fmin, np.fmax)):
            self.extremes[at, side] = pick(self.extremes[at, side], pick.reduceat(data, firsts))
        self.missing[at] |= np.logical_or.reduceat(~known, firsts)
        before = np.append(self._newest, chunk.times[:-1])
        jumps = chunk.times - before > self._longest_step
        for start, end in zip(self._timeline.columns(before[jumps]), columns[jumps], strict=True):
            # The columns between the two samples; or if there are none, that of the later one.
            first = min(start + 1, end)
            self.missing[first : max(end, first + 1)] = True
        self.breaks |= self.missing
        if apart:
            self.breaks[columns[0]] = True
        self._newest = chunk.times[-1]


def _path(heights: Array, breaks: Array) -> str:
    """A line through both extremes of every column that has any, the nearer one first."""
    pieces = np.cumsum(breaks)
    filled = np.flatnonzero(np.isfinite(heights[:, 0]))
    path = []
    for _, columns in groupby(filled.tolist(), key=pieces.__getitem__):
        move = "M"
        last = 0.0
        for column in columns:
            low, high = heights[column].tolist()
            first, last = (low, high) if abs(low - last) < abs(high - last) else (high, low)
            path.append(f"{move}{LEFT + column} {first:.1f}V{last:.1f}")
            move = "L"
    return "".join(path)
