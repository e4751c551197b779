"""The plain slot."""

from collections.abc import Sequence
from typing import Annotated

from flowemg import Frequency, Range, Source, Spec, hertz

ChannelCount = Annotated[int, Range(1, 4096)]


class Input(Source):
    """A slot for a dataset, `--source` or `push`, which also settles its rate and channels.

    >>> Input()
    """

    rate: Frequency | None = None
    """With `channels`: what to assume while nothing is bound."""
    channels: ChannelCount | Sequence[str] | None = None
    """A count, or names."""
    markers: bool = False
    """Whether it takes labels that come at any time, in place of samples."""

    def declared(self) -> Spec | None:
        if self.markers:
            return Spec(None, classes=())
        if self.rate is None or self.channels is None:
            return None
        return Spec.of(hertz(self.rate), self.channels)
