"""Whole calibrations from the command line, on the simulator."""

import json
import os
import signal
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest

import flowemg
from flowemg.calibration import outcome
from flowemg.calibration.store import Store
from flowemg.cli import main
from flowemg.nodes import Simulator

QUICK = "--source simulator:rate=1000Hz -o me.flowemg --repetitions 3 --rest 1s"


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def call(line, code=0):
        with pytest.raises(SystemExit) as ended:
            main(line.split())
        out, err = capsys.readouterr()
        assert ended.value.code == code, err
        return SimpleNamespace(
            out=out, err=err, json=json.loads(out) if "--json" in line and code < 2 else None
        )

    return call


def test_the_model_works_on_new_data_and_the_files_give_it_again(cli):
    done = cli(f"calibrate gestures {QUICK} --fast --duration 3s --json").json
    assert done["holds"] == 9 and done["accuracy"] > 0.9 and done["live"]["decisions"] > 80

    new = Simulator(rate=1000, classes=["rest", "open", "close"], seed=7, duration="27 s")
    emg = new.open()["emg"].read().data
    decided = flowemg.load("me.flowemg").runner().push(emg)["gesture"]
    truth = np.array(new.classes)[(decided.times // 3).astype(int) % 3]
    assert (decided.data == truth).mean() > 0.9

    cli(f"train gestures {done['dataset']} -o again.flowemg")
    first, again = (flowemg.load(f"{name}.flowemg").nodes["lda"] for name in ("me", "again"))
    np.testing.assert_equal(dict(first.learned), dict(again.learned))
    assert cli(f"evaluate gestures {done['dataset']} --json").json["metrics"] == done["metrics"]


def test_a_killed_calibration_resumes_and_keeps_its_holds(cli, tmp_path):
    line = f"calibrate time_domain {QUICK} --hold 1.5s --no-live"
    command = [sys.executable, "-m", "flowemg", *line.split()]
    with subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, preexec_fn=lambda: os.close(0)
    ) as process:
        assert any("Now: open" in said for said in process.stderr)
        process.kill()
    before = {path: path.read_bytes() for path in tmp_path.glob("*/holds/*/*")}
    assert before

    assert "classes" in cli(f"{line} --classes rest,open", 2).err
    assert "sources" in cli(line.replace("1000Hz", "1000Hz,subject=2"), 2).err
    done = cli(f"{line} --fast --json").json
    assert done["resumed"] >= 1 and done["holds"] == 9 and done["accuracy"] > 0.9
    assert {path: path.read_bytes() for path in before} == before


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_keeps_the_holds_whether_it_comes_in_the_cues_or_the_training(
    cli, monkeypatch, number
):
    line, keep = f"calibrate time_domain {QUICK} --hold 1.5s --fast --json", Store.keep
    with monkeypatch.context() as patch:
        patch.setattr(Store, "keep", lambda *args: (signal.raise_signal(number), keep(*args)))
        assert cli(line, 1).json["holds"] == 1
    with monkeypatch.context() as patch:
        patch.setattr(outcome, "train", lambda *_, **__: signal.raise_signal(number))
        assert "9 of 9 holds are kept" in cli(line, 1).err
    assert cli(line).json["resumed"] == 9


def test_a_failed_training_keeps_the_holds_and_the_model_before(cli, tmp_path, monkeypatch):
    line = f"calibrate time_domain {QUICK} --hold 1.5s --fast --json"
    (tmp_path / "me.flowemg").write_text("the model before")
    with monkeypatch.context() as patch:
        patch.setattr(flowemg.nodes.Lda, "fit", lambda *_: 1 / 0)
        assert "9 of 9 holds are kept" in cli(line, 2).err
    assert (tmp_path / "me.flowemg").read_text() == "the model before"
    assert cli(line).json["resumed"] == 9


def test_a_force_graph_gets_the_mean_of_three_maximal_efforts(cli):
    ran = cli("calibrate wrist_force --source simulator: -o m --repetitions 2 --fast --json")
    done = ran.json
    assert "flat" not in ran.err  # as the simulated force is at rest
    efforts = [flowemg.read(f"m-calibration/mvc/{n}").streams["sensor"].read() for n in (1, 2, 3)]
    assert done["mvc"] == pytest.approx(np.mean([e.data.max() for e in efforts]), rel=0.03)
    assert flowemg.load("m").nodes["percent"].mvc == done["mvc"]
    assert done["metrics"]["r2"]["mean"] > 0.8
    tracked = flowemg.read("m-calibration/holds/1-1").streams["sensor"].read().data
    assert tracked.max() / done["mvc"] == pytest.approx(0.5, abs=0.08)


def test_no_sink_runs_while_calibrating(cli, monkeypatch):
    graph = flowemg.load("time_domain").to_toml() + '\n[nodes.outlet]\nkind = "lsl_out"\n'
    flowemg.Graph.from_toml(graph).save("sending.toml")
    monkeypatch.setattr(flowemg.nodes.LslOut, "open", lambda _: pytest.fail("it was opened"))
    cli(f"calibrate sending.toml {QUICK} --fast --no-live")
    assert flowemg.load("me.flowemg").sinks == ["outlet"]


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("gestures --source simulator: --classes open", "too few"),
        ("gestures --source simulator: --classes open,open", "of its own"),
        ("gestures --source simulator: --repetitions 1", "2 or more"),
        ("gestures --source simulator: --hold 1s", "--hold: 1s is too short"),
        ("gestures --source simulator: --repetitions 999999999", "past the limit"),
        ("gestures --source simulator: --rest 9999s", "--rest: 9,999 seconds"),
        ("gestures --source simulator: --duration soon", "--duration"),
        ("gestures", "nothing is bound"),
        ("gestures --source plain.toml", "cannot follow cues"),
        ("plain.toml --source simulator:", "nothing to calibrate"),
        ("leg_motion --source simulator:legs", "no markers"),
        ("force --source myo:", "--source force="),
        ("wrist_force --source simulator:rate=200Hz", '"band"'),
    ],
)
def test_a_mistake_is_named_before_anything_is_recorded(cli, tmp_path, line, said):
    (tmp_path / "plain.toml").write_text('[nodes.emg]\nkind = "input"\n')
    assert said in cli(f"calibrate {line} -o me.flowemg", 2).err
    assert [path.name for path in tmp_path.iterdir()] == ["plain.toml"]


def test_a_folder_with_other_things_is_left_alone(cli, tmp_path):
    (tmp_path / "me-calibration").mkdir()
    (tmp_path / "me-calibration/dataset.toml").write_text("mine")
    assert "no calibration" in cli(f"calibrate gestures {QUICK}", 2).err
