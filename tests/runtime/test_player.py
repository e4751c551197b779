import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from flowemg import Graph, Run, Spec, Stream
from flowemg.base import clock
from flowemg.engine.streams import gather
from flowemg.nodes import Input, Window
from flowemg.runtime.player import Player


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


class Oversleeping(clock.Clock):
    time = 100.0

    def now(self):
        return self.time

    def block_for(self, seconds):
        self.time += seconds + 0.004
        return 0


def test_pacing_does_not_add_up_oversleeping():
    stream = Stream.of(Spec.of(1000, 1), np.arange(3030))
    with clock.using(Oversleeping()):
        Run(Graph(Input() >> Window(30)), stream).wait()
        assert abs(clock.now() - 103.004) < 1e-6
