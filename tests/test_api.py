"""What releases promise to keep, against the snapshot in api.txt.

A line may be added, or gain an optional argument at its end. Any other change breaks programs.
"""

import dataclasses
import inspect
import re
from importlib import import_module
from pathlib import Path
from threading import Event
from types import SimpleNamespace

import numpy as np
import pytest
import typer

import flowemg.nodes
from flowemg import Graph, Node, OutputWriter, Run, Spec
from flowemg.cli import app
from flowemg.estimators import GraphClassifier, GraphRegressor
from flowemg.nodes import Features, Input, Lda, Ridge, Serial, Window
from flowemg.nodes.sources.protocols import Settings
from flowemg.nodes.sources.protocols.openbci import Cyton
from flowemg.storage.model_file import shipped_graphs
from flowemg.view import Viewer

HERE = Path(__file__).parent


def documented():
    """By module and name, the members that docs/api.md lists."""
    modules = {}
    for section in (HERE.parent / "docs/api.md").read_text("utf-8").split("\n## ")[1:]:
        names = modules[section.split()[0]] = {}
        for row in re.findall(r"^\| (`.*?)\|(.*?)\|", section, re.MULTILINE):
            named, members = (re.findall(r"`(\w+)`", cell) for cell in row)
            names |= dict.fromkeys(named, members)
    return modules


def signature(function):
    if not (inspect.isroutine(function) or inspect.isclass(function)):
        return ""
    if inspect.isclass(function):
        function = function.__init__
    bare = [
        p.replace(annotation=p.empty, default=p.default if is_plain(p.default) else ...)
        for p in inspect.signature(function).parameters.values()
        if p.name != "self"
    ]
    return str(inspect.Signature(bare)).replace("Ellipsis", "...")


def is_plain(value):
    plain = isinstance(value, str | int | float | tuple | None)
    return plain or value is inspect.Parameter.empty


@pytest.fixture
def instances(tmp_path, monkeypatch):
    """One of each class that has members which only its instances show."""
    graph, trials = Graph(Input()), np.random.default_rng(0).normal(size=(4, 100, 2))
    port = SimpleNamespace(read=lambda: b"1,2\n")
    monkeypatch.setattr(Serial, "open_port", lambda *_: port)

    def ending_in(model):
        return Graph(Input() >> Window(20) >> Features(["mav"]) >> model)

    with Viewer(0) as viewer, Run(graph, "simulator:", fast=True, duration="10 ms") as run:
        yield [
            graph,
            run,
            run.runner,
            viewer,
            Node(),
            OutputWriter(tmp_path / "out.csv", {"emg": Spec.of(100, 1)}, {"emg": 0}),
            Serial(rate=100).connect(None, Event()),
            Cyton(Settings()),
            GraphClassifier(ending_in(Lda()), 100).fit(trials, ["a", "b", "a", "b"]),
            GraphRegressor(ending_in(Ridge()), 100).fit(trials, [1, 2, 3, 4]),
        ]


def has(kind, member, instances):
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    if hasattr(kind, member) or member in [field.name for field in fields]:
        return True
    return any(isinstance(each, kind) and hasattr(each, member) for each in instances)


def python_lines():
    for module, names in documented().items():
        for name, members in names.items():
            item = getattr(import_module(module), name)
            is_ours = getattr(item, "__module__", "").startswith("flowemg")
            is_made_for_you = name in ("Runner", "Recording", "Evaluation", "Sweep", "Variant")
            yield f"{module}.{name}" + (signature(item) if is_ours and not is_made_for_you else "")
            for member in members:
                yield f"{module}.{name}.{member}{signature(getattr(item, member, None))}"


def node_lines():
    for name in flowemg.nodes.__all__:
        kind = getattr(flowemg.nodes, name)
        yield f"{kind.kind}: flowemg.nodes.{name}{signature(kind)}"
    yield from (f"graph {name}" for name in shipped_graphs())


def command_lines(name, command):
    for child, each in getattr(command, "commands", {}).items():
        yield from command_lines(f"{name} {child}", each)
    arguments = [p for p in command.params if p.param_type_name == "argument"]
    yield " ".join([name, *("ARGUMENT" if p.required else "[ARGUMENT]" for p in arguments)])
    for option in (p for p in command.params if p not in arguments):
        yield from (f"{name} {flag}" for flag in (*option.opts, *option.secondary_opts))


def lines():
    return {*python_lines(), *node_lines(), *command_lines("flowemg", typer.main.get_command(app))}


@pytest.mark.parametrize("module", documented())
def test_the_manual_lists_all_that_is_exported(module):
    assert set(documented()[module]) == set(import_module(module).__all__)


def test_every_member_in_the_manual_is_there(instances):
    missing = [
        f"{module}.{name}.{member}"
        for module, names in documented().items()
        for name, members in names.items()
        for member in members
        if not has(getattr(import_module(module), name), member, instances)
    ]
    assert missing == []


def test_the_api_is_that_of_the_snapshot():
    now, promised = lines(), set((HERE / "api.txt").read_text("utf-8").splitlines())
    assert sorted(promised - now) == [], "these were promised"
    assert sorted(now - promised) == [], "if these are meant to be public, add them to api.txt"
