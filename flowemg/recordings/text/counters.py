"""Columns that count the samples and start again at their top, read as if they had run on."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ...engine.streams import Array
from ..meaning.roles import is_index
from ..table import Table


def with_counters_unwrapped(table: Table) -> Table:
    for index, column in enumerate(table.columns):
        if not column.unusable and is_index(table, index, column):
            table = table.with_computed(index, partial(unwrapped, table, index))
    return table


def unwrapped(table: Table, column: int, modulus: int = 0, step: float = 1) -> Iterator[Array]:
    """The counts of a counter that rises by `step`, in samples.

    A device's counter, whose `modulus` is known, starts at 0 here and only ever goes on. Any other
    is taken to go round the range seen so far, and a small step back is a row out of order.
    """
    low, high = np.inf, -np.inf
    before = np.nan  # the last count, as it is in the file
    position = 0.0  # and unwrapped
    for block in table.numbers([column]):
        found = np.full(len(block), np.nan)
        known = abs(block[:, 0]) < 2**63  # neither NaN nor more than any counter holds
        counts = block[known, 0]
        if len(counts):
            if np.isnan(before) and not modulus:
                position = counts[0]
            jumps = np.diff(counts, prepend=before)
            if modulus:
                jumps = np.maximum(np.rint(jumps % modulus / step), 1)
            else:
                low, high = min(low, counts.min()), max(high, counts.max())
                turn = high - low + 1
                jumps[jumps < -turn / 4] += turn
            found[known] = position + np.nancumsum(jumps)
            before = counts[-1]
            position = found[known][-1]
        yield found
