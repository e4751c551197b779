"""What import-linter cannot see: the nodes, which are installed from a folder of their own."""

import ast
import subprocess
import sys
import tomllib
from importlib.util import resolve_name
from pathlib import Path

import flowemg

ROOT = Path(__file__).parents[1]
PUBLIC = {"nodes", *flowemg.__all__}


def imports(path, package):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def own_imports(folder, prefix=""):
    for path in (ROOT / folder).rglob("*.py"):
        package = prefix + ".".join(path.parent.relative_to(ROOT).parts)
        for name in imports(path, package):
            if name.startswith("flowemg."):
                yield path.name, name.split(".")[1]


def test_nodes_build_on_the_public_api_alone():
    used = {name for _, name in own_imports("nodes", "flowemg.")}
    assert "Node" in used
    internal = [pair for pair in own_imports("nodes", "flowemg.") if pair[1] not in PUBLIC]
    assert set(internal) == {("quality.py", "runtime")}  # it shares the one judge of signal health


def test_every_package_is_installed():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    found = [p for top in ("flowemg", "nodes", "graphs") for p in (ROOT / top).rglob("__init__.py")]
    names = {".".join(path.parent.relative_to(ROOT).parts) for path in found}
    names.add("flowemg.view.live.static")
    assert {name if name.startswith("flowemg") else f"flowemg.{name}" for name in names} == set(
        listed
    )


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "flowemg", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert imported & {"numpy", "numba", "scipy", "sklearn", "pyarrow", "torch"} == set()
