"""The lag between EMG and force: its estimate, and the node that makes up for it."""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np

from flowemg import Array, Chunk, Duration, Node, Spec, TrainingSet, kernel

from ..checks import rows_kept
from ..stored import require_valid, stored
from .examples import value_examples, varies

MAX_ROWS = 5000
"""The estimate uses at most this many rows, evenly spaced."""
MIN_CONTRAST = 0.01
"""A curve of correlations that varies by less than this shows no lag."""


def lag_correlations(segments: Sequence[tuple[Array, Array]], reach: int) -> Array:
    """How well inputs explain targets that come −`reach` to `reach` rows later.

    Each segment is (inputs, targets), row for row, and one must be longer than twice the reach.
    A value is the multiple correlation: of the targets with their best linear estimate from all
    the inputs. Every lag is judged on the same targets.
    """
    inputs, targets = (np.concatenate(part) for part in zip(*segments, strict=True))
    edges = np.cumsum([0, *(len(rows) for rows, _ in segments)])
    # Only rows that no lag can move into another segment.
    rows = np.concatenate([np.arange(first + reach, end - reach) for first, end in pairwise(edges)])
    rows = rows[:: math.ceil(len(rows) / MAX_ROWS)]
    spread = inputs.std(axis=0)
    inputs = inputs / np.where(varies(inputs, spread), spread, np.inf)
    wanted = targets[rows] - targets[rows].mean(axis=0)
    explained = []
    for lag in range(-reach, reach + 1):
        earlier = inputs[rows - lag]
        earlier -= earlier.mean(axis=0)
        shared = earlier.T @ wanted
        explained.append(np.sum(shared * np.linalg.lstsq(earlier.T @ earlier, shared)[0]))
    return np.asarray(np.sqrt(np.maximum(explained, 0) / (np.sum(wanted**2) or 1)))


class Lag(Node):
    """Delays EMG features by as much as the force lags them, which training estimates.

    The force now follows from the EMG a moment ago. So it is the features that wait, and an
    estimate made from them is of the force at its own time. Windows and filters have used up part
    of the lag already; where they have used all of it, nothing is delayed. Give it amplitudes,
    not raw EMG. Until the delay has passed, it repeats its first row.

    It learns `lags` and their `correlations`, the best `lag` among them, and the `delay` that it
    applies. All are in seconds and count from its input, which itself trails the EMG by `trail`.

    >>> Input() >> Window("100 ms", hop="20 ms") >> Features(["mav"]) >> Lag() >> Ridge()
    """

    reach: Duration = "300 ms"
    """The longest lag to try, either way."""
    target: str = "force"
    """The numbers to align with: a target of the dataset, or a node."""

    target_params = ("target",)
    decides = False

    def setup(self, spec: Spec) -> Spec:
        self._reach = rows_kept(self, "reach", spec, least=0)
        delay = stored(self, "delay").item() if self.learned else 0.0
        require_valid(0 <= delay * spec.regular_rate < self._reach + 0.5, "delay")
        self._ring_shape = round(delay * spec.regular_rate) + 1, len(spec.channels)
        if self.learned:
            self.notes["lag"] = f"{1000 * stored(self, 'lag'):g} ms, learned"
        return spec.delayed("alignment", delay) if delay else spec

    def fit(self, training: TrainingSet) -> Mapping[str, Array]:
        segments = [(t.data, t.targets[0]) for t in value_examples(training).training.trials]
        rate = training.specs[0].regular_rate
        longest = max(len(rows) for rows, _ in segments)
        if longest <= 2 * self._reach:
            problem = f"no training trial is longer than twice reach = {self.reach}."
            raise self.error(problem, "reach", f"{1000 * (longest // 4) / rate:g}ms")
        lags = np.arange(-self._reach, self._reach + 1) / rate
        curve = lag_correlations(segments, self._reach)
        lag = lags[curve.argmax()] if np.ptp(curve) >= MIN_CONTRAST else 0.0
        return {
            "lags": lags,
            "correlations": curve,
            "lag": np.array(lag),
            "delay": np.array(max(lag, 0.0)),
            "trail": np.array(float(training.specs[0].delay)),
        }

    def reset(self) -> None:
        self._ring = np.empty(self._ring_shape)  # no row is read before it is written
        self._seen = 0

    def process(self, chunk: Chunk) -> Chunk:
        out = np.empty(chunk.data.shape)
        _delay(chunk.data, self._ring, self._seen, out)
        self._seen += len(out)
        return Chunk(out, chunk.times)


@kernel()
def _delay(rows: Array, ring: Array, seen: int, out: Array) -> None:
    for row in range(len(rows)):
        newest = seen + row
        oldest = max(newest - len(ring) + 1, 0)
        for c in range(rows.shape[1]):
            ring[newest % len(ring), c] = rows[row, c]
            out[row, c] = ring[oldest % len(ring), c]
