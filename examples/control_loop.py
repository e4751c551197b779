"""Train on arrays, then push samples from a loop of your own. The signal is simulated.

python examples/control_loop.py
"""

import numpy as np

import flowemg
from flowemg.nodes import Simulator

RATE, PACKET = 2048, 64


def hold(gesture, take):
    """Three seconds of (time, channel), as your amplifier's driver would give them."""
    simulator = Simulator(classes=[gesture], duration="3 s", seed=take)
    return simulator.open()["emg"].read().data


labels = ["rest", "open", "close"] * 3
holds = [hold(gesture, take) for take, gesture in enumerate(labels)]
dataset = flowemg.Dataset.from_arrays(holds, rate=RATE, labels=labels)
runner = flowemg.train(flowemg.load("gestures"), dataset).runner()

signal = np.concatenate([hold("open", 100), hold("close", 101)])
signal[int(4.5 * RATE) :, 2] = 0  # an electrode comes off

held = None
for start in range(0, len(signal), PACKET):
    decisions = runner.push(signal[start : start + PACKET])["gesture"]
    for time, gesture in zip(decisions.times, decisions.data, strict=True):
        if gesture != held:
            held = gesture
            print(f"{time:.2f} s: {gesture}", *runner.safe.values(), sep=", as ")
