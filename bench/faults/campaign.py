"""Every fault, with its cases and what must hold."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from . import files, live, machine


class Fault(NamedTuple):
    name: str
    meet: Callable
    """Takes the rig and a case. It raises BrokenError, or gives any figures that it measured."""
    cases: Sequence
    promise: str


COMMANDS = ("run", "train", "convert")
MOMENTS = [f"{job}, {moment}" for job in COMMANDS for moment in ("starting", "writing")]
DISKS = [f"{job}, {means}" for job in machine.JOBS for means in ("tmpfs", "size limit")]

FAULTS = [
    Fault(
        "SIGKILL of `run`, `train`, `convert`",
        machine.killed,
        MOMENTS,
        "The output is the old file or a whole new one. The recording opens.",
    ),
    Fault(
        "SIGTERM of `run`, `train`, `convert`",
        machine.terminated,
        MOMENTS,
        "The same, with no scratch files. A stopped run writes all that it counted.",
    ),
    Fault(
        "SIGKILL, live",
        live.signalled_live,
        ["SIGKILL"],
        "The recording lacks at most the last second.",
    ),
    Fault("SIGTERM, live", live.signalled_live, ["SIGTERM"], "The recording is closed whole."),
    Fault(
        "A full disk",
        machine.full_disk,
        DISKS,
        "A message. The old output stays, and the recording opens.",
    ),
    Fault(
        "An unwritable folder",
        machine.unwritable,
        list(machine.JOBS),
        "A message. The old output stays.",
    ),
    Fault(
        "A read-only install, no kernel cache",
        machine.read_only_install,
        ["run"],
        "The output is an undisturbed run's.",
    ),
    Fault("A kernel cache on a full disk", machine.full_cache, ["run"], "The same."),
    Fault(
        "A source vanishes, or returns",
        live.vanishes,
        ["for good", "returns"],
        "All that was sent is recorded. The time between is counted as lost.",
    ),
    Fault("A source stalls, then bursts", live.bursts, [0.7, 2], "Nothing is lost."),
    Fault(
        "A source repeats samples",
        live.repeats,
        [1, 10, 900],
        "Each is recorded once, and the repeats are counted.",
    ),
    Fault(
        "A source's clock goes back, leaps, or reads NaN",
        live.clock_jumps,
        list(live.JUMPS),
        "All is recorded, with rising times. It is reported.",
    ),
    Fault(
        "NaN and Inf, live",
        live.not_numbers,
        ["NaN", "Inf"],
        "They are recorded, counted as lost, and in no window.",
    ),
    Fault(
        "A channel saturates, or goes flat",
        live.saturates,
        ["clipped", "flat"],
        "It is recorded and reported.",
    ),
    Fault(
        "A file lacks rows, or has NaN, Inf or 1e300",
        files.missing_in_file,
        ["rows", *files.VALUES],
        "They are counted as lost, and in no window.",
    ),
    Fault(
        "A file repeats rows, or goes back in time",
        files.backwards_in_file,
        ["repeats", "goes back"],
        "A message. The old output stays.",
    ),
    Fault(
        "A sink blocks",
        live.sink_blocks,
        [8],
        "Its dropped rows are counted. The other sink and the recording get all.",
    ),
    Fault(
        "A node raises",
        live.node_raises,
        ["raise"],
        "The message names it. The recording is closed whole, and the old output stays.",
    ),
    Fault(
        "A graph at half of real time",
        live.too_slow,
        ["30s", "0.5s"],
        "It catches up, or counts each row that its buffer drops.",
    ),
]
