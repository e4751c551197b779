"""The shipped graph `lab`, trained and run from the command line on three LSL devices."""

import json
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, suppress
from http.client import HTTPConnection
from urllib.parse import urlsplit

import numpy as np
import pandas as pd
import psutil

import flowemg
from flowemg import Graph, Spec, Stream
from flowemg.nodes import Input

from ..lab import planned_outlet, steady
from .usage import Usage

FLOWEMG = [sys.executable, "-m", "flowemg"]
RATE, FORCE_RATE, CUE = 2048, 100, 3
STRENGTHS = {"rest": [1] * 8, "open": [9, 9, 9, 9, 2, 2, 2, 2], "close": [2, 2, 2, 2, 9, 9, 9, 9]}
MIN_CORRECT = 0.99


def devices(seconds, seed):
    """Each device's rate, rows, stamps and times of sending. The gesture changes at each cue."""
    random, cues = np.random.default_rng(seed), np.arange(0.0, seconds, CUE)
    stamps, due = steady(int(seconds * RATE), RATE, 16)
    strengths = np.array(list(STRENGTHS.values()))[(stamps // CUE).astype(int) % len(STRENGTHS)]
    force = random.normal(size=(int(seconds * FORCE_RATE), 3))
    return {
        "emg": (RATE, random.normal(size=strengths.shape) * strengths, stamps, due),
        "force": (FORCE_RATE, force, *steady(len(force), FORCE_RATE, 1)),
        "markers": (0, np.resize(list(STRENGTHS), (len(cues), 1)), cues, cues),
    }


def train(folder):
    streams = {}
    for name, (rate, rows, stamps, _) in devices(36, seed=1).items():
        spec = Spec.of(rate, rows.shape[1]) if rate else Spec(None, classes=())
        streams[name] = Stream.of(spec, rows, stamps)
    graph = Graph(*(Input(name=name) for name in streams))
    flowemg.Run(graph, streams, fast=True, record=folder / "day1").wait()
    command = [*FLOWEMG, "train", "lab", "day1", "-o", "me.flowemg"]
    subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)


class Page(threading.Thread):
    """Reads the live view's stream as a browser does, and reloads every ten seconds."""

    def __init__(self, url):
        super().__init__(daemon=True)
        self._address, self.messages = urlsplit(url).netloc, 0
        self.start()

    def run(self):
        with suppress(OSError):
            while True:
                for node in "features", "emg":
                    connection, until = HTTPConnection(self._address), flowemg.now() + 10
                    connection.request("GET", f"/events?node={node}")
                    with connection.getresponse() as stream:
                        while flowemg.now() < until and (line := stream.readline()):
                            self.messages += line.startswith(b"data: ")


def live(folder, minutes):
    train(folder)
    seconds, sent = 60 * minutes, devices(60 * minutes, seed=2)
    with ExitStack() as stack:
        outlets = {name: stack.enter_context(planned_outlet(*sent[name])) for name in sent}
        command = [*FLOWEMG, "run", "me.flowemg", "--record", "day2", "--json"]
        command += ["--view", "--port", "0"]
        command += [f"--source={name}=lsl:{outlet.name}" for name, outlet in outlets.items()]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        run = stack.enter_context(subprocess.Popen(command, cwd=folder, **pipes))
        stack.callback(run.kill)
        while not (line := run.stderr.readline()).startswith("Live view: "):
            print(line or sys.exit("The run did not start."), end="", file=sys.stderr)
        page, (viewer,) = Page(line.split()[-1]), psutil.Process(run.pid).children()
        usages, start = [Usage("run", run.pid), Usage("viewer", viewer.pid)], flowemg.now() + 0.2
        for outlet in outlets.values():
            outlet.start(start)
        while flowemg.now() < start + seconds and run.poll() is None:
            for usage in usages:
                usage.sample()
            time.sleep(1)
        for outlet in outlets.values():
            outlet.wait()
        time.sleep(0.5)  # for the last rows to arrive
        run.terminate()
        printed, said = run.communicate()
    print(said, end="", file=sys.stderr)
    if run.returncode:
        sys.exit(f"The run ended with the code {run.returncode}.")
    for name, (_, rows, _, _) in sent.items():
        kept = pd.read_parquet(folder / "day2" / f"{name}.parquet").drop(columns="time").to_numpy()
        measured = f"{len(rows):,} sent, {len(kept):,} recorded"
        yield f"{name}: rows", measured, "the same values, in order", np.array_equal(rows, kept)
    totals = json.loads(printed)
    lost, dropped = totals["lost"], sum(totals["dropped"].values())
    yield "counted losses", f"{lost} lost, {dropped} dropped", "none", not lost + dropped
    yield _decisions(folder / "day2" / "outputs" / "gesture.parquet", start, seconds)
    yield "messages to the page", f"{page.messages:,}", "5 a second", page.messages > 5 * seconds
    for usage in usages:
        yield from usage.rows()


def _decisions(path, start, seconds):
    table = pd.read_parquet(path)
    times = table.time.to_numpy() - start
    settled = (times % CUE > 0.3) & (times % CUE < CUE - 0.01) & (times < seconds)
    cued = np.array(list(STRENGTHS))[(times // CUE).astype(int) % len(STRENGTHS)]
    correct = np.mean((table.label.to_numpy() == cued)[settled])
    measured = f"{len(table):,}; {correct:.2%} as cued, 300 ms after a cue"
    held = correct >= MIN_CORRECT and len(table) >= 32 * (seconds - 1)
    return "decisions", measured, f"32 a second; {MIN_CORRECT:.0%}", held
