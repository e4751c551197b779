import itertools
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flowemg import Dataset, FlowemgError, Spec, Stream

SIGNAL = np.arange(12.0).reshape(6, 2)


@pytest.fixture
def dataset():
    fields = {"subject": ["S10", "S2", "S2"], "repetition": np.array([1.0, 1.0, 2.0])}
    return Dataset.from_arrays([SIGNAL] * 3, rate=10, labels=["open", "rest", 3], fields=fields)


def test_fields_are_text_in_natural_order(dataset):
    assert dataset.fields == ("subject", "repetition", "label")
    assert dataset.values("subject") == ["S2", "S10"]
    assert dataset.values("repetition") == ["1", "2"]


def test_where_keeps_the_trials_that_match_every_field(dataset):
    assert dataset.where(subject="S2").values("label") == ["3", "rest"]
    assert dataset.where(subject=["S2", "S10"], repetition=1).values("label") == ["open", "rest"]


@pytest.mark.parametrize(
    ("wanted", "message"),
    [
        ({"subjet": "S2"}, 'Did you mean "subject"'),
        ({"label": "opne"}, 'Did you mean "open"'),
        ({"subject": "S10", "repetition": 2}, "no trial has subject = S10 and repetition = 2"),
    ],
)
def test_where_explains_an_empty_choice(dataset, wanted, message):
    with pytest.raises(FlowemgError, match=message):
        dataset.where(**wanted)


@settings(max_examples=50, deadline=None, derandomize=True)
@given(st.lists(st.integers(0, 2), min_size=1, max_size=30))
def test_labels_per_sample_become_an_event_at_each_change(labels):
    dataset = Dataset.from_arrays([np.zeros(len(labels))], rate=10, labels=[labels])
    events = dataset.trials[0].streams()["label"].read()
    assert list(events.data) == [str(label) for label, _ in itertools.groupby(labels)]
    latest = events.times.searchsorted(np.arange(len(labels)) / 10, "right") - 1
    assert list(events.data[latest]) == [str(label) for label in labels]


def test_targets_are_at_the_signals_rate_or_their_own():
    slow = Stream.of(Spec.of(5, ["x"], "N"), [1, 2, 3])
    targets = {"angle": [np.arange(6)], "force": [slow]}
    dataset = Dataset.from_arrays(
        [SIGNAL], rate=10, targets=targets, channels=["a", "b"], unit="mV"
    )
    streams = dataset.trials[0].streams()
    assert dataset.targets == ("angle", "force")
    assert str(streams["emg"].spec) == "2 channels in mV at 10 Hz"
    np.testing.assert_array_equal(streams["emg"].read().data, SIGNAL)
    np.testing.assert_array_equal(streams["angle"].read().times, np.arange(6) / 10)
    assert streams["force"] is slow


def test_a_trial_of_streams_is_labelled_from_its_first_sample():
    late = Stream.of(Spec.of(10, 2), SIGNAL, 50 + np.arange(6) / 10)
    dataset = Dataset.from_arrays([{"arm": late}], labels=["open"])
    label = dataset.trials[0].streams()["label"].read()
    assert (list(label.data), list(label.times), dataset.targets) == (["open"], [50], ("label",))


@pytest.mark.parametrize(
    ("signals", "options", "message"),
    [
        (SIGNAL, {}, "a list"),
        ([], {}, "a list"),
        ([SIGNAL.T], {}, "trial 0: .*Transpose"),
        ([SIGNAL], {"rate": None}, "Pass rate"),
        ([SIGNAL], {"labels": ["a", "b"]}, "each of the 1 trials"),
        ([SIGNAL], {"labels": [["a", "b"]]}, "2 labels for 6 samples"),
        ([SIGNAL], {"targets": {"force": [[1, 2]]}}, "force: there are 2 rows for 6"),
        ([{"emg": SIGNAL}], {}, "Stream.of"),
        ("a.csv", {}, "signals must be a list"),
        (Path("a.csv"), {}, "signals must be a list"),
    ],
)
def test_arrays_that_do_not_fit_are_refused(signals, options, message):
    with pytest.raises(FlowemgError, match=message):
        Dataset.from_arrays(signals, **{"rate": 10, **options})
