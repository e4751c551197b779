"""flowemg new"""

import keyword
import os
import re
import shlex
import sys
import tempfile
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option, Typer

from ..base.errors import FlowemgError
from ..base.files import os_errors, replacing
from . import options, templates

new = Typer(
    no_args_is_help=True,
    rich_markup_mode=None,
    help="Start a graph file, a dataset file or a package of nodes.",
)


def _refuse_existing(path: Path) -> None:
    if os.path.lexists(path):
        raise FlowemgError(f"{path}: it exists already. Choose another name, or remove it.")


def _write(path: Path, text: str) -> None:
    with os_errors(path, "write"):
        path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as scratch:
        scratch.write_text(text, "utf-8", "backslashreplace")


@new.command()
def graph(
    path: Annotated[Path, Argument(metavar="FILE", help="The file to write.")] = Path("graph.toml"),
) -> None:
    """Write a commented graph file."""
    if not path.suffix:
        path = Path(f"{path}.toml")
    _refuse_existing(path)
    _write(path, templates.GRAPH)
    print(f"Wrote {path}.")
    print(f"Next: flowemg check {shlex.quote(str(path))} --rate 1000 --channels 8")


@new.command()
@options.reads_files
def dataset(
    folder: Annotated[Path, Argument(metavar="FOLDER", help="The folder of recordings.")],
    reading: dict[str, Any],
    out: Annotated[Path, Option("--out", "-o", metavar="FILE", help="The file to write.")] = Path(
        "data.toml"
    ),
) -> None:
    """Guess a dataset file from a folder."""
    from ..datasets.guessing import draft_dataset

    _refuse_existing(out)
    draft = draft_dataset(folder, out.parent, reading)
    _write(out, draft.text)
    print(f"Wrote {out}.", *draft.notes, sep="\n")


@new.command()
def nodes(
    folder: Annotated[Path, Argument(metavar="FOLDER", help="A new folder; it names the package.")],
) -> None:
    """Write a package with a node and its test."""
    _refuse_existing(folder)
    module = folder.name.lower().replace("-", "_")
    taken = {*sys.stdlib_module_names, *keyword.kwlist, "flowemg", "numpy", "pytest"}
    if module in taken or not re.fullmatch(r"[a-z](\w*[a-z0-9])?", module, re.ASCII):
        raise FlowemgError(f'{folder}: "{module}" cannot name a package. Use one like my_nodes.')
    names = {"module": module, "cls": module.title().replace("_", "") + "Clip"}
    files = {path.format(**names): text.format(**names) for path, text in templates.PACKAGE.items()}
    with os_errors(folder, "write"):
        folder.parent.mkdir(parents=True, exist_ok=True)
        # Built aside and then renamed, so that the package is there whole or not at all.
        with tempfile.TemporaryDirectory(prefix=".", dir=folder.parent) as scratch:
            for path, text in files.items():
                _write(Path(scratch, module, path), text)
            Path(scratch, module).rename(folder)
    print(f"Wrote {folder}: {', '.join(files)}.")
    where = shlex.quote(str(folder.absolute()))
    print(f"Next: pip install -e {where} && pytest {where} && flowemg nodes {module}_clip")
