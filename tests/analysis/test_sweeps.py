import shutil
import socket
from dataclasses import replace

import numpy as np
import pyarrow.parquet as pq
import pytest
from scipy import stats

import flowemg
from flowemg import Chunk, Dataset, FlowemgError, Graph, Node, Split
from flowemg.analysis.sweeps import workers
from flowemg.analysis.sweeps.ranking import Variant, ranked
from flowemg.learning.cache import Cache
from flowemg.learning.evaluation import Score
from flowemg.nodes import Features, Input, Lda, Select, Window

SPLIT = Split("subject", "repetition")
GRID = {"window.length": ["20 ms", "100 ms"], "features.names": [["mav"], ["zc"]]}


def people(count, seed=0):
    random = np.random.default_rng(seed)
    keys = [(s, r, c) for s in range(count) for r in range(3) for c in range(2)]
    subjects, repetitions, labels = zip(*keys, strict=True)
    return Dataset.from_arrays(
        [random.normal(size=(600, 3)) * [1 + 0.15 * label, 1, 1] for label in labels],
        rate=1000,
        labels=labels,
        fields={"subject": subjects, "repetition": repetitions},
        split=SPLIT,
    )


def chain(*first):
    flow = Input(name="emg")
    for node in first:
        flow = flow >> node
    return Graph(flow >> Window("50 ms", hop="20 ms") >> Features(["mav"]) >> Lda(name="gesture"))


def scores(result):
    return [(variant.params, variant.metrics) for variant in result.results]


@pytest.mark.parametrize(
    "split", [SPLIT, Split(leave_out="subject"), Split("repetition", "subject")]
)
def test_variants_score_as_evaluate_does_and_are_ranked(split):
    data = people(3)
    result = flowemg.sweep(chain(), data, GRID, split, jobs=1)
    for variant in result.results:
        alone = flowemg.evaluate(chain().with_params(variant.params), data, split)
        assert variant.metrics == alone.metrics
        assert variant.delay_ms == pytest.approx(
            int(variant.params["window.length"][:-3]) / 2 + 10, abs=1
        )
    means = [variant.metrics["accuracy"].mean for variant in result.results]
    assert len(means) == 4
    assert means == sorted(means, reverse=True)


def test_kinds_channels_and_failures():
    grid = {"emg.channels": ["1+3", "2", "9"], "gesture.kind": ["lda", "svm", "nothing"]}
    result = flowemg.sweep(chain(), people(2), grid, jobs=1)
    assert (len(result.results), len(result.failed)) == (4, 5)
    params = {"emg.channels": [1, 3], "gesture.kind": "lda"}
    assert (params, flowemg.evaluate(chain(Select([1, 3])), people(2)).metrics) in scores(result)
    with pytest.raises(FlowemgError, match='Did you mean "length"'):
        flowemg.sweep(chain(), people(2), {"window.lenght": ["1 s"]}, jobs=1)


def test_what_is_upstream_is_computed_once():
    seen = []

    class Counting(Node):
        def process(self, chunk):
            seen.append(len(chunk))
            return chunk

    data = people(2)
    flowemg.sweep(chain(Counting()), data, GRID, jobs=1)
    assert seen.count(600) == len(data.trials)


def test_the_cache_forgets_the_least_recently_used():
    cache, events = Cache((), 40_000), [Chunk(np.zeros((1000, 1)), np.zeros(1000))]
    for key in "abac":
        cache.put(None, key, events)
    assert [key for key in "abc" if cache.get(None, key)] == ["a", "c"]


def test_statistics_and_winner():
    grid = {"emg.channels": [2, 3], "features.names": ["mav", "zc", "wl"]}  # all are chance
    result = flowemg.sweep(chain(), people(6), grid, jobs=1)
    table = np.array([[s["accuracy"] for s in v.subjects.values()] for v in result.results])
    others = table.sum(axis=1, keepdims=True) - table
    fair = table[others.argmax(axis=0), range(6)].mean()
    assert result.winner.metrics["accuracy"].mean == pytest.approx(fair)
    assert fair < table[0].mean()
    plain = np.array([stats.wilcoxon(row, table[0]).pvalue for row in table[1:]])
    holm = np.maximum.accumulate(np.sort(plain) * [5, 4, 3, 2, 1]).clip(max=1)
    assert sorted(v.against_leader.p for v in result.results[1:]) == pytest.approx(holm)
    interval = stats.ttest_rel(table[-1], table[0]).confidence_interval()
    assert result.results[-1].against_leader[1:3] == pytest.approx(tuple(interval))


def test_the_front_holds_what_nothing_beats():
    points = [(0.9, 100, 50), (0.9, 100, 60), (0.8, 50, 60), (0.8, 100, 40), (0.7, 60, 60)]
    variants = [Variant({}, {"accuracy": Score(a, 0)}, {}, *costs) for a, *costs in points]
    assert [v.pareto for v in ranked(variants, "accuracy", False)] == [
        True,
        False,
        True,
        True,
        False,
    ]


def test_one_subject_chooses_inside_the_training_trials():
    data = people(1)
    result = flowemg.sweep(chain(), data, GRID, Split(test={"repetition": ["2"]}), jobs=1)
    graphs = [chain().with_params(variant.params) for variant in result.results]
    inner = Split(train={"repetition": ["0"]}, test={"repetition": ["1"]})
    best = result.results[np.argmin([flowemg.evaluate(g, data, inner).loss() for g in graphs])]
    assert list(result.winner.choices.values()) == [best.params]
    assert result.winner.metrics == best.metrics


def test_a_stopped_sweep_resumes_but_only_as_itself(tmp_path):
    data, out, totals = people(2), tmp_path / "sweep.parquet", []

    def stop(_, done, total):
        if done == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        flowemg.sweep(chain(), data, GRID, jobs=1, out=out, progress=stop)
    assert pq.read_table(out).num_rows == 3
    result = flowemg.sweep(
        chain(), data, GRID, jobs=1, out=out, progress=lambda *a: totals.append(a)
    )
    assert totals[-1][1:] == (5, 5)
    assert scores(result) == scores(flowemg.sweep(chain(), data, GRID, jobs=1))
    for what, graph, other in [
        ("graph", chain(Select([1])), data),
        ("dataset", chain(), people(2, seed=1)),
        ("split", chain(), replace(data, split=Split(leave_out="subject"))),
    ]:
        with pytest.raises(FlowemgError, match=f"another {what}"):
            flowemg.sweep(graph, other, GRID, jobs=1, out=out)
    out.write_text("notes")
    with pytest.raises(FlowemgError, match="holds no sweep"):
        flowemg.sweep(chain(), data, GRID, jobs=1, out=out)


def test_local_cores_agree_and_know_local_nodes(tmp_path):
    (file := tmp_path / "mine.py").write_text("import flowemg\nclass Same(flowemg.Node): ...\n")
    with flowemg.local_nodes(file):
        graph, grid = chain(Select(["*"])), GRID | {"select.kind": ["same"]}
        alone, shared = (flowemg.sweep(graph, people(2), grid, jobs=jobs) for jobs in (1, 2))
    assert scores(shared) == scores(alone)


def test_a_cluster_agrees_and_says_when_it_cannot_see_the_data(tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    from bench.sweep import cluster

    (here := tmp_path / "here").mkdir()
    random = np.random.default_rng(0)
    for name in ("a_1", "a_2", "b_1", "b_2"):
        np.savetxt(here / f"{name}.csv", random.normal(size=(600, 2)), "%.4f", ",")
    (here / "data.toml").write_text('files = "{label}_{repetition}.csv"\nrate = 1000\n')
    data = flowemg.load_dataset(here / "data.toml")
    expected = flowemg.sweep(chain(), data, GRID, jobs=1)
    with cluster(tmp_path, 1) as (address, _):
        found = flowemg.sweep(chain(), data, GRID, scheduler=address)
        assert (scores(found), found.winner) == (scores(expected), expected.winner)
        shutil.move(here, tmp_path / "gone")
        with pytest.raises(FlowemgError, match="cannot read the data"):
            flowemg.sweep(chain(), data, GRID, scheduler=address)
    monkeypatch.setattr(workers, "CLUSTER_TIMEOUT", 0.5)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(FlowemgError, match="no Dask scheduler answers"):
            flowemg.sweep(
                chain(), data, GRID, scheduler=f"tcp://127.0.0.1:{closed.getsockname()[1]}"
            )
