"""Faults of a live run: an LSL device in another process, and a motor that listens on UDP."""

import json
import math
import socket
import threading
import time
from contextlib import ExitStack, contextmanager

import numpy as np

import flowemg
from flowemg import now

from ..lab import planned_outlet, steady
from .checks import (
    OLD,
    RATE,
    recorded,
    require,
    require_recorded,
    require_refusal,
    require_tidy,
    require_true_windows,
)
from .files import RAIL, VALUES, spell
from .rig import TROUBLES, Ending, wait_for

PACKET, TRIGGER = 10, 7.0
OVERDUE, DEAD = 0.5, 0.75
"""Seconds to the safe value: 300 ms overdue, or 500 ms dead; a hop; and room for a busy machine."""
JUMPS = {"0.3 s back": -0.3, "400 s back": -400, "1000 s ahead": 1000, "NaN": np.nan}


class Motor(threading.Thread):
    """Keeps each value that it is sent, with when it came."""

    def __init__(self, listener):
        super().__init__(daemon=True)
        self.heard, self._listener = [], listener
        self.start()

    def run(self):
        while message := self._listener.recv(1000):
            self.heard.append((now(), json.loads(message)["value"]))

    def stop(self):
        """Return when all that was sent has been heard."""
        self._listener.sendto(b"", self._listener.getsockname())
        self.join()


class Session:
    """`flowemg run` on a device that sends `rows`, by default in packets and on time."""

    def __init__(self, rig, stack, rows, stamp=None, due=None, source="", before="", after=""):
        self._rig, self._stack, self.take = rig, stack, rig.work / "take"
        listener = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        listener.bind(("127.0.0.1", 0))
        self.motor, port = Motor(listener), listener.getsockname()[1]
        stack.callback(self.motor.stop)
        rig.train("live", before, f'motor = {{ kind = "udp", port = {port} }}\n{after}')
        self.device = self.plug_in(rows, stamp, due)
        (rig.work / "out.csv").write_bytes(OLD)
        words = ["run", "../live.flowemg", "--json", "--out", "out.csv", "--record", "take"]
        words += ["--nodes", TROUBLES, "--source", f"lsl:{self.device.name},timeout=2min{source}"]
        self.process = stack.enter_context(rig.started(*words))
        wait_for((self.take / "events.parquet.part").exists, "the run to begin", self.process)
        self.start, self._stopped = now() + 0.1, math.inf
        self.device.start(self.start)

    def plug_in(self, rows, stamp=None, due=None, name=None):
        usual = steady(len(rows), RATE, PACKET)
        times = (u if t is None else t for t, u in zip((stamp, due), usual, strict=True))
        return self._stack.enter_context(planned_outlet(RATE, rows, *times, name))

    def await_row(self, row):
        def has_come():
            return (recorded(self.take).data == row).all(axis=1).any()

        wait_for(has_come, "a row to be recorded", self.process)

    def stop(self, after):
        """End the run in good order, `after` that row has come, and give its totals."""
        self.await_row(after)
        self._stopped = now()
        self.process.terminate()
        return self.end().totals

    def end(self):
        ending = Ending.of(self.process)
        self.motor.stop()
        require_tidy(self._rig.work)
        require(self.motor.heard[-1:] and self.motor.heard[-1][1] == "rest", "the motor runs on")
        return ending

    def require_features(self, totals, *stretches):
        levels = flowemg.read(self.take).outputs["level"].read().data
        require_true_windows(levels, stretches, max(totals["gaps"] - len(stretches) + 1, 0))

    def time_to_rest(self, onset, within, recovers=True):
        """From a fault, `onset` seconds into the signal, to the motor's safe value."""
        if not self._rig.timed:
            return {}
        began = self.start + onset
        heard = [(when - began, value) for when, value in self.motor.heard if when < self._stopped]
        require([v for t, v in heard if t < 0][-1:] == ["grip"], "the motor was not running")
        took = min((t for t, v in heard if t >= 0 and v == "rest"), default=math.inf)
        require(took <= within, f"the safe value took {1000 * took:.0f} ms")
        resumed = any(t > took and v == "grip" for t, v in heard)
        require(resumed == recovers, f"the motor {'ran' if resumed else 'did not run'} again")
        return {"safe after {} ms": 1000 * took}


@contextmanager
def session(rig, rows, **options):
    with ExitStack() as stack:
        yield Session(rig, stack, rows, **options)


def _require_lost(totals, count, give=0):
    lost = totals["lost"]
    require(abs(lost - count) <= give, f"{lost} rows are counted as lost, not {count}")


def _trouble(rig, rows, does):
    first, _ = spell(rig, 0)
    rows[first + PACKET - 1, 0] = TRIGGER
    node = f'culprit = {{ kind = "trouble", does = "{does}", trigger = {TRIGGER} }}'
    return node, first + PACKET


def signalled_live(rig, case):
    rows = rig.gripping(30)
    with session(rig, rows) as live:
        live.await_row(rows[RATE])
        time.sleep(rig.random.uniform(0, 1))
        moment = now() - live.start
        if case == "SIGTERM":
            live.process.terminate()
            totals = live.end().totals
            require_recorded(live.take, rows[: totals["samples"]], whole=True)
            live.require_features(totals, rows[: totals["samples"]])
            return live.time_to_rest(moment, OVERDUE, recovers=False)
        live.process.kill()
        live.process.wait()
    missing = moment - require_recorded(live.take, rows, whole=False) / RATE
    require(missing <= 1 or not rig.timed, f"the last {missing:.1f} s are missing")
    require((rig.work / "out.csv").read_bytes() == OLD, "a killed run replaced out.csv")
    return {"the last {} ms missing": 1000 * missing}


def vanishes(rig, case):
    rows, (first, _) = rig.gripping(4), spell(rig, 0)
    with session(rig, rows[:first]) as live:
        live.await_row(rows[first - 1])
        live.device.process.kill()
        time.sleep(rig.random.uniform(1.2, 2))
        if case == "for good":
            totals, rows = live.stop(after=rows[first - 1]), rows[:first]
            require(totals["sources"]["emg"]["stalls"], "no stall is reported")
        else:
            successor = live.plug_in(rows[first:], name=live.device.name)

            def is_back():
                incidents = flowemg.read(live.take).run.incidents()
                return any(getattr(what, "kind", "") == "reconnect" for _, what in incidents)

            wait_for(is_back, "the device to be found again", live.process)
            successor.start(back := now())
            totals = live.stop(after=rows[-1])
            _require_lost(totals, round((back - live.start) * RATE) - first, give=10)
    require_recorded(live.take, rows, whole=True)
    live.require_features(totals, rows[:first], rows[first:])
    return live.time_to_rest(first / RATE, OVERDUE, recovers=case != "for good")


def bursts(rig, seconds):
    rows, (first, end) = rig.gripping(3 + seconds), spell(rig, seconds)
    due = steady(len(rows), RATE, PACKET)[1]
    due[first:end] = due[end]
    with session(rig, rows, due=due) as live:
        totals = live.stop(after=rows[-1])
    _require_lost(totals, 0)
    require_recorded(live.take, rows, whole=True)
    live.require_features(totals, rows)
    return live.time_to_rest(first / RATE, OVERDUE)


def repeats(rig, count):
    rows, (end, _) = rig.gripping(3), spell(rig, 0)
    order, (stamp, due) = np.r_[:end, end - count : len(rows)], steady(len(rows), RATE, PACKET)
    with session(
        rig, rows[order], stamp=stamp[order], due=due[np.maximum.accumulate(order)]
    ) as live:
        totals = live.stop(after=rows[-1])
    require_recorded(live.take, rows, whole=True)
    _require_lost(totals, 0)
    repeated = totals["sources"]["emg"]["repeated"]
    require(repeated == count, f"{repeated} rows are counted as repeats, not {count}")
    live.require_features(totals, rows)


def clock_jumps(rig, case):
    rows, (first, end) = rig.gripping(4), spell(rig, 0.1)
    stamp = steady(len(rows), RATE, PACKET)[0]
    stamp[first : end if case == "NaN" else None] += JUMPS[case]
    with session(rig, rows, stamp=stamp) as live:
        totals = live.stop(after=rows[-1])
    require_recorded(live.take, rows, whole=True)
    require(totals["sources"]["emg"]["clock_jumps"], "nothing is reported")
    live.require_features(totals, rows)
    error = recorded(live.take).times[-1] - live.start - len(rows) / RATE
    require(abs(error) < 0.4 or not rig.timed, f"the last row's time is off by {error:.1f} s")


def not_numbers(rig, case):
    rows, (first, end) = rig.gripping(4), spell(rig, 1)
    rows[first:end, rig.random.integers(rows.shape[1])] = VALUES[case]
    with session(rig, rows) as live:
        totals = live.stop(after=rows[-1])
    require_recorded(live.take, rows, whole=True)
    _require_lost(totals, end - first)
    live.require_features(totals, rows[:first], rows[end:])
    return live.time_to_rest(first / RATE, OVERDUE)


def saturates(rig, case):
    rows, (first, end) = rig.gripping(4.5), spell(rig, 1.2)
    channel = rows[first:end, rig.random.integers(rows.shape[1])]
    channel[:] = 0 if case == "flat" else RAIL * np.sign(channel)
    with session(rig, rows) as live:
        totals = live.stop(after=rows[-1])
    require_recorded(live.take, rows, whole=True)
    require(totals["sources"]["emg"][case], f"no channel is reported as {case}")
    live.require_features(totals, rows)
    return live.time_to_rest(first / RATE, DEAD)


def sink_blocks(rig, queue):
    rows = rig.gripping(3)
    stuck = f'stuck = {{ kind = "stuck", input = "gesture", queue = {queue} }}'
    with session(rig, rows, after=stuck) as live:
        totals = live.stop(after=rows[-1])
    require_recorded(live.take, rows, whole=True)
    live.require_features(totals, rows)
    require(totals["dropped"]["stuck"], "the sink's dropped rows are not counted")
    heard, decided = len(live.motor.heard), totals["decisions"]
    require(heard >= decided or not rig.timed, f"the other sink got {heard} of {decided} decisions")


def node_raises(rig, does):
    rows = rig.gripping(4)
    node, end = _trouble(rig, rows, does)
    with session(rig, rows, before=node) as live:
        require_refusal(live.end(), rig.work / "out.csv", "culprit", "on purpose")
    kept = require_recorded(live.take, rows, whole=False)
    require(kept >= end, "the recording lacks the rows on which the node failed")
    return live.time_to_rest(end / RATE, OVERDUE, recovers=False)


def too_slow(rig, buffer):
    rows = rig.gripping(9)
    node, end = _trouble(rig, rows, "dawdle")
    with session(rig, rows, before=node, source=f",buffer={buffer}") as live:
        totals = live.stop(after=rows[-1])
    kept = np.flatnonzero(np.isin(rows[:, 1], recorded(live.take).data[:, 1]))
    require_recorded(live.take, rows[kept], whole=True)
    _require_lost(totals, len(rows) - len(kept))
    require(
        (len(kept) < len(rows)) == (buffer != "30s"), f"{len(kept)} rows of {len(rows)} are kept"
    )
    live.require_features(totals, *np.split(rows[kept], np.flatnonzero(np.diff(kept) > 1) + 1))
    return live.time_to_rest(end / RATE, 2 * OVERDUE)  # it takes a while to fall 300 ms behind
