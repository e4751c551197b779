"""The biquad cascade that runs every recursive filter."""

import numpy as np

from flowemg import Array, kernel

TINY = 1e-150
"""A state this small is set to 0, long before it becomes a denormal and slows the CPU down."""
SWEEP = 64
"""Rows between looks for states that are tiny, or that a NaN would spoil for good. They count from
the reset, so that chunking cannot matter."""
BLOCK = 4
"""Rows that go through a section while its state stays in registers."""


@kernel()
def _step(k: tuple[float, ...], x: float, z1: float, z2: float) -> tuple[float, float, float]:
    """One sample through one section: transposed direct form II, as in scipy's sosfilt."""
    b0, b1, b2, a1, a2 = k
    y = b0 * x + z1
    return y, b1 * x + z2 - a1 * y, b2 * x - a2 * y


@kernel()
def _run(sos: Array, first: Array, second: Array, out: Array, seen: int) -> None:
    """Filters in place. The states are (section, channel); as one they would not vectorise."""
    rows, channels = out.shape
    row = 0
    while row < rows:
        block = min(rows - row, SWEEP - (seen + row) % SWEEP) >= BLOCK
        for s in range(len(sos)):
            k = sos[s, 0], sos[s, 1], sos[s, 2], sos[s, 4], sos[s, 5]  # column 3 is a0, always 1
            if block:
                for c in range(channels):
                    z1, z2 = first[s, c], second[s, c]
                    for ahead in range(BLOCK):
                        out[row + ahead, c], z1, z2 = _step(k, out[row + ahead, c], z1, z2)
                    first[s, c], second[s, c] = z1, z2
            else:
                for c in range(channels):
                    z1, z2 = first[s, c], second[s, c]
                    out[row, c], first[s, c], second[s, c] = _step(k, out[row, c], z1, z2)
        row += BLOCK if block else 1
        if (seen + row) % SWEEP == 0:
            for s in range(len(sos)):
                for c in range(channels):
                    if not TINY <= abs(first[s, c]) + abs(second[s, c]) < np.inf:
                        first[s, c] = second[s, c] = 0.0


class Cascade:
    """Second-order sections with their state. It starts as if the first row had always been."""

    def __init__(self, sections: Array) -> None:
        from scipy.signal import sosfilt_zi

        self._sections = np.ascontiguousarray(sections)
        self._settled = sosfilt_zi(sections).T[:, :, None]
        self.reset()

    def reset(self) -> None:
        self._seen = 0

    def run(self, data: Array) -> Array:
        seen = self._seen
        if not seen:  # the state depends on the first row, so `reset` cannot make it
            self._first, self._second = np.ascontiguousarray(self._settled * data[0])
        self._seen = seen + len(data)
        out = data.copy()
        _run(self._sections, self._first, self._second, out, seen)
        return out

    def delay(self, low: float, high: float, rate: float) -> float:
        """The median group delay in seconds from `low` to `high` Hz, each octave counting alike."""
        from scipy.signal import sosfreqz

        at = np.geomspace(low, high, 66)[1:-1]
        step = low * 1e-4
        below, above = (sosfreqz(self._sections, f, fs=rate)[1] for f in (at - step, at))
        return max(0.0, float(np.median(np.angle(below * above.conj()))) / (2 * np.pi * step))
