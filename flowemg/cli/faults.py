"""Plays streams in real time as a faulty device would send them."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from ..base.clock import now, wait_until
from ..engine.streams import Chunk, Stream, gather
from ..runtime.feeds import STOP_CHECK
from ..runtime.player import Player

PACKET = 1 / 64


@dataclass(frozen=True)
class Faults:
    jitter: float = 0.0
    """Each packet is sent, and timestamped, up to this many seconds late."""
    drift: float = 0.0
    """By how many parts per million the device samples faster than it says."""
    dropout: float = 0.0
    """Seconds of samples that are never sent, at the end of each `every` seconds."""
    every: float = math.inf
    seed: int = 0


def packets(
    streams: Mapping[str, Stream], faults: Faults, duration: float, stopped: Callable[[], bool]
) -> Iterator[tuple[str, Chunk]]:
    """Each stream's rows as they fall due, with their times on the clock of live runs."""
    random = np.random.default_rng(faults.seed)
    speed = 1 + faults.drift / 1e6
    began = now()
    first = None
    sent = -math.inf
    for end, events in Player(streams).slices(PACKET, duration=duration):
        if first is None:
            first = end
        due = began + (end - first) / speed
        sent = max(sent, due + random.uniform(0, faults.jitter))  # packets never overtake
        while not stopped() and now() < sent:
            wait_until(min(sent, now() + STOP_CHECK))
        if stopped():
            return
        for name, stream in streams.items():
            rows = gather(events.get(name, ()), stream.spec)
            if stream.spec.rate:
                rows = rows[(rows.times - first) % faults.every < faults.every - faults.dropout]
            if rows:
                yield name, Chunk(rows.data, sent + (rows.times - end) / speed)
