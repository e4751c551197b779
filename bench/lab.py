"""A live lab over real liblsl, on this computer's loopback. The signals are simulated.

    python bench/lab.py sync    three devices on three clocks for 60 s, with a common pulse
    python bench/lab.py load    8 devices of 64 channels at 2048 Hz, filtered and recorded for 120 s

`sync` needs Linux, `unshare` (util-linux) with the right to make user and time namespaces, and
libfaketime (apt install libfaketime).
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import uuid
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from subprocess import PIPE

import numpy as np

import flowemg
from flowemg.nodes import Highpass, Lsl

TESTS = Path(__file__).resolve().parents[1] / "tests"
PLAIN = TESTS / "nodes" / "sources" / "plain_outlet.py"
PLANNED = Path(__file__).resolve().with_name("planned_outlet.py")
OFFSET = ["unshare", "--map-root-user", "--time", "--monotonic", "1000"]


def keep_lsl_local():
    """Call it before any use of LSL, whose defaults broadcast. Child processes inherit it."""
    os.environ["LSLAPICFG"] = str((TESTS / "lsl_api.cfg").resolve(strict=True))


@dataclass
class Outlet:
    """A stream that another process sends."""

    name: str
    process: subprocess.Popen

    def start(self, time):
        """Have a planned outlet play from this time on."""
        print(time, file=self.process.stdin, flush=True)

    def wait(self):
        """Return when a planned outlet has sent all."""
        if not self.process.stdout.readline():
            raise RuntimeError("The outlet ended before its plan did.")


@contextmanager
def outlet(*options, under=(), script=PLAIN, name=None):
    name = name or uuid.uuid4().hex
    command = [*under, sys.executable, script, name, *map(str, options)]
    with subprocess.Popen(command, stdin=PIPE, stdout=PIPE, text=True) as process:
        try:
            if not process.stdout.readline():
                sys.exit(f"The outlet did not start.\n\n{__doc__}")
            yield Outlet(name, process)
        finally:
            process.kill()


@contextmanager
def planned_outlet(rate, rows, stamp, due, name=None):
    """An outlet that sends each row when it is `due`, with its `stamp`."""
    with tempfile.TemporaryDirectory() as scratch:
        np.savez(plan := Path(scratch) / "plan.npz", rate=rate, rows=rows, stamp=stamp, due=due)
        with outlet(plan, script=PLANNED, name=name) as started:
            yield started


def steady(count, rate, size):
    """The stamps of so many rows, and when each is due in chunks of `size`."""
    numbers = np.arange(count)
    return numbers / rate, (numbers // size + 1) * size / rate


def drifting(ppm):
    for library in Path("/usr/lib").glob("**/faketime/libfaketimeMT.so.1"):
        return ["env", f"LD_PRELOAD={library}", f"FAKETIME=+0 x{1 + ppm / 1e6}"]
    sys.exit(f"libfaketime is missing.\n\n{__doc__}")


def record(graph, folder, seconds):
    """Prints what became of each source's rows, and gives the recording and whether it is whole."""
    run = flowemg.Run(graph, duration=f"{seconds} s", record=folder)
    began = time.process_time()
    run.wait()
    print(f"CPU: {(time.process_time() - began) / seconds:.0%} of one core")
    streams, totals = flowemg.read(folder).streams, run.totals()
    whole = not any(totals["dropped"].values())
    for name, counts in totals["sources"].items():
        numbers = np.concatenate(
            [c.data.reshape(len(c), -1)[:, 0].astype(float) for c in streams[name].chunks()]
        )
        in_order = np.array_equal(numbers, np.arange(counts["samples"]))
        whole &= in_order and not counts["lost"] and not counts["gaps"]
        print(
            f"{name}: {len(numbers):,} rows kept, {counts['lost']} lost, {counts['gaps']} gaps, "
            f"each once and in order: {in_order}"
        )
    return streams, whole


def sync(folder, seconds=60):
    with (
        outlet("--rate", 2048, "--channels", 8, under=drifting(200)) as emg,
        outlet("--rate", 100, "--channels", 3, under=OFFSET) as force,
        outlet("--rate", 0) as markers,
    ):
        sources = (
            Lsl(stream=emg.name, name="emg"),
            Lsl(stream=force.name, name="force"),
            Lsl(stream=markers.name, name="markers"),
        )
        streams, whole = record(flowemg.Graph(*sources), folder, seconds)
    pulses = streams["markers"].read().times
    for name, allowed in (("emg", 0.001), ("force", 0.01)):
        rows = streams[name].read()
        edges = rows.times[1:][np.diff(rows.data[:, 1]) > 0]
        edges = edges[(edges > pulses[0] - 0.1) & (edges < pulses[-1] + 0.1)]
        apart = np.abs(edges[:, None] - pulses).min(axis=1)
        whole &= apart.max() <= allowed
        print(
            f"{name}: {len(edges)} pulses, from their markers by {1000 * np.median(apart):.3f} ms "
            f"(median) and {1000 * apart.max():.3f} ms (most; {1000 * allowed:g} allowed)"
        )
    return whole


def load(folder, seconds=120):
    with ExitStack() as stack:
        outlets = [stack.enter_context(outlet("--channels", 64, "--size", 32)) for _ in range(8)]
        chains = (
            Lsl(stream=sent.name, name=f"emg{i}") >> Highpass("20 Hz", name=f"filtered{i}")
            for i, sent in enumerate(outlets, 1)
        )
        return record(flowemg.Graph(*chains), folder, seconds)[1]


if __name__ == "__main__":
    keep_lsl_local()
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("bench", choices=["sync", "load"])
    with tempfile.TemporaryDirectory() as scratch:
        passed = {"sync": sync, "load": load}[parser.parse_args().bench](Path(scratch) / "run")
    print("Passed." if passed else "FAILED.")
    sys.exit(not passed)
