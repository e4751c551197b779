"""Nodes that put values on a common scale."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Literal

import numpy as np

from flowemg import Array, Chunk, FlowemgError, Node, Range, Spec, TrainingSet, kernel, warn

from ..stored import stored

SUM, MAX, NORM, RANGE, ZSCORE = range(5)
METHODS = {"sum": SUM, "max": MAX, "norm": NORM, "range": RANGE, "zscore": ZSCORE}


class Normalize(Node):
    """Scales each row across its channels, so that their pattern remains and its strength goes.

    A row with nothing to divide by, such as one of zeros, gives zeros. All columns are scaled
    together, so give it one feature, or features that share a unit.

    >>> Input() >> Window("150 ms", hop="100 ms") >> Features(["ssa"]) >> Normalize() >> Svm()
    >>> Input() >> Envelope() >> Normalize("zscore")
    """

    method: Literal["sum", "max", "norm", "range", "zscore"] = "sum"
    """What becomes 1: the magnitudes' sum, their largest, the Euclidean norm, the range (from a
    least value of 0), or the standard deviation (about a mean of 0)."""

    def setup(self, spec: Spec) -> Spec:
        if len(spec.channels) == 1 and not spec.provisional:
            raise FlowemgError(
                f'"{spec.name}" has one channel, so it has no pattern across channels. Remove '
                "this node."
            )
        self._method = METHODS[self.method]
        return spec.numbers(spec.channels)

    def process(self, chunk: Chunk) -> Chunk:
        out = np.empty(chunk.data.shape)
        _normalize(chunk.data, self._method, out)
        return Chunk(out, chunk.times)


@kernel()
def _normalize(rows: Array, method: int, out: Array) -> None:
    for index in range(len(rows)):
        row = rows[index]
        if method == RANGE:
            origin = row.min()
        elif method == ZSCORE:
            origin = row.mean()
        else:
            origin = 0.0
        total = largest = squares = 0.0
        for value in row:
            size = abs(value - origin)
            total += size
            largest = max(largest, size)
            squares += size * size
        if method == SUM:
            scale = total
        elif method == NORM:
            scale = np.sqrt(squares)
        elif method == ZSCORE:
            scale = np.sqrt(squares / len(row))
        else:
            scale = largest
        flat = scale <= 1e-12 * abs(origin) and not np.isnan(total)  # equal but for rounding
        for column in range(len(row)):
            out[index, column] = 0.0 if flat else (row[column] - origin) / scale


class PercentMvc(Node):
    """Gives a force, or an amplitude, in percent of the maximum voluntary contraction (%MVC).

    Without `mvc`, training takes the largest value that it sees for it, so the training data
    should hold a maximal effort. Several channels are the axes of one force and share one MVC.
    For EMG, put it after an envelope or an amplitude feature, and set `per_channel`.

    >>> Input() >> Envelope() >> PercentMvc(12.5)
    >>> Input() >> Envelope() >> PercentMvc(per_channel=True)
    >>> Input() >> Envelope() >> Ridge(target=Input(stream="force") >> PercentMvc())
    """

    mvc: Annotated[float, Range(1e-12)] | Sequence[Annotated[float, Range(1e-12)]] | None = None
    """The maximum, in the input's unit, or a list of each channel's: usually of three efforts."""
    per_channel: bool = False
    """Whether training finds a maximum for each channel, as muscles need."""

    @property
    def trainable(self) -> bool:
        return self.mvc is None

    def fit(self, training: TrainingSet) -> Mapping[str, Array]:
        if training.specs[0].unit == "%MVC":
            return {"mvc": np.full(self._learned_shape(training.specs[0]), 100.0)}
        rows = training.rows()
        sizes = np.abs(rows) if self.per_channel else np.linalg.norm(rows, axis=1)
        largest = sizes.max(axis=0, initial=0, where=np.isfinite(sizes))
        if not largest.any():
            raise FlowemgError(
                f'"{training.specs[0].name}" is 0 throughout training, so it has no maximum. '
                "Check the sensor."
            )
        if not largest.all():
            flat = ", ".join(np.array(training.specs[0].channels)[largest == 0])
            warn(f"{flat}: 0 throughout training, so with no maximum, and given as 0 %MVC.")
        return {"mvc": np.where(largest > 0, largest, np.inf)}

    def setup(self, spec: Spec) -> Spec:
        mvc = np.asarray(100 if self.mvc is None else self.mvc, float)
        if self.trainable and self.learned:
            mvc = stored(self, "mvc", *self._learned_shape(spec))
        if mvc.ndim and len(mvc) != len(spec.channels) and not spec.provisional:
            raise FlowemgError(
                f'mvc lists {len(mvc)}, but "{spec.name}" gives {spec}. Give one value for each '
                "channel, or a single number for all."
            )
        if self.trainable:
            values = ", ".join(f"{value:g}" for value in mvc.flat)
            found = f"{values} {spec.unit or ''}".rstrip() + ", learned"
            self.notes["mvc"] = found if self.learned else "training will take the largest value"
        self._factor = 100 / mvc
        return spec.replace(unit="%MVC")

    def _learned_shape(self, spec: Spec) -> tuple[int, ...]:
        return (len(spec.channels),) if self.per_channel else ()

    def process(self, chunk: Chunk) -> Chunk:
        return Chunk(chunk.data * self._factor, chunk.times)
