"""The serial source and sink, and BrainFlow, against a board played on a real pty."""

import os
import select
import struct
import threading
import time
from contextlib import closing, suppress
from pathlib import Path

import numpy as np
import pytest
import serial

from flowemg import Chunk, FlowemgError, FlowemgWarning, Graph, Run, Spec, UnavailableError, load
from flowemg.nodes import Brainflow, Callback, Serial, SerialOut
from flowemg.nodes.sources.protocols import link as byte_link
from tests.lab import PATIENCE, PATIENT, until

tty = pytest.importorskip("tty")
COUNTS = np.random.default_rng(0).integers(-(2**23), 2**23, (512, 8))


class Board(threading.Thread):
    """Sends `speak(n)` at `rate`, each in two halves. With a `banner` it obeys as a Cyton does."""

    def __init__(self, path, speak=None, rate=250, banner=None):
        super().__init__(daemon=True)
        self.master, self.slave = os.openpty()
        tty.setraw(self.slave)
        os.set_blocking(self.master, False)
        path.unlink(missing_ok=True)
        path.symlink_to(os.ttyname(self.slave))
        self.speak, self.rate, self.banner = speak, rate, banner
        self.heard, self.plugged, self.listening = b"", True, True
        self.start()

    def run(self):
        n, began = 0, time.monotonic() if self.speak and not self.banner else None
        while self.plugged:
            if select.select([self.master] * self.listening, [], [], 0.002)[0]:
                self.heard += (commands := os.read(self.master, 4096))
                for command in commands.decode() if self.banner else "":
                    if command in "bsv":
                        n, began = 0, time.monotonic() if command == "b" else None
                    replies = {"v": self.banner, "d": b"defaults$$$", "C": b"no daisy!8$$$"}
                    os.write(self.master, replies.get(command, b""))
            while began and n < (time.monotonic() - began) * self.rate:
                data, n = self.speak(n), n + 1
                with suppress(BlockingIOError):
                    os.write(self.master, data[:3])
                    os.write(self.master, data[3:])
        os.close(self.master)
        os.close(self.slave)

    def unplug(self):
        self.plugged = False
        self.join()


@pytest.fixture
def port(tmp_path):
    return tmp_path / "tty"


@pytest.fixture
def plug(port, monkeypatch):
    # These boards always answer, however late, so nothing need be given up on or said twice.
    for limit in ("REPLY_TIMEOUT", "START_PERIOD"):
        monkeypatch.setattr(byte_link, limit, PATIENCE)
    boards = []
    yield lambda *args, **options: boards.append(Board(port, *args, **options)) or boards[-1]
    for board in boards:
        board.unplug()


def cyton(n):
    samples = b"".join(int(v).to_bytes(3, "big", signed=True) for v in COUNTS[n % 512])
    return bytes([0xA0, n % 256]) + samples + bytes(6) + b"\xc0"


def connect(device, expected=None):
    return closing(device.connect(expected, threading.Event()))


def is_free(port):
    with suppress(serial.SerialException), serial.Serial(str(port), exclusive=True):
        return True
    return False


def take(link, count):
    packets = []

    def enough():
        packets.extend(p for p in link.read() if p.stream == "emg")
        return sum(len(p.data) for p in packets) >= count

    until(enough)
    return np.concatenate([p.data for p in packets])[:count], sum(p.lost for p in packets)


def test_a_run_counts_skipped_counters_and_corrupt_bytes(port, plug):
    ready, faults = threading.Event(), [b"", b"", b"\xa5\x5a\x00junk!", b""]

    def speak(n):
        body = struct.pack("<Hh", n, n)
        if ready.is_set() and faults:
            return faults.pop()
        return b"\xa5\x5a" + body + bytes([sum(body) % 256])

    plug(speak)
    frame = {"sync": "A55A", "type": "int16", "counter": "uint16", "checksum": "sum8"}
    source = Serial(port, protocol="frames", frame=frame, channels=["flex"], rate=250, **PATIENT)
    rows = []
    sink = Callback(lambda chunk: rows.extend(chunk.data[:, 0]), queue=100_000)
    with Run(Graph(source >> sink)) as run:
        ready.set()
        until(lambda: 5 in np.diff(rows[:]))
    totals = run.totals()
    assert (totals["lost"], totals["sources"]["serial"]["corrupt_bytes"]) == (4, 8)
    assert sorted(set(np.diff(rows))) == [0, 1, 5]  # a short loss is filled with the last sample


def test_one_board_is_source_and_actuator_across_unplugging(port, plug):
    first = plug(lambda n: b"emg:%d\r\n" % n)
    sink = SerialOut(port, write_timeout="1 min", queue=100_000)
    graph = Graph(Serial(port, 9600, rate=250, **PATIENT) >> sink, safe_after=f"{PATIENCE} s")
    with Run(graph) as run:
        until(lambda: first.heard.count(b"\n") > 20)
        first.unplug()
        second = plug(lambda n: b"emg:%d\r\n" % (n + 100_000))
        until(lambda: second.heard.count(b"\n100") > 20)
    until(lambda: second.heard.endswith(b"\n0\n"))
    assert set(np.diff([int(line) for line in first.heard.split()[:20]])) == {1}
    assert run.totals()["reconnects"] >= 1
    assert run.totals()["gaps"] >= 1
    until(lambda: is_free(port))  # both have let go


def test_the_rate_is_the_models_or_is_measured_and_no_row_is_lost_meanwhile(port, plug):
    board = plug(lambda n: b"a:%d b:7\n" % n, rate=200, banner=b"$$$")
    with (
        pytest.warns(FlowemgWarning, match="as measured"),
        connect(Serial(port, commands="b", **PATIENT)) as link,
    ):
        assert link.specs["emg"].rate == pytest.approx(200, rel=0.5)  # exact in test_handshakes
        assert take(link, 150)[0].tolist() == [[n, 7] for n in range(150)]
    assert board.heard.startswith(b"b")
    with (
        pytest.warns(FlowemgWarning, match="as the model expects"),
        connect(Serial(port, channels=["b"], **PATIENT), Spec.of(199, 1)) as link,
    ):
        assert link.specs["emg"] == Spec.of(199, ["b"])
        assert take(link, 3)[0].tolist() == [[7]] * 3


def test_a_rate_far_from_the_stated_one_is_said(port, plug, recwarn):
    plug(lambda n: b"%d\n" % n, rate=100)
    with connect(Serial(port, rate=1000, **PATIENT)) as link:
        until(
            lambda: link.read() and any("taken to run at 1000" in str(w.message) for w in recwarn)
        )


@pytest.mark.parametrize(
    ("protocol", "board", "banner"),
    [("cyton", 0, b"OpenBCI V3$$$"), ("daisy", "cyton_daisy", b"OpenBCI V3\nOn Daisy ADS1299$$$")],
)
def test_brainflow_and_our_decoder_agree(port, plug, protocol, board, banner):
    played = plug(lambda n: b"" if n in (10, 11, 12, 13) else cyton(n), rate=1000, banner=banner)
    with connect(Serial(port, protocol=protocol, **PATIENT)) as link:
        ours, our_lost = take(link, 150)
    until(lambda: played.heard == b"svbs")
    with connect(Brainflow(board, port)) as link:
        theirs, their_lost = take(link, 150)
    np.testing.assert_allclose(ours, theirs, rtol=1e-9)
    assert our_lost == their_lost == 32 // ours.shape[1]


def test_brainflow_finds_a_board_again_after_unplugging(port, plug):
    board = plug(cyton, banner=b"OpenBCI V3$$$")
    with Run(Graph(Brainflow("cyton", port, timeout=PATIENT["timeout"]))) as run:
        until(lambda: run.totals()["samples"])
        board.unplug()
        until(lambda: run.totals()["gaps"])
        before = run.totals()["samples"]
        plug(cyton, banner=b"OpenBCI V3$$$")
        until(lambda: run.totals()["reconnects"] and run.totals()["samples"] > before + 50)


def test_brainflows_synthetic_board_runs():
    with Run(Graph(Brainflow("synthetic", **PATIENT))) as run:
        until(lambda: run.totals()["samples"] > 300)
    assert str(run.feed.specs["brainflow"]) == "16 channels in uV at 250 Hz"
    assert run.totals()["lost"] == 0


def test_what_is_wrong_with_a_device_is_said(port, plug):
    def fails(device, message, kind=UnavailableError):
        with pytest.raises(kind, match=message):
            connect(device)

    def why_not(**params):
        with pytest.raises(UnavailableError) as error:
            connect(Serial(port, **params))
        return str(error.value)

    fails(Serial(port), "there is no port .* Ports here")
    fails(Brainflow("cyton", port), "could not start")
    fails(Brainflow("cytn"), 'Did you mean "cyton"', FlowemgError)
    plug(cyton, banner=b"OpenBCI V3$$$")
    fails(Serial(port, timeout="0.2 s"), "sends nothing")
    fails(Serial(port, protocol="daisy"), "no Daisy module", FlowemgError)
    until(lambda: "makes no rows. Check the protocol" in why_not(timeout="1 s", commands="b"))
    with serial.Serial(str(port), exclusive=True):
        fails(Serial(port), "is busy. Close")
    if os.geteuid():
        port.chmod(0)
        fails(Serial(port), "dialout", FlowemgError)


def labels(*names):
    return Chunk(np.array(names, object), np.arange(len(names), dtype=float))


def test_the_sink_sends_changes_of_command_and_sends_again_after_unplugging(port, plug):
    board, spec = plug(), Spec(10, classes=("rest", "open", "close"))
    with pytest.raises(FlowemgError, match='Did you mean "open"'):
        SerialOut(port, commands={"opne": "O"}).setup(spec)
    sink = SerialOut(
        port, commands={"open": "O", "close": 2}, on_change=True, write_timeout="1 min"
    )
    sink.setup(spec)
    sink.open()
    sink.send(labels("open", "open", "rest", "close"))
    sink.send(labels("close", "open"))
    until(lambda: board.heard == b"O\n2\nO\n")
    board.unplug()
    with pytest.warns(FlowemgWarning, match="has gone"):
        sink.send(labels("close"))
    board = plug()
    until(lambda: sink.send(labels("open")) or board.heard == b"O\n")
    with pytest.warns(FlowemgWarning, match=r"could not send \d+ lines"):
        sink.close(failed=False)


def test_the_sink_gives_up_on_a_device_that_does_not_listen(port, plug):
    plug().listening = False
    sink = SerialOut(port)
    sink.open()
    with pytest.warns(FlowemgWarning, match="takes no more bytes"):
        sink.send(Chunk(np.full((20_000, 2), 1.25e-5), np.arange(20_000.0)))
    sink.close(failed=False)


def test_the_arduino_example_answers_with_the_signals_strength(port, plug, tmp_path):
    board = plug(lambda n: b"%d\r\n" % (512 + 100 * (-1) ** n), rate=500)
    text = (Path(__file__).parents[3] / "examples/arduino.toml").read_text()
    path = tmp_path / "arduino.toml"
    path.write_text(text.replace('\nkind = "serial', f'\nport = "{port}"\nkind = "serial'))
    with Run(load(path).with_params({"emg.timeout": PATIENT["timeout"]})):
        until(lambda: b"100" in board.heard.split())
