"""Every feature of LibEMG beside ours, on real windows.

    FLOWEMG_DATA=DIR python -m bench.features

docs/accuracy.md says where to get the set. Exits with 1 if a difference is not accounted for.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bench.speed.environments import NotRunError, python_for
from flowemg import Array, Chunk, FlowemgError, Spec, load_dataset
from flowemg.datasets.dataset import leading
from flowemg.nodes import Features

RATE, TOLERANCE, TRIALS = 1000, 1e-6, 24
# Only the one module is loaded: importing the package would load its GUI and its devices.
PEER = """
import importlib.util, runpy, sys
import numpy as np
(folder,) = importlib.util.find_spec("libemg").submodule_search_locations
extractor = runpy.run_path(f"{folder}/feature_extractor.py")["FeatureExtractor"]()
found = {}
for key, windows in np.load(sys.argv[1]).items():
    values = extractor.extract_features(extractor.get_feature_list(), windows.transpose(0, 2, 1))
    found |= {f"{key} {name.lower()}": value for name, value in values.items()}
np.savez(sys.argv[2], **found)
"""


def ours(name: str, x: Array) -> Array:
    node = Features([name], wamp_threshold=2e-3)  # LibEMG's default
    node.setup(Spec.of(1, x.shape[2]).replace(window=x.shape[1], sample_rate=RATE))
    node.reset()
    return node.process(Chunk(x, np.zeros(len(x)))).data


def each_channel(formula: Callable[[Array], object], x: Array) -> Array:
    return np.apply_along_axis(formula, 1, x).reshape(len(x), -1)


def burg(x: Array) -> Array:
    """Four coefficients by Burg's method, with the sign of a predictor."""
    a, forward, backward = np.empty(0), x[1:], x[:-1]
    for _ in range(4):
        k = 2 * (forward @ backward) / (forward @ forward + backward @ backward)
        a = np.append(a - k * a[::-1], k)
        forward, backward = (forward - k * backward)[1:], (backward - k * forward)[:-1]
    return a


def peer_cepstrum(x: Array) -> Array:
    c = burg(x)
    for p in range(2, len(c)):
        c[p] *= 1 + np.arange(1, p) @ c[1:p] / p
    return c


def peer_entropy(x: Array, fuzzy: bool) -> float:
    def alike(m: int) -> float:
        runs = sliding_window_view(x, m)
        runs = runs - fuzzy * runs.mean(axis=1, keepdims=True)
        d, r = np.abs(runs[:-1, None] - runs).max(axis=2), 0.3 * x.std()
        matches = (np.exp(-(d**2) / r) if fuzzy else d <= r).sum(axis=1).mean() - 1
        return matches / (len(x) - m - 1) if fuzzy else matches

    return np.log(alike(2) / alike(3))


def peer_complexity(x: Array) -> Array:
    second = ours("mdiff", x)
    fourth = (ours("comp", x) * ours("mob", x)) ** 2 * second
    return np.sqrt(fourth.sum() / second)


def ties(x: Array) -> Array:
    steps = np.diff(x, axis=1)
    return (steps[:, 1:] * steps[:, :-1] == 0).sum(axis=1)


class Difference(NamedTuple):
    why: str
    convention: Callable[[Array], Array] | None = None
    """The values under LibEMG's convention. Without it, both run on the `unpadded` windows."""


def offset_log(name: str) -> Difference:
    why = "LibEMG adds 1e-10 before the logarithm, in any unit"
    return Difference(why, lambda x: np.log(np.exp(ours(name, x)) + 1e-10))


PADDING = Difference("LibEMG pads to a power of two, and counts 0 Hz but not half the rate")
DIFFERENCES = {
    "ssc": Difference("LibEMG counts a level step as a turn", lambda x: ours("ssc", x) + ties(x)),
    "var": Difference(
        "LibEMG subtracts the mean", lambda x: ours("var", x - x.mean(axis=1, keepdims=True))
    ),
    "ar": Difference(
        "LibEMG uses Burg's method and the opposite sign", lambda x: -each_channel(burg, x)
    ),
    "cc": Difference(
        "as ar, and LibEMG's recursion has a[p] for a[k] and omits c[1]",
        lambda x: each_channel(peer_cepstrum, x),
    ),
    "ld": Difference("LibEMG adds 1 to each magnitude", lambda x: ours("ld", np.abs(x) + 1)),
    "tm": Difference("LibEMG rectifies before the sum", lambda x: ours("tm", np.abs(x))),
    "sampen": Difference(
        "LibEMG compares more runs of m samples than of m + 1",
        lambda x: each_channel(lambda channel: peer_entropy(channel, fuzzy=False), x),
    ),
    "fuzzyen": Difference(
        "as sampen, and LibEMG does not standardise, so its value depends on the unit",
        lambda x: each_channel(lambda channel: peer_entropy(channel, fuzzy=True), x),
    ),
    "comp": Difference(
        "LibEMG sums over all windows and channels, and does not divide by mob", peer_complexity
    ),
    **dict.fromkeys(["mdf", "mnf", "mnp", "sm", "dftr"], PADDING),
    **{name: offset_log(name) for name in ("weng", "wv", "wwl")},
}


def real_windows(data: Path) -> dict[str, Array]:
    """200 ms from the middle of trials; and 256 ms with nothing at 0 Hz or at half the rate."""
    name = "contraction-intensity"
    trials = load_dataset(Path(__file__).parent / f"datasets/{name}.toml", root=data / name).trials
    picks = np.random.default_rng(0).choice(len(trials), TRIALS, replace=False)
    signals = [leading(trials[pick].streams()).read().data for pick in picks]
    x = np.stack([signal[len(signal) // 2 :][:256] for signal in signals])
    spectrum = np.fft.rfft(x, axis=1)
    spectrum[:, [0, -1]] = 0
    return {"plain": x[:, :200], "unpadded": np.fft.irfft(spectrum, axis=1)}


def peer_values(windows: dict[str, Array]) -> dict[str, Array]:
    with tempfile.TemporaryDirectory() as folder:
        given, found = Path(folder, "windows.npz"), Path(folder, "values.npz")
        np.savez(given, **windows)
        command = [python_for("libemg"), "-c", PEER, given, found]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
        if done.returncode:
            raise NotRunError(f"LibEMG failed: {done.stderr[-300:]}")
        with np.load(found) as file:
            values = dict(file)
    for name in ("plain ar", "plain cc"):  # these alone go channel by channel
        values[name] = values[name].reshape(TRIALS, -1, 4).mT.reshape(TRIALS, -1)
    return values


def gap(found: Array, wanted: Array) -> float:
    """The largest difference, relative to the largest value in its column."""
    return float((np.abs(found - wanted) / np.abs(wanted).max(axis=0)).max())


def report(data: Path) -> bool:
    windows = real_windows(data)
    theirs, x = peer_values(windows), windows["plain"]
    names = [key.split()[1] for key in theirs if key.startswith("plain")]
    equal = explained = 0
    print("| feature | difference | under LibEMG's convention | why |\n|---|---|---|---|")
    for name in names:
        wanted = theirs[f"plain {name}"]
        if (first := gap(ours(name, x), wanted)) <= TOLERANCE:
            equal += 1
            print(f"| {name} | {first:.0e} | | equal |")
        elif name in DIFFERENCES:
            why, convention = DIFFERENCES[name]
            if convention:
                left = gap(convention(x), wanted)
            else:
                left = gap(ours(name, windows["unpadded"]), theirs[f"unpadded {name}"])
            explained += left <= TOLERANCE
            print(f"| {name} | {first:.0e} | {left:.0e} | {why} |")
        else:
            print(f"| {name} | {first:.0e} | | NOT EXPLAINED |")
    print(
        f"\nOf {len(names)} features on {len(x)} windows of {x.shape[2]} channels, {equal} are "
        f"equal to {TOLERANCE:g}, and {explained} more under LibEMG's convention."
    )
    return equal + explained == len(names)


if __name__ == "__main__":
    try:
        if not (folder := os.environ.get("FLOWEMG_DATA")):
            raise FlowemgError("Set FLOWEMG_DATA to the folder of the sets: see docs/accuracy.md.")
        sys.exit(0 if report(Path(folder)) else 1)
    except (FlowemgError, NotRunError) as error:
        sys.exit(str(error))
