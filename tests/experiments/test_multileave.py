import csv
import math
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import cli, lines_of, toy, toy_arrays
from scipy import stats

from ol2r_env import Dataset, Evaluator, LinearRanker
from ol2r_env.experiments import load_results, merge, multileave
from ol2r_env.experiments.analysis.cells import Cell
from ol2r_env.experiments.analysis.standings import Standing, Tally, winner
from ol2r_env.experiments.commands.multileave import order_error
from ol2r_env.experiments.commands.ranker_pool import RankerPool

SMALL = {"folds": [1], "runs": 2, "jobs": 1}
WINS = np.array([[0.0, 1.0], [-1.0, 0.0]])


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
        ({"pool": "3-2,1-3"}, "'3-2', which ends before it begins"),
        ({"rankers": [[1, 0, 0]]}, "at least two rankers"),
        ({"rankers": [[1, 0], [0, 1]]}, "must have shape"),
    ],
)
def test_a_bad_request_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        multileave(toy(), **options, **SMALL)


def systems(names=("good", "noise", "bad")):
    """Three named features: the one that the labels follow, noise, and the first one's opposite."""
    features, labels, ids = toy_arrays(sizes=[20] * 30)
    features[:, 2] = -features[:, 0]
    return Dataset.from_arrays(features, labels, ids, feature_names=names)


def test_a_leader_must_beat_every_other_ranker_to_the_end():
    tally, names = Tally(3, 1), ["a", "b", "c"]
    seen = []
    for credits in ([1, 0, 0], [0, 1, 0], [0, 1, 0], [0, 0, 1], [0, 0, 0]):
        tally.add(np.subtract.outer(credits, credits), 0)
        stored = tally.stored(names, np.zeros(3))
        seen.append((stored["leader"], stored["since"]))
    assert seen == [("a", 1), (None, 2), ("b", 3), ("b", 3), ("b", 3)]
    assert stored["preferences"][1] == [0.2, 0, 0.2]


def test_named_rankers_lead_the_report_and_stay_text(tmp_path):
    names = "=good<b>", "no_ise & 5%", "bad"
    data = systems(names)
    results = multileave(data, users="perfect", rankers="all", steps=300, out=tmp_path, **SMALL)
    assert results.names("method") == ["team-draft", "probabilistic", "sosm", "ppm", "ab-test"]
    rows = results.standings()
    assert [(row["ranker"], row["place"]) for row in rows] == [
        *zip(names, (1, 2, 3), strict=True)
    ] * 5
    assert rows[1]["ndcg"] == pytest.approx(Evaluator(data)(LinearRanker([0, 1, 0])), abs=1e-6)
    since = [run["rankers"]["since"] for run in results.records[:2]]
    assert [row["found_after"] for row in rows[:3]] == [np.mean(since), math.inf, math.inf]

    with (tmp_path / "preferences.csv").open() as file:
        header, *lines = csv.reader(file)
    assert header == ["dataset", "user", "method", "ranker", "opponent", "preference"]
    assert len(lines) == 5 * 6 and lines[0][2:5] == ["team-draft", "'=good<b>", names[1]]
    one, other = (run["rankers"]["preferences"][0][1] for run in results.records[:2])
    assert float(lines[0][5]) == pytest.approx((one + other) / 2)
    assert 0 < results.preferences()[0]["preference_ci"] < (one + other) / 2

    page, text = (tmp_path / "report.html").read_text(), str(load_results(tmp_path))
    assert "the winner is =good&lt;b&gt;. By Team draft" in page and "good<b>" not in page
    assert page.index("The order of the rankers") < page.index("wrongly ordered pairs")
    assert "A/B test" in page and "1 / rank of the first click" in page
    assert r"no\_ise \& 5\%" in (tmp_path / "tables.tex").read_text()
    assert text.index("the winner is =good<b>") < text.index("wrongly ordered pairs")
    assert "good<b>" not in results._repr_html_()


@pytest.mark.parametrize(
    ("options", "order"),
    [
        ({}, ["good", "noise", "bad"]),  # Each run draws all three, in an order of its own.
        ({"rankers": "all", "pool": "bad,noise"}, ["noise", "bad"]),
        ({"rankers": {"low": [0, 0, 1], "high": LinearRanker([1, 0, 0])}}, ["high", "low"]),
        ({"rankers": 2}, []),
        ({"rankers": [[0, 0, 1], [1, 0, 0]]}, []),
    ],
)
def test_rankers_have_names_if_every_run_has_the_same_named_ones(options, order, loads):
    results = multileave(systems(), users="perfect", steps=200, **options, **SMALL)
    assert [row["ranker"] for row in results.select(method="ppm").standings()] == order
    assert ("ab-test" in results.names("method")) == bool(order) == ("winner" in str(results))
    assert len(loads) == 1


def test_no_winner_is_named_without_clicks():
    features, labels, ids = toy_arrays(sizes=[20] * 30)
    data = Dataset.from_arrays(features, labels * (ids % 5 == 0), ids)  # Only test queries count.
    results = multileave(data, "team-draft", "perfect", rankers="all", steps=20, **SMALL)
    assert [row["place"] for row in results.standings()] == [1, 1, 1]
    assert "there is no winner" in str(results)


def test_runs_without_names_give_no_tables_and_are_not_repeated(tmp_path):
    stored = Path(__file__).parent.parent / "stored/results-2-released/multileave"
    shutil.copytree(stored, tmp_path, dirs_exist_ok=True)
    old = load_results(tmp_path)
    assert old.standings() == old.preferences() == [] and "winner" not in str(old)

    # The same data under names: only the new runs can say who won.
    data = Dataset.from_arrays(*toy_arrays(), feature_names=["a", "b", "c"])
    results = multileave(data, users="perfect", steps=20, out=tmp_path, **SMALL)
    before = lines_of(stored / "runs.jsonl")
    assert lines_of(tmp_path / "runs.jsonl")[: len(before)] == before
    assert len(lines_of(tmp_path / "runs.jsonl")) == len(results.records) == 10
    complete = {row["method"]: row["complete"] for row in results.standings()}
    assert complete["ab-test"] and not complete["ppm"]
    assert "do not name these rankers" in str(results)


def standing_of(by_topic, rng, lists=2000, method="team-draft"):
    """The standing of two rankers, given the chance on each topic that a list favours the first."""
    tally = Tally(2, len(by_topic))
    topics = rng.integers(len(by_topic), size=lists)
    for topic, wins in zip(topics.tolist(), rng.random(lists) < by_topic[topics], strict=True):
        tally.add(WINS if wins else WINS.T, topic)
    stored = tally.stored(["a", "b"], np.zeros(2)) | {"decides": method != "ppm"}
    return Standing.of(Cell("data", "user", method, [{"fold": 1, "rankers": stored}]), ["a", "b"])


@pytest.mark.parametrize("most_sums", [1, 10_000])  # Queries that share groups, or have their own.
def test_systems_that_differ_by_topic_but_not_overall_rarely_have_a_winner(monkeypatch, most_sums):
    monkeypatch.setattr("ol2r_env.experiments.analysis.standings._MOST_SUMS", most_sums)
    rng = np.random.default_rng(0)
    studies = [standing_of(rng.uniform(0.1, 0.9, 50), rng, 400) for _ in range(400)]
    assert np.mean([winner([one]) is not None for one in studies]) == pytest.approx(0.05, abs=0.025)


def test_the_interval_is_students_over_the_topics_where_each_has_a_group_and_no_noise():
    gaps, tally = np.random.default_rng(0).normal(size=12).round(2), Tally(2, 12)
    for topic, gap in [*enumerate(gaps)] * 5:
        tally.add(gap * WINS, topic)
    run = {"fold": 1, "rankers": tally.stored(["a", "b"], np.zeros(2))}
    standing = Standing.of(Cell("data", "user", "method", [run, run]), ["a", "b"])
    low, high = stats.ttest_1samp(gaps, 0).confidence_interval()
    assert standing.half_widths[0, 1] == pytest.approx((high - low) / 2)


def test_only_methods_that_follow_the_top_decide_and_the_first_of_them_does_the_test():
    rng = np.random.default_rng(0)
    a, level, b = (standing_of(np.full(50, chance), rng) for chance in (0.8, 0.5, 0.2))
    by_ppm = standing_of(np.full(50, 0.2), rng, method="ppm")
    assert winner([by_ppm, a, level]) == "a"
    assert winner([by_ppm]) is winner([level, a]) is winner([a, b]) is None


def test_the_verdict_says_why_there_is_no_winner():
    request = {"users": "perfect", "rankers": {"a": [1, 0.3, 0], "b": [1, -0.3, 0]}, "steps": 60}
    text = str(multileave(systems(), "sosm,probabilistic", **request, **SMALL))
    assert "there is no clear winner. By probabilistic, the lead of" in text
    assert "within the 95% interval, which covers the choice of queries" in text
    assert "These have no say in the verdict: sosm." in text
    assert "there is no verdict" in str(multileave(systems(), "sosm,ppm", **request, **SMALL))


def test_rankers_that_swap_names_never_meet_their_former_runs(tmp_path, monkeypatch, no_report):
    monkeypatch.chdir(tmp_path)
    good, bad = [1, 0, 0], [0, 0, 1]
    request = {"methods": "team-draft", "users": "perfect", "steps": 200} | SMALL
    before, after = {"a": good, "b": bad}, {"b": good, "a": bad}
    old = multileave(systems(), rankers=before, out="auto", **request)
    new = multileave(systems(), rankers=after, out="auto", **request)
    assert "the winner is a." in str(old) and "the winner is b." in str(new)
    with pytest.raises(ValueError, match=r"named \['a', 'b'\] there and \['b', 'a'\] here"):
        multileave(systems(), rankers=after, out=old.folder, **request)
    with pytest.raises(ValueError, match="the rankers of arrays are named"):
        merge(old.folder, new.folder, out="both")


def test_renamed_run_files_are_refused_and_the_page_has_the_unjudged_share(tmp_path):
    runs, out = tmp_path / "runs", tmp_path / "out"
    runs.mkdir()
    (runs / "qrels.txt").write_text("".join(f"q{q} 0 d0 1\n" for q in range(10)))
    for name, sign in (("a", -1), ("b", 1)):
        lines = [f"q{q} Q0 d{d} 0 {sign * d} {name}\n" for q in range(10) for d in range(4)]
        (runs / f"{name}.run").write_text("".join(lines))
    request = {"methods": "team-draft", "users": "perfect", "rankers": "all", "steps": 20} | SMALL
    multileave(runs, out=out, **request)
    assert "75.0% of its pooled documents are unjudged" in (out / "report.html").read_text("utf-8")
    (runs / "b.run").rename(runs / "c.run")
    with pytest.raises(ValueError, match=r"named \['a', 'b'\] there and \['a', 'c'\] here"):
        multileave(runs, out=out, **request)
