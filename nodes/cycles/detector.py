"""Finds cycle starts in a joint angle or a foot switch."""

from collections.abc import Mapping
from typing import Literal

import numpy as np

from flowemg import Array, Chunk, FlowemgError, Node, Spec, TrainingSet, kernel

from ..models.examples import finite
from ..stored import stored

START = "start"
RANGE = (5, 95)
"""The percentiles that bound a signal's range, so that spikes do not."""
ARMS, FIRES = 0.25, 0.6
"""Where learned thresholds lie in that range, counted in the direction of the movement."""


@kernel()
def _trigger(
    data: Array, sign: float, arms: float, fires: float, armed: Array, found: Array
) -> int:
    """Put the rows of the starts in `found`, and count them. `armed[0]` lasts between calls."""
    count = 0
    for row in range(len(data)):
        value = sign * data[row, 0]
        if value < arms:
            armed[0] = True
        elif armed[0] and value > fires:
            armed[0] = False
            found[count] = row
            count += 1
    return count


class CycleDetector(Node):
    """Marks the start of each cycle in one channel, such as a joint angle or a foot switch.

    A start is the first sample above `high` since the signal was below `low`, so noise near either
    level cannot mark one twice. Without thresholds it learns them: 25 % and 60 % of the way from
    the 5th to the 95th percentile of the training signal, or the other way if falling.

    >>> Input() >> Select([1]) >> CycleDetector(low=1, high=4)
    >>> Input() >> Select([1]) >> Highpass("20 Hz") >> Envelope() >> CycleDetector(edge="falling")
    """

    low: float | None = None
    """The lower threshold, in the signal's unit. Give both or neither."""
    high: float | None = None
    """The upper threshold."""
    edge: Literal["rising", "falling"] = "rising"
    """With "falling", a start is the first sample below `low` since one above `high`."""

    @property
    def trainable(self) -> bool:
        return self.low is None and self.high is None

    def fit(self, training: TrainingSet) -> Mapping[str, Array]:
        rows = finite(training).rows()
        bottom, top = np.percentile(rows, RANGE)
        if bottom == top:  # a switch that is seldom pressed
            bottom, top = rows.min(), rows.max()
        if not bottom < top:
            raise FlowemgError(
                f'"{training.specs[0].name}" never moves in the training data. '
                "Check the sensor, or give low and high."
            )
        shares = np.array([ARMS, FIRES] if self.edge == "rising" else [1 - FIRES, 1 - ARMS])
        return {"thresholds": bottom + shares * (top - bottom)}

    def setup(self, spec: Spec) -> Spec:
        if len(spec.channels) != 1 and not spec.provisional:
            raise FlowemgError(
                f'it follows one channel, but "{spec.name}" has {len(spec.channels)}. '
                "Put a select node before it."
            )
        if self.trainable:
            low, high = stored(self, "thresholds", 2) if self.learned else (0, 1)
        elif self.low is None or self.high is None:
            raise FlowemgError("it has one threshold. Give low and high, or neither to learn them.")
        elif self.low > self.high:
            raise self.error(f"low = {self.low} is above high = {self.high}.", "low", self.high)
        else:
            low, high = self.low, self.high
        if self.learned:
            self.notes |= {"low": f"{low:g}", "high": f"{high:g}"}
        # A falling edge is a rising edge of the negated signal.
        levels = (1, low, high) if self.edge == "rising" else (-1, -high, -low)
        self._sign, self._arms, self._fires = map(float, levels)
        return spec.labels([START]).replace(rate=None)

    def reset(self) -> None:
        self._armed = np.zeros(1, bool)

    def process(self, chunk: Chunk) -> Chunk | None:
        found = np.empty(len(chunk.times), np.intp)
        count = _trigger(chunk.data, self._sign, self._arms, self._fires, self._armed, found)
        return Chunk(np.full(count, START, object), chunk.times[found[:count]]) if count else None
