"""A device in plain pylsl that sends what a plan says, so that what was sent is known.

    python bench/planned_outlet.py NAME PLAN.npz

The plan has a `rate`, `rows`, and for each row its `stamp` and when it is `due`. Both count from
the time that comes on standard input. Rows that are due together are one chunk.
"""

import sys
import time
import uuid
from itertools import pairwise

import numpy as np
import pylsl

name, plan = sys.argv[1], np.load(sys.argv[2])
rate, rows, stamps, due = (plan[key] for key in ("rate", "rows", "stamp", "due"))
form = "double64" if rate else "string"
outlet = pylsl.StreamOutlet(
    pylsl.StreamInfo(name, "bench", rows.shape[1], float(rate), form, uuid.uuid4().hex)
)
edges = [0, *np.flatnonzero(np.diff(due)) + 1, len(due)]
print("ready", flush=True)
start = float(input())
for first, end in pairwise(edges):
    time.sleep(max(start + due[first] - time.perf_counter(), 0))
    outlet.push_chunk(rows[first:end].tolist(), (start + stamps[first:end]).tolist())
print("sent", flush=True)
sys.stdin.read()
