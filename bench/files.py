"""How fast files are read, and the peak memory of `flowemg run --fast` on long ones.

The samples are simulated. Each replay is a process of its own; a first second of replay loads the
libraries, and is not timed. Name "speed" or "gigabyte" to run only that part.
"""

import io
import json
import subprocess
import sys
import tempfile
import timeit
from pathlib import Path
from typing import NamedTuple

import edfio
import numpy as np
import pyarrow as pa
from pyarrow import csv

import flowemg

RATE, CHANNELS = 2048, 8
GIGABYTE = 10**9
# The child reads its own high-water mark: the one that wait4 gives would start from this process's.
MEASURED = """
import json, re, sys, time
from flowemg.cli import main

def megabytes(key):
    return int(re.search(key + r":\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1024

def command(words):
    try:
        main(words)
    except SystemExit as end:
        if end.code:
            raise

first, second = json.loads(sys.argv[1])
command(first)
held, cpu, wall = megabytes("VmRSS"), time.process_time(), time.perf_counter()
command(second)
took = time.perf_counter() - wall, time.process_time() - cpu
print(json.dumps([*took, megabytes("VmHWM"), cpu, held]))
"""


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    peak_mb: float
    start_cpu_seconds: float
    start_mb: float


def measured(warm_up, command):
    """What a command costs in a new process, after a small one has loaded the libraries."""
    both = json.dumps([warm_up, command], default=str)
    done = subprocess.run([sys.executable, "-c", MEASURED, both], capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return Cost(*json.loads(done.stdout.splitlines()[-1]))


def noise(seconds):
    return np.random.default_rng(0).integers(-2000, 2000, (RATE * seconds, CHANNELS), np.int16)


def as_table(samples):
    return pa.table({f"ch{n + 1}": column for n, column in enumerate(samples.T)})


def replay(model, path):
    command = ["run", model, "--source", path, "--fast", "--out", path.with_name("out.csv")]
    command += ["--dtype", "int16"] * (path.suffix == ".dat")
    return measured([*command, "--duration", "1s"], command)


def speed(folder, model):
    table, path = as_table(noise(300) / 1024), folder / "clean.csv"
    timed = table.add_column(0, "time", pa.array(np.arange(len(table)) / RATE))

    def ours():
        for _ in flowemg.read(path, rate=RATE).streams["emg"].chunks():
            pass

    print("| CSV | MB | pyarrow: s | flowemg: s | ratio |\n|---|---|---|---|---|")
    for name, content in {"samples only": table, "with a time column": timed}.items():
        csv.write_csv(content, path)
        readers = (lambda: csv.read_csv(path), ours)
        turns = [[timeit.timeit(reader, number=1) for reader in readers] for _ in range(5)]
        arrow, own = np.min(turns, axis=0)
        size = path.stat().st_size / 1e6
        print(f"| {name} | {size:.0f} | {arrow:.2f} | {own:.2f} | {own / arrow:.1f} |", flush=True)


def gigabyte(folder, model):
    samples, text, edf = noise(60), io.BytesIO(), io.BytesIO()
    csv.write_csv(as_table(samples / 1024), text)
    signals = [edfio.EdfSignal(x / 1024, RATE, label=f"ch{n}") for n, x in enumerate(samples.T, 1)]
    edfio.Edf(signals).write(edf)
    print("| format | GB | replay: s | peak MB |\n|---|---|---|---|")
    for suffix, content in {"csv": text.getvalue(), "edf": edf.getvalue()}.items():
        size = content.index(b"\n") + 1 if suffix == "csv" else 256 * (CHANNELS + 1)
        header, block, path = content[:size], content[size:], folder / f"long.{suffix}"
        repeats = -(-GIGABYTE // len(block))
        if suffix == "edf":  # these bytes count the records, of a second each
            header = header[:236] + b"%-8d" % (60 * repeats) + header[244:]
        with path.open("wb") as file:
            file.writelines([header, *[block] * repeats])
        cost, size = replay(model, path), path.stat().st_size / 1e9
        print(f"| {suffix} | {size:.2f} | {cost.seconds:.0f} | {cost.peak_mb:.0f} |")
        path.unlink()


def main():
    parts = {part.__name__: part for part in (speed, gigabyte)}
    samples = noise(20)
    holds = [samples[:20_000], samples[20_000:40_000] // 2]
    dataset = flowemg.Dataset.from_arrays(holds, rate=RATE, labels=["strong", "weak"])
    with tempfile.TemporaryDirectory() as folder:
        model = Path(folder, "model.flowemg")
        flowemg.train(flowemg.load("time_domain"), dataset).save(model)
        for name in sys.argv[1:] or parts:
            parts[name](Path(folder), model)
            print(flush=True)


if __name__ == "__main__":
    main()
