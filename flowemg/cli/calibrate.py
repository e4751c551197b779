"""flowemg calibrate"""

from __future__ import annotations

import sys
import warnings
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

from typer import Exit, Option

from ..base.clock import now, wait_until
from ..base.errors import FlowemgError, FlowemgWarning, warn
from . import options
from .cues import cue_screen, keyboard
from .run import Port, View, play, viewing
from .terminal import print_json, progress_bar, stopping

if TYPE_CHECKING:
    from collections.abc import Generator, Iterator

    from ..calibration.protocol import CueProtocol
    from ..calibration.rig import Rig
    from ..calibration.session import Session
    from ..calibration.store import Store
    from ..graph import Graph
    from ..runtime.run import Run
    from ..view import Viewer

TOPIC = "calibration"
FRAME = 0.05
"""Seconds between two drawings."""
PAGE_TIMEOUT = 30
"""Seconds for which the cues wait for the page to be opened."""


def calibrate(
    graph: options.GraphName,
    out: Annotated[Path, Option("--out", "-o", metavar="MODEL", help="The model file to write.")],
    source: options.Source = None,
    classes: Annotated[
        str | None, Option(metavar="A,B", help="What to cue; by default rest,open,close.")
    ] = None,
    repetitions: Annotated[
        int | None, Option(metavar="N", help="Of each class; by default 5, or what fits 3 minutes.")
    ] = None,
    hold: Annotated[
        str | None, Option(metavar="T", help="Each hold; by default 3s, or 6s with a force.")
    ] = None,
    rest: Annotated[str, Option(metavar="T", help="The rest before each hold.")] = "2s",
    live: Annotated[bool, Option(help="Run the model once it is trained.")] = True,
    duration: Annotated[
        str | None, Option(metavar="T", help="How long to stay live; by default until Ctrl-C.")
    ] = None,
    fast: Annotated[bool, Option("--fast", help="With the simulator, skip the waiting.")] = False,
    view: View = False,
    port: Port = None,
    changes: options.Set = None,
    as_json: options.Json = False,
) -> None:
    """Cue each class, train a personal model on the holds, and go live.

    The holds are kept beside MODEL. The same command resumes a calibration that was cut short.
    """
    from ..calibration.protocol import CueProtocol
    from ..calibration.rig import Rig
    from ..calibration.store import Store

    if out.suffix.lower() == ".toml":
        raise FlowemgError(f"{out}: a model is not a TOML file. End the name in .flowemg.")
    options.protect(out, graph)
    if duration:
        options.time_of("--duration", duration)  # to refuse it before any hold is recorded
    loaded = options.open_graph(graph, changes)
    rig = Rig(loaded, options.sources(source, loaded))
    names = None if classes is None else options.split_list(classes)
    protocol = CueProtocol.of(
        names, repetitions, hold, rest, classifies=rig.classifies, tracks_force=bool(rig.force)
    )
    store = Store(out, protocol, rig)
    report = {"finished": False, "folder": str(store.folder), "resumed": store.kept, "redone": 0}
    with viewing(view, port) as viewer:
        if viewer:
            print(f"Live view: {viewer.url}", file=sys.stderr if as_json else None, flush=True)
        try:
            with _resumable(store):
                _record(protocol, rig, store, fast, viewer, report)
                model, outcome = _train(rig, store, out, viewer)
        except KeyboardInterrupt:
            said = [f"Stopped. {_kept(store)}", "Run the same command again to resume."]
            _tell(viewer, "Stopped", said)
            print(*said, file=sys.stderr)
            if as_json:
                print_json(report | {"holds": store.kept})
            raise Exit(1) from None
        report |= outcome | {"finished": True, "holds": store.kept}
        if not as_json:
            print(*outcome["summary"], sep="\n", flush=True)
        # A hurried simulation has no one to control anything, and no end of its own.
        if live and (duration or viewer or not fast):
            running = rig.live(model, protocol.classes, fast and not viewer, duration)
            print("Live now." if duration else "Live now, until Ctrl-C.", file=sys.stderr)
            if not as_json:
                return play(running, as_json, viewer)
            report["live"] = _play_quietly(running, viewer)
    if as_json:
        print_json(report)


def _kept(store: Store) -> str:
    return f"{store.kept} of {store.wanted} holds are kept in {store.folder}."


@contextmanager
def _resumable(store: Store) -> Iterator[None]:
    """SIGTERM acts as Ctrl-C does, and an error says that the holds are safe."""

    def interrupt() -> None:
        raise KeyboardInterrupt

    try:
        with stopping(interrupt):
            yield
    except FlowemgError as error:
        if not store.kept:
            raise
        raise FlowemgError(
            f"{error}\n{_kept(store)} With that mended, the same command resumes from them."
        ) from error.__cause__


def _record(
    protocol: CueProtocol,
    rig: Rig,
    store: Store,
    fast: bool,
    viewer: Viewer | None,
    report: dict[str, Any],
) -> None:
    """Cue the holds that are missing."""
    from ..calibration.session import Session

    if store.kept == store.wanted:
        return warn(f"{store.folder} has every hold already. To record anew, give -o another name.")
    if viewer:
        _await_page(viewer)
    run, people = rig.open(fast, store.kept)
    with closing(run.feed), warnings.catch_warnings():
        # The session names dead channels itself, and a force is often flat at rest.
        warnings.filterwarnings("ignore", '".*" is (flat|clipped) on ', FlowemgWarning)
        rig.check(run.feed.specs, protocol.classes)
        store.begin(run.feed.specs)
        session = Session(protocol, rig, store, run.feed.specs, people)
        _guide(session, run, viewer)
    report["redone"] = session.redone
    if store.kept < store.wanted:
        raise KeyboardInterrupt  # the run was stopped, or a source has ended


def _play_quietly(running: Run, viewer: Viewer | None) -> dict[str, Any]:
    if viewer:
        viewer.watch(running)
    with stopping(running.stop):
        running.wait()
    totals = running.totals()
    if viewer:
        totals["files"] += viewer.recordings
    return totals


def _train(
    rig: Rig, store: Store, out: Path, viewer: Viewer | None
) -> tuple[Graph, dict[str, Any]]:
    from ..calibration.outcome import conclude

    _tell(viewer, "Training", ["You can relax."])
    with progress_bar() as progress:
        model, outcome = conclude(rig, store, out, progress)
    _tell(viewer, "Calibrated", outcome["summary"])
    return model, outcome


def _tell(viewer: Viewer | None, title: str, messages: list[str]) -> None:
    if viewer:
        viewer.show(TOPIC, {"phase": "told", "title": title, "messages": messages})


def _await_page(viewer: Viewer) -> None:
    print(f"The cues start when the page is open, or in {PAGE_TIMEOUT} s.", file=sys.stderr)
    viewer.show(TOPIC, {"phase": "waiting", "title": "Connecting", "messages": []})
    deadline = now() + PAGE_TIMEOUT
    while not viewer.commands(TOPIC) and now() < deadline:  # an open page sends a command
        wait_until(now() + FRAME)


def _guide(session: Session, run: Run, viewer: Viewer | None) -> None:
    """Pass samples, keys and clicks to the session, and show its state, until it is done."""
    if viewer:
        viewer.watch(run)
    next_frame = 0.0
    shown_phase = ""
    cycles = cast("Generator[Any]", iter(run))
    with closing(cycles), stopping(run.stop), keyboard() as pressed, cue_screen() as show:
        for rows in cycles:
            session.take(rows)
            if session.phase == "done":
                return
            if session.phase == shown_phase and now() <= next_frame:
                continue
            clicked = [str(c.get("action")) for c in viewer.commands(TOPIC)] if viewer else []
            for action in pressed() + clicked:
                session.command(action)
            next_frame = now() + FRAME
            shown_phase = session.phase
            state = session.state()
            if stalled := [n for n, status in run.feed.status.items() if status.state == "stalled"]:
                state["messages"].append(f"Waiting for {', '.join(stalled)} to come back.")
            show(state)
            if viewer:
                viewer.show(TOPIC, state)
