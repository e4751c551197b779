"""Sinks that stay on this computer: a file, and a Python function."""

from typing import Any

from flowemg import Chunk, FlowemgError, OutputWriter, Sink, Spec


class File(Sink):
    """Writes its input to a .csv or .parquet file, laid out as by `--out`.

    The file appears when the run ends. To keep data through a crash, use `--record`.

    >>> Input() >> Envelope() >> File("envelope.parquet")
    """

    path: str
    """Relative to the graph file. A file that is there is replaced, unless the run fails."""

    fails_safe = False

    def setup(self, spec: Spec) -> Spec:
        self._name = spec.name
        self._writer = OutputWriter(self.folder / self.path, {spec.name: spec}, {spec.name: 0})
        return spec

    def open(self) -> None:
        self._writer.__enter__()

    def send(self, chunk: Chunk) -> None:
        self._writer.write({self._name: chunk})

    def close(self, failed: bool) -> None:
        # Given any error, the writer abandons its file and leaves an older one in place.
        self._writer.__exit__(None, InterruptedError() if failed else None, None)


class Callback(Sink):
    """Calls a Python function with each chunk of its input, on a thread of its own.

    >>> Input() >> Envelope() >> Callback(print)
    """

    function: Any
    """Takes a Chunk, which is its own to keep or change."""

    def setup(self, spec: Spec) -> Spec:
        if not callable(self.function):
            raise FlowemgError(f"{self.function!r} is not a function. Give one, from Python.")
        return spec

    def send(self, chunk: Chunk) -> None:
        self.function(chunk)
