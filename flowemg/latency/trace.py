"""A run as Chrome trace events, which Perfetto opens."""

import json
from collections import deque
from collections.abc import Sequence
from pathlib import Path

from ..base.errors import warn
from .timing import CycleTiming

MAX_EVENTS = 200_000
_TRACKS = {"work": 1, "pause": 2, "miss": 3}


class ChromeTrace:
    """Keeps the newest events in memory, so that the disk is not touched until the run is over."""

    def __init__(self, began: float) -> None:
        self._events: deque[tuple[str, str, float, float]] = deque(maxlen=MAX_EVENTS)
        self._began = began
        self._count = 0

    def add(self, timing: CycleTiming, misses: Sequence[tuple[float, str]]) -> None:
        events = [
            ("work", "one cycle", timing.woke, timing.delivered),
            *(("work", *span) for span in timing.nodes),
            *(("pause", *span) for span in timing.pauses),
            *(("miss", f"missed: {cause}", due, timing.delivered) for due, cause in misses),
        ]
        self._events += events
        self._count += len(events)

    def write(self, path: Path) -> None:
        if dropped := self._count - len(self._events):
            warn(f"The trace holds the last {len(self._events):,} events of {self._count:,}.")
        events: list[dict[str, object]] = [
            {"ph": "M", "name": "thread_name", "pid": 1, "tid": track, "args": {"name": name}}
            for name, track in _TRACKS.items()
        ]
        for number, (track, name, start, end) in enumerate(self._events):
            event = {"name": name, "cat": track, "pid": 1, "tid": _TRACKS[track]}
            first, last = (round(1e6 * (time - self._began), 3) for time in (start, end))
            if track == "miss":  # misses overlap without nesting, as only async events may
                events.append(event | {"ph": "b", "id": number, "ts": first})
                events.append(event | {"ph": "e", "id": number, "ts": last})
            else:
                events.append(event | {"ph": "X", "ts": first, "dur": round(last - first, 3)})
        document = {"traceEvents": events, "otherData": {"dropped_events": dropped}}
        path.write_text(json.dumps(document), encoding="utf-8")
