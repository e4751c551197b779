"""An LSL inlet."""

import threading
from collections import Counter, deque
from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from flowemg import Array, Device, FlowemgError, Link, Packet, Spec, UnavailableError, now, warn

from ..liblsl import load_pylsl, lsl_clock_lead

WAIT = 0.1
"""The longest that any call into liblsl may block, in seconds."""
SEARCH = 0.7
"""Seconds in which every outlet should have answered."""
OPENING = 5.0
"""Seconds that an outlet gets for each step of opening."""
SILENCE = 0.3
"""After so many seconds with no rows, a successor to the outlet is looked for."""
WRONG_CLOCK = 60.0
"""First timestamps so many seconds from the present are not from the sender's LSL clock."""
STRING = 3
"""liblsl's channel format for text."""
INTEGERS = 4, 5, 6, 7
"""Its formats for integers."""


class Lsl(Device):
    """A Lab Streaming Layer stream of numbers or markers, with its own labels, unit and times.

    With nothing given, it takes the only stream of numbers, or with `markers` the only one of
    markers. Text, and one channel of integers with no rate, are markers. If the outlet goes, the
    next of the same name takes its place, whatever its source id.

    >>> Lsl(type="EMG") >> Window("200 ms", hop="50 ms") >> Features(["mav"]) >> Lda()
    """

    stream: str | None = None
    """The stream's name."""
    type: str | None = None
    """The stream's type, such as "EMG". Beside a name or a source id, it only settles a tie."""
    source_id: str | None = None
    """The stream's source id."""
    markers: bool = False
    """Whether it gives labels that come at any time, in place of samples."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self._found: str | None = None

    def declared(self) -> Spec | None:
        return Spec(None, classes=()) if self.markers else None

    @property
    def connection(self) -> Hashable:
        return self.kind, self.stream, self.type, self.source_id, self.markers

    def connect(self, expected: Spec | None, stop: threading.Event) -> Link:
        form: str | None = None
        if self.markers:
            form = "labels"
        elif expected:
            form = expected.form
        resolver = load_pylsl().ContinuousResolver()
        deadline = now() + SEARCH
        while now() < deadline and not stop.wait(0.02):
            if self._found and self._matching(resolver.results(), form):
                break
        seen = resolver.results()
        del resolver
        matches = self._matching(seen, form)
        if not matches:
            others = f"Seen: {_listed(seen)}." if seen else "None was seen: is its program running?"
            raise UnavailableError(f"there is no LSL stream {self._wanted(form)}. {others}")
        if len(matches) > 1:
            # On reconnecting, one of them may be the outlet that is just ending, so try again.
            error_type = UnavailableError if self._found else FlowemgError
            raise error_type(
                f"there are {len(matches)} LSL streams {self._wanted(form)}: {_listed(matches)}. "
                f"Pick one with --source {self.name}=lsl:NAME or lsl:source_id=ID."
            )
        link = _Inlet(matches[0], form, lambda seen: self._matching(seen, form), stop)
        self._found = matches[0].name()  # a run never moves on to somebody else's stream
        return link

    def _matching(self, seen: Sequence[Any], form: str | None) -> list[Any]:
        name = self._found or self.stream
        named = [s for s in seen if name in (None, s.name())]
        named = [s for s in named if self.source_id in (None, s.source_id())]
        if self.type:
            fitting = [s for s in named if s.type().casefold() == self.type.casefold()]
        else:
            fitting = [s for s in named if _is_markers(s) == (form == "labels")]
        if not fitting and (name or self.source_id):  # then type and form only settle a tie
            return named
        return fitting

    def _wanted(self, form: str | None) -> str:
        terms = {"name": self._found or self.stream, "source id": self.source_id}
        said = " and ".join(f'the {term} "{value}"' for term, value in terms.items() if value)
        if said:
            return f"with {said}"
        if self.type:
            return f'of the type "{self.type}"'
        return "of markers" if form == "labels" else "of numbers"

    @classmethod
    def discover(cls, seconds: float) -> Mapping[str, str]:
        seen = load_pylsl().resolve_streams(seconds)
        names = Counter(info.name() for info in seen)
        found = {}
        for info in sorted(seen, key=_described):
            text = f"{cls.kind}:{info.name()}"
            if names[info.name()] > 1 and info.source_id():
                text += f",source_id={info.source_id()}"
            found[text] = _described(info)
        return found


class _Inlet(Link):
    outlasts_silence = True  # a sender that was only held up still has the rows

    def __init__(
        self,
        info: Any,
        form: str | None,
        matching: Callable[[Sequence[Any]], list[Any]],
        stop: threading.Event,
    ) -> None:
        self._pylsl = load_pylsl()
        self._matching = matching
        self._name, self._uid = info.name(), info.uid()
        # Without recovery, liblsl would throw away the last rows of an outlet that ends.
        self._inlet = self._pylsl.StreamInlet(info, recover=True, as_numpy=True)
        self._spec = _spec(self._retrying(self._inlet.info, stop), form)
        self._retrying(self._inlet.open_stream, stop)
        correction = self._retrying(self._inlet.time_correction, stop)
        self._corrections = deque([(now(), correction)], maxlen=16)
        self.specs = {self._name: self._spec}
        self._shift: float | None = None
        self._resolver: Any = None
        self._checked = self._heard = self._search_began = now()

    def _retrying(self, call: Callable[[float], Any], stop: threading.Event) -> Any:
        deadline = now() + OPENING
        with suppress(self._pylsl.util.LostError):
            while now() < deadline and not stop.is_set():
                with suppress(self._pylsl.util.TimeoutError):
                    return call(WAIT)
        raise UnavailableError(
            f'the LSL stream "{self._name}" was seen, but does not answer. Check the firewall.'
        )

    def read(self) -> Sequence[Packet]:
        try:
            data, timestamps = self._inlet.pull_chunk(WAIT, min_samples=1)
            time = now()
            if time > self._checked + WAIT:
                correction = self._inlet.time_correction(0.0)
                self._checked = time
                if correction != self._corrections[-1][1]:
                    self._corrections.append((time, correction))
                if self._inlet.was_clock_reset():
                    raise self._restarted()
        except (self._pylsl.util.LostError, self._pylsl.util.TimeoutError):
            raise UnavailableError(f'the LSL stream "{self._name}" has gone.') from None
        if not len(timestamps):
            self._look_for_successor(time)
            return []
        self._heard = time
        self._resolver = None
        correction = self._correction(time)
        if self._shift is None:
            self._shift = self._first_shift(time - timestamps.item(-1) - correction)
        rows = data.astype(np.float64) if self._spec.classes is None else _labels(data)
        return [Packet(rows, self._name, timestamps, correction + self._shift, arrived=time)]

    def _correction(self, time: float) -> float:
        """liblsl measures it only every few seconds, so the drift since then is added."""
        began, first = self._corrections[0]
        measured, latest = self._corrections[-1]
        return float(latest + (latest - first) / max(measured - began, 1) * (time - measured))

    def _first_shift(self, age: float) -> float:
        error = age + lsl_clock_lead()
        if abs(error) < WRONG_CLOCK:
            return -lsl_clock_lead()
        warn(
            f'The stamps of "{self._name}" are {abs(error):,.0f} s off its LSL clock, so they are '
            "moved to when its first rows arrived. Have its program stamp with local_clock()."
        )
        return age

    def _look_for_successor(self, time: float) -> None:
        if self._resolver is None:
            if time > self._heard + SILENCE:
                self._resolver = self._pylsl.ContinuousResolver()
                self._search_began = time
        elif time > self._search_began + SEARCH:
            uids = {info.uid() for info in self._matching(self._resolver.results())}
            self._resolver = None  # a fresh one each time, since it would remember the dead
            if uids and self._uid not in uids and not self._inlet.samples_available():
                raise self._restarted()

    def _restarted(self) -> UnavailableError:
        return UnavailableError(f'the LSL stream "{self._name}" was started again.')

    def close(self) -> None:
        self._inlet = self._resolver = None


def _is_markers(info: Any) -> bool:
    coded = info.channel_format() in INTEGERS and info.channel_count() == 1
    return bool(info.channel_format() == STRING or (coded and not info.nominal_srate()))


def _spec(info: Any, form: str | None) -> Spec:
    text = info.channel_format() == STRING
    rate = info.nominal_srate()
    if form == "labels" and rate and not text:
        raise FlowemgError(f"{_listed([info])} is a signal, not markers. Pick another stream.")
    if text or form == "labels" or (form is None and _is_markers(info)):
        return Spec(None, classes=())
    labels = []
    units = set()
    channel = info.desc().child("channels").child("channel")
    while not channel.empty():
        labels.append(channel.child_value("label").strip())
        units.add(channel.child_value("unit").strip())
        channel = channel.next_sibling("channel")
    count = info.channel_count()
    usable = len(labels) == count and len(set(labels) - {""}) == count
    if any(labels) and not usable:
        warn(f'"{info.name()}" does not give each channel a label of its own: they are numbered.')
    units.discard("")
    if len(units) > 1:
        warn(f'"{info.name()}" mixes units ({", ".join(sorted(units))}): none is converted.')
    unit = units.pop() if len(units) == 1 else None
    return Spec.of(rate or None, labels if usable else count, unit)


def _labels(data: Array) -> Array:
    def text(value: bytes | float) -> str:
        if isinstance(value, bytes):
            return value.decode(errors="replace")
        return str(value).removesuffix(".0")

    return np.array([",".join(map(text, row)) for row in data], object)


def _described(info: Any) -> str:
    # Not as a Spec: other people's streams, such as video, may be past its limits.
    count = info.channel_count()
    rate = info.nominal_srate()
    channels = "1 channel" if count == 1 else f"{count} channels"
    if _is_markers(info):
        what = "markers"
    elif rate:
        what = f"{channels} at {rate:g} Hz"
    else:
        what = f"{channels} as events"
    return f'{info.type() or "no type"}, {what}, source id "{info.source_id()}", {info.hostname()}'


def _listed(infos: Sequence[Any]) -> str:
    return "; ".join(sorted(f'"{info.name()}" ({_described(info)})' for info in infos))
