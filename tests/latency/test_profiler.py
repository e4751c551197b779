import gc
import json

import numpy as np
import pytest

import flowemg
from flowemg import FlowemgError, Graph, Node, Run, Spec, Stream
from flowemg.latency.histogram import Histogram, Peaks
from flowemg.latency.statistics import CycleStatistics
from flowemg.latency.step_response import step_response
from flowemg.latency.timing import CycleTiming
from flowemg.nodes import Features, Input, Vote, Window
from tests.lab import START, Call, Hook, Scripted, play


def test_percentiles_equal_numpys():
    durations, histogram = np.random.default_rng(0).lognormal(-8, 1, 20_000), Histogram()
    for duration in durations:
        histogram.add(duration)
    wanted = 1e3 * np.percentile(durations, [50, 99, 99.9, 100], method="inverted_cdf")
    assert list(histogram.summary().values()) == pytest.approx(wanted, rel=5e-3)


def ones(rows):
    return Stream.of(Spec.of(1000, 1), np.ones(rows), START + np.arange(rows) / 1000)


def test_each_node_is_charged_what_it_takes(skipping_clock):
    quick = Hook(lambda: skipping_clock.spend(0.001), name="quick")
    slow = Hook(lambda: skipping_clock.spend(0.004), name="slow")
    graph = Graph(Input() >> Window(20) >> Features(["mav"]) >> quick >> slow)
    report = flowemg.profile(Run(graph, ones(200)))
    for figure in ("p50", "max"):
        costs = {node["name"]: node[figure] for node in report["nodes"]}
        assert costs == pytest.approx({"window": 0, "features": 0, "quick": 1, "slow": 4})
        assert report["compute_ms"][figure] == pytest.approx(5)
        assert report["cycle_ms"][figure] == pytest.approx(20 + 5)
    assert (report["cycles"], report["missed"]) == (10, 0)


def test_a_stall_is_its_nodes_and_counts_against_the_cycles_behind_it(skipping_clock):
    costs = iter([0] * 14 + [0.2])
    naps = Hook(lambda: skipping_clock.spend(next(costs, 0)), name="naps")
    graph = Graph(Input() >> Window(20) >> Features(["mav"]) >> naps)
    report = flowemg.profile(Run(graph, ones(1000)))
    assert {node["name"]: node["max"] for node in report["nodes"] if node["max"]} == {"naps": 200}
    assert (report["cycles"], report["budget_ms"]) == (50, pytest.approx(28.75))
    assert report["cycle_ms"]["max"] == pytest.approx(20 + 200)
    # The cycles after it are 180, 160 and so on to 20 ms late.
    assert report["blame"] == [{"cause": "naps", "missed": 10, "behind": 9}]
    assert report["missed"] == 10
    assert sum(count for *_, count in report["histogram"]) == 50


def short_run(*features):
    graph = Graph(Input() >> Window(40, hop=20) >> Features(features or ["mav"]))
    return Run(graph, Stream.of(Spec.of(1000, 2), np.random.default_rng(0).normal(size=(200, 2))))


def test_a_file_that_is_slow_to_read_is_a_late_source(skipping_clock):
    whole = Stream.of(Spec.of(1000, 1), np.ones(400)).read()

    def chunks():
        yield whole[:100]
        skipping_clock.spend(0.3)
        yield whole[100:]

    graph = Graph(Input() >> Window(20) >> Features(["mav"]))
    report = flowemg.profile(Run(graph, Stream(Spec.of(1000, 1), chunks)))
    # The file is read one hop ahead, so the cycles are 280, 260 and so on to 20 ms late.
    assert report["blame"] == [{"cause": "late source", "missed": 14, "behind": 13}]
    assert report["cycle_ms"]["max"] == pytest.approx(20 + 280)


@pytest.mark.parametrize(
    ("cause", "handed", "woke", "node", "pauses"),
    [
        ("a", 0, 0, 0.05, []),
        ("garbage collector", 0, 0, 0.05, [("", 10.003, 10.05)]),
        ("late source", 0.05, 0.05, 0, []),
        ("waking up", 0, 0.05, 0, []),
    ],
)
def test_a_live_miss_goes_to_its_cause_and_so_do_those_behind_it(cause, handed, woke, node, pauses):
    ledger = CycleStatistics(["a"], slack=0.01, live=True, began=0)
    for t in range(10):
        at = t + 0.002
        ledger.add(CycleTiming(t - 0.9, t - 0.9, at, at, None, [], []), [(t, at)])
    start, end = 10.002 + woke, 10.002 + woke + node
    ledger.add(
        CycleTiming(9.1, 9.1, start, end, None, [("a", start, end)], pauses),
        [(10, 10.002 + handed)],
    )
    ledger.add(CycleTiming(end, end, end, end, None, [], []), [(10.01, 10.012), (10.02, 10.022)])
    assert (ledger.cycles, ledger.missed, ledger.behind) == (13, {cause: 3}, {cause: 2})
    assert ledger.source_delays == pytest.approx((0.002, 0))


def test_the_timeline_is_bounded_and_keeps_its_peak():
    peaks = Peaks(most=50)
    for second in range(5000):
        peaks.add(second, 9 if second == 1234 else 1)
    assert len(peaks.points()) <= 50 and (1234, 9) in peaks.points()


class Loud(Node):
    def setup(self, spec):
        return spec.labels(["no", "yes"])

    def process(self, chunk):
        names = np.where(chunk.data.mean(axis=1) > 0.9, "yes", "no").astype(object)
        return flowemg.Chunk(names, chunk.times)


def test_the_step_response_equals_the_closed_form():
    def mav():
        return Input(name="emg") >> Window("200 ms", hop="40 ms") >> Features(["mav"])

    sources = {"emg": Spec.of(2000, 8)}
    numbers = step_response(Graph(mav()), sources)
    assert numbers == ("features", pytest.approx(0.1 + 0.02, abs=0.003))
    decision = step_response(Graph(mav() >> Loud() >> Vote(5)), sources)
    assert decision == ("vote", pytest.approx(0.1 + 0.02 + 2 * 0.04, abs=0.003))


def test_safe_rows_are_no_cycles_and_hide_no_step(skipping_clock):
    times = np.delete(np.arange(1000) / 1000, slice(200, 800))
    stream = Stream.of(Spec.of(1000, 8), np.random.default_rng(0).normal(size=(400, 8)), times)
    run = Run(Graph(Input() >> Window(40, hop=20) >> Features(["mav"]) >> Loud()), stream)
    report = flowemg.profile(run)
    assert (report["cycles"], run.decisions) == (18, 19)
    assert report["delay"]["measured_at"] == "loud"


def test_the_felt_delay_is_checked_or_said_not_to_be(skipping_clock):
    delay = flowemg.profile(short_run())["delay"]
    assert delay["parts_ms"]["half the window"] + delay["parts_ms"]["half the hop"] == 30
    assert delay["measured_ms"] == pytest.approx(delay["predicted_ms"], abs=3)
    blind = flowemg.profile(short_run("zc"))["delay"]
    assert blind["measured_ms"] is None and "No step response" in blind["note"]


def test_trace_comparison_and_whole_cycle_timing(tmp_path, skipping_clock):
    callbacks = gc.callbacks[:]
    first = flowemg.profile(short_run(), trace=tmp_path / "trace.json")
    events = json.loads((tmp_path / "trace.json").read_text())["traceEvents"]
    assert sum(event["name"] == "features" for event in events) >= first["cycles"] == 9
    (tmp_path / "first.json").write_text(json.dumps(first))
    skipping_clock.oversleep = 0.002
    second = flowemg.profile(short_run(), per_node=False, compare=tmp_path / "first.json")
    rows = {row["figure"]: (row["before"], row["now"]) for row in second["comparison"]}
    assert rows["cycle p99, ms"] == (first["cycle_ms"]["p99"], second["cycle_ms"]["p99"])
    assert rows["cycle p99, ms"] == pytest.approx((20, 22))
    assert second["nodes"] == [] and rows["node window p50, ms"][1] is None
    assert gc.callbacks == callbacks
    with pytest.raises(FlowemgError, match="not a profile"):
        flowemg.profile(short_run(), compare=tmp_path / "trace.json")


def test_a_device_that_holds_its_samples_back_is_a_late_source(clock):
    device = Scripted()
    run = Run(Graph(device >> Window(20) >> Features(["mav"])))
    clock.settle(profiling := Call(flowemg.profile, run))
    play(clock, 0.4, device, packet=0.02)
    clock.advance(0.18)
    play(clock, 0.1, device, packet=0.02)  # of which the first packet has ten windows
    run.stop()
    report = profiling.result()
    assert report["cycles"] == 34
    assert report["blame"] == [{"cause": "late source", "missed": 9, "behind": 0}]
    assert report["cycle_ms"]["max"] == pytest.approx(20 + 180)
