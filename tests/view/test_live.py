"""The live view, through a real browser and real sockets."""

import http.client
import json
import pickle
import re
import socket
import subprocess
import sys
import threading
from contextlib import closing, contextmanager
from urllib.parse import urlsplit

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import welch

import flowemg
from flowemg import Spec
from flowemg.cli.scenes import simulated_dataset, simulator_for
from flowemg.nodes import Features, Input, Lda, Simulator, Window
from flowemg.view import Viewer
from flowemg.view.live.layout import Update, lay_out
from flowemg.view.live.scene import Audience, Stage
from flowemg.view.live.tap import Tap
from flowemg.view.live.traces import decimate, spectrum
from tests.lab import PATIENCE, until

HOSTILE = "<img src=x onerror=alert(1)>"
JSON = {"Content-Type": "application/json"}


@pytest.fixture(scope="module")
def model():
    flow = Input(name="emg") >> Window("200 ms", hop="50 ms") >> Features(["mav"], name="mav")
    graph = flowemg.Graph(flow >> Lda(name="gesture"))
    return flowemg.train(graph, simulated_dataset(graph))


@pytest.fixture(scope="module")
def viewer():
    with Viewer(0) as started:
        started.show("panel", {})
        yield started


@contextmanager
def watched(viewer, graph, source, **options):
    run = flowemg.Run(graph, source, **options)
    viewer.watch(run)
    with run:
        yield run


def shows(page, selector, text):
    page.locator(selector, has_text=re.compile(text)).first.wait_for()


def picture(page, scope):
    return page.locator(f"{scope} canvas").evaluate("canvas => canvas.toDataURL()")


def keeps_moving(page, scope):
    seen = set()
    until(lambda: seen.add(picture(page, scope)) or len(seen) > 4, pause=0.05)


def ask(viewer, method, path, headers=(), body=None):
    address = urlsplit(viewer.url).netloc
    with closing(http.client.HTTPConnection(address, timeout=PATIENCE)) as link:
        link.request(method, path, body, dict(headers))
        return link.getresponse().status


def test_signals_move_and_the_decision_follows_the_simulator(page, viewer, model):
    with watched(viewer, model, Simulator(classes=["open", "close"], hold="1.5 s")) as run:
        page.goto(viewer.url)
        keeps_moving(page, "#signals")
        for gesture in ("open", "close"):
            shows(page, "#decision", f"^{gesture}$")
            shows(page, "#confidences label", rf"^{gesture}(9\d|100) %")
        shows(page, "#quality", "good: 8 of 8")
        shows(page, "#sources", r"emg is playing: [\d,]+\ssamples, 0\slost")
        shows(page, "#budget", r"of 58\.\d ms")
        shows(page, "#graph g", r"^mav\d+\.\d+ ms")
        page.get_by_role("button", name="mav").press("Enter")
        shows(page, "#signals li", "mav_ch1")
        keeps_moving(page, "#signals")
        assert list(next(iter(run))) == ["gesture"]


@pytest.mark.parametrize("name", ["wrist_force", "grasp_force"])  # a branch; a second output
def test_force_is_drawn_against_its_reference(page, viewer, name):
    graph = flowemg.load(name)
    trained = flowemg.train(graph, simulated_dataset(graph))
    orange = """canvas => canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height)
        .data.some((red, n, all) => n % 4 == 0 && red > 200 && all[n + 2] < 20)"""
    with watched(viewer, trained, simulator_for(graph)):
        page.goto(viewer.url)
        shows(page, "#estimate-name", "force against its reference")
        until(lambda: page.locator("#estimate canvas").evaluate(orange), pause=0.05)


def test_names_stay_text_and_a_flat_channel_is_named(page, viewer):
    samples = np.random.default_rng(0).normal(size=(120_000, 2)) * [0, 1]
    labels = np.repeat([HOSTILE, "rest"], 60_000)
    louder = samples * np.where(labels == HOSTILE, 5, 1)[:, None]
    stream = flowemg.Stream.of(flowemg.Spec.of(1000, [HOSTILE, "b"]), louder)
    graph = flowemg.Graph(Input() >> Window("200 ms") >> Features(["mav"]) >> Lda(), name=HOSTILE)
    dataset = flowemg.Dataset.from_arrays(
        np.split(louder, 2), rate=1000, labels=[HOSTILE, "rest"], channels=[HOSTILE, "b"]
    )
    with watched(viewer, flowemg.train(graph, dataset), stream):
        page.goto(viewer.url)
        for place in ("h1", "#signals li", "#decision", "#confidences"):
            shows(page, place, re.escape(HOSTILE))
        shows(page, "#quality", re.escape(f"flat: {HOSTILE}"))
        assert page.locator("img").count() == 0


def test_the_page_says_while_and_why_an_output_is_at_its_safe_value(page, viewer, model):
    mended = threading.Event()

    def chunks():
        for chunk in Simulator(classes=["open"]).open()["emg"].chunks():
            chunk.data[:, 2] *= mended.is_set()
            yield chunk

    with watched(viewer, model, flowemg.Stream(Simulator().declared(), chunks)):
        page.goto(viewer.url)
        shows(page, "#safe", '^gesture is at its safe value, rest: "emg" is flat on ch3')
        shows(page, "#decided", "rest\\s+This is the safe value")
        mended.set()
        page.locator("#safe").wait_for(state="hidden")
        shows(page, "#decision", "^open$")
        shows(page, "#falls", "gesture went to its safe value once")
    shows(page, ".stale #connection", "Nothing from the run for")


def test_the_page_records_with_markers(page, viewer, model, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with watched(viewer, model, Simulator()) as run:
        page.goto(viewer.url)
        page.get_by_role("button", name="Start recording").click()
        shows(page, "#recorded", "Recording to")
        begun = run.decisions
        until(lambda: run.decisions > begun + 8)
        page.get_by_label("Marker text").fill("slipped")
        page.get_by_role("button", name="Drop marker").click()
        shows(page, "#recorded", "slipped")
        page.get_by_role("button", name="Stop recording").click()
        shows(page, "#recorded", "Saved")
    (folder,) = tmp_path.iterdir()
    recording = flowemg.read(folder)
    emg, markers = (recording.streams[name].read() for name in ("emg", "markers"))
    played = Simulator(duration=f"{emg.times[-1] + 1} s").open()["emg"].read()
    first = played.times.searchsorted(emg.times[0])
    np.testing.assert_allclose(emg.data, played.data[first : first + len(emg)])
    assert markers.data.tolist() == ["slipped"]
    assert emg.times[0] < markers.times[0] <= emg.times[-1]
    assert list(recording.outputs) == ["gesture"]
    assert any(results["gesture"] for results in flowemg.Run(model, folder, fast=True))


def test_the_page_recovers_when_a_killed_engine_restarts(page, model, tmp_path):
    model.save(path := tmp_path / "model.flowemg")
    command = [sys.executable, "-m", "flowemg", "run", path, "--source", "simulator:", "--view"]
    port = "0"
    for _ in range(2):
        with subprocess.Popen([*command, "--port", port], stdout=subprocess.PIPE) as engine:
            try:
                url = engine.stdout.readline().split()[-1].decode()
                if port == "0":
                    page.goto(url)
                port = str(urlsplit(url).port)
                shows(page, "#connection", "Connected")
                keeps_moving(page, "#signals")
            finally:
                engine.kill()
        shows(page, "#connection", "Waiting for the engine")


def test_a_client_that_never_reads_costs_no_decision(viewer, model):
    address = urlsplit(viewer.url)
    with socket.create_connection((address.hostname, address.port)) as client:
        client.sendall(f"GET /events HTTP/1.1\r\nHost: {address.netloc}\r\n\r\n".encode())
        with watched(viewer, model, Simulator(duration="1 s")) as run:
            decided = [label for results in run for label in results["gesture"].data]
    alone = flowemg.Run(model, Simulator(duration="1 s"), fast=True)
    assert decided == [label for results in alone for label in results["gesture"].data] != []


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "other.example"},
        {"Host": "127.0.0.1.other.example"},
        {"Origin": "http://other.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
    ],
)
def test_other_sites_are_refused(viewer, headers):
    assert ask(viewer, "GET", "/events", headers) == 403
    assert ask(viewer, "POST", "/command/panel", JSON | headers, "{}") == 403
    assert viewer.commands("panel") == []


def test_only_its_own_files_and_sound_commands_pass(viewer):
    def post(body, headers=JSON):
        return ask(viewer, "POST", "/command/panel", headers, body)

    assert ask(viewer, "GET", "/") == 200
    assert ask(viewer, "GET", "/../server.py") == 404
    assert ask(viewer, "POST", "/panel", JSON, "{}") == 404
    assert ask(viewer, "POST", "/command/wanted", JSON, "{}") == 404
    until(lambda: post("[1]") == 400)
    assert post("{") == 400
    assert post("{}", {"Content-Type": "text/plain"}) == 403
    assert post(None, JSON | {"Content-Length": "99999999"}) == 413
    assert post(json.dumps({"action": "this"})) == 202
    assert until(lambda: viewer.commands("panel")) == [{"action": "this"}]


def test_a_fault_in_the_view_ends_only_the_view(model, monkeypatch):
    monkeypatch.setattr(Tap, "digest", lambda *_: 1 / 0)
    with pytest.warns(flowemg.FlowemgWarning) as said, Viewer(0) as viewer:
        with watched(viewer, model, Simulator(duration="0.5 s")) as run:
            run.wait()
        until(lambda: any("ended (ZeroDivisionError" in str(w.message) for w in said))
    assert run.decisions == 7


def test_a_fast_run_is_shown_without_cycles(page, viewer, model):
    with watched(viewer, model, Simulator(classes=["open"], duration="2 s"), fast=True) as run:
        run.wait()
    page.goto(viewer.url)
    shows(page, "#decision", "^open$")
    shows(page, "#sources", "emg is playing")
    assert page.locator("#budget").text_content() == ""


def test_the_server_keeps_only_the_last_seconds_of_any_number_of_channels():
    rows = np.random.default_rng(0).normal(size=(100, 300))
    run = flowemg.Run(flowemg.Graph(Input(name="emg")), flowemg.Stream.of(Spec.of(200, 300), rows))
    stage, sizes = Stage(), []
    stage.hear("begin", lay_out(run)[0])
    for number in range(200):
        chunk = flowemg.Chunk(rows, (100 * number + np.arange(100)) / 200)
        stage.hear("update", Update({"emg": chunk}, [0.01] * 20, {"emg": 0.001}, (), {}, ()))
        if number in (49, 199):
            sizes.append(len(pickle.dumps(stage.scene)))
    assert sizes[1] < 1.2 * sizes[0]
    status = json.loads(Audience(stage, "emg").news())["status"]
    assert (len(status["quality"]), status["counted"]) == (300, 4000)


def test_a_port_in_use_gets_the_fix(viewer):
    port = urlsplit(viewer.url).port
    with pytest.raises(flowemg.FlowemgError, match=f"port {port} .*--port"), Viewer(port):
        pass


@settings(deadline=None, derandomize=True)
@given(st.integers(1, 500), st.integers(1, 40))
def test_decimation_keeps_every_peak(rows, width):
    data = np.random.default_rng(rows).normal(size=(rows, 3))
    times, extremes = decimate(flowemg.Chunk(data, np.arange(rows) + 0.5), width)
    columns = [data[start : start + width] for start in range(0, rows, width)]
    np.testing.assert_array_equal(extremes, [np.c_[c.min(0), c.max(0)] for c in columns])
    assert times[-1] == rows - 0.5


def test_the_spectrum_is_welchs():
    samples = np.random.default_rng(0).normal(size=(1000, 3))
    hertz, power = welch(samples, 1000, nperseg=250, axis=0)
    found = spectrum(samples, 1000)
    np.testing.assert_allclose(found[0], hertz)
    np.testing.assert_allclose(found[1][1:-1], power.mean(axis=1)[1:-1])
