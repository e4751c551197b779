"""Running amplitudes at several time scales."""

from collections.abc import Sequence

import numpy as np

from flowemg import Array, Chunk, Duration, Node, Spec, kernel, seconds

FLOOR = 1e-100
"""Added to each root, so that silence neither decays into slow denormals nor gives 0 / 0."""


class MultiscaleEnvelope(Node):
    """Each channel's amplitude at several time scales, once a hop.

    A level is the exponentially weighted mean of √|x|; the root keeps spikes from ruling it. It is
    a mean of the samples so far, so it does not creep up from 0 after the start or a gap. A share
    is a squared level over the mean of all channels' squared levels: the pattern, without the
    strength. The columns are `level40ms_ch1`, `level40ms_ch2`, ..., then the shares. The delay
    that it states is the shortest time constant. An offset counts as amplitude, so put a
    high-pass before it.

    >>> Input() >> Highpass("20 Hz") >> MultiscaleEnvelope("30 ms")
    >>> Input() >> MultiscaleEnvelope(7, levels=["100 ms"], shares=["100 ms", "1 s"])
    """

    hop: Duration
    """From one row to the next."""
    levels: Sequence[Duration] = ("50 ms", "150 ms", "500 ms")
    """The time constants of the levels."""
    shares: Sequence[Duration] = ()
    """The time constants of the shares."""

    def setup(self, spec: Spec) -> Spec:
        rate = spec.regular_rate
        self._hop = self.samples("hop", spec)
        scales = [("level", t) for t in self._constants("levels", rate)]
        scales += [("share", t) for t in self._constants("shares", rate)]
        if not scales:
            raise self.error("levels and shares are both empty.", "levels", "150ms")
        constants = np.array([t for _, t in scales])
        self._decays = np.exp(-1 / (rate * constants))
        self._shape = len(scales), len(spec.channels)
        names = [f"{what}{1000 * t:g}ms_{name}" for what, t in scales for name in spec.channels]
        rows = spec.numbers(names).replace(rate=rate / self._hop)
        rows = rows.delayed("smoothing", float(constants.min()))
        return rows.delayed("half the hop", self._hop / rate / 2)

    def _constants(self, param: str, rate: float) -> list[float]:
        constants = [seconds(value, rate) for value in getattr(self, param)]
        if 0 in constants or len(set(constants)) < len(constants):
            raise self.error(f"the {param} must differ, and be above 0.", param, "50ms,150ms")
        return constants

    def reset(self) -> None:
        self._sums = np.zeros(self._shape)
        self._weights = np.zeros(len(self._decays))
        self._due = self._hop - 1  # the row of the next chunk that completes a hop

    def process(self, chunk: Chunk) -> Chunk | None:
        due = self._due
        hop = self._hop
        samples = len(chunk.times)
        self._due = (due - samples) % hop
        rows = np.empty((len(range(due, samples, hop)), self._sums.size))
        _run(chunk.data, self._decays, len(self.levels), self._sums, self._weights, due, hop, rows)
        return Chunk(rows, chunk.times[due::hop].copy()) if len(rows) else None


@kernel()
def _run(
    data: Array,
    decays: Array,
    levels: int,
    sums: Array,
    weights: Array,
    due: int,
    hop: int,
    rows: Array,
) -> None:
    scales, channels = sums.shape
    roots = np.empty(channels)
    row = 0
    for sample in range(len(data)):
        for c in range(channels):
            roots[c] = np.sqrt(abs(data[sample, c])) + FLOOR
        for s in range(scales):
            weights[s] = decays[s] * weights[s] + 1
            for c in range(channels):
                sums[s, c] = decays[s] * sums[s, c] + roots[c]
        if sample == due + row * hop:
            for s in range(scales):
                power = 0.0
                for c in range(channels):
                    power += sums[s, c] ** 2 / channels
                for c in range(channels):
                    value = sums[s, c] / weights[s] if s < levels else sums[s, c] ** 2 / power
                    rows[row, s * channels + c] = value
                if not power < np.inf:  # or one NaN would stay for good
                    sums[s], weights[s] = 0.0, 0.0
            row += 1
