"""Starting a device, against ports that answer from a script."""

import errno
import threading

import numpy as np
import pytest
import serial

from flowemg import FlowemgError, FlowemgWarning, UnavailableError
from flowemg.nodes import Serial
from tests.lab import START

FRAME = bytes.fromhex("2C 01 08 5B")
"""Number 5, with the counts 512 and 300."""


def renumbered(number):
    """Of the 16 check values, the one that long division by x⁴ + x + 1 accepts."""
    for check in range(16):
        rest = int.from_bytes(frame := FRAME[:3] + bytes([number % 16 << 4 | check]))
        while rest > 15:
            rest ^= 0b10011 << rest.bit_length() - 5
        if not rest:
            return frame
    raise AssertionError


class Bitalino:
    """It was left sending, and while it sends it obeys only the stop byte."""

    def __init__(self):
        self.heard, self.sending, self.closed = b"", True, False
        self.waiting = b"".join(map(renumbered, range(40)))[1:]

    def write(self, data):
        self.heard += data
        for byte in data:
            if self.sending:
                self.sending = byte != 0
            elif byte == 7:
                self.waiting += b"BITalino_v5.2\n"
            elif byte & 3 == 1:
                self.sending = True
                self.waiting += b"".join(map(renumbered, range(100)))

    def read(self):
        data, self.waiting = self.waiting[:5], self.waiting[5:]
        return data

    def close(self):
        self.closed = True


def test_a_bitalino_is_stopped_and_set_up_and_its_old_frames_are_dropped(monkeypatch, clock):
    board = Bitalino()
    monkeypatch.setattr(Serial, "open_port", lambda *_: board)
    device = Serial(protocol="bitalino", rate=100, channels=["A1", "A3"])
    link = device.connect(None, threading.Event())
    packets = [packet for _ in range(100) for packet in link.read()]
    link.close()
    stop, version, rate_100, start_a1_a3 = 0, 7, 0b10_000011, 0b000101_01
    assert list(board.heard) == [stop, version, rate_100, start_a1_a3, stop]
    assert board.closed
    assert (link.corrupt, sum(packet.lost for packet in packets)) == (0, 0)
    millivolts = (np.array([512, 300]) / 1024 - 0.5) * 3300 / 1009
    np.testing.assert_allclose(np.concatenate([p.data for p in packets]), [millivolts] * 100)


class Sketch:
    """Prints a line every 5 ms, from the first start command that it hears once it has booted."""

    def __init__(self, clock, boot=0.0):
        self._clock, self._boot = clock, boot
        self.asked, self._is_sending = [], False

    def write(self, data):
        self.asked.append(self._clock.time - START)
        self._is_sending = self.asked[-1] >= self._boot

    def read(self):
        self._clock.spend(0.005)
        return b"1,2\n" if self._is_sending else b""

    def close(self):
        pass


def connect_to(sketch, monkeypatch, **params):
    monkeypatch.setattr(Serial, "open_port", lambda *_: sketch)
    return Serial(commands="b", **params).connect(None, threading.Event())


def test_a_rate_that_is_not_stated_is_measured(monkeypatch, clock):
    with pytest.warns(FlowemgWarning, match="200 Hz, as measured"):
        assert connect_to(Sketch(clock), monkeypatch).specs["emg"].rate == 200


def test_a_board_that_is_booting_is_asked_each_second_until_the_time_out(monkeypatch, clock):
    sketch = Sketch(clock, boot=60)
    with pytest.raises(UnavailableError, match="sends nothing"):
        connect_to(sketch, monkeypatch, rate=200, timeout="2.5 s")
    assert sketch.asked == pytest.approx([0, 1, 2], abs=0.011)
    assert clock.time - START == pytest.approx(2.5, abs=0.006)


@pytest.mark.parametrize(
    ("refusal", "message", "may_pass"),
    [
        ((errno.EACCES, "Permission denied"), "no permission to open PORT.*dialout", False),
        (("PermissionError(13, 'Access is denied.')",), "PORT is busy", True),  # as on Windows
        ((errno.EIO, "Input/output error"), "did not open as a serial port", True),
    ],
)
def test_only_a_port_that_may_yet_open_is_tried_again(monkeypatch, refusal, message, may_pass):
    def refuse(*_, **__):
        raise serial.SerialException(*refusal)

    monkeypatch.setattr(serial, "Serial", refuse)
    with pytest.raises(FlowemgError, match=message) as error:
        Serial("PORT").connect(None, threading.Event())
    assert isinstance(error.value, UnavailableError) == may_pass
