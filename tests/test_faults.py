"""A seeded part of the fault campaign, and proof that its checks can fail."""

import sys

import numpy as np
import pytest

import flowemg
from bench.faults import checks, files, live, machine
from bench.faults.checks import BrokenError
from bench.faults.rig import Ending, Rig
from flowemg import Graph, Spec, Stream
from flowemg.nodes import Input

ROWS = np.random.default_rng(0).normal(size=(1000, 2))
LEVELS = np.array([np.abs(ROWS[at : at + 200]).mean(0) for at in range(0, 801, 50)])
linux = pytest.mark.skipif(sys.platform != "linux", reason="needs prlimit and setpriv")


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    return Rig(tmp_path_factory.mktemp("faults"), timed=False)


@linux
@pytest.mark.parametrize(
    ("meet", "case"),
    [
        (machine.killed, "run, writing"),
        (machine.terminated, "run, writing"),
        (machine.terminated, "convert, writing"),
        (machine.unwritable, "run"),
        (files.missing_in_file, "Inf"),
        (live.repeats, 900),
        (live.clock_jumps, "400 s back"),
        (live.node_raises, "raise"),
    ],
)
def test_a_fault_ends_in_correct_output_or_a_reported_loss(rig, meet, case):
    rig.attempt(meet, case, seed=0)


@linux
def test_a_full_disk_ends_in_a_message_and_a_recording_that_opens(rig, uncovered_children):
    rig.attempt(machine.full_disk, "run, size limit", seed=0)


def test_wrong_features_are_noticed():
    checks.require_true_windows(LEVELS, [ROWS])
    for levels, stretches, problem in [
        (LEVELS * (1 + 1e-6), [ROWS], "no true window"),
        (LEVELS, [ROWS[:500], ROWS[500:]], "no true window"),
        (LEVELS[::-1], [ROWS], "out of order"),
        (LEVELS[1:], [ROWS], "were due"),
    ]:
        with pytest.raises(BrokenError, match=problem):
            checks.require_true_windows(levels, stretches)


def test_a_wrong_recording_is_noticed(tmp_path):
    stream = Stream.of(Spec.of(1000, 2), ROWS[:900])
    flowemg.Run(Graph(Input(name="emg")), stream, fast=True, record=tmp_path).wait()
    assert checks.require_recorded(tmp_path, ROWS, whole=False) == 900
    for sent, whole in (ROWS, True), (ROWS[1:], False), (ROWS[:800], False):
        with pytest.raises(BrokenError, match="are not the"):
            checks.require_recorded(tmp_path, sent, whole=whole)


@pytest.mark.parametrize(
    ("code", "said", "content"), [(0, "disk", checks.OLD), (2, "", checks.OLD), (2, "disk", b"")]
)
def test_a_poor_refusal_is_noticed(tmp_path, code, said, content):
    (out := tmp_path / "out.csv").write_bytes(content)
    with pytest.raises(BrokenError):
        checks.require_refusal(Ending(code, "", said), out, "disk")


@pytest.mark.parametrize("name", [".out.csv.0a.part", "emg.parquet.0.tail"])
def test_scratch_files_are_noticed(tmp_path, name):
    (tmp_path / name).touch()
    with pytest.raises(BrokenError, match="scratch"):
        checks.require_tidy(tmp_path)
