"""The signals, models and processes that the faults are tried on."""

import json
import shutil
import subprocess
import sys
import time
import zlib
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

import flowemg

from .checks import CHANNELS, HOP, LENGTH, RATE, BrokenError, require

TROUBLES = Path(__file__).resolve().with_name("troubles.py")
PATIENCE = 120
"""Seconds after which a process is taken to hang, however busy the machine."""
GRAPH = f"""
[graph]
outputs = ["gesture", "level"]

[nodes]
emg = {{ kind = "input", max_gap = "1 ms" }}
BEFORE
window = {{ kind = "window", length = {LENGTH}, hop = {HOP} }}
level = {{ kind = "features", names = ["mav"] }}
gesture = {{ kind = "lda" }}
AFTER
"""
STRENGTHS = {"rest": 1.0, "grip": 10.0}


def write_table(path, rows, times=None):
    table = pd.DataFrame(rows, columns=[f"ch{n + 1}" for n in range(CHANNELS)])
    table.insert(0, "time", np.arange(len(rows)) / RATE if times is None else times)
    if path.suffix == ".csv":
        table.to_csv(path, index=False, na_rep="NaN")
    else:
        table.to_parquet(path)


def wait_for(condition, what, process, pause=0.05):
    """Return once `condition` holds or the process has ended."""
    deadline = time.monotonic() + PATIENCE
    while process.poll() is None and not condition():
        require(time.monotonic() < deadline, f"waited in vain for {what}")
        time.sleep(pause)


@dataclass
class Ending:
    code: int
    printed: str
    said: str

    @classmethod
    def of(cls, process):
        try:
            printed, said = process.communicate(timeout=PATIENCE)
        except subprocess.TimeoutExpired:
            raise BrokenError("the process hangs") from None
        require("Traceback" not in said, f"there was a traceback\n{said}")
        return cls(process.returncode, printed, said)

    @property
    def totals(self):
        require(self.code == 0, f"the exit code is {self.code}\n{self.said}")
        return json.loads(self.printed)


class Rig:
    """A folder of inputs, and in it the folder `work`, which is new for each try.

    Unless `timed`, nothing is asked of the clock, so that a busy machine fails no try.
    """

    def __init__(self, folder, timed):
        self.folder, self.work, self.timed = folder, folder / "work", timed
        self.random, self.undisturbed = np.random.default_rng(0), {}
        self.signal = self.gripping(300)
        write_table(folder / "signal.parquet", self.signal)
        (folder / "trials").mkdir()
        for label, strength in STRENGTHS.items():
            rows = self.random.normal(0, strength, (20 * RATE, CHANNELS))
            write_table(folder / "trials" / f"{label}.parquet", rows)
        (folder / "study.toml").write_text('files = "trials/{label}.parquet"')
        self.train("plain")

    def gripping(self, seconds):
        """A signal that always means "grip", so that "rest" can only be the safe value."""
        return self.random.normal(0, STRENGTHS["grip"], (int(seconds * RATE), CHANNELS))

    def train(self, name, before="", after=""):
        """Write a graph and its model, with further nodes behind the source and at the end."""
        graph = self.folder / f"{name}.toml"
        graph.write_text(GRAPH.replace("BEFORE", before).replace("AFTER", after))
        with flowemg.local_nodes(TROUBLES):
            dataset = flowemg.load_dataset(self.folder / "study.toml")
            flowemg.train(flowemg.load(graph), dataset).save(graph.with_suffix(".flowemg"))

    def attempt(self, meet, case, seed):
        """Try one case of a fault. Its random choices depend on nothing that was tried before."""
        self.random = np.random.default_rng([seed, zlib.crc32(f"{meet.__name__} {case}".encode())])
        self.clear()
        return meet(self, case)

    def clear(self):
        if self.work.exists():
            shutil.rmtree(self.work)
        self.work.mkdir()

    @contextmanager
    def started(self, *words, under=()):
        command = [*under, sys.executable, "-m", "flowemg", *words]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        with subprocess.Popen(command, cwd=self.work, **pipes) as process:
            try:
                yield process
            finally:
                process.kill()

    def finished(self, *words, under=()):
        with self.started(*words, under=under) as process:
            return Ending.of(process)
