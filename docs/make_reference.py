"""Writes nodes.md and commands.md from the code. Run it with `make reference`."""

from itertools import groupby
from pathlib import Path

import typer

from flowemg.cli import app
from flowemg.engine.registry import node_kinds
from flowemg.reference.kinds import reference

MADE = "<!-- Made from the code by `make reference`. -->"


def table(header, rows):
    def line(cells):
        return "| " + " | ".join(" ".join(str(c).split()).replace("|", "\\|") for c in cells) + " |"

    return "\n".join([line(header), "|---" * len(header) + "|", *map(line, rows)])


def nodes():
    own = (kind for kind in node_kinds().values() if kind.__module__.startswith("flowemg."))
    parts = ["# Nodes", MADE, "`flowemg nodes KIND` prints the same, with examples."]
    for group, entries in groupby(map(reference, own), key=lambda entry: entry["group"]):
        parts.append(f"## {group}")
        for entry in entries:
            parts += [f"### {entry['kind']}", entry["summary"], entry["details"]]
            rows = [
                (f"`{p['name']}`", p["type"], p["default"], p["doc"]) for p in entry["parameters"]
            ]
            if rows:
                parts.append(table(["parameter", "takes", "default", "meaning"], rows))
            parts += [table([title, ""], cells.items()) for title, cells in entry["tables"].items()]
    return "\n\n".join(filter(None, parts)) + "\n"


def commands():
    def describe(name, command):
        if children := getattr(command, "commands", None):
            for child, each in children.items():
                yield from describe(f"{name} {child}", each)
            return
        arguments = [p for p in command.params if p.param_type_name == "argument"]
        yield f"## {' '.join([name, *((p.metavar or p.name).upper() for p in arguments)])}"
        yield command.help or ""
        options = [p for p in command.params if p not in arguments]
        rows = [
            (f"`{' '.join(filter(None, [', '.join(p.opts), p.metavar]))}`", p.help or "")
            for p in options
        ]
        yield table(["option", "meaning"], rows) if rows else ""

    intro = "Exit codes: 0 done, 1 a budget or check was missed, 2 bad input."
    parts = ["# Commands", MADE, intro, *describe("flowemg", typer.main.get_command(app))]
    return "\n\n".join(filter(None, parts)) + "\n"


PAGES = {"nodes.md": nodes, "commands.md": commands}

if __name__ == "__main__":
    for page, make in PAGES.items():
        Path(__file__).with_name(page).write_text(make(), encoding="utf-8")
