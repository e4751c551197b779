"""The cues and the keys in a terminal."""

import os
import select

import pytest

from flowemg.cli import cues

STATE = {
    "phase": "hold",
    "title": "Now: [bold]open",
    "detail": "Follow the target.",
    "elapsed": 1.5,
    "length": 6.0,
    "paused": False,
    "done": 2,
    "holds": 9,
    "messages": ["[red]ch2[/]: flat"],
    "redo": "open",
}


@pytest.mark.parametrize(
    ("force", "shown"),
    [
        ({"value": 25.0, "target": 50.0}, f"force   {'█' * 10}{'░' * 30} 25 %MVC"),
        ({"value": 12.34, "unit": "N"}, "force   12.3 N"),
    ],
)
def test_the_panel_shows_the_force_and_names_stay_text(capsys, monkeypatch, force, shown):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    with cues.cue_screen() as show:
        show(STATE | {"force": force})
    drawn = capsys.readouterr().err
    for text in (shown, "[bold]open", "[red]ch2[/]", "2 of 9 holds", f"{'█' * 30}{'░' * 10} 5 s"):
        assert text in drawn


def test_keys_act_without_enter_and_the_terminal_is_put_back(monkeypatch):
    termios = pytest.importorskip("termios")
    ends = os.openpty()
    with os.fdopen(ends[0], "wb", 0) as typist, os.fdopen(ends[1]) as terminal:
        monkeypatch.setattr("sys.stdin", terminal)
        monkeypatch.setattr(os, "tcgetpgrp", lambda _: os.getpgrp())
        before = termios.tcgetattr(terminal)
        with cues.keyboard() as pressed:
            assert pressed() == []
            typist.write(b"Rxp")
            select.select([terminal], [], [], 60)
            assert pressed() == ["redo", "pause"]
        assert termios.tcgetattr(terminal) == before
