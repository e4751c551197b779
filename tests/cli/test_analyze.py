import pytest

from flowemg.storage.model_file import shipped_graphs


@pytest.mark.parametrize(
    ("words", "rows"),
    [
        ("features --try mav --try zc,ssc", 2),
        ("classifiers --try lda,naive_bayes", 2),
        ("classes --count 2", 3),
        ("channels --count 2", 4),
    ],
)
def test_each_comparison_gives_its_table(cli, lab, words, rows):
    what, *rest = words.split()
    table = cli("analyze", what, "time_domain", lab.dataset, *rest, "--json").json
    assert len(table["rows"]) == rows
    assert table["rows"][0]["accuracy"] > 0.95


@pytest.mark.parametrize(
    ("words", "problem"),
    [
        ("classes", "either --try"),
        ("classes --count 2 --try rest,close", "either --try"),
        ("classes --count 0", "from 2 to 3 classes"),
        ("channels --count 3", "1 to 2"),
        ("channels --count 1 --split random-windows", "no trial apart"),
        ("features --count 2", "No such option"),
    ],
)
def test_bad_input(cli, lab, words, problem):
    what, *rest = words.split()
    assert problem in cli("analyze", what, "time_domain", lab.dataset, *rest, code=2).err


def test_evaluating_a_model_says_that_it_is_trained_anew(cli, lab):
    assert "trains it anew" in cli("evaluate", lab.model, lab.dataset).err


def test_leading_channels_print(cli, lab):
    assert "[bold]open" in cli("analyze", "leading", lab.dataset, "--by", "repetition").out
    assert "repetition" in cli("analyze", "leading", lab.dataset, code=2).err


def test_kruskal_takes_scores_or_saved_evaluations(cli, lab, tmp_path):
    (saved := tmp_path / "a.json").write_text(
        cli("evaluate", "time_domain", lab.dataset, "--json").out
    )
    assert cli("analyze", "kruskal", saved, "0.5,0.7", "--json").json["rows"][0]["median 1"] == 1
    assert "give scores" in cli("analyze", "kruskal", "1,2", "x", code=2).err


def test_one_recording_splits_into_blocks(cli, lab):
    command = "evaluate", "time_domain", lab.dataset, "--where", "repetition=1", "--blocks", 2
    assert cli(*command, "--json").json["split"] == {"leave_out": "block"}


@pytest.mark.parametrize("name", shipped_graphs())
def test_every_shipped_graph_has_a_demo_that_learns(cli, name):
    result = cli("demo", name, "--duration", "1s", "--json").json
    scores = {
        k: v["mean"] for k, v in result["evaluation"]["metrics"].items() if k in ("accuracy", "r2")
    }
    assert min(scores.values()) > 0.55
    assert result["profile"]["cycles"] > 5
