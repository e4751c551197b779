import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import flowemg
from tests.lab import PATIENCE, until


def test_check_shows_each_node(cli):
    nodes = cli("check", "time_domain", "--rate", "1 kHz", "--channels", 4, "--json").json["nodes"]
    shapes = {node["name"]: node["shape"] for node in nodes}
    assert (shapes["emg"], shapes["window"], shapes["features"]) == ([4], [250, 4], [16])
    assert "31 samples (31 ms)" in cli("check", "time_domain", "--rate", 1000, "--channels", 4).out


def test_the_fix_that_a_message_offers_works(cli):
    command = "check", "time_domain", "--rate", 200, "--channels", 8
    fix = cli(*command, code=2).err.split("--set ")[1].strip().rstrip(".")
    assert "sound" in cli(*command, "--set", fix).out


def test_set_takes_lists_kinds_and_numbers(cli):
    sets = "--set features.names=rms,wl --set gesture.kind=svm --set gesture.c=1,10"
    sets += " --set window.hop=64"
    nodes = cli("check", "time_domain", *sets.split(), "--json").json["nodes"]
    assert (nodes[-2]["shape"], nodes[-1]["kind"], nodes[-1]["rate"]) == ([16], "svm", 32)


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_run_writes_what_push_gives(cli, lab, tmp_path, suffix):
    out = tmp_path / f"out.{suffix}"
    outputs = "--outputs", "gesture,gesture.confidence"
    done = cli("run", lab.model, "--source", lab.file, "--fast", "--out", out, *outputs, "--json")
    wanted = (
        flowemg.load(lab.model).runner().push(pd.read_csv(lab.file)[["c", "a", "b"]])["gesture"]
    )
    table = getattr(pd, f"read_{suffix}")(out)
    assert list(table) == ["time", "gesture", "gesture.confidence"]
    assert table["gesture"].tolist() == wanted.data.tolist() == ["close"] * 57
    np.testing.assert_allclose(table["time"], wanted.times)
    assert (done.json["samples"], done.json["decisions"], done.json["lost"]) == (2000, 57, 0)
    assert "1000 Hz" in done.err  # the rate was the model's, and it says so


def test_a_paced_run_gives_what_a_fast_one_does(cli, lab, tmp_path, skipping_clock):
    for name, pace in {"a.csv": ["--fast"], "b.csv": []}.items():
        cli(
            "run",
            lab.model,
            "--source",
            "simulator:",
            "--duration",
            "0.6s",
            "-o",
            tmp_path / name,
            *pace,
        )
    assert (tmp_path / "a.csv").read_text() == (tmp_path / "b.csv").read_text()
    assert len(pd.read_csv(tmp_path / "a.csv")) == 12


def test_a_nan_and_a_flat_channel_still_give_decisions(cli, lab, tmp_path):
    table = pd.read_csv(lab.file).assign(c=0.0)
    table.loc[700, "a"] = np.nan
    table.to_csv(file := tmp_path / "odd.csv", index=False)
    totals = cli("run", lab.model, "--source", file, "--fast", "--json").json
    assert (totals["lost"], totals["decisions"]) == (1, 57)
    assert totals["sources"]["emg"]["flat"] == ["c"]


def test_rows_missing_from_an_index_are_a_gap(cli, lab, tmp_path):
    pd.read_csv(lab.file).drop(range(400, 500)).to_csv(file := tmp_path / "indexed.csv")
    totals = cli("run", lab.model, "--source", file, "--fast", "--json").json
    assert (totals["samples"], totals["lost"], totals["gaps"]) == (1900, 100, 1)


def test_a_datasets_rate_yields_to_the_files_own(cli, lab, tmp_path):
    for file in (lab.folder / "s1").iterdir():
        pd.read_csv(file).assign(time=np.arange(2000) / 1000).to_csv(
            tmp_path / file.name, index=False
        )
    (dataset := tmp_path / "d.toml").write_text('files = "{label}_{repetition}.csv"\nrate = 2048')
    done = cli("train", "time_domain", dataset, "-o", tmp_path / "m.flowemg")
    assert "at 1000 Hz" in done.out
    assert done.err.count("in place of 2048 Hz") == 3 and "3 more notes" in done.err


def test_a_recording_shorter_than_a_window_is_explained(cli, lab, tmp_path):
    pd.read_csv(lab.file)[:100].to_csv(file := tmp_path / "short.csv", index=False)
    assert "shorter than a window" in cli("run", lab.model, "--source", file, "--fast").err


def test_evaluate_prints_groups_and_confusion_as_text(cli, lab):
    command = "evaluate", "time_domain", lab.dataset, "--per", "subject", "--split", "repetition"
    result = cli(*command, "--json").json
    assert result["metrics"]["accuracy"] == {"mean": 1.0, "sd": 0.0}
    assert list(result["groups"]) == ["s1", "s2"]
    assert cli(*command).out.count("[bold]open") == 2


def test_evaluate_with_no_options_uses_the_datasets_whole_split(cli, lab, tmp_path):
    default = '[split]\nper = "subject"\ntest = { repetition = 2 }'
    (dataset := tmp_path / "d.toml").write_text(lab.dataset.read_text() + default)
    result = cli("evaluate", "time_domain", dataset, "--root", lab.folder, "--json").json
    assert result["split"] == {"per": "subject", "test": {"repetition": ["2"]}}


def test_profile_exits_with_1_when_the_budget_is_missed(cli, lab, skipping_clock):
    skipping_clock.oversleep = 0.002
    report = cli(
        "profile", lab.model, "--duration", "0.5s", "--budget", "1ms", "--json", code=1
    ).json
    assert report["missed"] == report["cycles"] == 9
    assert list(report["cycle_ms"].values()) == pytest.approx([31 + 2] * 4)
    assert "0 of 9" in cli("profile", lab.model, "--duration", "0.5s", "--budget", "34ms").out


def test_inspect_shows_recordings_and_models(cli, lab):
    (stream,) = cli("inspect", lab.file, "--rate", 1000, "--json").json["streams"]
    assert (stream["rate"], stream["samples"], stream["channels"]) == (1000, 2000, ["a", "b", "c"])
    assert stream["first"] == pd.read_csv(lab.file).iloc[0].tolist()
    assert "3 channels at 1000 Hz (a, b, c)" in cli("inspect", lab.model).out
    assert cli("inspect", lab.model, "--json").json["streams"][0]["rate"] == 1000


def test_nodes_lists_kinds_and_their_parameters(cli):
    assert "bandpass" in cli("nodes").out
    assert "logcov" in cli("nodes", "features").out
    params = cli("nodes", "bandpass", "--json").json["nodes"][0]["parameters"]
    assert [(p["name"], p["default"]) for p in params][1:] == [("high", "required"), ("order", "4")]


@pytest.mark.parametrize(
    ("command", "said"),
    [
        ("check time_domian", 'Did you mean "time_domain"'),
        ("check {dataset}", "dataset file"),
        ("check {file}", "not valid TOML"),
        ("check time_domain --set band", "NODE.PARAM=VALUE"),
        ("check time_domain --set bnd.low=3", 'Did you mean "band"'),
        ("check time_domain --channels 0", "too few"),
        ("check {model} --rate 500", "trained on"),
        ("run time_domain --source {file}", "not trained"),
        ("run {model}", "--source"),
        ("run {model} --source nothing.csv", "nothing.csv"),
        ("run {model} --source simulater:", 'Did you mean "simulator"'),
        ("run {model} --source eng={file}", 'Did you mean "emg"'),
        ("run {model} --source {file} --rate 2000", "given:"),
        ("run {model} --source {file} --out {file}", "also an input"),
        ("run {model} --source {file} --out no/such.csv", "folder does not exist"),
        ("run {model} --source {file} --duration 5", "not a duration"),
        ("run {model} --source {empty}", "empty"),
        ("inspect {file}", "--rate"),
        ("train time_domain {dataset} -o m.flowemg --where subject=s9", "s9"),
        ("train time_domain {dataset} -o m.flowemg --where label=rest", "class"),
        ("train time_domain {dataset} -o m.toml", ".flowemg"),
        ("evaluate time_domain {dataset} --split repitition", 'Did you mean "repetition"'),
        ("evaluate time_domain {dataset} --per subject --split subject", "nothing is left"),
    ],
)
def test_bad_input_gets_a_message_and_exit_code_2(cli, lab, tmp_path, monkeypatch, command, said):
    monkeypatch.chdir(tmp_path)
    (empty := tmp_path / "blank.csv").touch()
    done = cli(*(word.format(empty=empty, **vars(lab)) for word in command.split()), code=2)
    assert said in done.err
    assert done.out == ""
    assert list(tmp_path.iterdir()) == [empty]


def test_ctrl_c_ends_a_run_with_its_output_whole(lab, tmp_path):
    def has_decided():
        has_begun = (tmp_path / "r" / "events.parquet.0.tail").exists()
        return has_begun and flowemg.read(tmp_path / "r").outputs["gesture"].read()

    command = [sys.executable, "-m", "flowemg", "run", lab.model, "--source", "simulator:"]
    files = "--out", tmp_path / "out.parquet", "--record", tmp_path / "r"
    with subprocess.Popen([*command, *files], stdout=subprocess.PIPE, text=True) as process:
        try:
            until(lambda: process.poll() is not None or has_decided(), pause=0.05)
            process.send_signal(signal.SIGINT)
            said = process.communicate(timeout=PATIENCE)[0]
        finally:
            process.kill()
    assert process.returncode == 0
    assert f"gesture: {len(pd.read_parquet(tmp_path / 'out.parquet'))} decisions" in said


def test_a_model_reads_more_files_like_those_it_was_trained_on(cli, data, tmp_path, request):
    datasets, model = request.config.rootpath / "bench/datasets", tmp_path / "me.flowemg"
    for name, where, file, wanted in [
        (
            "myo-armband",
            "round=training0 subject=Male0",
            "EvaluationDataset/Male0/Test0/classe_5.dat",
            "hand closed",
        ),
        ("myo-readings", "session=1 subject=12345", "_readings_right_hand/12345-2/0.txt", "rest"),
    ]:
        picks = [word for pick in where.split() for word in ("--where", pick)]
        cli(
            "train",
            "gestures",
            datasets / f"{name}.toml",
            "--root",
            data / name,
            *picks,
            "-o",
            model,
        )
        totals = cli("run", model, "--source", data / name / file, "--fast", "--json").json
        assert max(totals["classes"], key=totals["classes"].get).replace("_", " ") == wanted


def test_running_a_model_imports_neither_torch_nor_scikit_learn(lab):
    command = ["-m", "flowemg", "run", lab.model, "--source", lab.file, "--fast"]
    done = subprocess.run(
        [sys.executable, "-X", "importtime", *command], capture_output=True, text=True
    )
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "57 decisions" in done.stdout and "numba" in imported
    assert imported & {"torch", "sklearn"} == set()
