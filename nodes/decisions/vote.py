"""The majority vote."""

from collections import deque

import numpy as np

from flowemg import Chunk, Duration, Node, Spec

from ..checks import rows_kept


class Vote(Node):
    """Gives the label that came most often over the last `length`.

    Of tied labels the most recent wins. A rejection counts as a label like any other.

    >>> Input() >> Window("250 ms", hop="50 ms") >> Features(["mav"]) >> Lda() >> Vote("250 ms")
    """

    length: Duration = "100 ms"
    """How far back the vote goes; a bare integer counts decisions."""

    takes = ("labels",)

    def setup(self, spec: Spec) -> Spec:
        self._count = rows_kept(self, "length", spec)
        return spec.delayed("smoothing", (self._count - 1) / 2 / spec.regular_rate)

    def reset(self) -> None:
        self._recent: deque[str] = deque()
        self._votes: dict[str, int] = {}
        """In the order in which the labels were last seen."""

    def process(self, chunk: Chunk) -> Chunk:
        recent = self._recent
        votes = self._votes
        winners = np.empty(len(chunk.times), object)
        for row, label in enumerate(chunk.data.tolist()):
            recent.append(label)
            votes[label] = votes.pop(label, 0) + 1  # popped, so that it moves to the end
            if len(recent) > self._count:
                oldest = recent.popleft()
                votes[oldest] -= 1
                if not votes[oldest]:
                    del votes[oldest]
            # Of equals `max` takes the first, which in reverse is the most recent.
            winners[row] = max(reversed(votes), key=votes.__getitem__)
        return Chunk(winners, chunk.times)
