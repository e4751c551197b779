"""Says in words what is wrong with each channel, whatever its unit and rate."""

from collections.abc import Mapping

import numpy as np

from flowemg import Array, Chunk, Duration, Spec
from flowemg.runtime.signal_health import MIN_SECONDS, WORDS, verdicts

from ..checks import MAX_VALUES, rows_kept
from .window import Window


class Quality(Window):
    """Says what is wrong with the signal: "good", or such as "ch3 flat, ch5 mains hum".

    Give it the signal before any filter, at 200 Hz or more, in any unit. A channel is flat if it
    is stuck or far fainter than the rest; clipped if 5 % of its samples are at its extremes; has
    mains hum if half of its power is at 50 or 60 Hz and their harmonics; and is noisy if it is
    nearly all drift, or hisses far louder than the rest. The output `codes` has a number for each
    channel: 0 good, 1 flat, 2 clipped, 3 mains hum, 4 noisy.

    >>> Input() >> Quality()
    >>> Input() >> Quality("500 ms", hop="250 ms")
    """

    length: Duration = "1 s"
    """How much signal each verdict rests on; at least half a second."""
    hop: Duration | None = None
    """From one verdict to the next; by default the length."""

    def setup(self, spec: Spec) -> Spec:
        self._rate, self._channels = spec.regular_rate, spec.channels
        rows_kept(self, "length", spec, max(int(MIN_SECONDS * self._rate), 2), MAX_VALUES)
        windows = super().setup(spec)
        self._codes_spec = windows.numbers(spec.channels)
        return windows.labels(())

    def named_outputs(self) -> Mapping[str, Spec]:
        return {"codes": self._codes_spec}

    def process(self, chunk: Chunk) -> Chunk | None:
        windows = super().process(chunk)
        if windows is None:
            return None
        self._latest = np.array([verdicts(window, self._rate) for window in windows.data])
        return Chunk(np.array([*map(self._in_words, self._latest)], object), windows.times)

    def codes(self) -> Array:
        return self._latest.astype(np.float64)

    def _in_words(self, codes: Array) -> str:
        faults = (f"{self._channels[at]} {WORDS[codes[at]]}" for at in np.flatnonzero(codes))
        return ", ".join(faults) or WORDS[0]
