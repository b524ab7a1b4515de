"""`ridge`, `bayes-trees`, and BayesRank's return after a burst."""

import pickle

import numpy as np
import pytest
from helpers import play, setup, toy
from sklearn.linear_model import Ridge as Reference

from ol2r_agents import Ridge
from ol2r_env import Evaluator
from ol2r_env.users import named_user

CURVED = "Synthetic(nonlinearity=0.8,features=10)"


def test_ridge_is_a_weighted_ridge_regression():
    agent, rng = Ridge.for_features(3, 4, threshold=1e9), np.random.default_rng(0)
    queries, readings, rows = rng.random((3, 6, 3), np.float32), np.zeros((3, 6)), []
    for query in rng.integers(3, size=40):
        impression, clicks = agent.rank(queries[query]), rng.random(4) < 0.3
        agent.observe(impression, clicks)
        last = max(np.flatnonzero(clicks), default=3)
        for place, document in enumerate(impression.order[: last + 1]):
            x = queries[query, document] - queries[query].mean(axis=0)
            target = clicks[place] * (1.5 if place == last else 1)
            rows.append([*x, 1, np.log(place + 1), target, 8 / (8 + readings[query, document])])
            readings[query, document] += 1
    rows = np.array(rows)
    fit = Reference(alpha=3, fit_intercept=False).fit(rows[:, :5], rows[:, 5], rows[:, 6])
    assert agent.weights == pytest.approx(fit.coef_[:3], abs=1e-6)


def test_trees_count_where_relevance_is_not_linear_and_a_pickle_continues():
    found = {}
    for name in ("bayes-rank", "bayes-trees(trees=50)"):
        env, agent, obs = setup(name, CURVED, "navigational")
        obs, _ = play(env, agent, obs, 310)
        found[name] = Evaluator(env.dataset, split="validation")(agent)
    assert agent.tree_weight > 0.5 and found[name] > found["bayes-rank"] + 0.1
    twin_env, twin = pickle.loads(pickle.dumps((env, agent)))
    twin_obs = {key: value.copy() for key, value in obs.items()}
    assert (play(env, agent, obs, 150)[1] == play(twin_env, twin, twin_obs, 150)[1]).all()


def test_trees_count_for_little_where_relevance_is_linear():
    env, agent, obs = setup("bayes-trees(trees=50)", "Synthetic(features=10)", "navigational")
    play(env, agent, obs, 310)
    assert agent.tree_weight < 0.2


def test_the_memory_of_bayes_trees_is_bounded():
    env, agent, obs = setup("bayes-trees(trees=5,tree_memory=300,memory=300)", CURVED)
    obs, _ = play(env, agent, obs, 100)
    size = len(pickle.dumps(agent))
    play(env, agent, obs, 400)
    assert len(pickle.dumps(agent)) < 1.3 * size


def test_bayes_trees_takes_a_single_query():
    env, agent, obs = setup("bayes-trees(trees=5)", toy(sizes=(4,) * 5), traffic=[1, 0, 0])
    play(env, agent, obs, 70)
    assert agent.tree_weight == 0


def test_with_resume_bayes_rank_is_back_soon_after_a_burst_of_reversed_clicks():
    burst = {300: {"user": named_user("poisoned", 3, share=1.0)}, 500: {"user": "navigational"}}
    kept = {}
    for resume in (False, True):
        env, agent, obs = setup(f"bayes-rank(resume={resume})", user="navigational", changes=burst)
        evaluate = Evaluator(env.dataset, split="validation")
        obs, _ = play(env, agent, obs, 300)
        before = evaluate(agent)
        play(env, agent, obs, 220)
        kept[resume] = evaluate(agent) / before
    assert kept[True] > 0.95 and kept[False] < 0.7
