"""From an LSL outlet, through another process, to an LSL inlet; and the cost of waiting for one."""

import os
import subprocess
import sys
import time
import uuid
from contextlib import ExitStack
from pathlib import Path

import numpy as np

RATE, CHANNELS, ROWS = 2048, 8, 64
MAX_ADDED_MS, MAX_IDLE_PERCENT = 0.5, 2
BARE = """
import sys, pylsl
inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", sys.argv[1])[0], as_numpy=True)
inlet.open_stream()
outlet = pylsl.StreamOutlet(pylsl.StreamInfo(sys.argv[2], "EMG", 8, 2048, "double64", sys.argv[2]))
while True:
    rows, stamps = inlet.pull_chunk(0.2, min_samples=1)
    if len(stamps):
        outlet.push_chunk(rows, stamps.tolist())
"""
OURS = """
import sys, warnings, flowemg
from flowemg.nodes import Lsl, LslOut
warnings.simplefilter("ignore")
flowemg.Run(flowemg.Graph(Lsl(sys.argv[1], timeout="1 min") >> LslOut(sys.argv[2]))).wait()
"""


def cpu_seconds(process: subprocess.Popen) -> float:
    fields = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def report(quick: bool) -> str:
    os.environ["LSLAPICFG"] = str((Path(__file__).parents[2] / "tests/lsl_api.cfg").resolve(True))
    import pylsl

    links, delays, random = {}, {"bare": [], "flowemg": []}, np.random.default_rng(0)
    with ExitStack() as stack:
        for name, code in {"bare": BARE, "flowemg": OURS}.items():
            there, back = uuid.uuid4().hex, uuid.uuid4().hex
            info = pylsl.StreamInfo(there, "EMG", CHANNELS, RATE, "double64", there)
            outlet = pylsl.StreamOutlet(info)
            process = stack.enter_context(
                subprocess.Popen([sys.executable, "-c", code, there, back])
            )
            stack.callback(process.kill)
            inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", back, 1, 60)[0], as_numpy=True)
            inlet.open_stream(10)
            links[name] = outlet, inlet, process
        start, hop = pylsl.local_clock(), ROWS / RATE
        for turn in range(100 if quick else 600):
            for half, (name, (outlet, inlet, _)) in enumerate(links.items()):
                due = start + (turn + 1 + half / 2) * hop
                time.sleep(max(due - pylsl.local_clock(), 0))
                samples, received = random.normal(size=(ROWS, CHANNELS)), 0
                began = time.perf_counter()
                outlet.push_chunk(samples, due)
                while received < ROWS and time.perf_counter() < began + 5:
                    received += len(rows := inlet.pull_chunk(1.0, min_samples=1)[0])
                delays[name].append(1e3 * (time.perf_counter() - began))
                assert np.array_equal(rows[-1], samples[-1])
        ours, idle = links["flowemg"][2], 3 if quick else 10
        time.sleep(1.5)
        before = cpu_seconds(ours)
        time.sleep(idle)
        busy = 100 * (cpu_seconds(ours) - before) / idle
        del inlet, outlet, links  # before their outlets are killed, or liblsl complains
    bare, through = (np.percentile(times[20:], [50, 99]) for times in delays.values())
    added = through[0] - bare[0]
    return (
        f"## LSL to LSL\n\n"
        f"LSL outlet → another process → LSL inlet, {ROWS} rows of {CHANNELS} channels a hop, in "
        f"turns: a bare pylsl relay takes {bare[0]:.2f} ms at the median ({bare[1]:.2f} at p99), "
        f"and `lsl` → `lsl_out` takes {through[0]:.2f} ({through[1]:.2f}). So flowemg adds "
        f"**{added:.2f} ms** (target under {MAX_ADDED_MS}: "
        f"{'met' if added < MAX_ADDED_MS else 'missed'}). With its outlet silent, it uses "
        f"{busy:.1f} % of a core (target under {MAX_IDLE_PERCENT}: "
        f"{'met' if busy < MAX_IDLE_PERCENT else 'missed'})."
    )
