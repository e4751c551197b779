"""The features node."""

from collections.abc import Sequence
from typing import Annotated, Literal

import numpy as np

from flowemg import Array, Chunk, FlowemgError, Node, Range, Spec, kernel, suggest

from .definitions import FEATURES, GROUPS
from .silence import take_logs
from .sums import COUNTS, SlidingSums, Sum
from .table import Definition
from .windows import Windows

BATCH_VALUES = 2**17
"""Overlapping windows are a view of far less memory than their spectra, so take few at a time."""
MAX_PAIRED = 1024
"""Channels, for a feature of their pairs."""


def _known(name: str) -> None:
    key = name.lower()
    if key not in FEATURES and key not in GROUPS:
        raise FlowemgError(f'there is no feature "{name}". {suggest(key, [*FEATURES, *GROUPS])}')


class Features(Node):
    """Describes each window by a row of features.

    Columns go feature by feature, every channel's first feature first: `mav_ch1`, `mav_ch2`, ...
    Plain sums, such as Hudgins's four, share one pass over the new samples only; spectral features
    share one FFT. In the formulas, x is one channel of a window of N samples, Δx its first
    difference, z its standard score, and P = |FFT|² / N² its power spectrum.

    Every value is finite, unless the window holds a NaN. An amplitude under 1e-8 of the loudest
    channel's, or under 1e-10, is silence: logarithms stop there, `ar` and the spectral features
    take it for white noise, and other ratios of it are 0.

    >>> Input() >> Window("250 ms", hop="50 ms") >> Features(["mav", "zc", "ssc", "wl"]) >> Lda()
    >>> Input() >> Window("200 ms", hop="30 ms") >> Features(["logcov", "rms", "ssa"], log=True)
    >>> Input() >> Window(100, hop=150) >> Features(["ar", "mnf", "mdf", "smr", "var"], ddof=1)
    >>> Input() >> Window(100, hop=90) >> Features(["LS9", "TSTD", "fuzzyen"], wamp_threshold=0.5)
    >>> Input() >> Window(100, hop=90) >> Features(["itd", "hjorth", "mswt", "comb", "cc", "dftr"])
    >>> Input() >> Window(100, hop=90) >> Features(["mean", "mpk", "skew", "kurt", "mavslp", "tm"])
    >>> Input() >> Window(100, hop=90) >> Features(["mnp", "sm", "pap", "mzp"], log=True)
    >>> Input() >> Window(100, hop=90) >> Features(["rmsphasor", "wlphasor", "ssa_root"])
    """

    names: Sequence[Annotated[str, _known]] = GROUPS["hudgins"]
    """The features, or groups of them, in the order of their columns. Case does not matter."""
    log: bool = False
    """Whether to give the natural logarithm of the features marked as amplitudes, such as mav."""
    zc_threshold: Annotated[float, Range(0)] = 0.0
    """The step that a zero crossing must exceed, in the signal's unit."""
    ssc_threshold: Annotated[float, Range(0)] = 0.0
    """What the product of the two slopes must exceed, in the signal's unit squared."""
    wamp_threshold: Annotated[float, Range(0)] | None = None
    """The step that wamp counts, in the signal's unit. No default suits every unit, so set it."""
    ar_order: Annotated[int, Range(1, 64)] = 4
    """The number of coefficients of ar and cc for each channel."""
    ddof: Literal[0, 1] = 0
    """rms and var divide by the window's length less this."""
    mavslp_segments: Annotated[int, Range(2)] = 2
    """The number of parts that mavslp cuts the window into."""
    tm_order: Annotated[int, Range(1, 5)] = 3
    """The power of the samples in tm."""
    sm_order: Annotated[int, Range(0, 5)] = 2
    """The power of the frequency in sm."""
    entropy_dimension: Annotated[int, Range(1, 64)] = 2
    """The length of the runs that sampen and fuzzyen compare, in samples."""
    entropy_tolerance: Annotated[float, Range(0.001)] = 0.3
    """How far apart runs may be and still count as alike, in standard deviations."""

    takes = ("windows",)

    @classmethod
    def reference_tables(cls) -> dict[str, dict[str, str]]:
        """By title, tables of what `names` may hold."""
        return {
            "Features": {name: each.reference() for name, each in FEATURES.items()},
            "Groups": {name: ", ".join(members) for name, members in GROUPS.items()},
        }

    def setup(self, spec: Spec) -> Spec:
        assert spec.window and spec.sample_rate
        if not self.names:
            raise self.error("names is empty, so there is nothing to work out.", "names", "mav")
        keys = [name.lower() for name in self.names]
        names = dict.fromkeys(each for key in keys for each in GROUPS.get(key, (key,)))
        if spec.provisional and len(spec.channels) < 2:  # a stand-in for what training decides
            return spec.numbers(names)
        if len(spec.channels) > MAX_PAIRED and any(FEATURES[name].pairs for name in names):
            problem = f'a feature of pairs takes at most {MAX_PAIRED:,} channels, but "{spec.name}"'
            raise self.error(f"{problem} has {len(spec.channels):,}.", "names", "mav")
        silence = np.zeros((1, spec.window, len(spec.channels)))
        silence.flags.writeable = False  # as real windows are, so that kernels compile once
        probe = Windows(silence, spec.sample_rate, self)
        columns: list[str] = []
        sums: dict[int, Sum] = {}
        amplitudes = []
        self._formulas: list[tuple[Definition, slice]] = []
        for name in names:
            feature = FEATURES[name]
            first = len(columns)
            values = feature.define(probe)
            columns += feature.columns(spec.channels, values)
            if isinstance(values, Sum):
                sums[first] = values
            else:
                self._formulas.append((feature.define, slice(first, len(columns))))
            if self.log and feature.degree:
                amplitudes.append((first, len(columns), feature.degree))
        self._sums = SlidingSums(sums, spec.window, spec.hop, len(spec.channels)) if sums else None
        # Most sums carry a NaN into the row by themselves, which saves looking at whole windows.
        self._hides_nan = all(each.term in COUNTS for each in sums.values())
        self._amplitudes = np.array(amplitudes, np.float64) if amplitudes else None
        self._width = len(columns)
        self._rate = spec.sample_rate
        self._batch = max(BATCH_VALUES // silence.size, 1)
        keeps_unit = not self.log and all(FEATURES[name].degree == 1 for name in names)
        return spec.numbers(columns, spec.unit if keeps_unit else None)

    def reset(self) -> None:
        if self._sums:
            self._sums.reset()

    def process(self, chunk: Chunk) -> Chunk:
        windows = chunk.data
        out = np.empty((len(windows), self._width))
        if self._sums:
            self._sums.write(windows, out)
        if self._formulas:
            self._write_formulas(windows, out)
        if self._amplitudes is not None:
            take_logs(out, self._amplitudes)
        if self._hides_nan:
            for row in range(len(out)):
                _blank_unless_finite(windows[row], out, row)
        return Chunk(out, chunk.times)

    def _write_formulas(self, windows: Array, out: Array) -> None:
        for start in range(0, len(windows), self._batch):
            rows = slice(start, start + self._batch)
            batch = Windows(windows[rows], self._rate, self)
            for define, columns in self._formulas:
                out[rows, columns] = np.asarray(define(batch)).reshape(len(batch.x), -1)


@kernel(reorder=True)
def _blank_unless_finite(window: Array, out: Array, row: int) -> None:
    total = 0.0
    samples = window.reshape(-1)
    for index in range(len(samples)):
        total += samples[index]
    if not np.isfinite(total):
        out[row] = np.nan
