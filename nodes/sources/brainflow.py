"""The boards that BrainFlow drives."""

import sys
import threading
import time
from collections.abc import Mapping, Sequence
from concurrent.futures import Future
from contextlib import suppress
from importlib.resources import files
from itertools import pairwise
from typing import Any, ClassVar

import numpy as np

from flowemg import (
    Device,
    FlowemgError,
    Link,
    Packet,
    Spec,
    UnavailableError,
    needs_extra,
    now,
    suggest,
)

COUNTER_STEPS = {-1: 1, 0: 1, 2: 2}
"""By board id (synthetic, Cyton, Daisy), how far the package number goes up with each row, before
it wraps at 256. Other boards number their packages in ways of their own."""
NO_BOARD = -100
"""The one of BrainFlow's ids that names no board."""
POLL = 0.002
READ_TIMEOUT = 0.1


class Brainflow(Device):
    """Any board that BrainFlow drives. It needs the extra `brainflow`.

    Its streams are `emg`, in microvolts, and where the board has them `accel`, `gyro` and `analog`.

    >>> Brainflow("synthetic") >> Highpass("20 Hz")
    """

    board: str | int
    """BrainFlow's name or id for it, such as "cyton", "ganglion" or "synthetic"."""
    port: str = ""
    """The serial port, for a board that has one."""
    options: Mapping[str, str | int] | None = None
    """Other fields of BrainFlowInputParams, such as { mac_address = "..." }."""
    commands: Sequence[str] = ()
    """Texts for the board's `config_board`, sent before the start."""

    argument: ClassVar[str] = "board"

    def connect(self, expected: Spec | None, stop: threading.Event) -> Link:
        with needs_extra("brainflow", "The brainflow source"):
            from brainflow import BoardIds, BoardShim, BrainFlowInputParams, board_shim

        if sys.version_info < (3, 12):
            # There BrainFlow looks for its library with pkg_resources, which setuptools dropped.
            board_shim.files = lambda module: files("brainflow")
        BoardShim.disable_board_logger()
        boards = [each for each in BoardIds if each.value != NO_BOARD]
        ids = {each.name.lower().removesuffix("_board"): each.value for each in boards}
        name = str(self.board).lower().replace("-", "_").removesuffix("_board")
        board = self.board if self.board in ids.values() else ids.get(name)
        if board is None:
            raise FlowemgError(f'BrainFlow has no board "{self.board}". {suggest(name, ids)}')
        params = BrainFlowInputParams()
        for key, value in {"serial_port": self.port, **(self.options or {})}.items():
            if key not in vars(params):
                raise FlowemgError(f'BrainFlow has no option "{key}". {suggest(key, vars(params))}')
            if isinstance(getattr(params, key), str):
                value = str(value)
            elif not isinstance(value, int):
                raise FlowemgError(f'the option {key} = "{value}" must be a whole number.')
            setattr(params, key, value)

        # BrainFlow can take many seconds and cannot be interrupted, so it gets a thread to do it.
        opening: Future[Link] = Future()
        threading.Thread(target=self._open, args=(board, params, opening), daemon=True).start()
        while not stop.is_set():
            with suppress(TimeoutError):
                return opening.result(READ_TIMEOUT)
        opening.add_done_callback(_close_if_opened)
        raise UnavailableError("the run ended before it was ready.")

    def _open(self, board: int, params: Any, opening: Future[Link]) -> None:
        from brainflow import BoardShim, BrainFlowError

        try:
            opening.set_result(_BoardLink(BoardShim(board, params), self.commands))
        except BrainFlowError as error:
            hopeless = "INVALID_ARGUMENTS" in str(error) or "UNSUPPORTED" in str(error)
            error_type = FlowemgError if hopeless else UnavailableError  # the second is retried
            opening.set_exception(
                error_type(
                    f'BrainFlow could not start "{self.board}" ({error}). Check that it is on, '
                    "and its port or options."
                )
            )
        except Exception as error:
            opening.set_exception(error)


def _close_if_opened(opening: Future[Link]) -> None:
    if not opening.exception():
        opening.result().close()


class _BoardLink(Link):
    def __init__(self, shim: Any, commands: Sequence[str]) -> None:
        self._shim = shim
        board = shim.get_board_id()
        layout = shim.get_board_descr(board)
        rows = {kind: layout.get(f"{kind}_channels") for kind in ("emg", "accel", "gyro", "analog")}
        rows["emg"] = rows["emg"] or layout.get("exg_channels") or layout.get("eeg_channels")
        self._rows = {stream: found for stream, found in rows.items() if found}
        if not self._rows:
            raise FlowemgError(f"the board {layout['name']} has no signal to read. Use another.")
        self.specs = {
            stream: Spec.of(layout["sampling_rate"], len(found), "uV" if stream == "emg" else None)
            for stream, found in self._rows.items()
        }
        self._step = COUNTER_STEPS.get(board, 0)
        self._numbers = layout.get("package_num_channel")
        self.counter = 256 // self._step if self._step else 0
        self._last_count: float | None = None
        try:
            shim.prepare_session()
            for command in commands:
                shim.config_board(command)
            shim.start_stream()
        except Exception:
            self.close()
            raise

    def read(self) -> list[Packet]:
        from brainflow import BrainFlowError

        deadline = now() + READ_TIMEOUT
        try:
            while not self._shim.get_board_data_count():
                if now() > deadline:
                    return []
                time.sleep(POLL)  # BrainFlow has no call that waits
            table = self._shim.get_board_data().T
        except BrainFlowError as error:
            raise UnavailableError(f"BrainFlow lost the board ({error}).") from None
        # Its timestamps are mostly times of arrival, so rows are timed by count instead.
        lost = np.zeros(len(table), int)
        if self.counter:
            counts = table[:, self._numbers] // self._step
            before = counts[0] - 1 if self._last_count is None else self._last_count
            lost[:] = (np.diff(counts, prepend=before) - 1) % self.counter
            self._last_count = counts[-1]
        # A new packet begins wherever rows were lost.
        return [
            Packet(table[first:end].take(rows, axis=1), stream, lost=int(lost[first]))
            for first, end in pairwise([0, *np.flatnonzero(lost[1:]) + 1, len(table)])
            for stream, rows in self._rows.items()
        ]

    def close(self) -> None:
        from brainflow import BrainFlowError

        with suppress(BrainFlowError):  # it may be gone
            self._shim.release_session()
