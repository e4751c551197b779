"""A recording as a source."""

from collections.abc import Mapping, Sequence

from flowemg import FlowemgError, Frequency, Source, Spec, Stream, read

from .input import ChannelCount


class Replay(Source):
    """Plays a file in any format that flowemg reads, or a recorded run.

    What the file does not state and the parameters do not give is taken from the trained model,
    with a warning. The file is opened only when the graph runs.

    >>> Replay("session.csv")
    """

    path: str
    """The file, relative to the graph file."""
    rate: Frequency | None = None
    """The sampling rate, whatever the file says."""
    channels: ChannelCount | Sequence[str | int] | None = None
    """A raw file's channel count, or the signals to take, by name, pattern or position from 1."""
    dtype: str | None = None
    """A raw file's sample type, such as "int16"."""
    columns: Sequence[str] | None = None
    """A name for each column of a file that has no header."""
    labels: str | int | None = None
    """The column or the events with the class labels, which becomes the stream "label"."""
    targets: Mapping[str, Sequence[str | int]] | None = None
    """Further streams, each with its columns."""
    unit: str | None = None
    """The unit of the signals, such as "mV"."""

    def open(self, expected: Spec | None = None) -> Mapping[str, Stream]:
        try:
            streams = self._read(self.stream, expected)
        except FlowemgError:
            if not self.stream:
                raise
            streams = self._read(None, expected)  # it may name events or a target
            named = streams.get(self.stream)
            if named and (named.spec.form == "labels" or self.stream in (self.targets or ())):
                return streams
            raise
        return {**streams, self.stream: streams["emg"]} if self.stream else streams

    def _read(self, signal: str | None, expected: Spec | None) -> Mapping[str, Stream]:
        return read(
            self.folder / self.path,
            stream=signal,
            rate=self.rate,
            default_rate=expected.rate if expected else None,
            channels=self.channels,
            default_channels=len(expected.channels) if expected else None,
            dtype=self.dtype,
            columns=self.columns,
            labels=self.labels,
            targets=self.targets,
            unit=self.unit,
        ).streams
