"""From the start of a process to its first decision, with the kernels cached."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import flowemg
from flowemg.cli.scenes import simulated_dataset

CHILD = """
import json, statistics, sys, time
began = time.perf_counter()
import flowemg
run, spent, first = flowemg.Run(flowemg.load(sys.argv[1]), "simulator:", duration="3 s"), [], 0
for results in run:
    if len(results["gesture"]):
        spent.append(1e3 * (time.perf_counter() - run.woke))
        first = first or time.perf_counter() - began
heavy = sorted({"torch", "sklearn"} & set(sys.modules))
print(json.dumps([first, spent[0], statistics.median(spent), max(spent[1:]), heavy]))
"""


def report(quick: bool) -> str:
    graph = flowemg.load("time_domain")
    with tempfile.TemporaryDirectory() as folder:
        flowemg.train(graph, simulated_dataset(graph)).save(model := Path(folder, "model"))
        flowemg.load(model).runner()
        said = subprocess.check_output([sys.executable, "-c", CHILD, model])
    seconds, first, median, largest, heavy = json.loads(said)
    return (
        f"## Starting up\n\n"
        f"A trained `time_domain` gives its first decision {seconds:.1f} s after `import flowemg`, "
        f"the window's 0.25 s included, having imported "
        f"{' and '.join(heavy) or 'neither torch nor scikit-learn'}. "
        f"That cycle computes for {first:.2f} ms; the later ones for "
        f"{median:.2f} at the median, and {largest:.2f} at most."
    )
