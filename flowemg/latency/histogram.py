"""Percentiles of durations, in constant memory."""

import math
from collections import Counter

from hdrh.histogram import HdrHistogram

PERCENTILES = {"p50": 50.0, "p99": 99.0, "p99.9": 99.9}
BINS_PER_DECADE = 10
_HOUR_NS = 3600 * 10**9


class Histogram:
    """Keeps three significant digits, from nanoseconds to an hour."""

    def __init__(self) -> None:
        self._counts = HdrHistogram(1, _HOUR_NS, 3)
        self._largest = 0.0

    def add(self, seconds: float) -> None:
        self._largest = max(self._largest, seconds)
        self._counts.record_value(min(max(round(seconds * 1e9), 0), _HOUR_NS))

    def summary(self, plus: float = 0.0) -> dict[str, float]:
        """The percentiles and the maximum in milliseconds, with `plus` seconds added to each."""
        found = self._counts.get_percentile_to_value_dict(list(PERCENTILES.values()))
        # A percentile is the top of its bin, which may lie above the true maximum.
        values = {k: min(found.get(p, 0) / 1e9, self._largest) for k, p in PERCENTILES.items()}
        return {k: round(1e3 * (v + plus), 6) for k, v in (values | {"max": self._largest}).items()}

    def bins(self) -> list[tuple[float, float, int]]:
        """(from ms, to ms, count) for the bins that hold anything, on a log scale from 1 µs."""
        counts: Counter[int] = Counter()
        for item in self._counts.get_recorded_iterator():
            decades = math.log10(max(item.value_iterated_to / 1e6, 1e-3))
            counts[math.floor(decades * BINS_PER_DECADE)] += item.count_at_value_iterated_to
        return [
            (10 ** (index / BINS_PER_DECADE), 10 ** ((index + 1) / BINS_PER_DECADE), count)
            for index, count in sorted(counts.items())
        ]


class Peaks:
    """The largest value in each bin of time. Bins double in width to keep their number bounded."""

    def __init__(self, most: int = 400) -> None:
        self._most = most
        self._width = 1e-3
        self._peaks: dict[int, tuple[float, float]] = {}  # by bin: (value, time)

    def add(self, time: float, value: float) -> None:
        key = int(time // self._width)
        self._peaks[key] = max(self._peaks.get(key, (-math.inf, 0)), (value, time))
        while len(self._peaks) > self._most:
            self._width *= 2
            rising = sorted(self._peaks.values())  # so that the larger of two that merge is kept
            self._peaks = {int(when // self._width): (peak, when) for peak, when in rising}

    def points(self) -> list[tuple[float, float]]:
        return sorted((time, value) for value, time in self._peaks.values())
