"""Repairs what is wrong with a device's own timestamps, before they are believed."""

import math
from collections import deque
from dataclasses import replace

import numpy as np

from ..engine.streams import Array
from .devices import Packet

REMEMBERED = 5.0
"""Seconds of rows that are known again if they come twice."""
MIN_RISING = 0.25
"""Seconds for which timestamps must have risen. Coarse ones repeat, and so may a resting sensor."""
MAX_TIMESTAMP = 1e12
"""No clock reads more seconds."""


class Deduplicate:
    """Takes out rows that come again with the same time and values, and fills in invalid times."""

    def __init__(self, rate: float | None) -> None:
        self._rate = rate or math.inf  # events never count as rising, so like ones are all kept
        self._period = 1 / rate if rate else 0.0
        self._rising: deque[tuple[Array, Array]] = deque()  # timestamps and rows since they fell
        self._rows = 0  # in `_rising`
        self._newest = -math.inf
        self._were_valid = True
        self.clock_faults = 0
        """How often the timestamps turned invalid."""

    def filtered(self, packet: Packet) -> Packet:
        timestamps = packet.stamps
        if timestamps is None:
            return packet
        data = packet.data
        rises = (timestamps[1:] > timestamps[:-1]).all()
        floor = max(self._newest, -MAX_TIMESTAMP)
        # If they rise, the two ends vouch for the rest. A NaN fails every comparison.
        if rises and floor < timestamps.item(0) <= timestamps.item(-1) < MAX_TIMESTAMP:
            self._were_valid = True
        else:
            timestamps = self._filled(packet, timestamps)
            if self._rows >= MIN_RISING * self._rate:
                new = self._new(timestamps, data)
                timestamps, data = timestamps[new], data[new]
            packet = replace(packet, data=data, stamps=timestamps)
            # New rows whose times do not rise: the clock is coarse or was set, so start afresh.
            if (np.diff(timestamps, prepend=self._newest) <= 0).any():
                self._rising.clear()
                self._rows = 0
                self._newest = timestamps.item(-1)
                return packet
        if self._period and len(data):
            self._remember(timestamps, data)
        return packet

    def _filled(self, packet: Packet, timestamps: Array) -> Array:
        """The timestamps, with each invalid one counted back from the packet's arrival."""
        valid = np.abs(timestamps) < MAX_TIMESTAMP
        all_valid = bool(valid.all())
        if self._were_valid and not all_valid:
            self.clock_faults += 1
        self._were_valid = all_valid
        arrivals = packet.arrived - packet.correction - self._period * np.arange(len(packet.data))
        return np.where(valid, timestamps, arrivals[::-1])

    def _new(self, timestamps: Array, data: Array) -> Array:
        """The places of the rows that have not come before, in this packet or an earlier one."""
        seen = [pair for pair in self._rising if pair[0].item(-1) >= timestamps.min()]
        rows = np.vstack([np.column_stack(pair) for pair in (*seen, (timestamps, data))])
        whole = np.ascontiguousarray(rows).view(f"V{rows[0].nbytes}")  # so NaN equals NaN
        # Counted from the packet's first row, so a row first seen before it comes out negative.
        firsts = np.sort(np.unique(whole, return_index=True)[1]) - (len(rows) - len(data))
        return firsts[firsts >= 0]

    def _remember(self, timestamps: Array, data: Array) -> None:
        self._rising.append((timestamps, data))
        self._rows += len(data)
        self._newest = timestamps.item(-1)
        while self._rows - len(self._rising[0][0]) > REMEMBERED * self._rate:
            self._rows -= len(self._rising.popleft()[0])
