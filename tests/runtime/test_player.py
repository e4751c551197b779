from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flowemg import Graph, Recording, Run, Spec, Stream
from flowemg.engine.streams import gather
from flowemg.nodes import Align, Features, Input, Window
from flowemg.runtime.player import Player
from tests.lab import START, Scripted


@given(st.floats(0.001, 2), st.floats(0, 1))
def test_slices_hold_every_row_once_and_none_early(step, phase):
    streams = {str(r): Stream.of(Spec.of(r, 1), np.arange(r)) for r in (7, 100, 2048)}
    cycles = list(Player(streams).slices(step, phase))
    for name, stream in streams.items():
        parts = [(end, gather(events.get(name, ()), stream.spec)) for end, events in cycles]
        assert all((rows.times <= end + 1e-6).all() for end, rows in parts)
        assert np.concatenate([r.data for _, r in parts]).ravel().tolist() == list(range(int(name)))


def test_a_duration_is_an_exact_count_of_samples():
    stream = Stream.of(Spec.of(200, 1), np.arange(1000))
    cycles = Player({"emg": stream}).slices(0.03, duration=2)
    assert sum(len(gather(events["emg"], stream.spec)) for _, events in cycles) == 400


def ramp(rows):
    return Stream.of(Spec.of(1000, 1), np.arange(rows))


def test_a_window_is_played_when_its_last_sample_is_due(clock):
    with Run(Graph(Input() >> Window(30)), ramp(3000)) as run:
        clock.settle()
        for decisions in (1, 2, 3):
            clock.advance(0.0299)
            assert run.decisions == decisions
            clock.advance(0.0001 + 1e-9)
            assert run.decisions == decisions + 1
        run.stop()
        clock.advance(0.03)
    assert run.decisions == 4


def test_pacing_does_not_add_up_oversleeping(skipping_clock):
    skipping_clock.oversleep = 0.004
    Run(Graph(Input() >> Window(30)), ramp(3030)).wait()
    assert skipping_clock.time - START == pytest.approx(3.004)


def test_the_streams_of_a_recording_stay_in_step_beside_a_device(clock):
    cues = Stream.of(Spec(None, classes=()), ["open", "close"], [1.0, 1.5])
    sources = {"": Recording(Path(), {"emg": ramp(2000), "cues": cues}), "other": Scripted()}
    graph = Graph(Input(name="cues", markers=True), Input(name="emg"), Input(name="other"))
    with Run(graph, sources) as run:
        clock.advance(0.99)
        assert run.decisions == 0
        clock.advance(0.02)
        assert run.decisions == 1
        clock.advance(1)
    cycles = list(run)
    emg, cued = (np.concatenate([out[name].times for out in cycles]) for name in ("emg", "cues"))
    assert (emg[0], len(emg)) == (START, 2000)
    assert cued - emg[0] == pytest.approx([1.0, 1.5])


def test_a_duration_cuts_a_recording_by_time_however_large_its_cycles(tmp_path):
    graph = Graph(Input(name="emg"))
    cycles = list(Run(graph, ramp(30_000), fast=True, record=tmp_path / "r"))
    assert max(len(out["emg"]) for out in cycles) > 10_000
    replay = Run(graph, tmp_path / "r", fast=True, duration="10 s")
    assert np.concatenate([out["emg"].data[:, 0] for out in replay]).tolist() == [*range(10_000)]


def test_markers_alone_beside_a_device_keep_their_place_in_their_recording(clock):
    cues = Stream.of(Spec(None, classes=()), ["open"], [0.5])
    sources = {"cues": Recording(Path(), {"emg": ramp(2000), "cues": cues}), "other": Scripted()}
    with Run(Graph(Input(name="cues", markers=True), Input(name="other")), sources) as run:
        clock.advance(0.6)
    assert [out["cues"].times.tolist() for out in run] == [[START + 0.5]]


def test_a_paced_join_does_not_wait_for_a_slower_sources_next_row(skipping_clock):
    graph = Graph(
        [Input(name="emg") >> Window(30) >> Features(["mav"]), Input(name="f")] >> Align()
    )
    run = Run(graph, {"emg": ramp(3000), "f": Stream.of(Spec.of(7, 1), np.arange(22))})
    waits = [skipping_clock.time - run.feed.arrival(t) for out in run for t in out["align"].times]
    assert waits == pytest.approx([0] * 100, abs=1e-6)


def test_a_step_of_just_one_and_a_half_periods_is_a_loss_at_any_pace(skipping_clock):
    times = np.round(np.arange(750) / 750, 3)
    sources = {"emg": ramp(1000), "f": Stream.of(Spec.of(750, 1), np.arange(750), times)}
    graph = Graph([Input(name="emg"), Input(name="f", max_gap="50 ms")] >> Align())
    (run := Run(graph, sources)).wait()
    assert run.totals()["lost"] and not run.totals()["late"]
