"""Random graphs with joins, on sources with losses and stalls, give the same rows everywhere."""

import numpy as np
import pytest

import flowemg
from flowemg import Chunk, Dataset, Graph, Node, Run, Spec, Split, Stream
from flowemg.base import clock
from flowemg.nodes import Align, Decimate, Features, Input, Lowpass, Resample, Ridge, Window
from tests.lab import SkippingClock

SECONDS = 2.0
SEEDS = range(40)
MARKERS = Spec(None, classes=())


class Peaks(Node):
    """An event at each large value."""

    def setup(self, spec):
        return Spec(None, ("peak",))

    def process(self, chunk):
        return Chunk(chunk.data[:, :1], chunk.times)[chunk.data[:, 0] > 0.8]


class Beside(Node):
    """Shows all that a join decides: the other's value, its age, and where the node was reset."""

    def setup(self, spec, other):
        return spec.numbers(["own", "other", "age", "rows since reset"])

    def reset(self):
        self.seen = 0

    def process(self, chunk, other):
        assert (other.times <= chunk.times + 1e-6).all(), "a row took a later value"
        there = np.isfinite(other.times)
        values = np.where(there, other.data, "0") if other.data.ndim == 1 else other.data[:, 0]
        columns = [
            chunk.data.mean(axis=1),
            np.where(there, values.astype(float), -3),
            np.where(there, chunk.times - other.times, -1),
            (self.seen + np.arange(len(chunk))) / 1000,
        ]
        self.seen += len(chunk)
        return Chunk(np.column_stack(columns), chunk.times)


def random_graph(random, rates, wait):
    """Sources with some nodes below each, joined two at a time until one stream is left."""
    streams = []
    for name, rate in rates.items():
        flow = Input(name=name, max_gap=str(random.choice(["25 ms", "25 ms", "150 ms"])))
        streams.append((flow, rate))
        if random.random() < 0.3:
            streams.append((flow, rate))  # a second branch

    def processed(flow, rate):
        match random.integers(6) if rate else -1:
            case 0:
                return flow >> Lowpass(rate / 5), rate
            case 1 if rate > 50:
                hop = int(random.integers(2, 12))
                return flow >> Window(12, hop=hop) >> Features(["mav"]), rate / hop
            case 2:
                return flow >> Resample(rate * 0.77, width=2), rate * 0.77
            case 3 if rate > 50:
                return flow >> Decimate(rate / 3), rate / 3
            case 4 if random.random() < 0.5:
                return flow >> Peaks(), None
        return flow, rate

    streams = [processed(*stream) for stream in streams]
    joins = []
    while len(streams) > 1:
        lead, rate = streams.pop(random.integers(len(streams)))
        side, _ = streams.pop(random.integers(len(streams)))
        joins.append(f"join{len(joins)}")
        kind = Align(wait, name=joins[-1]) if random.random() < 0.5 else Beside(name=joins[-1])
        streams.append(processed([lead, side] >> kind, rate))
    cued = [streams[0][0], Input(name="cues", markers=True)] >> Beside(name="cued")
    outputs = ["estimate", "cued", *joins]
    return Graph(cued >> Ridge(1.0, name="estimate"), outputs=outputs, safe_after="never")


def random_streams(random, rates, faults):
    streams = {}
    for name, rate in rates.items():
        times = np.arange(int(SECONDS * rate)) / rate
        data = random.normal(size=(len(times), 2))
        kept = np.ones(len(times), bool)
        if faults and random.random() < 0.4:
            times = times + random.uniform(0, 0.2 / rate, len(times))
        for _ in range(random.integers(5) if faults else 0):
            start, length = random.uniform(-0.1, SECONDS), random.choice([0.004, 0.02, 0.1, 0.4])
            lost = (start <= times) & (times < start + length)
            if random.random() < 0.5:
                kept &= ~lost
            else:
                data[lost, 0] = np.nan
        streams[name] = Stream.of(Spec.of(rate, 2), data[kept], times[kept])
    cue_times = np.sort(random.uniform(0, SECONDS, 5))
    return streams | {"cues": Stream.of(MARKERS, random.integers(9, size=5), cue_times)}


def case(seed):
    """A model, faulty streams for it, and a dataset that trains the one and tests on the other."""
    random = np.random.default_rng(seed)
    names = "abc"[: random.integers(2, 4)]
    rates = {name: float(random.choice([7, 100, 333, 1000])) for name in names}
    graph = random_graph(random, rates, str(random.choice(["0 ms", "100 ms"])))
    clean, streams = (random_streams(random, rates, faults) for faults in (False, True))
    force = Stream.of(Spec.of(50, ["F"]), random.normal(size=int(50 * (SECONDS + 1))))
    data = Dataset.from_arrays(
        [clean, streams], targets={"force": [force, force]}, fields={"session": [1, 2]}
    )
    return random, flowemg.train(graph, data.where(session=1)), streams, data


def collected(cycles):
    cycles = list(cycles)
    return {
        name: Chunk(
            np.concatenate([cycle[name].data for cycle in cycles]),
            np.concatenate([cycle[name].times for cycle in cycles]),
        )
        for name in cycles[0]
    }


def pushed(model, streams, edges):
    """`edges` has, for each source, the time up to which each push gives its rows."""
    runner = model.runner()
    whole = {name: stream.read() for name, stream in streams.items()}

    def cycles():
        for step in range(len(edges["cues"]) - 1):
            parts = {
                name: rows[slice(*rows.times.searchsorted(edges[name][step : step + 2]))]
                for name, rows in whole.items()
            }
            yield runner.push(
                {name: rows.data for name, rows in parts.items()},
                {name: rows.times for name, rows in parts.items()},
            )
        yield runner.finish()

    return collected(cycles()), sum(runner.late.values())


def paced(model, streams, **options):
    with clock.using(SkippingClock()):
        return collected(Run(model, streams, **options))


def in_step(streams, cuts):
    return dict.fromkeys(streams, np.r_[-1, np.sort(cuts), np.inf])


def stalling(random, streams, seconds):
    """Pushes every 10 ms, in which each signal now and then stalls, and then gives all at once."""
    edges = in_step(streams, np.arange(0, SECONDS, 0.01))
    for name in sorted(streams.keys() - {"cues"}):
        edges[name] = edges[name].copy()
        for first in random.integers(1, len(edges[name]) - 60, 3):
            edges[name][first : first + round(seconds / 0.01)] = edges[name][first]
    return edges


def assert_same(found, wanted, until=np.inf):
    for name, rows in found.items():
        mine, theirs = rows[rows.times < until], wanted[name][wanted[name].times < until]
        np.testing.assert_allclose(mine.times, theirs.times, rtol=0, atol=1e-9, err_msg=name)
        np.testing.assert_allclose(mine.data, theirs.data, rtol=1e-9, atol=1e-9, err_msg=name)


@pytest.mark.parametrize("seed", SEEDS)
def test_every_way_to_run_gives_the_same_rows(seed, tmp_path):
    random, model, streams, data = case(seed)
    wanted, _ = pushed(model, streams, in_step(streams, []))
    assert len(wanted["estimate"])
    for cuts in (random.uniform(0, SECONDS, 12), np.arange(0, SECONDS, 0.007)):
        found, late = pushed(model, streams, in_step(streams, cuts))
        assert_same(found, wanted)
        assert late == 0
    assert_same(collected(Run(model, streams, fast=True)), wanted)
    assert_same(paced(model, streams, record=tmp_path / "run"), wanted)
    assert_same(collected(Run(model, tmp_path / "run", fast=True)), wanted)
    split = Split(train={"session": ["1"]}, test={"session": ["2"]})
    scored = flowemg.evaluate(model.with_outputs(["estimate"]), data, split).predictions
    pieces = [{"estimate": Chunk(p.predicted, p.times)} for p in scored["estimate"]]
    assert_same(collected(pieces), wanted)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_stall_changes_no_row_unless_it_is_counted_as_late(seed):
    random, model, streams, _ = case(seed)
    wanted, _ = pushed(model, streams, in_step(streams, []))
    for seconds in (0.02, 0.05, 0.5):
        found, late = pushed(model, streams, stalling(random, streams, seconds))
        if not late:
            assert_same(found, wanted)
        for name, rows in found.items():
            assert (np.diff(rows.times) > 0).all(), name


@pytest.mark.parametrize("seed", SEEDS)
def test_later_samples_change_no_earlier_row(seed):
    random, model, streams, _ = case(seed)
    edges = stalling(random, streams, 0.5)
    for play in (lambda given: pushed(model, given, edges)[0], lambda given: paced(model, given)):
        wanted = play(streams)
        for name, stream in streams.items():
            rows = stream.read()
            moment = random.uniform(0.2, SECONDS - 0.2)
            data, later = rows.data.copy(), rows.times > moment
            data[later] = "99" if name == "cues" else data[later] + 5
            changed = streams | {name: Stream.of(stream.spec, data, rows.times)}
            assert_same(play(changed), wanted, until=moment - 1e-6)
