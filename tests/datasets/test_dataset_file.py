import unicodedata
from pathlib import Path

import numpy as np
import pytest

from flowemg import FlowemgError, FlowemgWarning, Split
from flowemg.datasets.dataset_file import load_dataset

BENCH = Path(__file__).parents[2] / "bench" / "datasets"
TABLE = "a,b,Fx,cue\n0.5,2,10,0\n0.25,4,20,0\n0.75,6,35,1\n"

pytestmark = pytest.mark.filterwarnings("error::flowemg.FlowemgWarning")


@pytest.fixture
def load(tmp_path):
    def write_and_load(text, *names, **options):
        for name in names:
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(TABLE)
        (tmp_path / "set.toml").write_text(text, encoding="utf-8")
        return load_dataset(tmp_path / "set.toml", **options)

    return write_and_load


def fields(dataset):
    return [tuple(trial.fields.values()) for trial in dataset.trials]


def test_the_simplest_file(load):
    text = 'files = "{subject}/{label}_{repetition}.csv"\nrate = 2048\ntargets = {force = ["Fx"]}'
    dataset = load(text, "S10/rest_1.csv", "S2/hand_open_10.csv", "S2/hand_open_9.csv")
    assert fields(dataset) == [
        ("S2", "hand_open", "9"),
        ("S2", "hand_open", "10"),
        ("S10", "rest", "1"),
    ]
    assert dataset.targets == ("label", "force")
    assert dataset.read_options == {"nominal_rate": 2048, "targets": {"force": ["Fx"]}}
    streams = dataset.trials[0].streams()
    assert streams["emg"].spec.channels == ("a", "b", "cue")
    assert list(streams["force"].read().data[:, 0]) == [10, 20, 35]
    assert list(streams["label"].read().data) == ["hand_open"]


def test_patterns_survive_real_folders(load):
    apart = unicodedata.normalize("NFD", "données (1)/José M/open.CSV")
    strays = [apart.replace("open.CSV", name) for name in (".DS_Store", "._open.csv", "notes.txt")]
    dataset = load(r"files = 'données (1)\{subject}\{label}.csv'", apart, *strays)
    assert fields(dataset) == [("José M", "open")]


def test_a_field_that_appears_twice_must_agree(load):
    with pytest.warns(FlowemgWarning, match="passes over 1: A/B_x.csv"):
        dataset = load('files = "{subject}/{subject}_*.csv"', "A/A_x.csv", "A/B_x.csv")
    assert fields(dataset) == [("A",)]


def test_digits_part_fields_that_touch(load):
    assert fields(load('files = "{subject:d}{label}.csv"', "11walk.csv")) == [("11", "walk")]


def test_root_and_rate_override_the_file_and_nothing_is_opened_early(load, tmp_path):
    text = 'files = "{label}.csv"\nrate = 100'
    dataset = load(text, "more/open.csv", root=tmp_path / "more", rate="2 kHz")
    assert dataset.trials[0].streams()["emg"].spec.rate == 2000
    (tmp_path / "more/open.csv").write_text("")
    assert fields(load(text, root=tmp_path / "more")) == [("open",)]


def test_lookups_set_fields_in_turn_and_the_split_may_use_them(load):
    text = """files = "{number}.csv"
        lookup.number.7 = { label = 0, repetition = 2 }
        lookup.label.0 = "rest"
        split = { per = "label", test = { repetition = 2 } }"""
    dataset = load(text, "7.csv")
    assert dataset.trials[0].fields == {"number": "7", "label": "rest", "repetition": "2"}
    assert dataset.split == Split(per="label", test={"repetition": ["2"]})


def test_a_label_column_is_renamed_in_full(load):
    text = 'files = "*.csv"\nrate = 10\nlabels = "cue"\n[lookup.label]\n0 = "rest"\n'
    label = load(text + '1 = "fist"', "x.csv").trials[0].streams()["label"].read()
    assert (label.data[0], label.data[-1], label.times[-1]) == ("rest", "fist", 0.2)
    with pytest.raises(FlowemgError, match=r'x.csv: label = "1" is not in the table'):
        load(text).trials[0].streams()["label"].read()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("rate = 100", "needs one path pattern"),
        ('files = "{label}.csv"', "no file matches .* such as .*S1/open.csv"),
        ('files = "*/{label.csv"', "has no meaning"),
        ('files = "*/{label}{take}.csv"', "where {take} starts"),
        ('files = "*/*.csv"\nrat = 1', 'Did you mean "rate"'),
        ('files = "*/*.csv"\nrate = "fast"', "not a frequency"),
        ('files = "*/*.csv"\ndtype = 16', "dtype: 16 will not do"),
        ('files = "*/*.csv"\ntargets = ["Fx"]', "targets: .*a table"),
        ('files = "*/{label}.csv"\nlookup.lable.open = "a"', 'Did you mean "label"'),
        ('files = "*/{label}.csv"\nlookup.label.shut = "a"', '"open" is not in the table'),
        ('files = "{subject}/*.csv"\nsplit.per = "subjects"', 'Did you mean "subject"'),
        ('files = "{s}/*.csv"\nsplit = {leave_out = "s", test = {s = 1}}', "cannot go with"),
    ],
)
def test_mistakes_name_the_file_and_the_fix(load, text, message):
    with pytest.raises(FlowemgError, match=f"set.toml: .*{message}"):
        load(text, "S1/open.csv")


def real(data, name, **wanted):
    dataset = load_dataset(BENCH / f"{name}.toml", data / name)
    trial = dataset.where(**wanted).trials[0]
    return trial.origin, trial.streams()


def test_myo_armband(data):
    file, streams = real(data, "myo-armband", round="Test1", label="hand_closed", repetition=2)
    assert file.endswith("classe_19.dat")
    expected = np.fromfile(file, "<i2").reshape(-1, 8)
    np.testing.assert_array_equal(streams["emg"].read().data, expected)


def test_contraction_intensity(data):
    file, streams = real(data, "contraction-intensity", level="50P", label="rest", half="second")
    assert file.endswith("_50P_C1_R3.csv")
    np.testing.assert_allclose(streams["emg"].read().data, np.loadtxt(file, delimiter=","))


def test_myo_readings(data):
    file, streams = real(data, "myo-readings", session=3, number=7)
    expected, label = np.loadtxt(file, delimiter=","), streams["label"].read()
    emg = streams["emg"].read()
    np.testing.assert_array_equal(emg.data, expected[:, :8])
    latest = label.data[label.times.searchsorted(emg.times, "right") - 1]
    np.testing.assert_array_equal(latest, np.where(expected[:, 8] == 7, "fist", "rest"))
