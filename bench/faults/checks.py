"""What must hold after a fault, judged by what was sent and by plain numpy."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

import flowemg

RATE, CHANNELS, LENGTH, HOP = 1000, 4, 200, 50
OLD = b"An earlier run wrote this.\n"


class BrokenError(AssertionError):
    """A promise did not hold."""


def require(held, problem):
    if not held:
        raise BrokenError(problem)


def recorded(folder):
    """The signal in a recording, finished or not."""
    try:
        return flowemg.read(folder).streams["emg"].read()
    except flowemg.FlowemgError as error:
        raise BrokenError(f"the recording does not open: {error}") from None


def require_recorded(folder, sent, *, whole):
    """It has what was sent, once each and in order; or unless `whole`, the start of that."""
    rows = recorded(folder)
    wanted = sent if whole else sent[: len(rows)]
    same = np.array_equal(rows.data, wanted, equal_nan=True)
    require(same, f"the {len(rows)} recorded rows are not the {len(wanted)} that were sent")
    require((np.diff(rows.times) > 0).all(), "the recorded times do not rise")
    return len(rows)


def require_true_windows(levels, stretches, restarts=0):
    """The mean magnitudes are those of windows within unbroken stretches, in order.

    All that are due must be there, but for a window's length after each of `restarts` more gaps.
    """
    stretches = [stretch for stretch in stretches if len(stretch) >= LENGTH]
    possible = [sliding_window_view(np.abs(rows), LENGTH, axis=0).mean(2) for rows in stretches]
    due, true = sum(len(rows[::HOP]) for rows in possible), np.concatenate(possible)
    places = [np.abs(true - row).max(axis=1).argmin() for row in levels]
    require(np.allclose(true[places], levels, 1e-9, 0), "a feature is that of no true window")
    require((np.diff(places) > 0).all(), "features are out of order, or come twice")
    enough = abs(len(levels) - due) <= restarts * LENGTH // HOP
    require(enough, f"{len(levels)} rows of features came, but {due} were due")


def require_refusal(ending, target, *words):
    """One clear message, and the old file as it was."""
    require(ending.code == 2, f"the exit code is {ending.code}, not 2\n{ending.said}")
    named = all(word in ending.said for word in words)
    require(named, f"the message does not say {' and '.join(words)}\n{ending.said}")
    require(target.read_bytes() == OLD, f"a failed run replaced {target.name}")


def require_tidy(folder, *, journals=False):
    """No scratch files. The `journals` of a recording that could not be closed are its data."""
    left = [path.name for path in folder.rglob(".*")]
    left += [] if journals else [path.name for path in folder.rglob("*.parquet.*")]
    require(not left, f"scratch files were left\n{left}")
