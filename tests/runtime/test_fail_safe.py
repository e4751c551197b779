"""Safe values, as the signal's own time decides them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import flowemg
from flowemg import REJECTED, Chunk, FlowemgError, FlowemgWarning, Graph, Spec
from flowemg.engine.streams import Note, gather
from flowemg.nodes import Concatenate, Features, Input, Lda, Quality, Ridge, SerialOut, Window

RATE = 1000
GAINS = {"rest": [1, 1, 1], "close": [9, 2, 4]}


def noise(seconds, gain=GAINS["close"], seed=0):
    return np.random.default_rng(seed).normal(size=(int(seconds * RATE), 3)) * gain


def level(source=None):
    return (source or Input(name="emg")) >> Window(200, hop=50) >> Features(["mav"])


def trained(graph=None, gains=GAINS):
    signals = [noise(3, gain, 1) for gain in gains.values()]
    data = flowemg.Dataset.from_arrays(signals, rate=RATE, labels=list(gains))
    return flowemg.train(graph or Graph(level() >> Lda(name="gesture")), data)


MODEL = trained()


def decisions(model, samples, sizes=(), times=None):
    runner, cuts = model.runner(), np.cumsum(sizes, dtype=int)
    times = np.arange(len(samples)) / RATE if times is None else times
    pieces = zip(np.split(samples, cuts), np.split(times, cuts), strict=True)
    rows = [runner.push(*piece)["gesture"] for piece in pieces] + [runner.finish()["gesture"]]
    return gather(rows, Spec(None, classes=())), runner


def resting(rows):
    return rows.times[rows.data == "rest"]


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_signal_that_goes_bad_gives_rest_on_time_and_says_so(bad):
    runner = MODEL.runner()
    assert runner.push(noise(1))["gesture"].times[-1] == pytest.approx(0.999)
    assert not runner.push(np.full((350, 3), bad))["gesture"]
    with pytest.warns(FlowemgWarning, match='"gesture" went to its safe value, rest: "emg" is los'):
        rows = runner.push(np.full((1, 3), bad))["gesture"]
    assert (list(rows.data), list(rows.times)) == (["rest"], [pytest.approx(0.999 + 0.05 + 0.3)])
    assert runner.safe == {"gesture": '"emg" is losing samples'}
    assert not runner.push(np.full((2000, 3), bad))["gesture"]
    assert set(runner.push(noise(1))["gesture"].data) == {"close"}
    assert runner.safe == {}


def test_gaps_that_never_let_a_window_fill_give_rest_but_one_short_gap_does_not():
    samples = noise(3)
    samples[1000:1040] = np.nan
    assert len(resting(decisions(MODEL, samples)[0])) == 0
    for start in range(1000, 2000, 150):
        samples[start : start + 40] = np.nan
    assert resting(decisions(MODEL, samples)[0]) == pytest.approx([1.349])


def test_rows_that_were_only_held_up_all_come_after_the_safe_one():
    runner, samples, times = MODEL.runner(), noise(2), np.arange(2 * RATE) / RATE
    cycles = [Chunk(samples, times)[:1000], Note(1.3, "silence"), Chunk(samples, times)[1000:]]
    rows = gather([runner.feed({"emg": [event]})["gesture"] for event in cycles], Spec(None))
    assert (np.diff(rows.times) > 0).all()
    assert resting(rows) == pytest.approx([1.024])
    assert np.array_equal(rows.times[rows.data == "close"], decisions(MODEL, samples)[0].times)


def with_dead_channel(fault):
    samples = np.clip(noise(5), -30, 30)
    samples[1000:3000, 0] = 2.5 if fault == "flat" else np.clip(samples[1000:3000, 0] * 99, -30, 30)
    return samples


@pytest.mark.parametrize(("fault", "found"), [("flat", 1.5), ("clipped", 1.5)])
def test_a_dead_channel_gives_safe_values_until_it_has_left_the_window(fault, found):
    model = MODEL.with_params({"graph.safe.gesture": REJECTED})
    with pytest.warns(FlowemgWarning, match=f'"emg" is {fault} on ch1'):
        rows, runner = decisions(model, with_dead_channel(fault))
    safe = rows.times[rows.data == REJECTED]
    assert found <= safe[0] < found + 0.2
    assert 3.19 <= safe[-1] < 3.4
    assert np.allclose(np.diff(safe), 0.05)
    assert getattr(runner.counts["emg"], fault) == ["ch1"]
    assert set(rows.data[rows.times > 3.4]) == {"close"}


def test_the_policy_for_a_dead_channel_can_be_set():
    model, samples = MODEL.with_params({"graph.safe.gesture": REJECTED}), with_dead_channel("flat")
    for change in {"emg.dead_channel": "continue"}, {"emg.may_be_dead": ["ch1"]}:
        assert REJECTED not in decisions(model.with_params(change), samples)[0].data
    with pytest.raises(FlowemgError, match=r'node "emg": it is flat on ch1 at 1.5\d\d s'):
        decisions(model.with_params({"emg.dead_channel": "stop"}), samples)
    samples[1000:3000] = 7
    assert (
        REJECTED in decisions(model.with_params({"emg.dead_channel": "continue"}), samples)[0].data
    )


def test_a_channel_that_was_dead_in_training_is_excused(tmp_path):
    gains = {"rest": [1, 0, 1], "close": [9, 0, 4]}
    trained(gains=gains).save(tmp_path / "m.flowemg")
    model = flowemg.load(tmp_path / "m.flowemg")
    assert set(decisions(model, noise(2, gains["close"]))[0].data) == {"close"}
    assert decisions(model, noise(2, [9, 0, 0]))[1].safe == {"gesture": '"emg" is flat on ch3'}


def test_hard_contractions_on_a_myo_are_no_fault(data):
    for path in sorted((data / "myo-readings").glob("*/*/[27].txt")):
        runner = Graph(level()).runner(rate=200, channels=8)
        runner.push(np.loadtxt(path, delimiter=",")[:, :8])
        assert runner.counts["emg"].clipped == []
    assert runner.counts["emg"].samples > 10_000


@pytest.mark.parametrize("period", [3.7, 5, 6, 10, 20, 30])
def test_a_wave_that_repeats_exactly_is_not_dead(period):
    wave = np.sin(2 * np.pi * (np.arange(3 * RATE) % period) / period)
    assert decisions(MODEL, np.stack([wave] * 3, axis=1))[1].counts["emg"].flat == []


@settings(max_examples=40, derandomize=True, deadline=None)
@given(
    st.lists(st.integers(0, 700), max_size=25),
    st.lists(
        st.tuples(st.sampled_from("nfcg"), st.integers(0, 4000), st.integers(1, 1200)), max_size=4
    ),
)
def test_chunking_never_matters(sizes, faults):
    samples, times = noise(5), np.arange(5 * RATE) / RATE
    for kind, start, length in faults:
        part = samples[start : start + length, 0]
        part[:] = {"n": np.nan, "f": 1, "c": 99 * np.sign(part), "g": part}[kind]
        times[start:] += length / RATE * (kind == "g")
    whole, parts = (decisions(MODEL, samples, each, times) for each in ([], sizes))
    assert list(parts[0].data) == list(whole[0].data)
    assert np.allclose(parts[0].times, whole[0].times, rtol=0, atol=1e-9)
    assert (np.diff(whole[0].times) > 0).all()
    assert parts[1].fail_safes[0].count == whole[1].fail_safes[0].count


def lapse(model, **described):
    runner = model.runner(**described)
    runner.push(noise(1))
    return {n: rows.data.tolist() for n, rows in runner.push(np.full((999, 3), np.nan)).items()}


def test_decisions_have_a_safe_value_and_other_outputs_only_if_asked():
    force = [np.abs(noise(3))[:, :2]]
    data = flowemg.Dataset.from_arrays([noise(3)], rate=RATE, targets={"force": force})
    graph = Graph(level() >> Ridge(name="force"), outputs=["force", "features"])
    model = flowemg.train(graph, data)
    assert lapse(model) == {"force": [[0, 0]], "features": []}
    changed = model.with_params({"graph.safe": {"force": [1, -2.5], "features": 3}})
    assert lapse(changed) == {"force": [[1, -2.5]], "features": [[3, 3, 3]]}
    assert lapse(
        Graph.from_toml(Graph(level(), safe={"features": 1}).to_toml()), rate=RATE, channels=3
    )["features"] == [[1, 1, 1]]
    assert lapse(model.with_params({"graph.safe.force": False}))["force"] == []
    assert lapse(model.with_params({"graph.safe_after": "never"}))["force"] == []
    assert lapse(model.with_params({"graph.safe_after": "1 s"}))["force"] == []
    assert lapse(trained(gains={"0": [1, 1, 1], "1": [9, 2, 4]})) == {"gesture": [REJECTED]}


@pytest.mark.parametrize("fault", ["silent", "nan"])
def test_a_decision_from_two_sources_is_safe_when_the_second_fails(fault):
    both = [level(Input(name=name)) for name in "ab"] >> Concatenate(name="both")
    specs = dict.fromkeys("ab", Spec.of(RATE, 3))
    runner = Graph(both, safe={"both": -1}).runner(sources=specs)
    rows = Chunk(noise(3), np.arange(3 * RATE) / RATE)
    assert (runner.feed({"a": [rows[:1000]], "b": [rows[:1000]]})["both"].data > 0).all()
    bad = (
        Note(1.3, "silence")
        if fault == "silent"
        else Chunk(rows.data * np.nan, rows.times)[1000:2000]
    )
    assert (runner.feed({"a": [rows[1000:2000]], "b": [bad]})["both"].data == -1).all()
    assert runner.safe.keys() == {"both"}
    assert (runner.feed({"a": [rows[2000:]], "b": [rows[2000:]]})["both"].data[-1] > 0).all()


class Seldom(flowemg.Node):
    """An event at each whole second."""

    def setup(self, spec):
        return Spec(None, classes=("rest", "step"))

    def process(self, chunk):
        times = chunk.times[np.round(chunk.times * RATE) % RATE == 100]
        return Chunk(np.full(len(times), "step", object), times)


@pytest.mark.parametrize("sizes", [[], [100] * 40])
def test_events_are_safe_when_the_signal_behind_them_fails(sizes):
    graph = Graph(Input(rate=RATE, channels=3) >> Seldom(name="gesture"), safe={"gesture": True})
    samples = noise(6)
    samples[1200:2000], samples[3200:4000, 1] = np.nan, 0
    rows, _ = decisions(graph, samples, sizes)
    assert rows.times[rows.data == "step"] == pytest.approx(np.arange(6) + 0.1)
    assert resting(rows) == pytest.approx([1.5, 3.7], abs=0.02)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"graph.safe.gesture": "rets"}, 'no class "rets". Did you mean "rest"'),
        ({"graph.safe.window": 0}, '"window" is no output or sink'),
        ({"graph.safe_after": "5 ms"}, "safe_after: 5 ms is too soon"),
        ({"graph.safe_after": "soon"}, "is not a duration"),
        ({"graph.outputs": ["features"], "graph.safe.features": [1, 2]}, "does not fit 3 channels"),
        ({"graph.outputs": ["window"], "graph.safe.window": 0}, "windows can have none"),
        ({"emg.may_be_dead": ["ch9"]}, 'there is no channel "ch9"'),
    ],
)
def test_mistakes_are_found_before_the_first_sample(change, message):
    with pytest.raises(FlowemgError, match=message):
        MODEL.with_params(change).runner()


def test_an_actuator_with_no_command_for_its_safe_value_is_refused():
    model = trained(Graph(level() >> Lda() >> SerialOut("none", commands={"close": "C"})))
    with pytest.raises(FlowemgError, match='"rest" has no command'):
        model.runner()


def test_training_anew_forgets_what_was_dead_in_the_old_data():
    old = trained(gains={"rest": [1, 0, 1], "close": [9, 0, 4]})
    assert old.nodes["emg"].may_be_dead == []
    assert decisions(old, noise(2, [9, 0, 4]))[1].safe == {}
    safe = decisions(trained(old), noise(2, [9, 0, 4]))[1].safe
    assert safe == {"gesture": '"emg" is flat on ch2'}


def test_an_updated_model_goes_on_excusing_a_channel():
    old = trained(gains={"rest": [1, 0, 1], "close": [9, 0, 4]})
    data = flowemg.Dataset.from_arrays([noise(1)], rate=RATE, labels=["close"])
    model = flowemg.train(old, data, start=old)
    assert decisions(model, noise(2, [9, 0, 4]))[1].safe == {}
    watched = model.with_params({"emg.may_be_dead": []})
    assert decisions(watched, noise(2, [9, 0, 4]))[1].safe == {"gesture": '"emg" is flat on ch2'}


def test_training_anew_says_which_channels_an_older_model_leaves_unwatched():
    with pytest.warns(FlowemgWarning, match='"emg" still does not watch ch2'):
        trained(MODEL.with_params({"emg.may_be_dead": ["ch2"]}))


@pytest.mark.parametrize("step", [1, 0.0049, 256])
@pytest.mark.parametrize(("gain", "offset", "is_clipped"), [(0.2, -0.5, False), (2000, 0, True)])
def test_the_fail_safe_and_the_quality_node_agree_on_clipping(step, gain, offset, is_clipped):
    samples = np.clip(np.round(noise(2, [9, gain, 4]) + np.array([0, offset, 0])), -128, 127)
    runner = Graph(Input(name="emg") >> Quality()).runner(RATE, 3)
    words = runner.push(samples * step)["quality"].data
    assert ("ch2 clipped" in words[-1]) == is_clipped
    assert runner.counts["emg"].clipped == (["ch2"] if is_clipped else [])


@pytest.mark.parametrize("rails", [(0, 1023), (-1, 1), (-0.0025, 0.0025)])
@pytest.mark.parametrize("gains", [[1], [1, 1], [1, 0.6]])
def test_channels_that_swing_from_rail_to_rail_from_the_start_are_clipped(rails, gains):
    runner = Graph(level()).runner(RATE, len(gains))
    runner.push(np.where(np.arange(600) % 20 < 10, *rails)[:, None] * gains)
    assert len(runner.counts["emg"].clipped) == len(gains)


@pytest.mark.parametrize("size", [3000, 7])
def test_a_channel_that_moves_only_now_and_then_is_not_flat(size):
    samples = noise(3)
    samples[:, 1] = np.resize([1, *[0] * 109, -1, *[0] * 109], len(samples))
    assert decisions(MODEL, samples, [size] * (3000 // size))[1].counts["emg"].flat == []


@pytest.mark.parametrize("sizes", [[], [100] * 29])
def test_rows_that_a_node_leaves_out_are_overdue_in_any_chunking(sizes):
    class Pausing(flowemg.Node):
        def process(self, chunk):
            kept = (chunk.times < 0.9995) | (chunk.times > 2)
            return Chunk(np.full(len(chunk), "go", object), chunk.times)[kept]

        def setup(self, spec):
            return spec.labels(["rest", "go"])

    graph = Graph(Input(rate=RATE, channels=3) >> Pausing(name="gesture"))
    assert resting(decisions(graph, noise(3), sizes)[0]) == pytest.approx([1.3])
