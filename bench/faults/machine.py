"""Faults of the computer: signals, full disks and folders that cannot be written."""

import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import flowemg
import flowemg.nodes

from .checks import OLD, require, require_recorded, require_refusal, require_tidy
from .rig import Ending, wait_for

PLAY = "run ../plain.flowemg --source ../signal.parquet --fast --json --out out.csv"
JOBS = {
    "run": (f"{PLAY} --record take", "out.csv"),
    "run --out": (PLAY, "out.csv"),
    "train": ("train ../plain.toml ../study.toml -o out.flowemg", "out.flowemg"),
    "convert": ("convert ../signal.parquet out.csv", "out.csv"),
}
"""Each command, and the file that it replaces."""
PAGE = 4096
ON_SMALL_DISK = """
work=$PWD; mkdir -p ../disk; mount -t tmpfs -o size=$0 none ../disk || exit
cp -a . ../disk; cd ../disk; "$@"; code=$?
find "$work" -mindepth 1 -delete; cp -a . "$work"; exit $code
"""


@dataclass
class Undisturbed:
    """A job as it goes when nothing is in its way."""

    content: bytes
    size: int
    starting: float
    writing: float
    """Seconds from its first file to the moment when the old output is replaced."""


def _content(path):
    if path.suffix != ".flowemg" or path.read_bytes() == OLD:
        return path.read_bytes()
    try:
        learned = flowemg.load(path).nodes["gesture"].learned
    except flowemg.FlowemgError as error:
        return str(error).encode()
    return b"".join(learned[key].tobytes() for key in sorted(learned))


def _await_writing(rig, target, process):
    def began():
        return len(list(rig.work.iterdir())) > 1 or target.stat().st_size != len(OLD)

    wait_for(began, "the first file", process, pause=0.0002)


def _prepared(rig, job):
    """The job's words, its output with old content in it, and its undisturbed course."""
    words, target = JOBS[job][0].split(), rig.work / JOBS[job][1]
    if job not in rig.undisturbed:
        target.write_bytes(OLD)
        with rig.started(*words) as process:
            began = time.monotonic()
            _await_writing(rig, target, process)
            first = time.monotonic()
            wait_for(lambda: target.stat().st_size != len(OLD), "the output", process, 0.0002)
            spans = first - began, time.monotonic() - first
            ending = Ending.of(process)
        require(ending.code == 0, f"{job} fails undisturbed\n{ending.said}")
        rig.undisturbed[job] = Undisturbed(_content(target), target.stat().st_size, *spans)
        rig.clear()
    target.write_bytes(OLD)
    return words, target, rig.undisturbed[job]


def _require_start_of_signal(rig):
    manifest = rig.work / "take" / "recording.json"
    if manifest.exists() and manifest.stat().st_size:  # else it ended before the first sample
        require_recorded(manifest.parent, rig.signal, whole=False)


def _signalled(rig, case, number):
    job, moment = case.split(", ")
    words, target, usual = _prepared(rig, job)
    with rig.started(*words) as process:
        if moment == "writing":
            _await_writing(rig, target, process)
        time.sleep(rig.random.uniform(0, getattr(usual, moment)))
        process.send_signal(number)
        ending = Ending.of(process)
    wanted = [usual.content] + [OLD] * bool(ending.code)
    if job == "run" and ending.printed:  # it was stopped in good order, and says how far it came
        totals = Ending(0, ending.printed, ending.said).totals
        wanted = [b"".join(usual.content.splitlines(True)[: 1 + totals["decisions"]])]
        require_recorded(rig.work / "take", rig.signal[: totals["samples"]], whole=True)
    require(
        _content(target) in wanted, f"{target.name} is neither the old file nor a whole new one"
    )
    _require_start_of_signal(rig)
    return ending


def killed(rig, case):
    _signalled(rig, case, signal.SIGKILL)


def terminated(rig, case):
    ending = _signalled(rig, case, signal.SIGTERM)
    require_tidy(rig.work, journals=not ending.printed)  # it may end before its first cycle


def _small_disk(size):
    """Runs a command in a copy of its folder, on a disk that no other process sees."""
    return ["unshare", "--map-root-user", "--mount", "sh", "-c", ON_SMALL_DISK, str(size)]


def full_disk(rig, case):
    job, means = case.split(", ")
    words, target, usual = _prepared(rig, job)
    room = int(np.exp(rig.random.uniform(np.log(usual.size / 1000), np.log(usual.size * 0.9))))
    limited = ["prlimit", f"--fsize={room}"]
    ending = rig.finished(
        *words, under=_small_disk(PAGE + room // PAGE * PAGE) if means == "tmpfs" else limited
    )
    require_refusal(ending, target, "cannot write", "space")
    require_tidy(rig.work, journals=True)
    _require_start_of_signal(rig)


def full_cache(rig, job):
    words, target, usual = _prepared(rig, job)
    mount = 'mkdir -p "$0"; mount -t tmpfs -o size=4k none "$0" && NUMBA_CACHE_DIR="$0" exec "$@"'
    under = ["unshare", "--map-root-user", "--mount", "sh", "-c", mount, rig.folder / "cache"]
    _require_usual(rig.finished(*words, under=under), target, usual)


def _require_usual(ending, target, usual):
    require(ending.code == 0, f"the exit code is {ending.code}\n{ending.said}")
    require(_content(target) == usual.content, "the output differs from an undisturbed run's")


@contextmanager
def _read_only(*folders):
    """Gives what a command must run under, so that even root cannot write to these."""
    for folder in folders:
        folder.chmod(0o555)
    try:
        yield ["setpriv", "--bounding-set=-dac_override"] * (os.geteuid() == 0)
    finally:
        for folder in folders:
            folder.chmod(0o755)


def unwritable(rig, job):
    words, target, _ = _prepared(rig, job)
    locked = rig.work
    if job == "run":  # only the recording's folder, so that --out has been opened by then
        (locked := rig.work / "take").mkdir()
    with _read_only(locked) as under:
        ending = rig.finished(*words, under=under)
    require_refusal(ending, target, "cannot write", "permissions")
    require_tidy(rig.work)


def read_only_install(rig, job):
    words, target, usual = _prepared(rig, job)
    site, package = rig.folder / "site", Path(flowemg.__file__).parent
    if not site.exists():
        no_cache = shutil.ignore_patterns("__pycache__")
        shutil.copytree(package, site / "flowemg", ignore=no_cache)
        nodes = Path(flowemg.nodes.__file__).parent
        shutil.copytree(nodes, site / "flowemg" / "nodes", ignore=no_cache, dirs_exist_ok=True)
    before = sorted(site.rglob("*"))
    with _read_only(site, *filter(Path.is_dir, before)) as under:
        under += ["env", "-u", "NUMBA_CACHE_DIR", "-u", "XDG_CACHE_HOME"]
        under += [f"HOME={site}", f"PYTHONPATH={site}"]
        which = [*under, sys.executable, "-c", "import flowemg.nodes; print(flowemg.nodes)"]
        used = subprocess.check_output(which, cwd=rig.work, text=True)
        require(str(site) in used, f"the read-only copy is not the one in use\n{used}")
        ending = rig.finished(*words, under=under)
    require(sorted(site.rglob("*")) == before, "the install could be written to after all")
    _require_usual(ending, target, usual)
