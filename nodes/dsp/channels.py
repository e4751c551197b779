"""Nodes that choose channels, and that refer them to others."""

from collections.abc import Sequence
from fnmatch import fnmatchcase

import numpy as np

from flowemg import Array, Chunk, FlowemgError, Node, Spec, kernel, suggest


def find_columns(wanted: Sequence[str | int], spec: Spec) -> Array:
    """The columns that names, patterns and positions pick, in the order asked and each once."""
    names = spec.channels
    columns = []
    if not wanted:
        raise FlowemgError("the list of channels is empty. Give at least one.")
    for item in wanted:
        if isinstance(item, int):
            found = [item - 1] if 1 <= item <= len(names) else []
            fix = f"Positions run from 1 to {len(names)}."
        else:
            found = [column for column, name in enumerate(names) if name == item]
            if not found:  # an exact name comes first, since it may itself hold "*" or "["
                found = [column for column, name in enumerate(names) if fnmatchcase(name, item)]
            fix = "" if found else suggest(item, names)
        if not found:
            raise FlowemgError(f'"{spec.name}" has no channel "{item}". {fix}')
        columns += found
    return np.array(list(dict.fromkeys(columns)))


class Select(Node):
    """Keeps some channels, in the order given.

    >>> Input() >> Select([3, 1])
    >>> Input() >> Select(["*"])
    """

    channels: Sequence[str | int]
    """Names, patterns such as "flexor*", or positions counted from 1."""

    def setup(self, spec: Spec) -> Spec:
        if spec.provisional:  # its channels are not known until training
            return spec.replace(channels=tuple(map(str, self.channels)))
        self._columns = find_columns(self.channels, spec)
        return spec.replace(channels=tuple(spec.channels[column] for column in self._columns))

    def process(self, chunk: Chunk) -> Chunk:
        return Chunk(chunk.data.take(self._columns, axis=1), chunk.times)


@kernel()
def _subtract_mean(data: Array, columns: Array) -> Array:
    out = np.empty_like(data)
    for row in range(len(data)):
        total = 0.0
        for column in columns:
            total += data[row, column]
        mean = total / len(columns)
        for c in range(data.shape[1]):
            out[row, c] = data[row, c] - mean
    return out


class Rereference(Node):
    """Subtracts from every channel the mean of all channels, or of those named.

    Every channel stays, so a single reference channel becomes 0; `select` can drop it.

    >>> Input() >> Rereference()
    >>> Input() >> Rereference([1, 2])
    """

    channels: Sequence[str | int] = ("*",)
    """The reference, as names, patterns or positions from 1; by default the common average."""

    def setup(self, spec: Spec) -> Spec:
        if spec.provisional:
            return spec
        self._columns = find_columns(self.channels, spec)
        if len(spec.channels) == 1:
            raise FlowemgError(
                f'"{spec.name}" has one channel, and nothing is left of it when it is its own '
                "reference. Remove this node."
            )
        return spec

    def process(self, chunk: Chunk) -> Chunk:
        return Chunk(_subtract_mean(chunk.data, self._columns), chunk.times)
