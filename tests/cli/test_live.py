"""The live commands, through real LSL outlets and a real pty in another process."""

import subprocess
import sys
import uuid
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest

import flowemg
from tests.lab import PATIENCE, patient, until


@contextmanager
def simulating(*arguments):
    """Gives the --source text of the EMG."""
    command = [sys.executable, "-m", "flowemg", "simulate", "--name", uuid.uuid4().hex, *arguments]
    with subprocess.Popen(list(map(str, command)), stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process.stdout.readline().split()[1]
        finally:
            process.terminate()
            process.communicate(timeout=PATIENCE)
    assert process.returncode == 0


@pytest.fixture
def cli_until(cli, monkeypatch):
    """Runs a live command until its totals are `enough`, which no fixed duration can promise."""
    play = flowemg.Run.__iter__

    def call(enough, *arguments):
        def cycles(run):
            for results in play(run):
                yield results
                if enough(run.totals()):
                    run.stop()

        with monkeypatch.context() as patch:
            patch.setattr(flowemg.Run, "__iter__", cycles)
            return cli(*arguments, "--duration", f"{PATIENCE}s", "--json").json

    return call


def test_simulated_outlets_are_listed_recorded_trained_on_and_replayed(cli, cli_until, tmp_path):
    def listed():
        devices = cli("devices", "--kind", "lsl", "--json").json["devices"]
        return {device["source"] for device in devices}

    def has_holds(totals):
        counts = {name: source["samples"] for name, source in totals["sources"].items()}
        return counts["emg"] > 7000 and counts["force"] > 300 and counts["markers"] >= 5

    with simulating("simulator:,hold=0.7s,classes=rest,open") as emg:
        until(lambda: {emg, f"{emg}-force"} <= listed())
        three = f"emg={emg}", f"force={emg}-force", f"markers={emg}-label"
        sources = [word for source in three for word in ("--source", patient(source))]
        cli_until(has_holds, "record", tmp_path / "day1", *sources)
        model, outlet = tmp_path / "me.flowemg", f"outlet.stream={uuid.uuid4().hex}"
        cli("train", "lab", tmp_path / "day1", "-o", model, "--set", outlet)
        live = "--record", tmp_path / "day2", "--out", tmp_path / "live.csv"
        totals = cli_until(lambda so_far: so_far["decisions"] > 56, "run", model, *sources, *live)
    cli("run", model, "--source", tmp_path / "day2", "--fast", "--out", tmp_path / "again.csv")
    assert (tmp_path / "again.csv").read_text() == (tmp_path / "live.csv").read_text()
    assert set(totals["classes"]) == {"rest", "open"} and totals["lost"] == 0


def test_simulated_dropouts_and_drift_reach_the_recording(cli_until, tmp_path):
    with simulating("--dropout", "0.2s", "--every", "1s", "--drift", 500) as emg:
        command = "record", tmp_path / "r", "--source", patient(emg)
        totals = cli_until(lambda so_far: so_far["gaps"] >= 2, *command)
    steps = np.diff(flowemg.read(tmp_path / "r").streams["emg"].read().times)
    assert totals["gaps"] >= 2
    assert steps[steps > 0.01] == pytest.approx(0.2, abs=0.003)


def test_a_file_plays_on_a_pty(cli_until, tmp_path):
    pd.DataFrame({"a": np.arange(60_000) * 2.5, "b": 1.0}).to_csv(
        file := tmp_path / "f.csv", index=False
    )
    with simulating(file, "--rate", 200, "--pty") as port:
        command = "record", tmp_path / "r", "--source", patient(port)
        cli_until(lambda so_far: so_far["samples"] > 100, *command)
    rows = flowemg.read(tmp_path / "r").streams["emg"].read().data
    assert len(rows) > 100 and set(np.diff(rows[:, 0])) == {2.5}
