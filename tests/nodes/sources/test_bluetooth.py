"""The Bluetooth sources, through bleak's real Linux backend and a fake BlueZ.

A Myo's losses are inferred from when its packets arrive, and a pause of this machine would pass for
one. So the tests that count them hold the run's clock still.
"""

import re
import shutil
import signal
import struct
import sys
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import flowemg
from flowemg import FlowemgError, Graph, Run
from flowemg.nodes import Ble, Myo
from flowemg.nodes.sources import bluetooth
from flowemg.nodes.sources.myo import decode_emg, decode_imu
from tests.lab import PATIENCE, PATIENT, Call, interruptible, patient, refusal, until

EXAMPLE = Path(__file__).parents[3] / "examples" / "myo.toml"
LEFT, RIGHT = "C0:00:00:00:00:01", "C0:00:00:00:00:02"
MYO = "d506{}-a904-deb9-4748-2c7f4a124842".format
UART = "6e40000{}-b5a3-f393-e0a9-e50e24dcca9e".format
SET_UP, SET_BACK = ["090101", "0103020100"], ["090100", "0103000000"]
ROWS = np.random.default_rng(0).integers(-128, 128, (600, 8))


@pytest.fixture
def bluez(monkeypatch):
    if sys.platform != "linux" or not shutil.which("dbus-daemon"):
        pytest.skip("needs Linux and dbus-daemon, to run a fake BlueZ on a private bus")
    from tests.nodes.sources.fake_bluez import Bluez

    with tempfile.TemporaryDirectory() as folder:  # tmp_path can be too long for a socket
        fake = Bluez(Path(folder))
        monkeypatch.setenv("DBUS_SYSTEM_BUS_ADDRESS", fake.address)
        # bleak would keep to any bus that it has met before.
        monkeypatch.setattr("bleak.backends.bluezdbus.manager._global_instances", {})
        monkeypatch.setattr(bluetooth, "SCAN_SECONDS", 0.5)
        for limit in ("CONNECT_SECONDS", "REPLY_SECONDS"):
            monkeypatch.setattr(bluetooth, limit, 5 * PATIENCE)
        yield fake
        fake.close()


@pytest.fixture
def still(clock):
    """Makes a run. The clock moves only until it is connected, as a scan may need repeating."""

    def connected(graph, source=None):
        making = Call(Run, graph, source)
        until(lambda: clock.spend(0.001) or not making.is_alive())
        return making.result()

    return connected


def armband(bluez, address=LEFT):
    notifying = {MYO(short): "notify" for short in ("0105", "0205", "0305", "0405", "0402")}
    return bluez.add(address, "Myo", MYO("0001"), {MYO("0401"): "write", **notifying})


def board(bluez, address=RIGHT):
    characteristics = {UART(2): "write-without-response", UART(3): "notify"}
    return bluez.add(address, "EMG-1", UART(1), characteristics)


def send_once_subscribed(gadget, uuid, data, size=20):
    def send():
        until(lambda: gadget.subscribed)
        for start in range(0, len(data), size):
            gadget.notify(uuid, data[start : start + size])

    threading.Thread(target=send).start()


def lines(rows):
    return b"".join(b"a:%d,b:%d\r\n" % (a, b) for a, b, *_ in rows)


def commands(band):
    return [data.hex() for uuid, data in band.written if uuid == MYO("0401")]


def send_emg(band, packets):
    for n in packets:
        band.notify(MYO(f"0{n % 4 + 1}05"), struct.pack("16b", *ROWS[2 * n : 2 * n + 2].flat))


def outputs(run):
    cycles = list(run)
    return {k: np.concatenate([cycle[k].data for cycle in cycles]) for k in cycles[0]}


def counts(run, source="emg"):
    return run.totals()["sources"][source]


@given(st.lists(st.integers(-128, 127), min_size=16, max_size=16))
def test_emg_is_two_rows_of_signed_bytes(values):
    assert decode_emg(struct.pack("16b", *values)).tolist() == [values[:8], values[8:]]


@given(st.lists(st.integers(-32768, 32767), min_size=10, max_size=10))
def test_imu_is_scaled_as_the_header_says(values):
    scales = [16384] * 4 + [2048] * 3 + [16] * 3
    assert (decode_imu(struct.pack("<10h", *values)) * scales).tolist() == [values]


def test_a_myo_is_set_up_read_exactly_and_set_back(bluez, still):
    band = armband(bluez)
    bluez.start()
    with still(Graph(Myo(name="emg", mode="raw", **PATIENT))) as run:
        assert commands(band) == ["090101", "0103030100"]
        send_emg(band, range(2, 22))  # any characteristic may have the first turn
        until(lambda: counts(run)["samples"] == 40)
    assert np.array_equal(outputs(run)["emg"], ROWS[4:44])
    assert counts(run)["lost"] == 0
    until(lambda: not band.connected)
    assert commands(band)[2:] == SET_BACK


def test_skipped_turns_and_torn_packets_are_lost_rows(bluez, monkeypatch):
    monkeypatch.setattr(bluetooth, "SCAN_SECONDS", PATIENCE)  # it ends on hearing the address
    band = armband(bluez)
    bluez.start()
    link = Myo(LEFT).connect(None, threading.Event())
    send_emg(band, [0, 2, 5, 9])
    band.notify(MYO("0305"), bytes(7))
    send_emg(band, [11])
    packets = []
    until(lambda: packets.extend(link.read()) or len(packets) == 5)
    link.close()
    assert [packet.lost for packet in packets] == [0, 2, 4, 6, 2]
    assert (link.corrupt, link.counter) == (7, 8)
    assert all(np.diff([packet.arrived for packet in packets]) > 0)


def test_the_example_shares_one_link_and_decides_through_one_percent_loss(bluez, still):
    band = armband(bluez)
    bluez.start()
    dropped = [37, 150, 222]
    with still(flowemg.load(EXAMPLE), patient("myo:")) as run:
        band.notify(MYO("0402"), struct.pack("<10h", 16384, 0, 0, 0, 0, -1024, 2048, 16, 0, -8))
        for n in range(300):
            send_emg(band, [n] * (n not in dropped))
        until(lambda: run.decisions == 57)
    held = ROWS.copy()
    for n in dropped:
        held[2 * n : 2 * n + 2] = held[2 * n - 1]
    got = outputs(run)
    assert np.allclose(got["effort"], [abs(held[n : n + 40]).mean(0) for n in range(0, 561, 10)])
    assert got["motion"].tolist() == [[1, 0, 0, 0, 0, -0.5, 1, 1, 0, -0.5]]
    assert [counts(run)[key] for key in ("lost", "gaps", "estimated")] == [6, 0, True]
    assert band.calls.count("Connect") == 1


def test_after_a_lost_link_the_same_armband_is_set_up_again(bluez, clock, still):
    band, other = armband(bluez), armband(bluez, RIGHT)
    other.near = False
    bluez.start()
    with still(Graph(Myo(name="emg", **PATIENT))) as run:
        send_emg(band, range(10))
        until(lambda: counts(run)["samples"] == 20)
        band.near, other.near = False, True
        band.link(False)
        scans = bluez.scans
        until(lambda: clock.spend(0.005) or bluez.scans > scans + 1)
        band.near = True
        until(lambda: clock.spend(0.005) or counts(run)["reconnects"])
        assert commands(band) == SET_UP * 2
        send_emg(band, range(11, 21))
        until(lambda: counts(run)["samples"] == 40)
    assert np.array_equal(outputs(run)["emg"], np.r_[ROWS[:20], ROWS[22:42]])
    assert (counts(run)["gaps"], counts(run)["reconnects"], other.calls) == (1, 1, [])


def test_two_armbands_are_listed_where_one_is_wanted(bluez):
    armband(bluez), armband(bluez, RIGHT)
    bluez.start()
    # A scan lasts a fixed time, in which a busy machine may not hear them.
    both = f"--source myo:{LEFT} .*--source myo:{RIGHT}"
    until(lambda: re.search(f"Pick one: {both}", refusal(Graph(Myo()))))
    absent = Graph(Myo(timeout="1 s")), "myo:C0:FF"
    until(lambda: re.search(f'"C0:FF" is near.*{both}', refusal(*absent)))


def test_two_armbands_can_be_read(bluez, still):
    left, right = armband(bluez), armband(bluez, RIGHT)
    bluez.start()
    sources = {"emg": patient(f"myo:{RIGHT.lower()}"), "motion": patient(f"myo:{LEFT}")}
    with still(flowemg.load(EXAMPLE), sources) as run:
        send_emg(left, range(40))
        send_emg(right, range(40, 60))
        until(lambda: run.decisions)
    assert np.allclose(outputs(run)["effort"], abs(ROWS[80:120]).mean(0))
    assert commands(left)[:2] == commands(right)[:2] == SET_UP


def test_lines_survive_splitting_garbage_and_a_lost_link(bluez):
    gadget, start = board(bluez), "a command that is longer than one packet"
    armband(bluez)
    bluez.start()
    garbage = b"a:1\xff\x00,b\n"
    send_once_subscribed(gadget, UART(3), lines(ROWS[:20]))
    with Run(Graph(Ble(name="emg", rate=100, commands=start, **PATIENT))) as run:
        until(lambda: counts(run)["samples"] == 20)
        send_once_subscribed(gadget, UART(3), garbage + lines(ROWS[20:40]) + b"a:7,b:", size=7)
        until(lambda: counts(run)["samples"] == 40)
        gadget.link(False)
        send_once_subscribed(gadget, UART(3), lines(ROWS[40:60]))
        until(lambda: counts(run)["samples"] == 60)
    assert np.array_equal(outputs(run)["emg"], ROWS[:60, :2])
    assert (counts(run)["corrupt_bytes"], counts(run)["reconnects"]) == (len(garbage), 1)
    assert gadget.written[:2] == [(UART(2), start[n : n + 20].encode()) for n in (0, 20)]
    until(lambda: not gadget.connected)


def test_any_characteristic_of_a_device_chosen_by_name(bluez):
    standard = "0000{}-0000-1000-8000-00805f9b34fb".format
    gadget = bluez.add(LEFT, "Grip", standard("ffe0"), {standard("ffe1"): "notify"})
    board(bluez)
    bluez.start()
    graph = Graph(Ble(name="emg", rate=100, **PATIENT))
    with pytest.raises(FlowemgError, match=f'no characteristic "nonsense".*{standard("ffe1")}'):
        Run(graph, "ble:Grip,characteristic=nonsense")
    until(lambda: not gadget.connected)
    send_once_subscribed(gadget, standard("ffe1"), lines(ROWS[:20]))
    with Run(graph, "ble:Grip,characteristic=FFE1") as run:
        until(lambda: counts(run)["samples"] == 20)
    assert np.array_equal(outputs(run)["emg"], ROWS[:20, :2])


def test_each_device_is_discovered_once_by_searches_side_by_side(bluez):
    armband(bluez), board(bluez)
    bluez.start()
    with ThreadPoolExecutor() as pool:

        def both_searches():
            found = list(pool.map(lambda kind: kind.discover(1), [Myo, Ble]))
            return all(found) and found  # in a second, a busy machine may hear nothing

        assert until(both_searches) == [
            {f"myo:{LEFT}": "Myo, -50 dBm"},
            {f"ble:{RIGHT}": "EMG-1, -50 dBm, Nordic UART"},
        ]


@pytest.mark.parametrize("kind", [Myo, Ble])
@pytest.mark.parametrize(
    ("prepare", "message"),
    [
        (lambda bluez: None, "D-Bus, which is not running.*systemctl"),
        (lambda bluez: bluez.start_bus(), "BlueZ, is not running.*Install"),
        (lambda bluez: bluez.start(adapter=False), "no Bluetooth Low Energy adapter.*Plug"),
        (lambda bluez: bluez.start(powered=False), "switched off.*power on"),
        (lambda bluez: bluez.start(rule='<deny send_destination="org.bluez"/>'), "usermod"),
    ],
)
def test_what_is_missing_is_named_with_its_fix(bluez, kind, prepare, message):
    prepare(bluez)
    with pytest.raises(FlowemgError, match=message):
        Run(Graph(kind(**PATIENT)))
    with pytest.raises(FlowemgError, match=message):
        kind.discover(0.1)


@pytest.mark.parametrize("hanging", ["Connect", "StartNotify"])
def test_stopping_calls_off_a_connection_that_hangs(bluez, monkeypatch, hanging):
    monkeypatch.setattr(bluetooth, "SCAN_SECONDS", PATIENCE)  # it ends on hearing the address
    band, stop = armband(bluez), threading.Event()
    band.ignores = [hanging]
    bluez.start()
    threading.Thread(target=lambda: (until(lambda: hanging in band.calls), stop.set())).start()
    with pytest.raises(flowemg.UnavailableError):
        Myo(LEFT).connect(None, stop)
    until(lambda: "Disconnect" in band.calls)


def test_ctrl_c_ends_a_run_that_scans(bluez):
    bluez.start()
    command = [sys.executable, "-m", "flowemg", "run", EXAMPLE, "--source", "myo:timeout=600s"]
    with interruptible(command) as process:
        try:
            until(lambda: bluez.scanning)
            process.send_signal(signal.SIGINT)
            assert "Traceback" not in process.communicate(timeout=PATIENCE)[1]
        finally:
            process.kill()
    until(lambda: not bluez.scanning)
