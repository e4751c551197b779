"""What a target's name means, what an output is scored against, and that it cannot see that."""

from dataclasses import replace

import numpy as np
import pytest

import flowemg
from flowemg import Chunk, Dataset, FlowemgError, FlowemgWarning, Graph, Node, Spec, Split, Stream
from flowemg.nodes import (
    AdaptiveLda,
    Align,
    Features,
    Floor,
    Gain,
    Input,
    Labels,
    Lda,
    Lowpass,
    PercentMvc,
    Ridge,
    Select,
    Window,
)

WINDOWS = Input(name="emg") >> Window(50)
FRONT = WINDOWS >> Features(["mav"])
SPLIT = Split(leave_out="repetition")
MARKERS = Spec(None, classes=())
GAINS = {"rest": [1, 1], "open": [4, 1], "close": [1, 4]}


def noise(seed, rows=2000):
    return np.random.default_rng(seed).normal(size=(rows, 2))


def forces(person="subject"):
    """Noise, beside a force of two axes that it says nothing of. One person is far stronger."""
    made = [np.abs(noise(9 + trial)) * [1, 0.2] * (1 + 9 * (trial // 2)) for trial in range(4)]
    return Dataset.from_arrays(
        [noise(trial) for trial in range(4)],
        rate=1000,
        targets={"force": [Stream.of(Spec.of(1000, ["Fx", "Fy"], "N"), force) for force in made]},
        fields={"repetition": [1, 2, 1, 2], person: [*"PPQQ"]},
    )


def scores(graph, data, split=SPLIT):
    return {name: s.mean for name, s in flowemg.evaluate(graph, data, split).metrics.items()}


@pytest.mark.parametrize(
    "build",
    [
        lambda name: Graph(FRONT >> Ridge(1.0, name=name) >> Floor()),
        lambda name: Graph(FRONT >> Ridge(1.0) >> Gain(1, name=name) >> Floor()),
        lambda name: Graph(FRONT >> Ridge(1.0, name=name), FRONT >> Ridge(2.0, name="other")),
    ],
)
def test_an_estimate_that_is_named_like_the_target_does_not_hide_it(build):
    assert scores(build("force"), forces()) == scores(build("estimate"), forces())


def test_any_other_node_of_that_name_must_be_made_from_the_target():
    with pytest.raises(FlowemgError, match=r'could be the dataset.s, or the node "force"'):
        flowemg.train(Graph(WINDOWS >> Features(["mav"], name="force") >> Ridge()), forces())
    doubled = Input(stream="force") >> Gain(2, name="force")
    plain, twice = (scores(Graph(FRONT >> Ridge(1.0), *more), forces()) for more in ([], [doubled]))
    assert twice["rmse"] == pytest.approx(2 * plain["rmse"])


def test_an_output_is_never_scored_against_its_own_estimate():
    estimate = FRONT >> Ridge(1.0)
    assert scores(Graph(estimate >> Floor(estimate)), forces())["r2"] < 0.1


@pytest.mark.parametrize("after", [PercentMvc(50), Select(["Fy", "Fx"]), Select(["Fx"])])
def test_another_unit_or_other_axes_are_not_scored(after):
    estimate = FRONT >> Ridge(1.0)
    with pytest.raises(FlowemgError, match="other axes or another unit"):
        scores(Graph(estimate >> after), forces())
    with pytest.warns(FlowemgWarning, match="is not scored"):
        both = scores(Graph(estimate >> after, outputs=["ridge", after.kind]), forces())
    assert both == scores(Graph(estimate), forces())


@pytest.mark.parametrize(
    ("name", "split"),
    [
        ("who", lambda person: Split(person, "repetition")),
        ("who", lambda person: Split(leave_out=person)),
        ("who", lambda person: Split(train={person: ["P"]})),
        ("Participant_ID", lambda person: SPLIT),
        ("participant", lambda person: None),
    ],
)
def test_no_metric_depends_on_what_the_persons_field_is_called(name, split):
    graph = Graph(FRONT >> Ridge(1.0))
    wanted = scores(graph, forces(), split("subject"))
    assert scores(graph, forces(name), split(name)) == wanted


def cued(marker=str, early=0.0, answered=lambda session, place: True, first=0):
    """Each class in turn with rest between, and a stream of markers made from the cues."""
    classes = (["rest", "open", "rest", "close"] * 3)[first:]
    times, trials = 0.5 * np.arange(len(classes)), []
    for session in (1, 2):
        made = [c if answered(session, place) else "rest" for place, c in enumerate(classes)]
        emg = noise(session, 500 * len(classes)) * np.repeat([GAINS[c] for c in made], 500, axis=0)
        trials.append(
            {
                "emg": Stream.of(Spec.of(1000, 2), emg),
                "label": Stream.of(MARKERS, classes, times),
                "cues": Stream.of(MARKERS, [*map(marker, classes)], times - early),
            }
        )
    split = Split(train={"session": ["1"]}, test={"session": ["2"]})
    return Dataset.from_arrays(trials, fields={"session": [1, 2]}, split=split)


class Reading(Node):
    """Gives the length of the marker's text, which tells these classes apart."""

    def setup(self, spec, markers):
        return spec.numbers(["size", "noise"])

    def process(self, chunk, markers):
        sizes = [sum(map(ord, text)) for text in markers.data]
        return Chunk(np.column_stack([sizes, chunk.data[:, 0]]), chunk.times)


class Sneaking(Reading):
    def process(self, chunk, cycles):
        return super().process(chunk, cycles)


CUES = Input(name="cues", markers=True)


@pytest.mark.parametrize(
    "markers",
    [
        {},
        {"early": 0.1},
        {"early": 0.7},
        {"marker": lambda label: f"code {ord(label[0])}"},
        {"marker": lambda label: str(len(label) + ord(label[0])), "early": -0.001},
    ],
)
def test_markers_that_give_the_classes_away_reach_no_model(markers):
    with pytest.raises(FlowemgError, match=r'node "cues".*scores would be too good'):
        scores(Graph([FRONT, CUES] >> Reading() >> Lda()), cued(**markers), None)


def test_markers_that_a_target_is_made_from_reach_no_model():
    data = cued()
    streams = [{k: v for k, v in t.streams().items() if k != "label"} for t in data.trials]
    data = Dataset.from_arrays(streams, fields={"session": [1, 2]}, split=data.split)
    target = [FRONT, CUES] >> Labels()
    assert scores(Graph(FRONT >> Lda(target=target)), data, None)["accuracy"] > 0.9
    for model in (Reading() >> Lda(target=target), AdaptiveLda(target=target)):
        with pytest.raises(FlowemgError, match="scores would be too good"):
            scores(Graph([FRONT, CUES] >> model), data, None)


def test_markers_that_tell_nothing_may_be_read():
    graph = Graph([FRONT, CUES] >> Reading() >> Lda())
    with pytest.warns(FlowemgWarning, match='reads the markers "cues"'):
        assert scores(graph, cued(lambda label: "beep"), None)["accuracy"] > 0.5


def test_a_port_for_times_gets_no_text_from_the_labels():
    data = cued(answered=lambda session, place: False)
    assert scores(Graph([FRONT, CUES] >> Sneaking() >> Lda()), data, None)["accuracy"] <= 0.5


def test_digits_that_are_the_labels_reach_no_model_in_any_block():
    cues = Stream.of(MARKERS, [1, 2, 3] * 4, np.arange(12) / 2)
    trial = {"emg": Stream.of(Spec.of(1000, 2), noise(0, 6000)), "label": cues, "cues": cues}
    with pytest.raises(FlowemgError, match="scores would be too good"):
        data = Dataset.from_arrays([trial]).blocks(5)
        scores(Graph([FRONT, CUES] >> AdaptiveLda()), data, Split(leave_out="block"))


SENSOR = Input(name="force")


@pytest.mark.parametrize(
    "flow",
    [
        [FRONT, SENSOR] >> Align() >> Ridge(1.0, target=SENSOR >> Lowpass(100)),
        [SENSOR, FRONT] >> Align() >> Ridge(1.0, target=SENSOR >> Lowpass(100)),
        (both := [FRONT, SENSOR] >> Align()) >> Ridge(1.0, target=both >> Select(["Fx"])),
    ],
)
def test_a_sensor_that_a_target_is_made_from_reaches_no_model(flow):
    with pytest.raises(FlowemgError, match="scores would be too good"):
        scores(Graph(flow), replace(forces(), targets=()))


def test_a_target_that_falls_back_on_the_signal_is_warned_of():
    graph = Graph(FRONT >> Ridge(1.0, target=Input(name="grip") >> Lowpass(100)))
    with pytest.warns(FlowemgWarning, match='no stream "grip"'):
        flowemg.train(graph, forces())
    with pytest.warns(FlowemgWarning, match="score well on noise"):
        scores(graph, forces())


def test_a_branch_that_would_lose_its_name_to_the_dataset_is_refused():
    with pytest.raises(FlowemgError, match="Rename the node"):
        Graph(FRONT >> Ridge(2.0, target=FRONT >> Ridge(1.0, name="force")))


class Mean(Node):
    """A user's regressor, which keeps what it learns in a table of its own."""

    target: str = "force"
    target_params = ("target",)

    def __post_init__(self):
        super().__post_init__()
        self.seen = []

    def setup(self, spec):
        return spec.replace(channels=("x", "y"))

    def fit(self, training):
        self.seen.append(training.target().mean(axis=0))
        assert len(self.seen) == 1, "it remembers another fold"
        assert all("subject" in trial.fields for trial in training.trials)
        return {"mean": self.seen[0]}

    def process(self, chunk):
        return Chunk(np.tile(self.learned["mean"], (len(chunk), 1)), chunk.times)


def test_a_users_regressor_is_scored_whatever_unit_it_passes_on_and_starts_each_fold_clean():
    graph = Graph(Input(name="emg") >> Gain(1, unit="mV") >> Mean())
    assert abs(scores(graph, forces("who"), Split("who", "repetition"))["r2"]) < 0.01


def test_targets_that_differ_between_folds_are_not_pooled():
    made = [Spec.of(1000, ["Fx", "Fy"]), Spec.of(1000, ["Fy", "Fx"])]
    data = Dataset.from_arrays(
        [noise(trial) for trial in range(4)],
        rate=1000,
        targets={"force": [Stream.of(made[trial // 2], noise(9)) for trial in range(4)]},
        fields={"repetition": [1, 2, 1, 2], "subject": [*"PPQQ"]},
    )
    with pytest.raises(FlowemgError, match="cannot be pooled"):
        scores(Graph(FRONT >> Ridge(1.0)), data, Split("subject", "repetition"))


def test_the_days_of_one_person_are_not_taken_for_people():
    graph = Graph(FRONT >> Ridge(1.0))
    wanted = scores(graph, forces("session"), Split(leave_out="session"))
    assert scores(graph, forces("Day"), Split(leave_out="Day")) == wanted
    with pytest.warns(FlowemgWarning, match='takes each "batch" for a person'):
        scores(graph, forces("batch"), Split(leave_out="batch"))


@pytest.mark.parametrize("first", [0, 1])
def test_onsets_are_starts_of_movements_whichever_class_comes_first(first):
    graph = Graph(FRONT >> Lda())
    assert scores(graph, cued(first=first), None)["onsets_found"] == 1
    idle = cued(answered=lambda session, place: session == 1 or place == 0, first=first)
    assert scores(graph, idle, None)["onsets_found"] == 0


@pytest.mark.parametrize("texts", [lambda trial: [1, 0], lambda trial: [f"trial {trial}"] * 2])
def test_trigger_levels_and_trial_numbers_are_no_answers(texts):
    trials = [
        {
            "emg": Stream.of(Spec.of(1000, 2), noise(trial)),
            "cues": Stream.of(MARKERS, texts(trial), [0, 1.5]),
        }
        for trial in range(8)
    ]
    data = Dataset.from_arrays(trials, labels=[0, 1] * 4, fields={"repetition": [*"11221122"]})
    assert scores(Graph([FRONT, CUES] >> Reading() >> Lda()), data)["accuracy"] < 0.8


@pytest.mark.parametrize(
    ("more", "split", "wanted"),
    [
        ({"user": "me"}, SPLIT, "participant"),
        ({"sub": "a"}, Split(leave_out="participant"), "participant"),
        ({"subject": "a"}, Split(leave_out="participant"), "subject"),
    ],
)
def test_of_several_fields_the_likeliest_is_the_person(more, split, wanted):
    data = forces("participant")
    data = replace(data, trials=[replace(t, fields=more | t.fields) for t in data.trials])
    assert flowemg.evaluate(Graph(FRONT >> Ridge(1.0)), data, split).grouped_by == wanted
