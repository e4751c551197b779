"""Mends what is wrong with a device's own stamps, before they are believed."""

import math
from collections import deque
from dataclasses import replace

import numpy as np

from ..engine.streams import Array
from .devices import Packet

REMEMBERED = 5.0
"""Seconds of rows that are known again if they come twice."""
MIN_RISING = 0.25
"""Seconds for which stamps must have risen. Coarse ones repeat, and so may a resting sensor."""
LARGEST = 1e12
"""No clock reads more seconds."""


class Deduplicate:
    """Takes out rows that come again with the same stamps and values, and fills absurd stamps."""

    def __init__(self, rate: float | None) -> None:
        self._rate, self._period = rate or math.inf, 1 / rate if rate else 0.0
        self._rising: deque[tuple[Array, Array]] = deque()  # stamps and rows since they last fell
        self._rows, self._newest, self._were_sane = 0, -math.inf, True
        self.lapses = 0
        """How often the stamps turned absurd."""

    def mended(self, packet: Packet) -> Packet:
        if (stamps := packet.stamps) is None:
            return packet
        data, rises = packet.data, (stamps[1:] > stamps[:-1]).all()
        were_sane, self._were_sane = self._were_sane, True
        if not (
            rises and max(self._newest, -LARGEST) < stamps.item(0) <= stamps.item(-1) < LARGEST
        ):
            arrivals = packet.arrived - packet.correction - self._period * np.arange(len(data))
            sane = np.abs(stamps) < LARGEST
            stamps, self._were_sane = np.where(sane, stamps, arrivals[::-1]), bool(sane.all())
            self.lapses += were_sane and not self._were_sane
            if self._rows >= MIN_RISING * self._rate:
                new = self._new(stamps, data)
                stamps, data = stamps[new], data[new]
            packet = replace(packet, data=data, stamps=stamps)
            if (np.diff(stamps, prepend=self._newest) <= 0).any():
                self._rising.clear()
                self._rows, self._newest = 0, stamps.item(-1)
                return packet
        if self._period and len(data):
            self._remember(stamps, data)
        return packet

    def _new(self, stamps: Array, data: Array) -> Array:
        """The places of the rows that have not come before, in this packet or an earlier one."""
        seen = [pair for pair in self._rising if pair[0].item(-1) >= stamps.min()]
        rows = np.vstack([np.column_stack(pair) for pair in (*seen, (stamps, data))])
        whole = np.ascontiguousarray(rows).view(f"V{rows[0].nbytes}")  # so NaN equals NaN
        firsts = np.sort(np.unique(whole, return_index=True)[1]) - (len(rows) - len(data))
        return firsts[firsts >= 0]

    def _remember(self, stamps: Array, data: Array) -> None:
        self._rising.append((stamps, data))
        self._rows, self._newest = self._rows + len(data), stamps.item(-1)
        while self._rows - len(self._rising[0][0]) > REMEMBERED * self._rate:
            self._rows -= len(self._rising.popleft()[0])
