import subprocess
import sys

import pyarrow.parquet as pq
import pytest

DYING = """
import os, signal
from flowemg.nodes import Lda

class Dying(Lda):
    def learn(self, examples):
        if self.shrinkage == 0.3 and os.environ.get("DIE"):
            os.kill(os.getpid(), signal.SIGKILL)
        return super().learn(examples)
"""


def test_results_are_those_of_evaluate(cli, lab, tmp_path):
    common = ["time_domain", lab.dataset, "--set", "window.length=20ms", "--json"]
    grid = ["--grid", "features.names=[zc],mav+wl,[ssc,zc]", "--grid", "gesture.shrinkage=1e-1,7"]
    found = cli("sweep", *common, *grid, "--jobs", 1, "--html", tmp_path / "s.html").json
    assert (len(found["results"]), len(found["failed"])) == (3, 3)
    assert found["results"][0]["params"] == {
        "features.names": ["mav", "wl"],
        "gesture.shrinkage": 0.1,
    }
    for variant in found["results"]:
        changes = [f"--set={key}={value}" for key, value in variant["params"].items()]
        assert variant["metrics"] == cli("evaluate", *common, *changes).json["metrics"]
    assert "Pareto front" in (tmp_path / "s.html").read_text("utf-8")


def test_the_table_sets_the_winner_apart(cli, lab):
    out = cli("sweep", "time_domain", lab.dataset, "--grid", "emg.channels=a+b,3", "--jobs", 1).out
    assert "Chosen by the other subjects, 2 of 2 times: emg.channels=a+b" in out


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_a_killed_sweep_resumes_unless_its_nodes_were_edited(cli, lab, tmp_path, monkeypatch):
    (nodes := tmp_path / "mine.py").write_text(DYING)
    out, grid = tmp_path / "s.parquet", "--grid=gesture.shrinkage=0.1,0.2,0.3"
    line = ["sweep", "time_domain", lab.dataset, "--nodes", nodes, "--set=gesture.kind=dying", grid]
    line += ["--set=window.length=5ms", "--jobs=1", "--json"]
    with monkeypatch.context() as child:
        child.setenv("DIE", "1")
        killed = subprocess.run([sys.executable, "-m", "flowemg", *line, "-o", out], timeout=300)
    kept = pq.read_table(out).num_rows
    assert killed.returncode < 0 < kept
    resumed, whole = cli(*line, "-o", out), cli(*line)
    assert f"resumed, with {kept} of 6" in resumed.err
    for key in ("params", "metrics"):
        assert [v[key] for v in resumed.json["results"]] == [v[key] for v in whole.json["results"]]
    nodes.write_text(DYING.replace("0.3", "0.4"))
    assert "another --nodes file" in cli(*line, "-o", out, code=2).err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ([], "nothing to sweep"),
        (["--grid", "window.length"], "not understood"),
        (["--grid", "features.names=[mav,wl"], "brackets"),
        (["--grid", "windw.length=1s"], 'Did you mean "window"'),
        (["--grid", "window.length=1s", "--set", "window.length=2s"], "both"),
        (["--grid", "window.length=1s", "--jobs", "0"], "1 or more"),
        (["--grid", "window.length=1s", "--out", "results.csv"], ".parquet"),
    ],
)
def test_bad_input(cli, lab, options, message):
    assert message in cli("sweep", "time_domain", lab.dataset, *options, code=2).err
