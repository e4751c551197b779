import re
import tracemalloc
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from flowemg import Chunk, Evaluation, Graph, Recording, Spec, Split, Stream, load, view
from flowemg.analysis import Table
from flowemg.drawing.timeline import COLUMNS, ColumnPeaks, Timeline
from flowemg.learning.evaluation import Score
from flowemg.learning.metrics import Prediction
from flowemg.nodes import Input, Rectify

HOSTILE = '<img src=x onerror="alert(1)">\0'


def parsed(path):
    """Fails on anything that is not well formed, or that could run or fetch."""
    text = re.sub(r"<!doctype html>|<meta[^>]*>", "", path.read_text(encoding="utf-8"))
    root = ElementTree.fromstring(text)
    assert not {e.tag.rpartition("}")[2] for e in root.iter()} & {"img", "script", "link"}
    return list(root.itertext())


def evaluation(subjects, truth, predicted, target):
    times, names = np.arange(len(truth)) / 20, [f"s{n}" for n in range(subjects)]
    made = [Prediction(times, predicted, truth, {"subject": name}) for name in names]
    metric = "accuracy" if target.form == "labels" else "rmse"
    groups = {name: {metric: 0.875} for name in names}
    scores, split = {metric: Score(0.875, 0)}, Split(leave_out="subject")
    return Evaluation(scores, groups, "subject", split, {"out": made}, {"out": target})


def test_an_evaluation_shows_its_confusions_and_stops_growing(tmp_path):
    truth = np.repeat(np.array(["rest", HOSTILE], object), 100)
    decided, sizes = np.roll(truth, 25), []
    decided[:25] = "rest"
    for subjects in (150, 1500):
        result = evaluation(subjects, truth, decided, Spec(20, classes=()))
        view.save_evaluation(result, tmp_path / "e.html")
        sizes.append((tmp_path / "e.html").stat().st_size)
    assert {"100.0", "75.0", "25.0", "87.50 %"} <= set(parsed(tmp_path / "e.html"))
    assert sizes[1] < 1.01 * sizes[0]


def test_force_is_drawn_on_one_scale_with_its_truth(tmp_path):
    truth = np.linspace(-3, 7, 200)[:, None]
    result = evaluation(1, truth, 2 * truth, Spec.of(20, ["Fx"], "N"))
    view.save_evaluation(result, tmp_path / "e.html")
    assert {"Fx (N)", "14", "-6"} <= set(parsed(tmp_path / "e.html"))


@pytest.mark.parametrize("size", [7, 1000, 10_000])
def test_peaks_and_gaps_are_kept_whatever_the_chunks(size):
    times = np.delete(np.arange(6900) / 100, slice(3000, 3500))
    whole = Chunk(np.random.default_rng(0).normal(size=(len(times), 2)), times)
    timeline = Timeline(0, 69)
    peaks = ColumnPeaks(timeline, 2, 100)
    for start in range(0, len(times), size):
        peaks.add(whole[start : start + size])
    columns = timeline.columns(times)
    for column in np.unique(columns):
        rows = whole.data[columns == column]
        assert peaks.extremes[column].tolist() == [[*rows.min(0)], [*rows.max(0)]]
    assert {*np.flatnonzero(peaks.missing[:, 0])} == {*range(COLUMNS)} - {*columns}


@pytest.mark.parametrize("name", ["r.svg", "r.html"])
def test_a_long_recording_keeps_a_spike_in_little_memory(tmp_path, name):
    def chunks():
        for index in range(200):
            data = np.zeros((10_000, 1))
            data[5] = {77: 123, 99: np.nan}.get(index, 0)
            yield Chunk(data, 10 * index + np.arange(10_000) / 1000)

    events = Stream.of(Spec(None, classes=()), ["go", HOSTILE], [1, 900])
    streams = {"emg": Stream(Spec.of(1000, [HOSTILE]), chunks), "marks": events}
    tracemalloc.start()
    view.save_recording(Recording(Path("long"), streams), tmp_path / name)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    texts = parsed(tmp_path / name)
    assert {"123", "go"} <= set(texts)
    assert any("missing where shaded" in text for text in texts)
    assert peak < 4e6  # the samples alone are 16 MB


@pytest.mark.parametrize(
    ("rows", "drawn"),
    [
        ([{"features": HOSTILE, "accuracy": 0.9, "sd": 0.05}], "0.9 ± 0.05"),
        ([{"class": "open", HOSTILE: 3, "ch2": 1, "main": [HOSTILE]}], "75.0"),
        ([{"subject": "a", "channels": ["x"], "rmse": 2.0, "with all": 1.0}], "a, with all"),
        ([], "Figures"),
    ],
)
def test_an_analysis_gets_the_chart_that_suits_it(tmp_path, rows, drawn):
    view.save_analysis(Table("Title", rows), tmp_path / "a.html")
    assert drawn in parsed(tmp_path / "a.html")


def test_a_graph_is_drawn_for_mermaid_and_notebooks():
    graph = Graph(Input(name="end") >> Rectify(name="_a_"))
    lines = [line.strip() for line in view.graph_mermaid(graph).splitlines()]
    assert lines == ["flowchart TD", 'n0["end (input)"]', 'n1["#95;a#95; (rectify)"]', "n0 --> n1"]
    graph = load("wrist_force")
    root = ElementTree.fromstring(graph._repr_svg_())
    assert root.tag == "{http://www.w3.org/2000/svg}svg"
    assert set(graph.nodes) <= set(root.itertext())
