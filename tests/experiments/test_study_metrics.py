"""The metrics of a study, each against a closed form or the loop that it stands for."""

import csv
import random

import numpy as np
import pytest
from helpers import cli, toy
from own_agents import Plain

from ol2r_agents import PDGD, Agent
from ol2r_env import Dataset, Evaluator, LinearRanker
from ol2r_env.experiments import Metric, compare, load_results, tune

ALL = ["unseen", "regret", "clicks", "err", "mrr", "map"]
top_label = Metric("top", lambda shown: shown.labels[0])


def same_queries(labels, n_queries=10):
    """Each query has these labels, in the order of its first feature, highest first."""
    features = np.tile(-np.arange(len(labels)), n_queries)[:, None]
    ids = np.repeat(np.arange(n_queries), len(labels))
    return Dataset.from_arrays(features, np.tile(labels, n_queries), ids)


def test_each_metric_by_hand(run):
    data = same_queries([0, 2, 0, 2])
    (found,) = run(data=data, agents=Plain, folds=[1], metrics=ALL, list_length=4).records
    ndcg = (1 / np.log2(3) + 1 / np.log2(5)) / (1 + 1 / np.log2(3))
    expected = {
        "online": ndcg * (1 - 0.995**20) / 0.005,
        "unseen": ndcg * (1 - 0.995**20) / 0.005,
        "regret": 20 * (1 - ndcg),
        "clicks": 2,  # The perfect user clicks each document of the highest grade.
        "mrr": 1 / 2,
        "map": (1 / 2 + 2 / 4) / 2,
        "err": 0.75 / 2 + 0.25 * 0.75 / 4,
    }
    assert {name: found[name] for name in expected} == pytest.approx(expected)
    assert found["curves"]["regret"] == pytest.approx(
        [0, 10 * (1 - ndcg), 20 * (1 - ndcg)], abs=1e-6
    )


def test_the_ideal_list_has_no_regret_even_if_it_is_short_or_the_query_is_empty(run):
    class Short(Plain):
        def act(self, obs):
            return super().act(obs)[:2]

    data = same_queries([2, 1, 1, 1])
    labels = data.labels * np.repeat(np.arange(10) % 2, 4)
    data = Dataset.from_arrays(data.features, labels, np.repeat(np.arange(10), 4))
    (found,) = run(data=data, agents=Short, folds=[1], metrics="regret", list_length=2).records
    assert found["regret"] == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("agent", ["nsgd", "pdgd", "bayes-rank", "cascade-lin-ts", "affine"])
def test_measuring_changes_no_run(run, agent):
    request = {"agents": agent, "users": "informational", "folds": [1], "steps": 60, "out": None}
    (plain,), (measured,) = run(**request).records, run(**request, metrics=ALL).records
    assert measured["curves"] | plain["curves"] == measured["curves"]
    assert (measured["online"], measured["weights"]) == (plain["online"], plain["weights"])


def test_nor_one_that_draws_from_the_global_generators(run):
    class Global(Plain):
        def __init__(self, *spaces, seed):
            super().__init__(*spaces)
            random.seed(seed), np.random.seed(seed)  # noqa: NPY002

        def act(self, obs):
            self.feature = (random.randrange(3) + np.random.randint(3)) % 3  # noqa: NPY002
            return super().act(obs)

    online = [run(agents=Global, out=None, metrics=x).records[0]["online"] for x in ([], "unseen")]
    assert online[0] == online[1]


def test_a_ranker_that_only_memorises_gains_nothing_on_unseen_queries(run):
    class Memory(Agent):
        def __init__(self, *spaces, seed):
            super().__init__(*spaces, seed=seed)
            self.clicked = set()

        def score(self, features):
            return np.array([float(row.tobytes() in self.clicked) for row in features])

        def _learn(self, documents, shown, clicks, memo):
            self.clicked.update(row.tobytes() for row in documents[shown][clicks == 1])

    request = {"data": toy(sizes=(20,) * 20, d=8), "steps": 400, "discount": 1, "out": None}
    memory, chance = run(agents=[Memory, "random"], metrics="unseen", **request).summary()
    assert memory["online"] > 1.5 * chance["online"]
    assert memory["unseen"] == pytest.approx(chance["unseen"], rel=0.04)


def test_unseen_counts_exploration_and_follows_learning(run):
    """Where test queries equal training queries, it has the expectation of the online score."""
    data = same_queries(np.arange(12)[::-1] // 5)
    request = {"data": data, "agents": "pdgd", "runs": 8, "steps": 200, "out": None}
    (row,) = run(metrics="unseen", **request).summary()
    assert row["unseen"] == pytest.approx(row["online"], rel=0.01)
    assert row["unseen"] < 0.95 * row["offline"] * (1 - 0.995**200) / 0.005


def test_own_metrics_online_and_offline(run):
    def is_expected(shown):
        parts = shown.labels, shown.features, shown.clicks, shown.all_labels
        expected = [[0, 2, 0], [[1], [0.5], [0]], [0, 1, 0], [0, 2, 0]]
        return [part.tolist() for part in parts] == expected

    own = [
        Metric("exposure", lambda shown: shown.features[0, 0], summed=True),
        Metric("n", lambda shown: shown.ndcg, offline=True),
        Metric("expected", is_expected),
    ]
    (found,) = run(
        data=same_queries([0, 2, 0]), agents=Plain, folds=[1], metrics=own, list_length=3
    ).records
    assert found["exposure"] == 20 and found["n"] == pytest.approx(found["offline"])
    assert found["expected"] == 1


def test_the_ideal_offline_list_runs_to_the_cutoff_however_short_the_shown_lists_are(run):
    own = [
        Metric("shown", lambda shown: shown.ideal_ndcg),
        Metric("ranked", lambda shown: shown.ideal_ndcg, offline=True),
    ]
    data = same_queries([1, 1, 1, 0])
    (found,) = run(data=data, agents="dbgd", folds=[1], metrics=own, list_length=2).records
    top_two = 1 + 1 / np.log2(3)
    assert found["shown"] == pytest.approx(top_two / (top_two + 1 / 2))
    assert found["ranked"] == pytest.approx(1)


def test_offline_measures_are_those_of_the_evaluator(run):
    (found,) = run(agents="lambdarank", folds=[2], metrics=ALL, cutoff=3, skip_empty=True).records
    for name in ("err", "mrr", "map"):
        evaluate = Evaluator(toy(), 2, k=3, skip_empty=True, measure=name)
        assert found[name] == evaluate(LinearRanker(found["weights"]))


@pytest.mark.parametrize(
    ("metric", "message"),
    [
        ("ndcg5", "metric must be one of online, offline, unseen"),
        (lambda shown: 1, r"must be a Metric\(name, function\)"),
        (Metric("bad", lambda shown: float("nan")), "bad must return a finite number, got nan"),
        (Metric("bad", lambda shown: None, offline=True), "bad must return a finite number"),
        (Metric("user", len), "a column user of their own"),
        (Metric("online_ci", len), "a column online_ci of their own"),
        ([Metric("a", len), Metric("a", sum)], "two different metrics are named a"),
    ],
)
def test_a_bad_metric_is_refused_before_any_run(run, tmp_path, metric, message):
    with pytest.raises(ValueError, match=message):
        run(metrics=metric, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_changed_metric_is_never_averaged_with_its_former_self(run):
    calls = []
    counting = Metric("m", lambda shown: calls.append(1) or 1)
    assert run(metrics=[counting, "regret"]).records == run(metrics=["regret", counting]).records
    with pytest.raises(ValueError, match="metrics is"):
        run(metrics=["regret", Metric("m", lambda shown: 2)])


def test_a_metric_reaches_every_table_and_knows_that_less_is_better(tmp_path):
    options = ("--users", "perfect", "--folds", "1", "--steps", "50", "--jobs", "1")
    names = (
        "--agents",
        "random,lambdarank,pdgd",
        "--metrics",
        "regret,test_study_metrics:top_label",
    )
    assert cli("compare", *options, *names, "--out", tmp_path).exit_code == 0
    with (tmp_path / "runs.csv").open() as file:
        assert next(csv.reader(file))[5:9] == ["online", "offline", "regret", "top"]
    page, tex = ((tmp_path / name).read_text("utf-8") for name in ("report.html", "tables.tex"))
    assert "Regret difference" in page and "top (the mean over the lists shown)" in page
    regret = tex.split("\\caption")[3]
    assert "less is better" in regret and "blacktriangledown$}" not in regret
    assert "blacktriangle$}" in regret and (tmp_path / "figures/Synthetic-top.pdf").exists()

    results = load_results(tmp_path)
    assert results.plot("regret").get_ylabel() == "Regret"
    shares = {row["metric"]: row["share"] for row in results.overall()}
    assert shares["regret"] == pytest.approx(shares["online"], abs=0.05)


@pytest.mark.parametrize("metric", ["online", "regret", top_label])
def test_tune_chooses_by_any_metric_on_other_runs_than_it_reports(tmp_path, no_report, metric):
    request = {"folds": [1], "runs": 2, "steps": 100, "jobs": 1, "out": tmp_path}
    results = tune(toy(), "pdgd", "perfect", grid="alpha=0,1,0.001", metric=metric, **request)
    trials = load_results(tmp_path / "validation")
    name = getattr(metric, "name", metric)
    assert {run["chosen"] for run in results.records} == {"alpha=1"}
    assert [row["validation"] for row in results.grid()] == pytest.approx(
        [row[name] for row in trials.summary()]
    )
    assert not {run["seed"] for run in results.records} & {run["seed"] for run in trials.records}
    with pytest.raises(ValueError, match="tuned_for is"):
        tune(toy(), "pdgd", "perfect", grid="alpha=0,1", metrics=metric, **request)


def test_a_metric_cannot_take_the_field_in_which_multileave_stores_its_rankers(run):
    with pytest.raises(ValueError, match="rankers of their own; rename your metric"):
        run(metrics=Metric("rankers", lambda shown: 1))


def test_a_diagnostic_overwrites_no_column():
    class Telling(PDGD):
        def diagnostics(self):
            return dict.fromkeys(["user", "runs", "online", "online_ci", "loss", "loss_std"], 7)

    results = compare(toy(), Telling, "perfect", runs=1, steps=10, jobs=1)
    (row,), first = results.summary(), results.runs()[0]
    assert (row["user"], row["runs"], row["loss"], row["loss_std"]) == ("perfect", 5, 7, 0)
    for name in ("user", "runs", "online", "online_ci", "loss_std"):
        assert row[f"diagnostic_{name}"] == first[f"diagnostic_{name}"] == 7 != row[name]
