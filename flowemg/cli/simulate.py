"""flowemg simulate"""

from __future__ import annotations

import os
import threading
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from ..base.errors import FlowemgError
from . import options
from .terminal import stopping

if TYPE_CHECKING:
    from ..engine.streams import Chunk, Spec


@options.reads_files
def simulate(
    what: Annotated[str, Argument(help="A file, a recording, or simulator:")] = "simulator:",
    name: Annotated[
        str,
        Option(metavar="NAME", help="The LSL name of the EMG. Each other stream is NAME-STREAM."),
    ] = "simulated",
    pty: Annotated[
        bool, Option("--pty", help="Send the EMG as text lines on a serial port.")
    ] = False,
    jitter: Annotated[str, Option(metavar="T", help="Send each packet up to this late.")] = "0s",
    drift: Annotated[
        float, Option(metavar="PPM", min=-1e5, max=1e5, help="Sample this much too fast.")
    ] = 0,
    dropout: Annotated[str, Option(metavar="T", help="Lose this much signal now and then.")] = "0s",
    every: Annotated[str, Option(metavar="T", help="From one dropout to the next.")] = "10s",
    duration: options.Duration = None,
    *,
    reading: dict[str, Any],
) -> None:
    """Play the simulator or a recording as LSL outlets, or on a serial port, until Ctrl-C."""
    from ..runtime.sources import open_streams
    from .faults import Faults, packets

    faults = Faults(
        jitter=options.time_of("--jitter", jitter),
        drift=drift,
        dropout=options.time_of("--dropout", dropout),
        every=options.time_of("--every", every),
    )
    length = options.time_of("--duration", duration)
    if faults.dropout >= faults.every:
        raise FlowemgError(f"--dropout {dropout} leaves nothing of --every {every}. Shorten it.")
    streams = open_streams(what, reading)
    main = "emg" if "emg" in streams else max(streams, key=lambda n: streams[n].spec.rate or 0)
    stop = threading.Event()
    sent = Counter[str]()
    with ExitStack() as stack:
        stack.enter_context(stopping(stop.set))
        if pty:
            streams = {main: streams[main]}
            senders = {main: _serial_port(stack, streams[main].spec)}
        else:
            names = {stream: name if stream == main else f"{name}-{stream}" for stream in streams}
            senders = {
                s: _outlet(stack, names[s], streams[s].spec.replace(name=s)) for s in streams
            }
        for stream, rows in packets(streams, faults, length, stop.is_set):
            senders[stream](rows)
            sent[stream] += len(rows)
    print(f"Played {', '.join(f'{rows:,} rows of {stream}' for stream, rows in sent.items())}.")


def _outlet(stack: ExitStack, name: str, spec: Spec) -> Callable[[Chunk], None]:
    from ..nodes import LslOut

    outlet = LslOut(stream=name, name=name)
    outlet.setup(spec)
    outlet.open()
    stack.callback(outlet.close, failed=False)
    print(f"--source lsl:{name}   {spec}", flush=True)
    return outlet.send  # type: ignore[no-any-return]


def _serial_port(stack: ExitStack, spec: Spec) -> Callable[[Chunk], None]:
    if not hasattr(os, "openpty"):
        raise FlowemgError("this system has no pseudo-terminals. Leave out --pty, and use LSL.")
    import tty

    device, port = os.openpty()
    for end in (device, port):
        stack.callback(os.close, end)
    tty.setraw(port)
    os.set_blocking(device, False)
    print(f"--source serial:{os.ttyname(port)},rate={spec.rate:g}   {spec}", flush=True)

    def send(rows: Chunk) -> None:
        lines = "".join(",".join(f"{value:.7g}" for value in row) + "\r\n" for row in rows.data)
        with suppress(BlockingIOError):  # a real board does not wait for a listener either
            os.write(device, lines.encode())

    return send
