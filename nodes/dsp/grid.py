"""Spatial filters for grids of electrodes."""

from collections.abc import Sequence
from itertools import product
from typing import Annotated, Literal

import numpy as np

from flowemg import Array, Chunk, FlowemgError, Node, Range, Spec, kernel

MASKS = {
    "single": {(0, 0): -1.0, (1, 0): 1.0},
    "double": {(0, 0): 2.0, (-1, 0): -1.0, (1, 0): -1.0},
    "laplacian": {(0, 0): 4.0, (-1, 0): -1.0, (1, 0): -1.0, (0, -1): -1.0, (0, 1): -1.0},
}
"""The weight at each step (along, across) from the electrode that names the output."""


class GridFilter(Node):
    """A spatial filter for a grid of electrodes: single or double differential, or Laplacian.

    "single" is the next electrode less this one; "double" is twice this one less both neighbours;
    "laplacian" is four times this one less all four. There is an output for each electrode that
    has those neighbours, with its name. Channels fill the grid row by row; `select` reorders them.

    >>> Input() >> GridFilter(2, 2)
    >>> Input() >> GridFilter(1, 5, "double", along="rows", missing=[1])
    """

    rows: Annotated[int, Range(1, 1000)]
    """The electrodes in each column of the grid."""
    columns: Annotated[int, Range(1, 1000)]
    """The electrodes in each row of the grid."""
    method: Literal["single", "double", "laplacian"] = "single"
    """Which filter."""
    along: Literal["columns", "rows"] = "columns"
    """The direction of a differential, usually that of the muscle's fibres."""
    missing: Sequence[int] = ()
    """Places that have no electrode, and so no channel, counted row by row from 1."""

    def setup(self, spec: Spec) -> Spec:
        if spec.provisional:
            return spec
        channel_at = self._layout(spec)
        mask = MASKS[self.method]
        steps = [step if self.along == "columns" else step[::-1] for step in mask]
        taps = []  # for each output the channels under the mask, which begins with its own
        for row, column in channel_at:
            places = [(row + down, column + right) for down, right in steps]
            if all(place in channel_at for place in places):
                taps.append([channel_at[place] for place in places])
        if not taps:
            raise FlowemgError(
                f"no electrode of a {self.rows} × {self.columns} grid has the neighbours that "
                f'"{self.method}" needs along {self.along}. Change method or along.'
            )
        self._taps = np.array(taps)
        self._weights = np.array(list(mask.values()))
        return spec.replace(channels=tuple(spec.channels[tap[0]] for tap in taps))

    def _layout(self, spec: Spec) -> dict[tuple[int, int], int]:
        """The channel at each (row, column) that has one."""
        grid = f"a {self.rows} × {self.columns} grid"
        size = self.rows * self.columns
        for number in self.missing:
            if not 1 <= number <= size:
                raise FlowemgError(f"missing = {number} is off {grid}. Make it from 1 to {size}.")
        every = enumerate(product(range(self.rows), range(self.columns)), 1)
        places = [place for number, place in every if number not in self.missing]
        if len(places) != len(spec.channels):
            raise FlowemgError(
                f'{grid} has {len(places)} electrodes, but "{spec.name}" gives {spec}. Correct '
                "rows and columns, list empty places in missing, or put select before it."
            )
        return {place: channel for channel, place in enumerate(places)}

    def process(self, chunk: Chunk) -> Chunk:
        out = np.empty((len(chunk.times), len(self._taps)))
        _combine(chunk.data, self._taps, self._weights, out)
        return Chunk(out, chunk.times)


@kernel()
def _combine(rows: Array, taps: Array, weights: Array, out: Array) -> None:
    for row in range(len(rows)):
        for c in range(len(taps)):
            total = 0.0
            for tap in range(len(weights)):
                total += weights[tap] * rows[row, taps[c, tap]]
            out[row, c] = total
