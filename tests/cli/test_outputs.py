"""A command's files are whole or absent, and never take the place of an input."""

import errno
import os
import shutil
import tempfile
from pathlib import Path

import pytest

from flowemg.learning import training


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def here(lab, request, tmp_path, monkeypatch):
    """A copy of the lab to work in, where no training can start."""
    shutil.copytree(lab.folder, tmp_path, dirs_exist_ok=True)
    shutil.copytree(request.config.rootpath / "tests/format1/recording", tmp_path / "take")
    (tmp_path / "mine.py").write_text("import flowemg\nclass Same(flowemg.Node): ...\n")
    (tmp_path / "link").symlink_to("me.flowemg")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(training, "TrialStreams", None)
    return tmp_path


@pytest.mark.parametrize(
    ("line", "problem"),
    [
        ("train me.flowemg data.toml -o link", "also an input"),
        ("train time_domain data.toml --from me.flowemg -o me.flowemg", "also an input"),
        ("train time_domain data.toml --where subject=s1 -o s2/rest_1.csv", "also an input"),
        ("train time_domain data.toml --nodes mine.py -o mine.py", "Python code"),
        ("train time_domain take -o take/model.flowemg", "in a recording"),
        ("run me.flowemg --source take -o take/outputs/gesture.parquet", "in a recording"),
        ("train time_domain data.toml -o s1", "a folder"),
        (f"train time_domain data.toml -o {os.devnull}", "not a plain file"),
        (f"train time_domain data.toml -o {'n' * 300}", "cannot write"),
        ("sweep time_domain data.toml -o s.parquet --html s.parquet", "both --out and --html"),
        ("analyze channels time_domain data.toml --count 1 --html s1/rest_1.csv", "also an input"),
    ],
)
def test_an_output_is_refused_before_the_work(cli, here, line, problem):
    before = contents(here)
    assert problem in cli(*line.split(), code=2).err
    assert contents(here) == before


def refuse(*_, **__):
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def test_a_folder_that_takes_no_file_is_found_before_the_work(cli, here, monkeypatch):
    monkeypatch.setattr(tempfile, "TemporaryFile", refuse)
    assert "free space" in cli("train", "time_domain", "data.toml", "-o", "m", code=2).err


@pytest.mark.parametrize("what", ["graph", "nodes"])
def test_new_leaves_nothing_on_a_full_disk(cli, tmp_path, monkeypatch, what):
    monkeypatch.setattr(Path, "write_text", refuse)
    assert "free space" in cli("new", what, tmp_path / "mine", code=2).err
    assert not list(tmp_path.iterdir())
