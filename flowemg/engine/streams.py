"""What flows through a graph: specs describe streams; chunks and events are their content."""

import functools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..base import tables
from ..base.errors import FlowemgError
from ..base.limits import MAX_CHANNELS, MAX_RATE, at_most
from ..base.units import hertz

Array = NDArray[Any]
_FLOAT = np.dtype(np.float64)

NO_LABEL = ""
"""The label of a row that has none. Such rows are neither trained on nor scored."""
REJECTED = "(rejected)"
"""The class reserved for a decision that was withheld."""
SAME_TIME = 1e-7
"""Times closer than this many seconds are one instant, whatever rounding did to them."""
JUST_BEFORE = 3 * SAME_TIME
"""Take this from a time to stay clear of it, through comparisons that each allow `SAME_TIME`."""
MAX_STEP = 1.5
"""In periods. A regular stream whose next row is this far off has lost one."""


@functools.lru_cache(1024)
def is_rest(label: str) -> bool:
    """Whether a class is named rest, neutral or no motion, in any spelling: "No_Motion"."""
    letters = "".join(filter(str.isalpha, label)).casefold()
    return letters in ("rest", "resting", "neutral", "nomotion", "nomovement")


def numbered(count: int) -> tuple[str, ...]:
    """The names of channels that came without any."""
    return tuple(f"ch{number}" for number in range(1, count + 1))


@dataclass(frozen=True)
class Spec:
    """The static description of a stream. Its rows are one of three forms:

    | form | `Chunk.data` | marked by |
    |---|---|---|
    | numbers | float64, C order, (row, channel) | |
    | windows | float64, (row, sample, channel); each window in C order | `window` |
    | labels | `str` objects, (row,) | `classes` |
    """

    rate: float | None
    """Rows per second; None for events, which come at any time."""
    channels: tuple[str, ...] = ()
    unit: str | None = None
    classes: tuple[str, ...] | None = None
    """For labels, the values that can occur; empty if they are not known beforehand."""
    window: int | None = None
    """For windows, the samples in each."""
    sample_rate: float | None = None
    """For windows, the rate of the samples inside them."""
    hop: int | None = None
    """For windows that are plain cuts of one signal, the samples from each to the next, so that
    work on their overlap can be shared. It is None after any other node on windows."""
    delays: tuple[tuple[str, float], ...] = ()
    """(cause, seconds) for each delay that the signal has gathered so far."""
    provisional: bool = False
    """Whether training may still change the shape."""
    name: str = ""
    """The node or stream that this comes from, for messages."""

    @classmethod
    def of(cls, rate: float | None, channels: int | Iterable[str], unit: str | None = None) -> Self:
        """A source's numbers, with the channels given as a count or as names."""
        if isinstance(channels, str) or not isinstance(channels, Iterable | int | np.integer):
            raise FlowemgError(f"channels = {channels!r} will not do. Give a count, or a list.")
        names: tuple[str, ...] = ()
        if isinstance(channels, Iterable):
            names = tuple(map(str, channels))
            count = len(names)
        else:
            count = int(channels)
        if count < 1:
            raise FlowemgError(f"channels = {channels} is too few. Give at least one.")
        at_most(MAX_CHANNELS, count, "channels", "Check the count, and that rows are times.")
        if rate is not None:
            rate = hertz(rate)
            at_most(MAX_RATE, rate, "Hz", "Check the rate.")
        return cls(rate, names or numbered(count), unit)

    @property
    def form(self) -> str:
        if self.classes is not None:
            return "labels"
        return "windows" if self.window else "numbers"

    @property
    def delay(self) -> float:
        """Seconds by which the stream trails the muscle, computing aside."""
        return sum(seconds for _, seconds in self.delays)

    @property
    def regular_rate(self) -> float:
        """The rate, for a node that cannot work on events."""
        if self.rate is None:
            raise FlowemgError(
                f'needs a steady rate, but the rows of "{self.name}" come at any time. '
                "Give it another input."
            )
        return self.rate

    def replace(self, **changes: Any) -> Self:
        return replace(self, **changes)

    def delayed(self, cause: str, seconds: float) -> Self:
        return replace(self, delays=(*self.delays, (cause, seconds)))

    def numbers(self, channels: Iterable[str], unit: str | None = None) -> "Spec":
        """A stream with a row of these columns for each row of this one."""
        return Spec(self.rate, tuple(channels), unit, delays=self.delays)

    def labels(self, classes: Iterable[str]) -> "Spec":
        """A stream with a label for each row of this one."""
        return Spec(self.rate, classes=tuple(classes), delays=self.delays)

    def blank(self, rows: int = 0) -> Array:
        """Rows that hold no value: NaN, or NO_LABEL."""
        if self.classes is not None:
            return np.full(rows, NO_LABEL, dtype=object)
        inner = (self.window,) if self.window else ()
        return np.full((rows, *inner, len(self.channels)), np.nan)

    def __str__(self) -> str:
        what = "1 channel" if len(self.channels) == 1 else f"{len(self.channels)} channels"
        if self.classes is not None:
            what = "labels"
        elif self.window:
            what = f"windows of {self.window} samples × {what}"
        unit = f" in {self.unit}" if self.unit else ""
        return f"{what}{unit} " + (f"at {self.rate:g} Hz" if self.rate else "as events")


class Chunk:
    """Some rows of a stream, and for each the time in seconds of the newest sample that it used.

    Nothing writes into a chunk once it is handed on, so any node may keep one.
    """

    __slots__ = ("data", "times")

    def __init__(self, data: Array, times: Array) -> None:
        self.data = data
        self.times = times

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, rows: slice | Array) -> "Chunk":
        return Chunk(self.data[rows], self.times[rows])

    def __repr__(self) -> str:
        return f"Chunk(data={self.data!r}, times={self.times!r})"

    def to_arrow(self, spec: Spec | None = None) -> Any:
        """A pyarrow Table: "time", then "label" or each channel, named by `spec` if given."""
        if spec is None:
            return tables.to_arrow(self.data, self.times, numbered(self.data.shape[-1]), None, None)
        if spec.blank().shape[1:] != self.data.shape[1:]:
            raise FlowemgError(
                f"rows of the shape {self.data.shape} are not {spec}. Pass their own spec."
            )
        return tables.to_arrow(self.data, self.times, spec.channels, spec.rate, spec.unit)

    def to_pandas(self, spec: Spec | None = None) -> Any:
        """Like `to_arrow`, as a DataFrame indexed by time."""
        attrs = {"rate": spec.rate, "unit": spec.unit} if spec else {}
        return tables.to_pandas(self.to_arrow(spec), attrs)


@dataclass(frozen=True)
class Gap:
    """The stream broke off, as was certain at `time`. Every node downstream starts afresh."""

    time: float


@dataclass(frozen=True)
class Watermark:
    """A feed's word that its next row comes after `time`. The source stage weighs that."""

    time: float


@dataclass(frozen=True)
class Note:
    """What befell a live source: a "stall", a "reconnect", a clock "correction". For the record."""

    time: float
    kind: str
    value: float = math.nan


END = Watermark(math.inf)
Event = Chunk | Gap | Watermark | Note


class Edge:
    """What one stream gave in the current cycle, and how far in time it has come."""

    __slots__ = ("events", "idle_until", "watermark")

    def __init__(self, events: list[Chunk | Gap] | None = None, watermark: float = -math.inf):
        self.events = events or []
        self.watermark = watermark
        """A promise: no row still to come is earlier than this."""
        self.idle_until = -math.inf
        """No promise, but no row up to this time is expected, so that no join need wait for one."""

    @property
    def reached(self) -> float:
        """The time up to which a join takes the stream as complete."""
        return self.watermark if self.watermark > self.idle_until else self.idle_until

    def rows(self, spec: Spec) -> Chunk:
        only = self.events[0] if len(self.events) == 1 else None
        return only if isinstance(only, Chunk) else gather(self.events, spec)


def gather(events: Iterable[Event], spec: Spec) -> Chunk:
    """All the rows among `events`, as one chunk."""
    chunks = [event for event in events if isinstance(event, Chunk)]
    if len(chunks) == 1:
        return chunks[0]
    if not chunks:
        return Chunk(spec.blank(), np.empty(0))
    return Chunk(
        np.concatenate([chunk.data for chunk in chunks]),
        np.concatenate([chunk.times for chunk in chunks]),
    )


@dataclass(frozen=True)
class Stream:
    """A stream that can be read from its start, piece by piece: a file, an array, a simulation."""

    spec: Spec
    chunks: Callable[[], Iterator[Chunk]]
    """Starts a new pass. Times rise; a missing value is NaN."""
    notes: Sequence[str] = ()
    """What was assumed in opening it."""

    @classmethod
    def of(cls, spec: Spec, data: ArrayLike, times: ArrayLike | None = None) -> Self:
        """A stream in memory. Without `times`, it starts at 0 and runs at the spec's rate."""
        rows = as_rows(data, spec)
        when = np.arange(len(rows)) / spec.regular_rate if times is None else times
        chunk = Chunk(rows, as_times(when, len(rows)))
        return cls(spec, lambda: iter([chunk]))

    def read(self) -> Chunk:
        """The whole stream at once."""
        return gather(self.chunks(), self.spec)

    def to_arrow(self) -> Any:
        """The whole stream as a pyarrow Table."""
        return self.read().to_arrow(self.spec)

    def to_pandas(self) -> Any:
        """The whole stream as a DataFrame indexed by time."""
        return self.read().to_pandas(self.spec)


def as_rows(data: ArrayLike, spec: Spec) -> Array:
    """A copy of a caller's samples or labels in the form that chunks have."""
    if spec.classes is not None:
        return np.array([str(label) for label in np.ravel(np.asarray(data, object))], object)
    if type(data) is not np.ndarray and set(getattr(data, "columns", ())) >= {*spec.channels}:
        data = cast(Any, data)[list(spec.channels)]  # a data frame's columns go by name
    try:
        if type(data) is np.ndarray and data.dtype is _FLOAT:
            rows: Array = data.copy()  # far cheaper than np.array
        else:
            rows = np.array(data, _FLOAT, order="C")
    except (TypeError, ValueError) as error:
        raise FlowemgError(f"the samples are not an array of numbers ({error}).") from None
    width = len(spec.channels)
    if rows.ndim == 2 and rows.shape[1] == width:
        return rows
    if rows.ndim == 1 and (width == 1 or len(rows) in (0, width)):
        return rows.reshape(-1, width)
    fix = " Transpose them." if rows.ndim == 2 and len(rows) == width else ""
    raise FlowemgError(f"samples must have the shape (time, {width}), not {rows.shape}.{fix}")


def as_times(times: ArrayLike, rows: int) -> Array:
    """A copy of a caller's times, one for each of `rows`."""
    try:
        checked = np.array(times, np.float64, ndmin=1)
    except (TypeError, ValueError) as error:
        raise FlowemgError(f"the times are not an array of numbers ({error}).") from None
    if checked.shape != (rows,) or not np.isfinite(checked).all():
        raise FlowemgError(f"give one finite time in seconds for each of the {rows} rows.")
    return checked
