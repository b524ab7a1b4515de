"""`Anchored`, and fixed rankers in a study."""

import numpy as np
import pytest
from helpers import play, setup, toy
from sklearn.linear_model import LogisticRegression
from sklearn.tree import DecisionTreeRegressor

from ol2r_agents import PDGD, Anchored, check_agent
from ol2r_agents.anchored import within_shift
from ol2r_env import Evaluator
from ol2r_env.experiments import Metric, compare, load_results
from ol2r_env.experiments.request.specs import parse_spec
from ol2r_env.experiments.storage.revisions import revision_of
from ol2r_env.ranking import LinearRanker

pytestmark = pytest.mark.filterwarnings("error:the environment showed another list")
REQUEST = {"users": "perfect", "folds": [1], "runs": 1, "steps": 150, "jobs": 1}
DATA = toy(sizes=(12, 20, 5) * 10)
TREE = DecisionTreeRegressor(max_depth=1).fit(DATA.features, DATA.labels)


def test_the_fill_takes_the_best_document_that_the_bound_allows():
    reversed_wishes = np.arange(6.0)[::-1]
    assert within_shift(reversed_wishes, 0).tolist() == [0, 1, 2, 3, 4, 5]
    assert within_shift(reversed_wishes, 1).tolist() == [1, 0, 3, 2, 5, 4]
    assert within_shift(reversed_wishes, 2).tolist() == [2, 3, 0, 1, 5, 4]
    assert within_shift(reversed_wishes, 9).tolist() == [5, 4, 3, 2, 1, 0]


@pytest.mark.parametrize("inner", ["bayes-rank", "pdgd", "ridge", "pairrank", "cascade-lin-ts"])
@pytest.mark.parametrize("seed", range(4))
def test_no_clicks_move_a_document_beyond_the_bound(inner, seed):
    rng = np.random.default_rng(seed)
    shift, length, weights = (0, 1, 3, 7)[seed], rng.integers(2, 12), rng.integers(-2, 3, 4)
    agent = Anchored.for_features(
        4, length, agent=inner, production=weights, max_shift=shift, seed=seed
    )
    moves = []
    for step in range(120):
        features = rng.integers(0, 5, (rng.integers(1, 30), 4)) / 4  # Many scores tie.
        places = np.argsort(np.argsort(-features @ weights, kind="stable"))
        impression = agent.rank(features)
        shown = places[impression.order]
        assert len(set(shown)) == min(length, len(features))
        moves.append(np.abs(shown - np.arange(len(shown))).max())
        assert set(range(len(shown) - shift)) <= set(shown)  # None fell off the list from afar.
        by_score = places[np.argsort(-agent.score(features))]
        assert np.abs(by_score - np.arange(len(places))).max() <= shift
        hostile, random = shown >= np.median(shown), rng.random(len(shown)) < 0.5
        agent.observe(impression, hostile if step % 4 else random)
    assert min(shift, 1) <= max(moves) <= shift


@pytest.mark.parametrize("inner", ["bayes-rank", "pdgd", "ridge", "mgd-dsp"])
def test_it_starts_as_production_does(inner):
    agent = Anchored.for_features(3, agent=inner, production=TREE)
    features = DATA.query(1)[0]
    assert np.corrcoef(agent.score(features), TREE.predict(features))[0, 1] == pytest.approx(1)


def test_it_improves_on_production_as_far_as_the_bound_lets_it():
    scores = []
    for shift in (0, 2, None):
        env, agent, obs = setup(f"anchored(production=[0,1,0],max_shift={shift})", DATA, "perfect")
        play(env, agent, obs, 200)
        scores.append(Evaluator(DATA)(agent))
    assert scores[0] + 0.05 < scores[1] < scores[2] - 0.05 and scores[2] > 0.95


def test_with_normalize_production_gets_the_raw_features():
    raw = np.array([[900.0, 1], [1000, 0], [0, 5]])
    agent = Anchored.for_features(2, production=[1, 50], normalize=True, max_shift=0)
    assert agent.rank(raw).order.tolist() == [1, 0, 2]


def test_a_classifier_ranks_by_its_chances():
    model = LogisticRegression().fit(DATA.features, DATA.labels > 0)
    features = DATA.query(1)[0]
    order = Anchored.for_features(3, production=model, max_shift=0).rank(features).order
    assert order.tolist() == np.argsort(-model.decision_function(features))[:10].tolist()


def test_an_inner_agent_of_ones_own_gets_no_memo_for_a_changed_list():
    class Own(PDGD):
        def _choose(self, documents):
            return np.arange(len(documents))[::-1], "mine"

        def _learn(self, documents, shown, clicks, memo):
            self.seen = memo

    for shift, memo in (None, "mine"), (1, None):
        agent = Anchored.for_features(3, agent=Own, production=TREE, max_shift=shift)
        agent.observe(agent.rank(DATA.query(2)[0]), [0, 1, 0, 0, 0])
        assert agent.agent.seen == memo


@pytest.mark.parametrize("inner", ["nsgd", "pdgd-table", "naive"])
def test_it_keeps_the_promises_of_an_agent(inner):
    assert check_agent(Anchored, n_features=3, agent=inner, production=TREE) is None


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        *[({"agent": a, "max_shift": 1}, "chose itself") for a in ("nsgd", "roltr", "coltr")],
        *[({"agent": a}, "cannot start from") for a in ("neural-pdgd", "lambdarank")],
        ({"agent": "best"}, "agent must be a class"),
        ({"max_shift": -1}, "max_shift must be"),
        ({"production": 3}, "score.features. or predict"),
    ],
)
def test_what_cannot_work_is_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        Anchored.for_features(3, **{"production": TREE} | settings)


def test_a_production_ranker_that_gives_nan_is_refused():
    class Broken:
        def predict(self, features):
            return features[:, 0] * np.nan

    with pytest.raises(ValueError, match="NaN"):
        Anchored.for_features(3, production=Broken()).rank(np.eye(3))


def test_any_ranker_is_a_warm_start_and_an_agent(tmp_path):
    agents = {"Fixed": TREE, "Held": "anchored(max_shift=0)", "Free": "bayes-rank"}
    request = REQUEST | {"warm_start": TREE, "metrics": "worst-window", "out": tmp_path}
    results = compare(DATA, agents, **request)
    fixed, held, free = ({run["agent"]: run for run in results.runs()}[name] for name in agents)
    assert fixed["online"] == held["online"] < free["online"]
    assert fixed["worst-window"] == held["worst-window"] == 0 < free["worst-window"]
    assert compare(DATA, agents, **request).records == load_results(tmp_path).records
    other = DecisionTreeRegressor(max_depth=2).fit(DATA.features, DATA.labels)
    with pytest.raises(ValueError, match=r"warm.start"):
        compare(DATA, agents, **request | {"warm_start": other})


def test_worst_window_is_the_worst_hundred_lists_against_production():
    def window_sums(agent, **settings):
        total = Metric("total", lambda shown: shown.ndcg, summed=True)
        results = compare(DATA, agent, metrics=[total], eval_every=1, **REQUEST, **settings)
        curve = np.array(results.records[0]["curves"]["total"])
        return curve[100:] - curve[:-100]

    weights = [1, 0.37, 0]
    gains = window_sums("pdgd", warm_start=weights) / window_sums(LinearRanker(weights)) - 1
    (run,) = compare(DATA, "pdgd", metrics="worst-window", warm_start=weights, **REQUEST).runs()
    assert run["worst-window"] == pytest.approx(gains.min(), abs=1e-6) and gains.min() < 0


@pytest.mark.parametrize(
    ("agent", "settings", "message"),
    [
        ("anchored", {}, "needs production"),
        ("pdgd", {"metrics": "worst-window"}, "needs a production ranker"),
        ("pdgd", {"warm_start": TREE, "scramble": True}, "scrambled"),
        (TREE, {"scramble": True}, "scrambled"),
    ],
)
def test_a_study_that_cannot_work_is_refused(agent, settings, message):
    with pytest.raises(ValueError, match=message):
        compare(DATA, agent, **REQUEST, **settings)


def test_a_new_model_under_the_same_name_is_a_new_revision(monkeypatch):
    spec, revisions = parse_spec("agent", "anchored(production=helpers:MODEL)"), set()
    for weight in (1, 2):
        monkeypatch.setattr("helpers.MODEL", LinearRanker([weight, 1, 0]), raising=False)
        revisions.add(revision_of("agent", spec))
    assert len(revisions) == 2
