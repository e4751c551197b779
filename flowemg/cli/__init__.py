"""The command line. Each command parses, calls the library and prints.

Commands import the library inside their functions, so that `flowemg --help` is instant.
"""

import io
import os
import re
import signal
import sys
import warnings
from typing import Annotated

import typer

from ..base.errors import FlowemgError, FlowemgWarning
from . import (
    analyze,
    calibrate,
    check,
    convert,
    demo,
    devices,
    evaluate,
    inspect,
    new,
    nodes,
    profile,
    record,
    run,
    simulate,
    sweep,
    train,
)
from .groups import finds_nodes
from .terminal import handling

MAX_ALIKE = 3
"""Notes of one kind that are printed. The rest are only counted."""

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in (
    demo.demo,
    check.check,
    calibrate.calibrate,
    train.train,
    evaluate.evaluate,
    sweep.sweep,
    run.run,
    profile.profile,
    inspect.inspect,
    convert.convert,
    devices.devices,
    record.record,
    simulate.simulate,
    nodes.nodes,
):
    app.command(short_help=(command.__doc__ or "").splitlines()[0])(command)
app.add_typer(analyze.analyze, name="analyze")
app.add_typer(new.new, name="new")
for entry in (*app.registered_commands, *analyze.analyze.registered_commands):
    if entry.callback:
        entry.callback = finds_nodes(entry.callback)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"flowemg {version('flowemg')}")
        raise typer.Exit


@app.callback()
def flowemg(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Train EMG graphs on recordings, run them live, and time their cycle.

    Start with `flowemg demo`. Exit codes: 0 done, 1 a budget or check was missed, 2 bad input.
    """


def main(arguments: list[str] | None = None) -> None:
    said: dict[str, set[str]] = {}

    def say_once(message: Warning | str, *_: object, **__: object) -> None:
        # Notes that differ only in their file and figures are alike, and a dataset has hundreds.
        kind = re.sub(r"^.*\.\w+(?=[:,] | states)|\d", "", str(message))
        alike = said.setdefault(kind, set())
        if str(message) not in alike and len(alike) < MAX_ALIKE:
            print(f"note: {message}", file=sys.stderr)
        alike.add(str(message))

    if isinstance(sys.stdout, io.TextIOWrapper):  # a name that it cannot show must not end the work
        sys.stdout.reconfigure(errors="backslashreplace")
    # SIGTERM acts as Ctrl-C does, so that scratch files and child processes are cleared away.
    with warnings.catch_warnings(), handling(signal.default_int_handler, signal.SIGTERM):
        warnings.simplefilter("always", FlowemgWarning)
        warnings.showwarning = say_once
        try:
            app(arguments, prog_name="flowemg")
        except FlowemgError as error:
            if os.environ.get("FLOWEMG_TRACEBACK"):
                raise
            print(error, file=sys.stderr)
            sys.exit(2)
        except MemoryError:
            print("There is not enough memory. Use less data, or smaller nodes.", file=sys.stderr)
            sys.exit(2)
        finally:
            if more := sum(max(len(alike) - MAX_ALIKE, 0) for alike in said.values()):
                print(f"note: {more:,} more notes like those above.", file=sys.stderr)
