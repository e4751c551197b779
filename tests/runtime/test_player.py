import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from flowemg import Spec, Stream
from flowemg.engine.streams import gather
from flowemg.runtime import player


@given(st.floats(0.001, 2), st.floats(0, 1))
def test_slices_hold_every_row_once_and_none_early(step, phase):
    streams = {str(r): Stream.of(Spec.of(r, 1), np.arange(r)) for r in (7, 100, 2048)}
    cycles = list(player.slices(streams, step, phase))
    for name, stream in streams.items():
        parts = [(end, gather(events[name], stream.spec)) for end, events in cycles]
        assert all((rows.times <= end + 1e-6).all() for end, rows in parts)
        assert np.concatenate([r.data for _, r in parts]).ravel().tolist() == list(range(int(name)))


def test_a_duration_is_an_exact_count_of_samples():
    stream = Stream.of(Spec.of(200, 1), np.arange(1000))
    cycles = player.slices({"emg": stream}, 0.03, duration=2)
    assert sum(len(gather(events["emg"], stream.spec)) for _, events in cycles) == 400


def test_pacing_does_not_add_up_oversleeping(monkeypatch):
    now = [100.0]
    monkeypatch.setattr(player.time, "perf_counter", lambda: now[0])
    monkeypatch.setattr(player.time, "sleep", lambda s: now.__setitem__(0, now[0] + s + 0.004))
    pace = player.Pace()
    for cycle in range(101):
        pace.wait(cycle * 0.03)
    assert abs(now[0] - 103.004) < 1e-9
