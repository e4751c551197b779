import gzip
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from flowemg import FlowemgError, FlowemgWarning, read
from flowemg.recordings.text import rows as text

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def opened(tmp_path):
    def open_(content, **options):
        path = tmp_path / "a.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read(path, **{"rate": 1000, **options}).streams

    return open_


def near_midnight(row):
    return datetime(2024, 12, 31, 23, 59, 59, 980_000) + timedelta(milliseconds=2 * row)


@settings(max_examples=200, deadline=None, derandomize=True)
@given(
    shape=st.tuples(st.integers(3, 40), st.integers(2, 5)),
    separator=st.sampled_from([",", ", ", ";", "\t", " ", "   "]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    header=st.sampled_from(["none", "names", "inline units", "units row"]),
    title=st.sampled_from(
        [[], ["Trial:7", ""], ["# made on 2020-01-01, by a test of this reader"]]
    ),
    switches=st.sets(st.sampled_from(["comma", "quotes", "trailing", "blank", "final", "gzip"])),
    time=st.sampled_from([None, "ms", "%H:%M:%S.%f", "%Y-%m-%dT%H:%M:%S.%fZ"]),
)
def test_any_dialect_reads_back(
    tmp_path_factory, shape, separator, encoding, end, header, title, switches, time
):
    data = np.random.default_rng(shape).normal(0, 50, shape).round(3)
    names = [f"Bíceps{n}" for n in range(shape[1])]
    rows = [[f"{value:.3f}" for value in row] for row in data]
    if "comma" in switches and "," not in separator:
        rows = [[cell.replace(".", ",") for cell in row] for row in rows]
    top = {
        "none": [],
        "names": [names],
        "inline units": [[f"{name} (µV)" for name in names]],
        "units row": [names, ["µV"] * len(names)],
    }[header]
    if timed := bool(time and top):
        heads = ["Time[ms]", "ms"] if time == "ms" else ["Time", "-"]
        top = [[first, *row] for first, row in zip(heads, top, strict=False)]
        for n, row in enumerate(rows):
            row.insert(0, str(500 + 2 * n) if time == "ms" else f"{near_midnight(n):{time}}")
    quote, tail = '"' * ("quotes" in switches), separator * ("trailing" in switches)
    lines = [separator.join(quote + cell + quote for cell in row) + tail for row in top + rows]
    if "blank" in switches:
        lines.insert(-1, "")
    path = tmp_path_factory.getbasetemp() / "dialect.TXT"
    content = (end.join(title + lines) + end * ("final" in switches)).encode(encoding)
    path.write_bytes(gzip.compress(content) if "gzip" in switches else content)

    stream = read(path, rate=None if timed else 500).streams["emg"]
    assert_array_equal(stream.read().data, data)
    assert_array_equal(stream.read().times, np.arange(len(data)) / 500)
    assert stream.spec.unit == ("µV" if "unit" in header else None)
    assert list(stream.spec.channels) == (names if top else [f"ch{n + 1}" for n in range(shape[1])])


def test_missing_cells_stay_in_place(opened):
    data = opened("a,b,c\n1,,3\n,5,NaN\n7,8,\n1,2,4\n")["emg"].read().data
    assert_array_equal(data, [[1, np.nan, 3], [np.nan, 5, np.nan], [7, 8, np.nan], [1, 2, 4]])


def test_rows_of_separators_are_passed_over_and_said(opened):
    with pytest.warns(FlowemgWarning, match="no values"):
        assert opened("a,b\n5,2\n,\n3,4\n,\n")["emg"].read().data.tolist() == [[5, 2], [3, 4]]


@pytest.mark.parametrize("last", ["7.25", "7.25,", "7.25,-", "7.25,8.1", "7.25\0\0\0"])
def test_cut_off_last_line(opened, last):
    with pytest.warns(FlowemgWarning, match=r"last line \(14\)"):
        assert len(opened("a,b\n" + "1.25,2.50\n" * 12 + last)["emg"].read()) == 12


@pytest.mark.parametrize("line", [2, 3, 150])
@pytest.mark.parametrize("row", ["1,oops,3", "#DIV/0!,2,3", "1,2", "1,2,3,4"])
def test_a_bad_row_names_its_line(opened, monkeypatch, line, row):
    monkeypatch.setattr(text, "_BLOCK", 64)
    lines = ["a,b,c", *["1.5,2,3"] * 200]
    lines[line - 1] = row
    with pytest.raises(FlowemgError, match=rf"a\.csv: line {line}\b"):
        opened("\n".join(lines))["emg"].read()


def test_blocks_join_up(opened, monkeypatch):
    monkeypatch.setattr(text, "_BLOCK", 50)
    data = np.random.default_rng(0).normal(size=(90, 2))
    frame = pd.DataFrame(data).assign(label=np.repeat([0.0, 3.0, 0.0], 30))
    streams = opened(frame.rename(columns={0: "a", 1: "b"}).to_csv())
    assert_array_equal(streams["emg"].read().data, data)
    assert streams["label"].read().data.tolist() == ["0", "3", "0"]
    assert streams["label"].read().times.tolist() == [0, 0.03, 0.06]


@pytest.mark.parametrize("index", [True, False])
def test_a_header_of_numbers(opened, index):
    data = np.random.default_rng(0).normal(size=(9, 4))
    assert_array_equal(opened(pd.DataFrame(data).to_csv(index=index))["emg"].read().data, data)


@pytest.mark.parametrize("said", ["Sampling rate: 2 kHz", "fs (Hz) = 2.0e+003", "Rate 2000,0"])
def test_header_and_rate_in_comments(opened, said):
    spec = opened(f"# My trial\n# {said}\n# a b\n1.5 2\n0.5 4\n", rate=None)["emg"].spec
    assert (spec.rate, spec.channels) == (2000, ("a", "b"))


def test_an_unnamed_time_column_is_no_muscle(opened):
    rows = "".join(f"{n / 500},{n * 7 % 5}\n" for n in range(50))
    with pytest.warns(FlowemgWarning, match="taken for time"):
        spec = opened(rows, rate=None)["emg"].spec
    assert (spec.rate, spec.channels) == (500, ("ch1",))


def test_a_header_that_does_not_fit_is_said(opened):
    with pytest.warns(FlowemgWarning, match="line 1 does not fit the 4 columns"):
        opened("a,b\n1,5,2,5\n3,5,0,5\n")


def test_choosing_columns(opened):
    table = "index,EMG1,EMG2,Fx,note,y\n0,1,2,3,x,rest\n1,4,5,6,x,open\n"
    streams = opened(table, channels=[2, "emg*"], labels="y", targets={"force": ["Fx"]})
    assert streams["emg"].spec.channels == ("EMG2", "EMG1")
    assert streams["emg"].read().data.tolist() == [[2, 1], [5, 4]]
    assert streams["force"].read().data.tolist() == [[3], [6]]
    assert streams["label"].read().data.tolist() == ["rest", "open"]
    assert "Left out (text): note." in streams["emg"].notes
    with pytest.raises(FlowemgError, match='Did you mean "EMG1"'):
        opened(table, channels=["EMG_1"])
    with pytest.raises(FlowemgError, match=r"3 channels .* not 8"):
        opened(table, channels=8)


@pytest.mark.parametrize(
    ("heading", "form"),
    [
        ("time", "%Y-%m-%d %H:%M:%S.%f+01:00"),
        ("Uhrzeit", "%d.%m.%Y %H:%M:%S,%f"),
        ("stamp", "%m/%d/%Y %I:%M:%S.%f %p"),
        ("time", "%d-%b-%Y %H:%M:%S.%f"),
        ("time", "%H:%M:%S.%f"),
        ("time", "%M:%S.%f"),
        ("date;time", "%d/%m/%Y;%H:%M:%S.%f"),
    ],
)
def test_clock_times_pass_midnight_and_show_dropouts(opened, monkeypatch, heading, form):
    monkeypatch.setattr(text, "_BLOCK", 200)
    rows = np.r_[0:40, 47:90]
    lines = [f"{near_midnight(int(n)):{form}};{n % 7}\n" for n in rows]
    emg = opened(f"{heading};a\n" + "".join(lines), rate=None)["emg"]
    assert (emg.spec.rate, emg.spec.channels) == (500, ("a",))
    assert_array_equal(emg.read().times, rows / 500)
    assert_array_equal(emg.read().data[:, 0], rows % 7)


def test_an_ambiguous_date_is_said(opened):
    lines = [
        f"0{near_midnight(n).year - 2023}/03/2024 {near_midnight(n):%T.%f},1" for n in range(40)
    ]
    with pytest.warns(FlowemgWarning, match='"02/03/2024" are ambiguous.* 1 day'):
        assert opened("\n".join(["time,a", *lines]), rate=None)["emg"].spec.rate == 500


@pytest.mark.parametrize(("unit", "step"), [("ms", 2), ("us", 2000)])
def test_time_in_an_unmarked_unit(opened, unit, step):
    with pytest.warns(FlowemgWarning, match=f"in {unit}, which gives 500 Hz"):
        opened("time,a\n" + "".join(f"{n * step},{n % 3}\n" for n in range(50)), rate=None)


@pytest.mark.parametrize("top", [16, 201, 256])
def test_jumps_in_a_wrapping_index_are_dropouts(opened, top):
    rows = np.r_[0:300, 305:510, 514:900]
    emg = opened("index,a\n" + "".join(f"{n % top},{n % 7}\n" for n in rows))["emg"]
    assert emg.spec.channels == ("a",)
    assert_array_equal(emg.read().times, rows / 1000)


@pytest.mark.parametrize("clock", ["time", "stated"])
def test_a_sparse_column_is_a_slower_stream(opened, clock):
    rows = np.arange(400)
    frame = pd.DataFrame({"a": rows % 7, "Fx (N)": np.where(rows % 20 == 3, rows, np.nan)})
    if clock == "time":
        frame.insert(0, "time", 5 + rows / 1000)
    content = "# Sampling rate: 1 kHz\n" * (clock == "stated") + frame.to_csv(index=False)
    streams = opened(content, rate=None)
    assert_array_equal(streams["emg"].read().data, rows[:, None] % 7)
    assert (streams["Fx"].spec.rate, streams["Fx"].spec.unit) == (50, "N")
    assert_array_equal(streams["Fx"].read().data[:, 0], rows[3::20])
    np.testing.assert_allclose(streams["Fx"].read().times, rows[3::20] / 1000)


def test_a_sparse_column_without_a_clock_is_held(opened, monkeypatch):
    monkeypatch.setattr(text, "_BLOCK", 50)
    streams = opened("a,Fx\n" + "".join(f"{n % 7},{'' if n % 20 else n}\n" for n in range(100)))
    assert streams["emg"].spec.channels == ("a",)
    assert_array_equal(streams["Fx"].read().data[:, 0], np.arange(100) // 20 * 20)


def test_a_cut_gzip_file(opened):
    whole = gzip.compress("".join(f"{n % 977},{n % 13}\n" for n in range(90_000)).encode())
    with pytest.raises(FlowemgError, match=r"a\.csv: this gzip file is cut off"):
        opened(whole[:-500])["emg"].read()


def test_junk_far_down_names_its_line(opened):
    with pytest.raises(FlowemgError, match=r'line 600002, column 2: "ERR"'):
        opened("a,b\r\n" + "1.25,2.5\r\n" * 600_000 + "1.5,ERR\r\n1.5,2.5\r\n")["emg"].read()


def test_real_recordings_equal_numpy(data):
    path = next(data.glob("myo-readings/*/*/3.txt"))
    expected, streams = np.loadtxt(path, delimiter=","), read(path, rate=200, labels=9).streams
    assert_array_equal(streams["emg"].read().data, expected[:, :8])
    changes = np.flatnonzero(np.diff(expected[:, 8], prepend=-1))
    assert_array_equal(streams["label"].read().times, changes / 200)


def test_stray_quotes_swallow_no_rows(opened):
    notes = ['"oops' if n in (20, 30) else "fine" for n in range(60)]
    content = "a,b,note\n" + "".join(f"{n % 7},1.5,{note}\n" for n, note in enumerate(notes))
    assert_array_equal(opened(content)["emg"].read().data[:, 0], np.arange(60) % 7)


@pytest.mark.parametrize("rate", ["2 000 Hz", "2'000 Hz", "2\u202f000Hz"])
def test_a_rate_with_its_thousands_set_apart(opened, rate):
    assert opened(f"# Sampling rate: {rate}\n1.5,2\n0.5,4\n", rate=None)["emg"].spec.rate == 2000


def test_an_event_without_a_time_is_refused(opened):
    with pytest.raises(FlowemgError, match="row 2 has no time"):
        opened("time,label\n0.5,rest\n,grip\n2.5,rest\n")["label"].read()


def test_rows_that_start_like_comments_are_not_lost_in_silence(opened):
    content = "label,a,b\n" + "rest,1,2\n" * 5 + "%MVC 30,3,4\n" + "rest,1,2\n" * 5
    with pytest.warns(FlowemgWarning, match="quote that cell"):
        assert len(opened(content)["emg"].read()) == 10
    assert len(opened(content.replace("%MVC 30", '"%MVC 30"'))["emg"].read()) == 11
