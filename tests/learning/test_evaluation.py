"""What would make a score wrong in silence, and what would make it cost more than it must."""

import pickle
import weakref
from dataclasses import replace

import cloudpickle
import numpy as np
import pytest

import flowemg
from flowemg import Chunk, Dataset, FlowemgError, FlowemgWarning, Graph, Node, Spec, Split, Stream
from flowemg.nodes import AdaptiveLda, Concatenate, Features, Input, Lda, Ridge, Standardize, Window

FRONT = Input(name="emg") >> Window(50) >> Features(["mav"])
SPLIT = Split(leave_out="repetition")
MARKERS = Spec(None, classes=())


def noise(seed, gain=1.0):
    return np.random.default_rng(seed).normal(size=(1000, 2)) * gain


def cued():
    """Trials whose markers, "cues", are also their labels."""
    cues = Stream.of(MARKERS, ["a", "b"], [0, 0.5])
    gain = np.repeat([[1], [3]], 500, axis=0)
    trials = [
        {"emg": Stream.of(Spec.of(1000, 2), noise(seed, gain)), "cues": cues, "label": cues}
        for seed in range(2)
    ]
    return Dataset.from_arrays(trials, fields={"repetition": [1, 2]}, split=SPLIT)


def forces():
    targets = {"force": [abs(noise(seed)[:, 0]) for seed in (2, 3)]}
    fields = {"repetition": [1, 2], "subject": ["P", "Q"]}
    return Dataset.from_arrays([noise(0), noise(1)], rate=1000, targets=targets, fields=fields)


@pytest.mark.parametrize("name", ["label", "cues"])
def test_a_model_that_reads_the_labels_is_trained_but_not_scored(name):
    graph = Graph([FRONT, Input(name=name, markers=True)] >> AdaptiveLda(name="lda"))
    assert flowemg.train(graph, cued()).trained_on.keys() == {"emg", name}
    with pytest.raises(FlowemgError, match=f'node "{name}".*scores would be too good'):
        flowemg.evaluate(graph, cued())
    mended = graph.with_outputs(["lda"]).with_params({"lda.input": "features"})
    assert flowemg.evaluate(mended, cued()).metrics["accuracy"].mean == 1


def test_a_regressor_that_reads_its_target_is_not_scored():
    force = Input(name="force") >> Window(50) >> Features(["rms"])
    graph = Graph([FRONT, force] >> Concatenate() >> Ridge(1.0))
    with pytest.raises(FlowemgError, match='the target "force"'):
        flowemg.evaluate(graph, forces(), SPLIT)


def test_labels_may_mark_cycles_and_a_target_may_come_from_the_signal():
    class Timed(Node):
        def setup(self, spec, cycles):
            return spec

        def process(self, chunk, cycles):
            return chunk

    timed = Graph([FRONT, Input(name="cues", markers=True)] >> Timed() >> Lda())
    assert flowemg.evaluate(timed, cued()).metrics["accuracy"].mean == 1
    own = Graph(FRONT >> Ridge(1e-9, target=FRONT))
    assert flowemg.evaluate(own, cued()).metrics["r2"].mean == pytest.approx(1)


def test_estimates_that_are_not_finite_are_refused_not_left_out_of_the_mean():
    class Spoils(Node):
        def process(self, chunk):
            return Chunk(np.where(chunk.times[:, None] > 0.9, np.nan, chunk.data), chunk.times)

    with pytest.raises(FlowemgError, match=r"trial 0.*not finite"):
        flowemg.evaluate(Graph(FRONT >> Ridge(1.0) >> Spoils()), forces(), SPLIT)


def test_trials_without_the_field_of_a_model_are_named():
    data = cued()
    trials = [replace(t, fields={**t.fields, "subject": "P"}) for t in data.trials]
    data = replace(data, trials=[*trials, data.trials[0]])
    with pytest.warns(FlowemgWarning, match="no subject: trial 0"):
        flowemg.evaluate(Graph(FRONT >> Lda()), data, Split("subject", "repetition"))


@pytest.mark.parametrize("missing", [None, np.nan])
def test_a_missing_label_is_no_class(missing):
    data = Dataset.from_arrays(list(map(noise, range(3))), rate=1000, labels=["a", missing, "b"])
    with pytest.warns(FlowemgWarning, match="Not trained on.*trial 1"):
        model = flowemg.train(Graph(FRONT >> Lda()), data)
    assert model.nodes["lda"].learned["classes"].tolist() == ["a", "b"]


def test_folds_share_their_features_and_let_go_of_their_own_rows():
    computed, scaled, alive = [], [], []

    class Before(Node):
        def process(self, chunk):
            computed.append(len(chunk))
            return chunk

    class After(Node):
        def process(self, chunk):
            scaled.append(weakref.ref(rows := chunk.data.copy()))
            return Chunk(rows, chunk.times)

    After.passes_conformance = True  # or the engine would keep copies of its rows

    def count(*_):
        alive.append(sum(rows() is not None for rows in scaled))

    fields = {"subject": np.arange(16) // 2}
    data = Dataset.from_arrays(
        [*map(noise, range(16))], rate=1000, labels=[0, 1] * 8, fields=fields
    )
    graph = Graph(FRONT >> Before() >> Standardize() >> After() >> Lda())
    flowemg.evaluate(graph, data, Split(leave_out="subject"), progress=count)
    assert computed.count(20) <= 16 + 2  # those that the first fold tests on are not kept
    assert 0 < max(alive) <= 16 < len(scaled) / 4


def test_a_recording_is_read_once_for_all_its_cycles():
    passes, whole = [], Stream.of(Spec.of(1000, 2), noise(0))
    emg = replace(whole, chunks=lambda: passes.append(1) or whole.chunks())
    marked = {"emg": emg, "cycles": Stream.of(MARKERS, ["go"] * 10, np.arange(10) / 10)}
    bare = {"emg": whole, "cycles": Stream.of(MARKERS, [], [])}
    with pytest.warns(FlowemgWarning, match="hold no cycle: trial 1"):
        data = Dataset.from_arrays([marked, bare]).cycles()
    pieces = [trial.streams()["emg"].read().data for trial in data.trials]
    np.testing.assert_array_equal(np.concatenate(pieces), noise(0))
    assert (len(pieces), len(passes)) == (10, 1)
    sent = pickle.loads(cloudpickle.dumps(data))
    np.testing.assert_array_equal(sent.trials[3].streams()["emg"].read().data, pieces[3])


@pytest.mark.parametrize("count", [1, 10**9])
def test_an_absurd_number_of_blocks_is_refused(count):
    with pytest.raises(FlowemgError, match="2 to 1000"):
        cued().blocks(count)


def test_an_adaptive_model_is_evaluated_as_it_runs_across_a_gap():
    drifting = np.random.default_rng(0).normal(size=(20_000, 2))
    drifting[:, 0] *= 1 + np.linspace(0, 3, len(drifting)).clip(0, 2)
    drifting[15_000:15_100] = np.nan
    data = Dataset.from_arrays(
        [noise(1), noise(2, [4, 1]), drifting],
        rate=1000,
        labels=["rest", "open", "rest"],
        fields={"session": [1, 1, 2]},
    )
    graph = Graph(FRONT >> AdaptiveLda(memory="500 ms", name="g"))
    scored = flowemg.evaluate(graph, data, Split(test={"session": ["2"]})).predictions["g"]
    run = flowemg.train(graph, data.where(session=1)).without_safety().runner().push(drifting)["g"]
    assert np.concatenate([p.predicted for p in scored]).tolist() == run.data.tolist()
    assert np.mean(run.data[-100:] == "rest") > 0.6  # unadapted, it would say "open"


def test_inner_folds_share_no_sample_across_unlabelled_rows():
    closest = []

    class Spy(Node):
        target: str = "label"
        target_params = ("target",)

        def fit(self, training):
            times = np.concatenate([trial.times for trial in training.trials])
            for fit, check in training.folds():
                closest.append(np.abs(times[fit][:, None] - times[check]).min())
            return {}

    labels = np.repeat(np.array(["a", None, "b", None] * 2, object), [2000, 60] * 4)
    data = Dataset.from_arrays([np.sin(np.arange(len(labels)))], rate=1000, labels=[labels])
    flowemg.train(Graph(Input() >> Window(250, hop=25) >> Features(["mav"]) >> Spy()), data)
    assert len(closest) == 3 and 0.25 <= min(closest) < 0.35
