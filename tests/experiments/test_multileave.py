import numpy as np
import pytest
from helpers import cli, lines_of, toy

from ol2r_env import LinearRanker
from ol2r_env.experiments import load_results, multileave
from ol2r_env.experiments.commands.multileave import order_error
from ol2r_env.experiments.commands.ranker_pool import RankerPool

SMALL = {"folds": [1], "runs": 2, "jobs": 1}


def test_the_error_is_the_share_of_ordered_pairs_with_the_wrong_sign():
    upper = np.array([[0, 5, -1, 0], [0, 0, 2, 3], [0, 0, 0, -9], [0, 0, 0, 0]], float)
    # Of five ordered pairs one is wrong and one undecided. The last two rankers tie.
    assert order_error(upper - upper.T, np.array([0.9, 0.5, 0.1, 0.1])) == pytest.approx(1.5 / 5)


def test_every_method_finds_a_clear_order():
    class Worst:
        def score(self, features):
            return -features[:, 0]

    data, rankers = toy(sizes=[20] * 30), [[1, 0, 0], LinearRanker([0, 1, 0]), Worst()]
    results = multileave(data, users="perfect", rankers=rankers, steps=300, **SMALL)
    pair = multileave(data, "balanced", "perfect", rankers=rankers[:2], steps=100, **SMALL)
    assert [row["error"] for row in results.summary() + pair.summary()] == [0] * 5
    assert results.select(method="ppm").curves()[0]["error"] == 0.5


def test_the_command_stores_reports_and_refuses_other_rankers(tmp_path):
    options = [
        "--users",
        "perfect",
        "--folds",
        "1",
        "--runs",
        "2",
        "--steps",
        "40",
        "--jobs",
        "1",
        "--rankers",
        "4",
    ]
    options += ["--out", tmp_path, "--methods", "ppm,probabilistic(tau=2)"]
    result = cli("multileave", *options)
    assert result.exit_code == 0 and "4 single features" in result.output
    assert lines_of(tmp_path / "runs.csv")[0] == "dataset,user,method,fold,run,error"
    assert "Probabilistic (tau=2)" in (tmp_path / "report.html").read_text()
    assert (tmp_path / "figures/Synthetic-error.pdf").exists()
    assert len(load_results(tmp_path).tests()) == 1
    assert "conflicting settings: rankers" in cli("multileave", *options, "--pool", "1-9").output


def test_mq2008_draws_from_the_papers_features(mq2008):
    drawn = [ranker for seed in range(20) for ranker in RankerPool().draw(mq2008, seed)]
    assert len(drawn) == 300
    assert {ranker.weights.argmax() + 1 for ranker in drawn} == {*range(11, 16), *range(21, 41)}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"methods": "balanced"}, "balanced: it compares 2 rankers, not 3"),
        ({"methods": "draft"}, "unknown method"),
        ({"rankers": 4}, "cannot be drawn from 3 features"),
        ({"pool": "2-7"}, "pool names '2-7'"),
        ({"rankers": [[1, 0, 0]]}, "at least two rankers"),
        ({"rankers": [[1, 0], [0, 1]]}, "must have shape"),
    ],
)
def test_a_bad_request_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        multileave(toy(), **options, **SMALL)
