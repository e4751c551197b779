"""Thins a stream to one row for each cycle."""

import math

import numpy as np

from flowemg import Array, Chunk, Duration, Node, Spec, seconds

from .starts import SLACK, require_events


class OncePerCycle(Node):
    """Passes on one row for each cycle: the last that comes before a set time after its start.

    After a classifier, that is one decision for each cycle. After a window of the same length with
    a hop of 1, it is the window that begins with the cycle. A cycle that the next start cuts short
    gives its last row at that moment; one whose moment falls into a gap gives none.

    >>> [Input(), Input(name="cycles", markers=True)] >> OncePerCycle("650 ms")
    >>> [Input() >> Window(650, 1), Input(name="cycles", markers=True)] >> OncePerCycle(650)
    """

    after: Duration
    """The time from the start of a cycle within which its row comes."""

    takes = ("numbers", "windows", "labels")

    def setup(self, spec: Spec, cycles: Spec) -> Spec:
        require_events(cycles)
        step = 1 / spec.regular_rate
        after = seconds(self.after, spec.regular_rate)
        if after < step - SLACK:
            problem = f'after = {self.after} is less than one step of "{spec.name}".'
            raise self.error(problem, "after", f"{1000 * step:g}ms")
        self._earliest = after - step - SLACK
        self._latest = after + SLACK
        return spec.replace(rate=None)

    def reset(self) -> None:
        self._start = -math.inf
        self._waiting: tuple[Array, int] | None = None  # the latest row of a cycle not yet passed
        self._passed = False

    def process(self, chunk: Chunk, cycles: Chunk) -> Chunk | None:
        data = chunk.data
        due = []
        for row, (time, start) in enumerate(
            zip(chunk.times.tolist(), cycles.times.tolist(), strict=True)
        ):
            if start != self._start:
                if self._waiting:  # the new start cut its cycle short
                    due.append((*self._waiting, time))
                self._start = start
                self._passed = False
            if time - start < self._earliest:
                self._waiting = data, row
                continue
            if not self._passed and time - start <= self._latest:
                due.append((data, row, time))
            self._waiting = None
            self._passed = True
        if not due:
            return None
        rows = np.array([source[row] for source, row, _ in due], data.dtype)
        rows.flags.writeable = rows.ndim < 3  # kernels are compiled for read-only windows
        return Chunk(rows, np.array([time for *_, time in due]))
