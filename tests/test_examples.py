"""Runs the scripts in examples/, and checks its graph files."""

import re
import runpy
from pathlib import Path

import pytest

import flowemg
from flowemg.testing import check_node

EXAMPLES = Path(__file__).parents[1] / "examples"


def printed(name, capsys):
    scope = runpy.run_path(str(EXAMPLES / name), run_name="__main__")
    return capsys.readouterr().out, scope


def test_the_control_loop_follows_the_gestures_then_fails_safe(capsys):
    out, _ = printed("control_loop.py", capsys)
    assert re.search(r's: open\n.*s: close\n5.0\d s: rest, as "emg" is flat on ch3\n$', out, re.S)


def test_both_force_models_are_scored(capsys):
    out, scope = printed("compare_force_models.py", capsys)
    errors = [float(error) for error in re.findall(r"RMSE (\S+) N", out)]
    assert len(errors) == 2
    assert max(errors) < scope["takes"][0]["force"].read().data.std() / 2


def test_the_switch_follows_the_muscle_and_passes_the_checks(capsys, monkeypatch):
    assert re.fullmatch(r"(rest\s)+(close\s)+(rest\s)+", printed("own_node.py", capsys)[0])
    monkeypatch.syspath_prepend(EXAMPLES)
    check_node(__import__("own_node").Switch)


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.toml")), ids=lambda path: path.name)
def test_the_graph_files_load(path):
    assert flowemg.load(path).outputs
