"""The state machine, fed by hand."""

import numpy as np
import pytest

import flowemg
from flowemg import Chunk, FlowemgError, Spec
from flowemg.calibration.protocol import CueProtocol
from flowemg.calibration.rig import Rig
from flowemg.calibration.session import Session
from flowemg.calibration.store import Store
from flowemg.nodes import Simulator

RATE, STEP = 1000, 50


class Sitting:
    def __init__(self, folder):
        rig = Rig(flowemg.load("gestures"), {"": "simulator:"})
        protocol = CueProtocol.of(["a", "b"], 2, "3s", "1s", classifies=True, tracks_force=False)
        specs, self.store = {"emg": Spec.of(RATE, 2, "mV")}, Store(folder / "m", protocol, rig)
        self.store.begin(specs)
        self.session, self.row = Session(protocol, rig, self.store, specs), 0
        self.random, self.gains = np.random.default_rng(0), np.full(2, 0.01)

    def step(self):
        samples = self.random.normal(size=(STEP, 2)) * self.gains
        self.session.take({"emg": Chunk(samples, (self.row + np.arange(STEP)) / RATE)})
        self.row += STEP

    def until(self, phase):
        while self.session.phase != phase:
            self.step()
        return self.session.state()

    def holds(self, under="holds"):
        return sorted(path.name for path in self.store.folder.glob(f"{under}/*"))


@pytest.fixture
def sitting(tmp_path):
    return Sitting(tmp_path)


def test_only_two_seconds_after_the_reaction_are_labelled(sitting):
    sitting.until("hold")
    cue = (sitting.row - 1) / RATE
    sitting.until("rest")
    labels = flowemg.read(sitting.store.folder / "holds/1-1").streams["label"].read()
    assert list(labels.data) == ["", "a", ""]
    assert labels.times[1:] - cue == pytest.approx([0.75, 2.75])


def test_redo_takes_the_hold_at_hand_or_else_the_one_before(sitting):
    sitting.until("hold")
    sitting.session.command("redo")
    assert sitting.until("hold")["title"] == "Now: a"
    assert sitting.until("rest")["title"] == "Relax. Next: b"
    sitting.session.command("redo")
    assert (sitting.holds(), sitting.holds("discarded")) == ([], ["holds-1-1-take1"])
    sitting.until("review")
    sitting.session.command("redo")
    assert sitting.until("hold")["title"] == "Now: b"
    sitting.until("done")
    assert sitting.holds() == ["1-1", "1-2", "2-1", "2-2"]


def test_a_hold_with_a_gap_is_done_again(sitting):
    sitting.until("hold")
    sitting.step()
    sitting.row += 200
    assert sitting.until("rest")["messages"] == ["Doing a again, as emg had a gap."]
    assert sitting.holds() == []


def test_a_hold_in_which_a_channel_dies_is_done_again_and_at_last_kept(sitting):
    sitting.until("hold")
    sitting.gains[1] = 0
    for _ in range(2):
        assert sitting.until("rest")["messages"] == ["Doing a again, as ch2 went flat."]
        assert sitting.holds() == []
        sitting.until("hold")
    with pytest.warns(flowemg.FlowemgWarning, match="kept although ch2 went flat"):
        sitting.until("rest")
    assert sitting.holds() == ["1-1"]


def test_a_gap_in_the_check_is_not_taken_for_a_fault(sitting):
    sitting.step()
    sitting.session.take({"emg": Chunk(np.zeros((1, 2)), np.array([1.5]))})
    assert sitting.session.state()["messages"] == []


def test_a_pause_drops_the_hold_and_waits(sitting):
    sitting.until("hold")
    sitting.session.command("pause")
    for _ in range(200):
        sitting.step()
    assert (sitting.session.phase, sitting.holds()) == ("rest", [])
    sitting.session.command("pause")
    assert sitting.until("hold")["title"] == "Now: a"


def test_the_check_names_a_dead_channel_and_stops_if_all_are(sitting):
    sitting.gains[1] = 0
    for _ in range(60):
        sitting.step()
    assert sitting.session.state()["messages"][0].startswith("ch2: flat")
    sitting.gains[0] = 0
    with pytest.raises(FlowemgError, match="every channel"):
        sitting.until("rest")


@pytest.mark.parametrize(("count", "force"), [(2, False), (8, False), (16, False), (4, True)])
def test_the_default_protocol_takes_under_three_minutes(count, force):
    names = list(map(str, range(count)))
    protocol = CueProtocol.of(names, None, None, "2s", classifies=True, tracks_force=force)
    assert sum(hold.rest + hold.seconds for hold in protocol.holds) < 170


def test_the_simulated_person_reacts_late():
    person, streams = Simulator().cued()
    chunks = streams["force"].chunks()
    for _ in range(10):
        resting = next(chunks)
    person.cue("close")
    rows = [next(chunks) for _ in range(10)]
    moved = np.concatenate([r.times[r.data[:, 0] > 1.5 * resting.data[-1, 0]] for r in rows])
    assert 0.2 < moved[0] - resting.times[-1] < 0.5
