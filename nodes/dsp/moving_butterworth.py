"""The moving Butterworth filter of Tong et al. 2014."""

import numpy as np

from flowemg import Array, Chunk, Duration, Frequency, Spec, kernel

from ..checks import rows_kept
from .filters import Filter, Order

MAX_LENGTH = 2048
"""Values in the window. Working out the weights takes the square of this."""


@kernel()
def _slide(data: Array, weights: Array, recent: Array, seen: int, out: Array) -> None:
    """`recent` is a ring of the latest rows, and `weights` begin with the oldest."""
    length, width = recent.shape
    for row in range(len(data)):
        for c in range(width):
            recent[(seen + row) % length, c] = data[row, c]
            out[row, c] = 0.0
        for age in range(length):
            place = (seen + row + 1 + age) % length
            for c in range(width):
                out[row, c] += weights[age] * recent[place, c]


class MovingButterworth(Filter):
    """At each step, low-passes the latest values afresh and keeps the final one.

    That is a fixed weighted sum of them, so it runs as one dot product. One way, starting at rest
    on the oldest value, it has about the delay of `lowpass`. Forward and backward, with the ends
    mirrored as `filtfilt` does it, it has next to none, but smooths next to nothing: the mirror
    pins the result to the newest value.

    >>> Input() >> Window("30 ms") >> Features(["rms"]) >> MovingButterworth("5 Hz", 16)
    >>> Input() >> MovingButterworth("100 Hz", "20 ms", order=3, forward_backward=True)
    """

    cutoff: Frequency
    """Of the Butterworth low-pass; below half the rate."""
    length: Duration
    """How many of the latest values are filtered; more than the order."""
    order: Order = 2
    """The gain falls by 6 dB an octave for each order."""
    forward_backward: bool = False
    """Whether the window is filtered both ways."""

    def setup(self, spec: Spec) -> Spec:
        from scipy.signal import butter, sosfilt, sosfilt_zi, sosfiltfilt

        rate = spec.regular_rate
        length = rows_kept(self, "length", spec, self.order + 1, MAX_LENGTH)
        sections = butter(self.order, self.frequency_of("cutoff", spec, 0.2), fs=rate, output="sos")
        # The filter is linear, so a value's weight is the last output for an impulse in its place.
        impulses = np.eye(length)
        if self.forward_backward:
            responses = sosfiltfilt(sections, impulses, padlen=min(3 * self.order, length - 1))
        else:
            at_rest = sosfilt_zi(sections)[:, None] * impulses[:, :1]
            responses, _ = sosfilt(sections, impulses, zi=at_rest)
        self._weights = responses[:, -1].copy()
        lag = float(self._weights @ np.arange(length)[::-1])  # the group delay at 0 Hz
        return spec.delayed("filter", max(lag, 0) / rate)

    def reset(self) -> None:
        self._seen = 0

    def process(self, chunk: Chunk) -> Chunk:
        data = chunk.data
        if not self._seen:  # start settled on the first row
            self._recent = data[:1].repeat(len(self._weights), axis=0)
        out = np.empty(data.shape)
        _slide(data, self._weights, self._recent, self._seen, out)
        self._seen += len(data)
        return Chunk(out, chunk.times)
