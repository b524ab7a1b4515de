"""Click models that are fitted to a log, against the users who wrote it and published figures."""

import pickle
from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import pytest
from helpers import toy
from sklearn.cluster import KMeans
from sklearn.tree import DecisionTreeRegressor

from ol2r_env import DataError, OL2REnv, named_user
from ol2r_env.experiments import log as write_log
from ol2r_env.logs import fit_clicks, load_log
from ol2r_env.logs.click_models import grades, showings
from ol2r_env.logs.click_models.replay import replayed

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore:.*never showed")
TINY = {
    "session": [0, 0, 1, 1, 2],
    "query": ["q"] * 5,
    "doc": ["a", "b", "b", "a", "a"],
    "rank": [1, 2, 1, 2, 1],
    "click": [1, 0, 0, 1, 1],
}


@cache
def simulated(user, n_lists=8000, n_queries=10, seed=0):
    """Shuffled lists of 3 to 6 documents, whose `label` follows `x` but not in a line."""
    rng, user = np.random.default_rng(seed), named_user(user)
    x = np.random.default_rng(n_queries).random((n_queries, 6)).round(3)
    labels = np.array([0, 1, 2, 2, 0])[(x * 4.999).astype(int)]
    rows = []
    for session, query in enumerate(rng.integers(n_queries, size=n_lists)):
        shown = rng.permutation(6)[: rng.integers(3, 7)]
        for rank, (doc, click) in enumerate(
            zip(shown, user.clicks(labels[query, shown], rng), strict=True)
        ):
            rows.append((session, query, doc, rank + 1, click, labels[query, doc], x[query, doc]))
    return pd.DataFrame(rows, columns=["session", "query", "doc", "rank", "click", "label", "x"])


def with_truth(fitted, frame):
    truth = frame.astype({"query": str, "doc": str}).groupby(["query", "doc"]).label.first()
    return pd.DataFrame(fitted.relevance()).join(truth, on=["query", "document"])


def test_the_click_rates_by_hand():
    log = load_log(TINY)
    by_rank = fit_clicks(log, "rank")  # 3/5 at rank 1, and 1/2 at rank 2.
    assert by_rank.log_likelihood(log) == pytest.approx(np.log(0.6 * 0.4 * 0.6 * 0.5 * 0.5) / 5)
    assert by_rank.perplexity(log) == pytest.approx(((0.6 * 0.4 * 0.6) ** (-1 / 3) + 2) / 2)
    by_document = fit_clicks(log, "document", min_lists=1)
    assert [row["relevance"] for row in by_document.relevance()] == pytest.approx([4 / 5, 1 / 4])
    other = load_log(TINY | {"doc": ["new", "b", "b", "a", "a"]})
    expected = np.log(0.5 * 0.75 * 0.75 * 0.8 * 0.8) / 5
    assert by_document.log_likelihood(other) == pytest.approx(expected)
    with pytest.raises(DataError, match="decide no document's grade"):
        _ = fit_clicks(log, "rank", min_lists=1).dataset


@pytest.mark.parametrize("model", ["pbm", "ubm", "dbn"])
def test_the_chances_of_all_outcomes_add_up_and_match_the_users(model):
    frame = simulated(model)
    fitted, outcomes = fit_clicks(frame, model, ignore="x"), list(product((0, 1), repeat=4))
    shown = {"query": [0] * 4, "doc": [0, 1, 2, 3], "rank": [1, 2, 3, 4], "session": [0] * 4}
    one = load_log(shown | {"click": [1, 0, 0, 0]})
    chances = [
        np.exp(4 * fitted.log_likelihood(replace(one, click=np.array(clicks)), graded=True))
        for clicks in outcomes
    ]
    assert sum(chances) == pytest.approx(1)
    grade = {row["document"]: row["grade"] for row in fitted.relevance() if row["query"] == "0"}
    lists = showings.read(one)[1]._replace(document=np.array([grade[doc] for doc in "0123"]))
    many = lists._replace(
        starts=np.arange(201) * 4,
        **{k: np.tile(getattr(lists, k), 200) for k in lists._fields[1:4]},
    )
    found = replayed(fitted.user, many, np.random.default_rng(0))
    assert found.by_rank == pytest.approx(np.array(chances) @ outcomes, abs=0.012)
    assert found.by_number[0] == pytest.approx(chances[0], abs=0.012)


@pytest.mark.parametrize("ignore", ["x", None])
@pytest.mark.parametrize("name", ["pbm", "ubm", "dbn"])
def test_best_names_the_family_of_a_log_and_recovers_its_user(name, ignore):
    frame, true = simulated(name), named_user(name)
    fitted = fit_clicks(frame, ignore=ignore)
    assert fitted.model == name and len(fitted.scores) == 5 and type(fitted.user) is type(true)
    table = with_truth(fitted, frame)
    # Attraction and examination trade a factor, so only their product can be recovered.
    found, expected = fitted.user.chances(6)[:, table.grade], true.chances(6)[:, table.label]
    assert np.abs(found - expected[..., : found.shape[2]]).mean() < 0.025
    env = OL2REnv(fitted.dataset, fitted.user)
    env.reset(seed=0)
    assert env.step(np.arange(10) % 6)[4]["clicks"].shape == (10,)
    assert fitted.dataset.feature_names == (("mean_rank",) if ignore else ("x",))
    assert pickle.loads(pickle.dumps(fitted)).relevance() == fitted.relevance()


def test_intervals_cover_the_true_attraction():
    frame = simulated("ubm", 6000, 100)
    table = with_truth(fit_clicks(frame, "ubm", ignore="x"), frame).query("label < 2")
    truth = np.take(named_user("ubm").click, table.label)
    assert 0.92 < ((table.low <= truth) & (truth <= table.high)).mean() < 0.99
    assert table.showings.sum() == (frame.label < 2).sum()


def test_grades_are_the_clusters_of_the_roots():
    rng = np.random.default_rng(0)
    relevance = (rng.choice([0.1, 0.3, 0.5, 0.7, 0.9], 300) + rng.normal(0, 0.04, 300)) ** 2
    weights, start = rng.integers(1, 50, 300), np.linspace(0.1, 0.9, 5)[:, None]
    clusters = KMeans(5, init=start, tol=0).fit(relevance[:, None] ** 0.5, sample_weight=weights)
    assert (np.searchsorted(grades.cuts(relevance, weights), relevance) == clusters.labels_).all()
    assert len(grades.cuts(np.array([0.2, 0.2, 0.7]), np.ones(3))) == 1


def test_counts_allow_the_models_without_lists():
    frame = simulated("pbm")
    counts = frame.groupby(["query", "doc", "rank"]).click.agg(impressions="size", clicks="sum")
    log, whole = load_log(counts.reset_index()), load_log(frame, ignore="x")
    fitted = fit_clicks(log)
    assert fitted.model == "pbm" and list(fitted.scores) == ["rank", "document", "pbm"]
    assert fitted.log_likelihood(log) == pytest.approx(
        fit_clicks(whole, "pbm").log_likelihood(whole)
    )
    assert fitted.user.click == pytest.approx(fit_clicks(whole, "pbm").user.click)
    with pytest.raises(DataError, match="allows rank, document, pbm"):
        fit_clicks(log, "dbn")
    with pytest.raises(DataError, match="no whole lists"):
        fit_clicks(whole, "ubm").perplexity(log)


def test_rare_queries_and_documents_stay_out_of_data_without_features():
    frequent, rare = simulated("pbm"), simulated("pbm", 3000, 3000)
    rare = rare.assign(session=rare.session + 10**6, query=rare["query"] + 100)
    frame = pd.concat([frequent, rare], ignore_index=True)
    frame.loc[0, "doc"] = 77
    fitted = fit_clicks(frame, "pbm", ignore="x")
    assert f"10 of the {frame['query'].nunique():,} queries and 60 of" in str(fitted)
    table = pd.DataFrame(fitted.relevance()).set_index("document")
    assert (table.source["77"], table.in_data["77"]) == ("prior", False)
    assert table.in_data.sum() == len(fitted.dataset.labels) == 60
    with pytest.raises(DataError, match=r"no query .* has 10 lists"):
        _ = fit_clicks(rare, "pbm", ignore="x").dataset


def test_a_regression_grades_rare_queries_and_says_so():
    train, test = (load_log(simulated("pbm", 3000, n)) for n in (3000, 2999))
    test = replace(test, query_ids=test.query_ids + " new")
    tree = fit_clicks(train, "pbm", regressor=DecisionTreeRegressor(max_leaf_nodes=6))
    ridge, by_rank = fit_clicks(train, "pbm"), fit_clicks(train, "rank")
    assert tree.log_likelihood(test) > ridge.log_likelihood(test) + 0.05
    assert ridge.log_likelihood(test) > by_rank.log_likelihood(test) - 0.002
    assert tree.dataset.n_queries == len(train.query_ids) and "optimistic" in tree.caveats[1]
    assert {row["source"] for row in tree.relevance()} == {"regression"}
    # A user who had memorised the clicks would do far better on them than on new ones.
    on_train, on_test = (tree.log_likelihood(log, graded=True) for log in (train, test))
    assert on_test == pytest.approx(on_train, abs=0.03)
    with pytest.raises(DataError, match="has no features"):
        fit_clicks(TINY, "pbm", regressor=DecisionTreeRegressor())


def test_lists_that_never_change_get_a_caveat():
    fixed = simulated("pbm").assign(doc=lambda frame: frame["rank"])
    assert "cannot tell relevance from position" in fit_clicks(fixed, "pbm", ignore="x").caveats[-1]
    assert len(fit_clicks(simulated("pbm"), "pbm", ignore="x").caveats) == 1


def test_with_labels_only_the_user_is_fitted(tmp_path):
    frame, true = simulated("dbn"), named_user("dbn")
    frame.rename(columns={"label": "rating"}).to_parquet(path := tmp_path / "log.parquet")
    fitted = fit_clicks(path, labels="rating")
    assert fitted.model == "dbn" and not fitted.caveats and fitted.dataset.feature_names == ("x",)
    assert [*fitted.user.click, *fitted.user.stop[1:], fitted.user.gamma] == pytest.approx(
        [*true.click, *true.stop[1:], true.gamma], abs=0.04
    )
    table = with_truth(fitted, frame)
    assert (table.grade == table.label).all() and set(table.source) == {"judgment"}
    assert fit_clicks(load_log(path, ignore="rating"), "dbn", labels="rating").user == fitted.user
    with pytest.raises(DataError, match="is a feature of the log"):
        fit_clicks(load_log(path), labels="rating")
    with pytest.raises(DataError, match=r"--labels\) names 'stars', which is no column"):
        fit_clicks(TINY, labels="stars")

    data = toy(sizes=(4,) * 10)
    logged = load_log(write_log(data, out=tmp_path / "a", steps=50, ranker="random"), data=data)
    assert len(fit_clicks(logged, "pbm", labels=data).dataset.labels) == 6 * 4


def test_odd_labels_are_named():
    labels = {"query": ["q"] * 4, "doc": ["a"] * 3 + ["c"], "label": [2, 1, 2, -2]}
    with pytest.warns(UserWarning) as caught:
        fitted = fit_clicks(TINY, "pbm", labels=labels)
    assert ["negative" in str(one.message) for one in caught] == [True, False]
    rows = [(row["grade"], row["in_data"]) for row in fitted.relevance()]
    assert rows == [(2, True), (None, False)] and "no grade 0, 1" in fitted.caveats[0]
    for change, cause in (({"label": [0.5]}, "got 0.5"), ({"doc": ["z"]}, "name no query")):
        with pytest.raises(DataError, match=cause):
            fit_clicks(TINY, "pbm", labels={"query": ["q"], "doc": ["a"], "label": [1]} | change)


@pytest.fixture(scope="module")
def frequent_queries(letor):
    paths = [letor.parent / f"logs/frequent-queries-{part}.parquet" for part in ("train", "test")]
    if not paths[0].exists():
        pytest.skip("needs real data: the folder logs beside OL2R_DATA")
    return [load_log(path) for path in paths]


def test_real_clicks_give_the_figures_of_other_implementations(letor, frequent_queries):
    train, test = frequent_queries
    # The first four are PyClick's. That of DBN is from a plain NumPy implementation.
    figures = {"rank": -0.385519, "document": -0.362514, "pbm": -0.352481, "ubm": -0.324050}
    for model, expected in (figures | {"dbn": -0.330502}).items():
        assert fit_clicks(train, model).log_likelihood(test) == pytest.approx(expected, abs=2e-6)
    fitted = fit_clicks(train)
    assert fitted.model == "ubm" and fitted.log_likelihood(test, graded=True) > -0.328
