from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flowemg import Chunk, FlowemgError, Graph, Node, Spec
from flowemg.engine.executor import Executor
from flowemg.engine.plan import Plan
from flowemg.engine.streams import Edge, Note, Watermark
from flowemg.nodes import Features, Gain, Highpass, Input, Window

RAMP = np.arange(1000.0)


def stacked(results, name):
    return [np.concatenate([getattr(r[name], part) for r in results]) for part in ("data", "times")]


def test_a_short_loss_is_bridged_with_the_last_sample_and_counted():
    runner, keep = Graph(Input()).runner(1000, 1), np.r_[0:100, 103:200]
    out = runner.push(RAMP[keep], keep / 1000)["input"]
    assert out.data[98:105, 0].tolist() == [98, 99, 99, 99, 99, 103, 104]
    np.testing.assert_allclose(out.times, np.arange(200) / 1000)
    counts = runner.counts["input"]
    assert (counts.samples, counts.lost, counts.bridged, counts.gaps) == (197, 3, 3, 0)


def test_no_window_spans_a_gap():
    runner, keep = Graph(Input() >> Window(100, hop=10)).runner(1000, 1), np.r_[0:250, 750:1000]
    windows = runner.push(RAMP[keep], keep / 1000)["window"].data[:, :, 0]
    assert (np.diff(windows) == 1).all()
    assert len(windows) == 2 * 16
    counts = runner.counts["input"]
    assert (counts.lost, counts.gaps, counts.gap_seconds) == (500, 1, pytest.approx(0.5))


@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e300])
def test_one_bad_value_never_poisons_a_filter(bad):
    signal = np.random.default_rng(0).normal(size=(2000, 2))
    graph = Graph(Input() >> Highpass(20))
    clean = graph.runner(1000, 2).push(signal)["highpass"].data
    signal[500, 1] = bad
    out = graph.runner(1000, 2).push(signal)["highpass"].data
    np.testing.assert_allclose(out[-500:], clean[-500:], atol=1e-9)


@given(
    st.lists(st.tuples(st.integers(0, 300), st.integers(1, 60), st.booleans()), max_size=5),
    st.lists(st.integers(0, 400), max_size=12),
)
def test_losses_are_found_the_same_however_the_rows_are_split(losses, cuts):
    data, keep = RAMP[:400].copy(), np.ones(400, bool)
    for start, length, as_nan in losses:
        data[start + 1 : start + 1 + length] = np.nan
        keep[start + 1 : start + 1 + length] &= as_nan
    rows = np.flatnonzero(keep)
    graph = Graph(Input() >> Window(20, hop=3) >> Features(["mav"]))
    whole, split = graph.runner(1000, 1), graph.runner(1000, 1)
    wanted = whole.push(data[rows], rows / 1000)["features"]
    results = [split.push(data[part], part / 1000) for part in np.split(rows, sorted(cuts))]
    found, times = stacked(results, "features")
    np.testing.assert_allclose(found, wanted.data)
    np.testing.assert_allclose(times, wanted.times)
    assert split.counts == whole.counts
    assert whole.counts["input"].lost == np.isnan(data).sum()


class Beside(Node):
    """Each leading row beside the other input's value and that value's time."""

    def setup(self, lead, other):
        return lead.numbers(["lead", "other", "since", "rows since reset"])

    def reset(self):
        self.seen = 0

    def process(self, lead, other):
        count = self.seen + np.arange(len(lead))
        self.seen += len(lead)
        values = (
            np.where(other.data == "", "nan", other.data) if other.data.ndim == 1 else other.data
        )
        return Chunk(
            np.column_stack([lead.data, values.astype(float), other.times, count]), lead.times
        )


def joined(other):
    graph = Graph({"other": Input(name="b"), "lead": Input(name="a")} >> Beside())
    return graph.runner(sources={"a": Spec.of(1000, 1), "b": other})


@given(st.sampled_from([7.0, 100.0, 333.0, 2048.0]), st.lists(st.floats(0, 1), max_size=10))
def test_the_join_rule_is_an_as_of_merge(rate, cuts):
    runner, a, b = joined(Spec.of(rate, 1)), RAMP / 1000, np.arange(rate) / rate
    results = [
        runner.push({"a": a[(a >= start) & (a < end)], "b": b[(b >= start) & (b < end)]})
        for start, end in pairwise([0, *sorted(cuts), 1])
    ]
    wanted = pd.merge_asof(pd.DataFrame({"t": a}), pd.DataFrame({"t": b, "b": b}), on="t")
    assert stacked(results, "beside")[0][:, 1].tolist() == wanted["b"].tolist()
    assert runner.late == {"beside": 0}


def test_a_late_input_is_waited_for_then_left_behind_and_counted():
    runner = joined(Spec.of(100, 1))
    first = runner.push({"a": RAMP[:300], "b": RAMP[:5]})["beside"]
    assert first.times[-1] == pytest.approx(0.199)
    assert first.data[49, 1] == 4 and np.isnan(first.data[50:, 1]).all()
    second = runner.push({"b": RAMP[5:30]})["beside"]
    assert (second.times[0], second.data[0, 1], len(second)) == (pytest.approx(0.2), 20, 100)
    assert runner.late == {"beside": 15}


def test_markers_apply_from_their_time_and_hold_nothing_up():
    runner = joined(Spec(None, classes=()))
    out = runner.push({"a": RAMP[:100], "b": ["7"]}, {"b": [0.0505]})["beside"]
    assert len(out) == 100
    assert np.isnan(out.data[:51, 1]).all() and (out.data[51:, 1] == 7).all()
    assert out.data[[0, -1], 2].tolist() == [-np.inf, 0.0505]


def test_a_gap_in_another_input_resets_the_node_at_its_time():
    runner, keep = joined(Spec.of(100, 1)), np.r_[0:20, 50:100]
    out = runner.push({"a": RAMP, "b": RAMP[keep]}, {"b": keep / 100})["beside"]
    assert out.data[[199, 200, 500], 3].tolist() == [199, 0, 300]
    assert np.isnan(out.data[200:500, 1]).all()


def test_what_goes_in_and_out_stays_the_callers():
    runner, buffer = Graph(Input() >> Window(4, hop=2)).runner(10, 1), np.arange(4.0)[:, None]
    first = runner.push(buffer)["window"]
    buffer[:] = first.data[0] = -1
    assert runner.push(buffer[:2])["window"].data.ravel().tolist() == [2, 3, -1, -1]


def test_features_of_windows_that_a_node_has_changed_share_no_sums():
    class Taper(Node):
        takes = ("windows",)

        def process(self, chunk):
            return Chunk(chunk.data * np.hanning(100)[:, None], chunk.times)

    graph = Graph(Input() >> Window(100, hop=50) >> Taper() >> Features(["mav"]))
    wanted = [(RAMP[at : at + 100] * np.hanning(100)).mean() for at in range(0, 901, 50)]
    assert np.allclose(graph.runner(1000, 1).push(RAMP)["features"].data[:, 0], wanted)


def test_a_node_that_writes_into_its_rows_changes_no_other_branch():
    class Negate(Node):
        def process(self, chunk):
            chunk.data *= -1
            return chunk

    source = Input()
    out = Graph(source >> Negate(), source >> Gain(2)).runner(1000, 1).push(RAMP)
    assert np.array_equal(out["negate"].data[:, 0], -RAMP)
    assert np.array_equal(out["gain"].data[:, 0], 2 * RAMP)


def test_a_named_output_is_computed_only_if_read():
    class Twice(Node):
        def named_outputs(self):
            return {"broken": Spec.of(10, 1)}

        def broken(self):
            raise ZeroDivisionError("read")

    graph = Graph(Input() >> Twice())
    assert len(graph.runner(10, 1).push([1])["twice"]) == 1
    with pytest.raises(FlowemgError, match='node "twice": it failed with ZeroDivisionError'):
        graph.with_outputs(["twice.broken"]).runner(10, 1)
    Twice.broken = lambda self: np.zeros((1, 3))
    with pytest.raises(FlowemgError, match=r'\(1, 3\) .* "twice.broken" is 1 channel'):
        graph.with_outputs(["twice.broken"]).runner(10, 1)


@pytest.mark.parametrize(
    ("samples", "times", "said"),
    [
        (np.zeros((2, 64)), None, "Transpose"),
        (np.zeros((64, 3)), None, r"\(time, 2\)"),
        ([["a", "b"]], None, "not an array of numbers"),
        (np.zeros((2, 2)), [1.0], "each of the 2 rows"),
        (np.zeros((2, 2)), [1.0, 0.5], "rising"),
        (np.zeros((200, 2)), 10 * np.arange(200), "give 0.1 Hz, but the rate is 100 Hz"),
        ({"emgg": np.zeros((2, 2))}, None, 'Did you mean "emg"'),
    ],
)
def test_a_bad_push_is_explained(samples, times, said):
    with pytest.raises(FlowemgError, match=said):
        Graph(Input(name="emg") >> Gain(2)).runner(100, 2).push(samples, times)


def test_a_side_input_expires_by_time_in_any_chunking():
    keep = np.r_[0:20, 50:100]
    runner, results = joined(Spec.of(100, 1)), []
    for step in range(100):
        rows = keep[keep == step]
        results.append(
            runner.push({"a": RAMP[10 * step :][:10], "b": RAMP[rows]}, {"b": rows / 100})
        )
    other = stacked([*results, runner.finish()], "beside")[0][:, 1]
    assert np.flatnonzero(np.isnan(other)).tolist() == list(range(200, 500))
    assert runner.late == {"beside": 0}


def test_a_side_input_that_has_ended_is_not_held_for_ever():
    runner = joined(Spec.of(100, 1))
    out = stacked([runner.push({"a": RAMP, "b": RAMP[:20]}), runner.finish()], "beside")[0]
    assert np.flatnonzero(~np.isnan(out[:, 1])).tolist() == list(range(200))


def test_a_side_input_whose_rows_are_a_little_late_does_not_expire():
    times = np.arange(101) / 100 + (np.arange(101) % 5 == 1) * 0.004
    out = joined(Spec.of(100, 1)).push({"a": RAMP, "b": RAMP[:101]}, {"b": times})["beside"]
    assert out.data[:, 1].tolist() == (np.searchsorted(times, RAMP / 1000 + 1e-9) - 1).tolist()


@pytest.mark.parametrize("kept", [np.r_[0:100, 120:1000], np.r_[0:1000]])
def test_rows_that_are_bridged_or_held_up_take_the_values_of_their_own_times(kept):
    runner, rows = joined(Spec.of(1000, 1)), Chunk(RAMP[:, None], RAMP / 1000)
    cycles = [
        {"a": [rows[:100]], "b": [rows[:100]]},
        # An old recording has a watermark for a stalled source, which the burst then disproves.
        {"a": [Note(0.5, "stall"), Watermark(0.5)], "b": [rows[100:500]]},
        {"b": [rows[500:]]},
        {"a": [rows[kept[100:]]]},
    ]
    assert stacked([*map(runner.feed, cycles)], "beside")[0][:, 1].tolist() == RAMP.tolist()


def test_the_executor_refuses_a_row_from_before_a_watermark():
    plan = Plan.of(Graph(Input() >> Gain(2)), {"input": Spec.of(10, 1)})
    edge = Edge([Chunk(np.ones((1, 1)), np.array([1.0]))], watermark=2.0)
    executor = Executor(plan, {"input": edge}, ["gain"])
    executor.run()
    with pytest.raises(AssertionError, match="before its watermark"):
        executor.run()


@pytest.mark.parametrize(
    ("imu", "times"),
    [(np.zeros((5, 2)), None), (np.zeros((2, 3)), [2, 1]), (np.zeros((200, 3)), RAMP[:200])],
)
def test_a_refused_push_changes_nothing(imu, times):
    graph = Graph(Input(name="emg") >> Window(100), Input(name="imu"))
    runner = graph.runner(sources={"emg": Spec.of(1000, 1), "imu": Spec.of(100, 3)})
    runner.push({"emg": RAMP[:50]})
    for _ in range(2):
        with pytest.raises(FlowemgError, match='node "imu"'):
            runner.push({"emg": RAMP[50:100], "imu": imu}, {"imu": times})
    window = runner.push({"emg": RAMP[50:100]})["window"]
    assert (window.data.ravel().tolist(), window.times.tolist()) == (RAMP[:100].tolist(), [0.099])
    assert [counts.samples for counts in runner.counts.values()] == [100, 0]


def test_rows_that_a_node_failed_on_are_a_gap_for_a_caller_that_goes_on():
    class Picky(Node):
        def process(self, chunk):
            if chunk.data[0, 0] == 50:
                raise ValueError("not these")
            return chunk

    runner = Graph(Input() >> Picky() >> Window(100)).runner(1000, 1)
    runner.push(RAMP[:50])
    with pytest.raises(FlowemgError, match="not these"):
        runner.push(RAMP[50:100])
    assert runner.push(RAMP[100:200])["window"].data.ravel().tolist() == RAMP[100:200].tolist()
    assert runner.counts["input"].gaps == 1


def test_pushing_may_go_on_after_finish():
    runner = joined(Spec.of(1000, 1))
    results = [runner.push({"a": RAMP[:500], "b": RAMP[:500]}), runner.finish()]
    results.append(runner.push({"a": RAMP[500:], "b": RAMP[500:]}))
    assert stacked(results, "beside")[0][:, 3].tolist() == RAMP.tolist()


def test_a_subclass_of_a_built_in_node_is_not_taken_on_trust():
    class Sloppy(Gain):
        def process(self, chunk):
            return Chunk(chunk.data[:, :1], chunk.times)

    with pytest.raises(FlowemgError, match="it gave data of the shape"):
        Graph(Input() >> Sloppy(2)).runner(10, 2)


def test_a_slow_side_input_that_dies_holds_up_no_row_for_long():
    runner = joined(Spec.of(1, 1))
    runner.push({"b": [7]})
    for step in range(300):
        out = runner.push({"a": RAMP[:10]})["beside"]
        if len(out):
            assert out.times[0] > step / 100 - 0.13


def test_a_gap_ends_a_slow_side_inputs_value():
    source, keep = Input(), np.r_[0:600, 700:1000]
    graph = Graph([source, source >> Window(500) >> Features(["mav"])] >> Beside())
    out = graph.runner(1000, 1).push(RAMP[keep], keep / 1000)["beside"]
    assert out.times[np.isfinite(out.data[:, 1])][[0, -1]].tolist() == [0.499, 0.599]


def test_rows_that_wait_at_a_join_do_not_outlast_a_failed_push():
    class Picky(Node):
        def process(self, chunk):
            assert chunk.data[0, 0] != 250
            return chunk

    both = [Input(name="a") >> Picky(), Input(name="b")] >> Beside() >> Window(100)
    runner = Graph(both).runner(sources={"a": Spec.of(1000, 1), "b": Spec.of(10, 1)})
    runner.push({"a": RAMP[:250]})
    with pytest.raises(FlowemgError):
        runner.push({"a": RAMP[250:400]})
    windows = runner.push({"a": RAMP[400:]})["window"].data[:, :, 0]
    assert len(windows) and (np.diff(windows) == 1).all()


def test_pushing_may_go_on_after_a_dead_channel_has_stopped_it():
    runner = Graph(Input(dead_channel="stop")).runner(1000, 1)
    with pytest.raises(FlowemgError, match="flat"):
        runner.push(np.zeros(1000))
    assert runner.push(RAMP)["input"].times[0] == 1
