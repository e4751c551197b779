"""A device in plain pylsl. It starts to send once an inlet listens, and goes on until killed.

Channel 1 counts the rows. Channel 2 is a pulse that rises twice a second by the wall clock, which
all processes share; with no rate, there is a numbered marker at each rise. The rest is noise.
"""

import argparse
import itertools
import math
import os
import time
import uuid

import numpy as np
import pylsl

PULSE = 0.5


def wall_clock():
    """Where libfaketime makes this process's clocks drift, the wall clock is read past it."""
    if "FAKETIME" not in os.environ:
        return time.time
    import ctypes

    gettime, reading = ctypes.CDLL("libc.so.6").clock_gettime, (ctypes.c_long * 2)()

    def read():
        gettime(time.CLOCK_REALTIME, reading)
        return reading[0] + reading[1] / 1e9

    return read


def wall_lead():
    readings = [(pylsl.local_clock(), wall(), pylsl.local_clock()) for _ in range(3)]
    before, true, after = min(readings, key=lambda reading: reading[2] - reading[0])
    return true - (before + after) / 2


def wait_until(moment):
    time.sleep(max(moment - pylsl.local_clock(), 0))


def send_markers():
    first = math.ceil(wall() / PULSE)
    for number in itertools.count():
        wait_until(moment := (first + number) * PULSE - wall_lead())
        outlet.push_sample([str(number) if form == "string" else number], moment)


def send_signal():
    noise = np.random.default_rng(0).normal(size=(args.size, args.channels))
    delays = np.random.default_rng(1)
    file = np.load(args.file) if args.file else None
    start = pylsl.local_clock()
    for first in itertools.count(0, args.size):
        numbers = first + np.arange(args.size)
        stamps = start + args.shift + numbers / args.rate
        if file is None:
            wait_until(stamps[-1] - args.shift)
            rows = noise.copy()
            rows[:, 0], rows[:, 1] = numbers, (stamps + wall_lead()) % PULSE < PULSE / 2
        elif first < len(file):
            rows = file[first : first + args.size]
        else:
            return time.sleep(600)
        if args.drop[0] <= first < args.drop[1]:
            continue
        if args.jitter:
            # As liblsl stamps a chunk that has no stamps, but whatever the load on this machine.
            outlet.push_chunk(rows, stamps[-1] + delays.uniform(0, args.jitter))
        else:
            outlet.push_chunk(rows, stamps[: len(rows)].tolist())


parser = argparse.ArgumentParser()
parser.add_argument("name")
parser.add_argument("--rate", type=float, default=2048)
parser.add_argument("--channels", type=int, default=8)
parser.add_argument("--size", type=int, default=16, help="rows in a chunk")
parser.add_argument("--format")
parser.add_argument("--type", default="test")
parser.add_argument("--id", default=uuid.uuid4().hex)
parser.add_argument("--drop", type=int, nargs=2, default=(0, 0), help="rows to leave out")
parser.add_argument("--shift", type=float, default=0, help="seconds to add to the stamps")
parser.add_argument("--jitter", type=float, help="stamp whole chunks, up to so many seconds late")
parser.add_argument("--file", help="rows to send, all at once")
args, wall = parser.parse_args(), wall_clock()

form = args.format or ("float32" if args.rate else "string")
info = pylsl.StreamInfo(
    args.name, args.type, args.channels if args.rate else 1, args.rate, form, args.id
)
if args.rate and not args.file:
    info.set_channel_labels([f"e{channel}" for channel in range(args.channels)])
    info.set_channel_units("microvolts")
outlet = pylsl.StreamOutlet(info)
print("ready", flush=True)
if outlet.wait_for_consumers(600):
    send_signal() if args.rate else send_markers()
