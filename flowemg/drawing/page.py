"""The skeleton of a self-contained page. Text is escaped unless it is `Markup`."""

import os
import re
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path

from ..base.errors import FlowemgError
from ..base.files import replacing

# The series are Okabe and Ito's colours, which stay apart with any common colour blindness.
_COLOURS = """
:root { color-scheme: light dark; --paper: #fff; --ink: #1b1f24; --soft: #59636e; --line: #d5dae0;
  --c0: #0072b2; --c1: #d55e00; --c2: #009e73; --c3: #56b4e9; --c4: #e69f00; --c5: #cc79a7;
  --c6: #8a8f98; --c7: #f0e442; --heat: #e69f00; }
@media (prefers-color-scheme: dark) { :root { --paper: #14171c; --ink: #e8ebef; --soft: #a0a9b4;
  --line: #39414b; --c0: #2f8fd0; --c1: #f0782a; --c3: #8fd0f5; --heat: #96600a; } }
"""
_TEXT = """
body { margin: 2rem auto; padding: 0 1rem; max-width: 900px; background: var(--paper);
  color: var(--ink); font: 15px/1.5 system-ui, sans-serif; overflow-wrap: anywhere; }
h1 { font-size: 1.6rem; margin: 0; } h2 { font-size: 1.1rem; margin: 1.8rem 0 .3rem; }
p { margin: .4rem 0; } .note { color: var(--soft); font-size: .9rem; }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums; }
th, td { padding: .2rem .6rem; text-align: left; border-bottom: 1px solid var(--line); }
th { color: var(--soft); } .number { text-align: right; }
svg { display: block; max-width: 100%; height: auto; overflow: visible; }
h3 { font-size: .95rem; margin: 1rem 0 0; } .wide { overflow-x: auto; overflow-wrap: normal; }
.key { display: flex; flex-wrap: wrap; gap: .2rem 1.2rem; padding: 0; margin: .5rem 0; }
.key li { list-style: none; }
.key i { display: inline-block; width: .8em; height: .8em; margin-right: .4em; }
"""
_MARKS = """
svg text { fill: var(--ink); font-size: 12px; } svg .soft { fill: var(--soft); }
svg .grid { stroke: var(--line); } svg .edge { stroke: var(--soft); fill: none; }
svg .band { fill: var(--c2); opacity: .24; } svg .gap { fill: var(--c6); opacity: .35; }
svg .trace { fill: none; stroke-linejoin: round; stroke-linecap: round; }
"""
STYLE = _COLOURS + _TEXT + _MARKS
SERIES = 8
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


class Markup(str):
    """HTML or SVG that is safe as it stands."""


def tag(name: str, /, *children: object, **attributes: object) -> Markup:
    """An element. In an attribute's name, _ stands for -, and is dropped at the end."""
    written = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{_text(value)}"'
        for key, value in attributes.items()
    )
    inside = "".join(c if isinstance(c, Markup) else _text(c) for c in children)
    return Markup(f"<{name}{written}>{inside}</{name}>")


def _text(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.6g}"
    return escape(_NOT_XML.sub("\N{REPLACEMENT CHARACTER}", str(value)))


def colour(index: int) -> str:
    return f"var(--c{index % SERIES})"


def note(text: str) -> Markup:
    return tag("p", text, class_="note")


def table(header: Sequence[str], rows: Iterable[Sequence[object]], numbers: int = 0) -> Markup:
    """The last `numbers` columns are set to the right."""
    kinds = ["text"] * (len(header) - numbers) + ["number"] * numbers

    def row(cell: str, values: Sequence[object]) -> Markup:
        return tag("tr", *(tag(cell, v, class_=k) for v, k in zip(values, kinds, strict=True)))

    return tag("table", row("th", header), *(row("td", values) for values in rows))


def page(title: str, *content: Markup) -> str:
    head = Markup(
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    )
    return "<!doctype html>\n" + tag(
        "html",
        tag("head", head, tag("title", title), tag("style", Markup(STYLE))),
        tag("body", tag("h1", title), *content),
        lang="en",
    )


def standalone(picture: Markup) -> str:
    """An SVG element as a document. Its styles reach nothing else in a page that embeds it."""
    own = "svg.flowemg"
    style = _COLOURS.replace(":root", own) + _MARKS.replace("svg", own)
    style += f"{own} {{ background: var(--paper); font-family: system-ui, sans-serif; }}"
    opening, _, rest = picture.partition(">")
    namespace = 'xmlns="http://www.w3.org/2000/svg"'
    return f'{opening} {namespace} class="flowemg"><style>{style}</style>{rest}\n'


def suffix_among(path: str | os.PathLike[str], suffixes: Sequence[str]) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in suffixes:
        raise FlowemgError(
            f"{path}: its suffix names no format to draw in. End it in {' or '.join(suffixes)}."
        )
    return suffix


def save(text: str, path: str | os.PathLike[str]) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8")
