"""Nodes from a local file, and the schema."""

import json
import pickle
import subprocess
import sys
import tomllib
from pathlib import Path

import jsonschema
import pytest
import typer.main

import flowemg
from flowemg.cli import app, templates
from flowemg.reference.schema import graph_schema

ROOT = Path(__file__).parents[2]
CODE = """
from __future__ import annotations
import flowemg
from flowemg.nodes import Lda

@flowemg.node(takes="windows")
def loudness(windows, power: float = 1.0):
    return (abs(windows) ** power).mean(axis=1)
"""
GRAPH = """
[nodes]
emg = { kind = "input" }
window = { kind = "window", length = "200 ms", hop = "50 ms" }
loud = { kind = "loudness", power = 0.5 }
gesture = { kind = "lda" }
"""


def test_a_model_with_local_nodes_opens_only_with_the_option(cli, lab, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("loudness.py").write_text(CODE)
    Path("g.toml").write_text(GRAPH)
    mine = "--nodes", "loudness.py"
    cli("train", "g.toml", lab.dataset, "-o", "m.flowemg", *mine, "--set", "loud.power=2")
    cli("run", "m.flowemg", "--source", lab.file, "--out", "out.csv", *mine, *mine)
    assert Path("out.csv").read_text().count("close") == 37
    assert "loudness" in cli("nodes", "--schema", *mine).out
    with flowemg.local_nodes("loudness.py"):
        assert flowemg.load("m.flowemg").nodes["loud"].power == 2
    Path("loudness.py").write_text("open('ran', 'w').close()")
    for file in ("m.flowemg", "g.toml"):
        assert "--nodes FILE.py" in cli("check", file, code=2).err
    assert not Path("ran").exists()


def test_local_nodes_reach_another_process(tmp_path):
    (file := tmp_path / "my.py").write_text(CODE)
    with flowemg.local_nodes(file):
        sent = pickle.dumps(flowemg.Graph.from_toml(GRAPH))
    file.unlink()
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer).to_toml())"
    done = subprocess.run([sys.executable, "-c", code], input=sent, capture_output=True, check=True)
    assert tomllib.loads(done.stdout.decode()) == tomllib.loads(GRAPH)


@pytest.mark.parametrize(
    ("code", "message"),
    [
        (None, "cannot read it"),
        ("x = (", "SyntaxError"),
        ("\n1 / 0", "at line 2 with ZeroDivisionError"),
        ("x = 1", "defines no nodes"),
        (CODE.replace("loudness", "window"), '"window" is taken'),
    ],
)
def test_a_bad_file_of_nodes(cli, tmp_path, code, message):
    if code:
        (tmp_path / "my.py").write_text(code)
    assert message in cli("nodes", "--nodes", tmp_path / "my.py", code=2).err


def test_every_command_with_a_graph_has_the_option():
    top = typer.main.get_command(app).commands
    commands = [c for one in top.values() for c in getattr(one, "commands", {"": one}).values()]
    with_graph = [c for c in commands if any("GRAPH" in (p.metavar or "") for p in c.params)]
    assert len(with_graph) > 6
    assert [c.name for c in with_graph if not any("--nodes" in p.opts for p in c.params)] == []


@pytest.fixture(scope="module")
def validator():
    return jsonschema.Draft7Validator(graph_schema())


def test_the_schema_takes_every_shipped_graph(cli, validator):
    assert json.loads(cli("nodes", "--schema").out) == validator.schema
    validator.check_schema(validator.schema)
    for path in [*ROOT.glob("graphs/*.toml"), *ROOT.glob("examples/*.toml")]:
        validator.validate(tomllib.loads(path.read_text("utf-8")))
    validator.validate(tomllib.loads(templates.GRAPH))


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ('kind = "lda"', 'kind = "ldaa"'),
        ('kind = "lda"', ""),
        ('kind = "lda"', 'kind = "lda"\nshrinkage = 7'),
        ('kind = "input"', 'kind = "input"\ninput = "notch"'),
        ("cutoff", "cutof"),
        ('cutoff = "20 Hz"', ""),
        ('"20 Hz"', '"20 ms"'),
        ('"200 ms"', "0.2"),
        ('"auto"', '"automatic"'),
        ('"wl"', "3"),
        ("[graph]", "[graphs]"),
        ('"58.75 ms"', '"soon"'),
    ],
)
def test_the_schema_refuses_what_flowemg_refuses(validator, right, wrong):
    text = templates.GRAPH.replace(right, wrong)
    assert not validator.is_valid(tomllib.loads(text))
    with pytest.raises(flowemg.FlowemgError):
        flowemg.Graph.from_toml(text)
