"""Shows a calibration's state in the terminal, and reads its keys."""

import math
import os
import select
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from .terminal import console

State = Mapping[str, Any]
ACTIONS = {"r": "redo", "p": "pause", " ": "pause", "\n": "continue", "\r": "continue"}
WIDTH = 40


@contextmanager
def cue_screen() -> Iterator[Callable[[State], None]]:
    """On standard error: a panel in a terminal, and anywhere else a line for each change."""
    from rich.live import Live
    from rich.panel import Panel
    from rich.text import Text

    screen = console(stderr=True)
    said: list[str] = []

    def log(state: State) -> None:
        lines = [*state["messages"], f"{state['title']}. {state['detail']}"]
        for line in lines:
            if line not in said:
                print(line, file=sys.stderr, flush=True)
        said[:] = lines

    def draw(state: State) -> None:
        holding = state["phase"] == "hold"
        text = Text(f" {state['title']} ", "bold reverse" if holding else "bold")
        body = Text.assemble(text, *(f"\n {line}" for line in _lines(state)))
        title = f"{state['done']} of {state['holds']} holds done"
        live.update(Panel(body, title=title, title_align="left", width=78), refresh=True)

    if not screen.is_terminal:
        yield log
        return
    with Live(console=screen, transient=True, auto_refresh=False) as live:
        yield draw


def _lines(state: State) -> Iterator[str]:
    left = state["length"] - state["elapsed"]
    yield state["detail"]
    yield ""
    yield f"time    {_bar(left / state['length'])} {math.ceil(left)} s"
    force = state.get("force", {})
    if "target" in force:
        for name, value in (("target", force["target"]), ("force", force["value"])):
            yield f"{name:8}{_bar(value / 100)} {value:.0f} %MVC"
    elif force:
        yield f"force   {force['value']:.3g} {force['unit']}"
    yield ""
    yield from state["messages"]
    keys = []
    if _has_keyboard():
        if state["redo"]:
            keys.append(f"R: do {state['redo']} again")
        if state["phase"] == "check":
            keys.append("Enter: start now")
        keys.append("P: go on" if state["paused"] else "P: pause")
    yield "   ".join([*keys, "Ctrl-C: stop and resume later"])


def _bar(share: float) -> str:
    filled = round(WIDTH * min(share, 1)) if share > 0 else 0  # NaN too gives an empty bar
    return ("█" * filled).ljust(WIDTH, "░")


def _has_keyboard() -> bool:
    if sys.stdin is None or sys.stdin.closed or not sys.stdin.isatty():
        return False
    if sys.platform == "win32":
        return True
    try:  # a job in the background would be stopped for touching the terminal
        return os.tcgetpgrp(sys.stdin.fileno()) == os.getpgrp()
    except OSError:
        return False


@contextmanager
def keyboard() -> Iterator[Callable[[], list[str]]]:
    """Gives the actions for the keys that were pressed since, and never waits."""
    with _keys() as typed:
        yield lambda: [ACTIONS[key] for key in typed().lower() if key in ACTIONS]


@contextmanager
def _keys() -> Iterator[Callable[[], str]]:
    if not _has_keyboard():
        yield lambda: ""
    elif sys.platform == "win32":
        import msvcrt

        yield lambda: msvcrt.getwch() if msvcrt.kbhit() else ""
    else:
        import termios
        import tty

        stdin = sys.stdin.fileno()

        def typed() -> str:
            ready = select.select([stdin], [], [], 0)[0]
            return os.read(stdin, 64).decode(errors="ignore") if ready else ""

        before = termios.tcgetattr(stdin)
        tty.setcbreak(stdin)
        try:
            yield typed
        finally:
            termios.tcsetattr(stdin, termios.TCSAFLUSH, before)
