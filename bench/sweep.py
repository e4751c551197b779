"""One sweep of 24 variants on myo-armband: in one process, on local cores, on a Dask cluster that
loses a worker, and as 24 `evaluate` commands.

    FLOWEMG_DATA=DIR python -m bench.sweep

Exits with 1 if any results differ, or if the sweep is not three times as fast.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import product
from pathlib import Path

import pyarrow.parquet as pq

GRID = {
    "window.length": ["150ms", "250ms"],
    "features.names": ["[mav]", "[mav,wl]", "[mav,zc,ssc,wl]"],
    "gesture.shrinkage": ["0", "0.05", "0.1", "0.3"],
}
TARGET = 3
PRIVATE = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def wait_for(condition: Callable[[], object], seconds: float = 120) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError("the cluster made no progress")
        time.sleep(0.05)


@contextmanager
def cluster(folder: Path, size: int = 2) -> Iterator[tuple[str, list[subprocess.Popen]]]:
    """A scheduler's address, and its workers, all on 127.0.0.1 and working in `folder`."""
    from distributed import Client

    with ExitStack() as stack:

        def start(*arguments: str) -> subprocess.Popen:
            command = [sys.executable, "-m", "dask", *arguments, *PRIVATE]
            process = subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL)
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        file = folder / "scheduler.json"
        start("scheduler", "--port", "0", "--scheduler-file", str(file))
        wait_for(lambda: file.exists() and file.read_text().rstrip().endswith("\n}"))
        address = json.loads(file.read_text())["address"]
        # With no nanny, a killed worker stays dead.
        options = ["--nthreads", "1", "--no-nanny", "--local-directory", str(folder)]
        workers = [start("worker", address, *options) for _ in range(size)]
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(size, timeout=120)
        yield address, workers


def flowemg(command: str, *options: str, meanwhile: Callable[[], None] = lambda: None) -> dict:
    dataset = Path(__file__).parent / "datasets/myo-armband.toml"
    root = Path(os.environ["FLOWEMG_DATA"]) / "myo-armband"
    common = ["time_domain", str(dataset), "--root", str(root), "--set", "band.high=90Hz", "--json"]
    line = [sys.executable, "-m", "flowemg", command, *common, *options]
    with subprocess.Popen(line, stdout=subprocess.PIPE) as process:
        meanwhile()
        return json.loads(process.communicate()[0])


def sweep(*options: str, meanwhile: Callable[[], None] = lambda: None) -> list:
    grid = [f"--grid={key}={','.join(values)}" for key, values in GRID.items()]
    found = flowemg("sweep", *grid, *options, meanwhile=meanwhile)
    return [(variant["params"], variant["metrics"]) for variant in found["results"]]


def losing_a_worker() -> list:
    with tempfile.TemporaryDirectory() as folder, cluster(Path(folder)) as (address, workers):
        out = Path(folder) / "sweep.parquet"

        def kill_midway() -> None:
            wait_for(lambda: out.exists() and pq.ParquetFile(out).metadata.num_rows >= 120)
            workers[0].kill()
            print(f"Killed a worker after {pq.ParquetFile(out).metadata.num_rows} results.")

        return sweep("--scheduler", address, "--out", str(out), meanwhile=kill_midway)


def separately(variants: list[dict]) -> list:
    sets = ([f"--set={key}={value}" for key, value in params.items()] for params in variants)
    return [flowemg("evaluate", *changes)["metrics"] for changes in sets]


def main() -> int:
    if "FLOWEMG_DATA" not in os.environ:
        sys.exit("Set FLOWEMG_DATA to the folder that holds myo-armband: see docs/accuracy.md.")
    os.environ |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    took = {}

    def timed(name: str, work: Callable[[], list]) -> list:
        began, found = time.perf_counter(), work()
        took[name] = time.perf_counter() - began
        print(f"{name}: {took[name]:.1f} s", flush=True)
        return found

    alone = timed("one process", lambda: sweep("--jobs", "1"))
    same = {
        "every variant works": len(alone) == len(list(product(*GRID.values()))),
        "same on local cores": timed("local cores", sweep) == alone,
        "same on Dask": timed("Dask, with its start", losing_a_worker) == alone,
        "same as evaluate": timed("evaluate", lambda: separately([params for params, _ in alone]))
        == [metrics for _, metrics in alone],
    }
    for claim, holds in same.items():
        print(f"{claim}: {'yes' if holds else 'NO'}")
    for name in ("one process", "local cores"):
        print(f"{name}: {took['evaluate'] / took[name]:.1f} times as fast as evaluate")
    return int(not all(same.values()) or took["evaluate"] < TARGET * took["local cores"])


if __name__ == "__main__":
    sys.exit(main())
