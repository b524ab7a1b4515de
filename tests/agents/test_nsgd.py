from collections import deque

import numpy as np
import pytest
import scipy
from helpers import play, setup, toy
from sklearn.metrics import ndcg_score

from ol2r_agents.nsgd.null_space import NullSpace
from ol2r_env.toolkit.streams import new_stream


def space_avoiding(rows, keep=1):
    space = NullSpace(rows.shape[1], 60, 25, keep)
    space.add_losers(rows, np.array([1.0] + [0.0] * len(rows)))
    return space


def unit_rows(count, d):
    rows = np.random.default_rng(0).normal(size=(count, d))
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def stream():
    return new_stream(np.random.default_rng(0))


def test_the_basis_is_lapacks():
    space = space_avoiding(unit_rows(7, 12))
    expected = scipy.linalg.qr(space.avoided.T)[0][:, 7:]
    overlaps = space.basis_vectors(stream(), 99, 1, False) @ expected
    np.testing.assert_allclose(np.sort(overlaps, axis=0), [[0] * 5] * 4 + [[1] * 5], atol=1e-12)


def test_dependent_directions_do_not_shrink_the_space():
    rows = unit_rows(3, 8)
    mixed = (rows[0] + rows[1]) / np.linalg.norm(rows[0] + rows[1])
    basis = space_avoiding(np.vstack([rows, -rows[0], mixed])).basis_vectors(stream(), 99, 1, False)
    null = scipy.linalg.null_space(rows)
    np.testing.assert_allclose(basis.T @ basis, null @ null.T, atol=1e-12)


def test_uniform_vectors_fill_the_null_space_evenly():
    rows = unit_rows(4, 7)
    vectors, null = (
        space_avoiding(rows).unit_vectors(stream(), 40_000),
        scipy.linalg.null_space(rows),
    )
    np.testing.assert_allclose(vectors.T @ vectors / len(vectors), null @ null.T / 3, atol=0.01)
    # On a sphere in three dimensions, each coordinate is uniform.
    assert scipy.stats.kstest(vectors @ null[:, 0], "uniform", (-1, 2)).pvalue > 0.001


def test_random_signs_remove_the_lean_toward_positive_axes():
    space, source = space_avoiding(unit_rows(25, 46)), stream()
    leans = [
        np.mean([space.basis_vectors(source, 10, 4, signs).sum(axis=1) for _ in range(300)])
        for signs in (False, True)
    ]
    assert leans[0] > 0.15 and abs(leans[1]) < 0.06


def clicked_ndcg(scores, clicked):
    relevant = np.isin(np.arange(len(scores)), clicked)
    ranks = np.argsort(np.argsort(-scores, kind="stable"))
    return ndcg_score([[*relevant, 0]], [[*-ranks, -len(ranks)]], k=10)


@pytest.mark.parametrize("d", [3, 46])
def test_each_step_follows_algorithm_2(d):
    """Replays the update in plain NumPy, from the agent's own candidates and credits."""
    env, agent, obs = setup("nsgd(k_h=3,t_h=8)", toy(d=d))
    losers, queries, tie_breaks = deque(maxlen=60), deque(maxlen=8), 0
    for _ in range(120):
        documents, weights = obs["features"][obs["mask"] == 1], agent.weights
        worst = [g for g, _ in sorted(losers, key=lambda one: one[1])][: 25 if d > 3 else 1]
        action = agent.act(obs)
        directions = agent.directions
        np.testing.assert_array_equal(agent.avoided, np.reshape(worst, (-1, d)))
        np.testing.assert_allclose(agent.avoided @ directions.T, 0, atol=1e-9)
        np.testing.assert_allclose(np.linalg.norm(directions, axis=1), [1] * 4)

        obs, reward, _, _, info = env.step(action)
        clicks, teams = info["clicks"][: len(documents)], agent.multileaver.teams
        credits = np.array([clicks[teams == ranker].sum() for ranker in range(5)])
        steps = np.vstack([np.zeros(d), directions])
        hardest = sorted(queries, key=lambda one: one[2])[:3]
        tied = np.flatnonzero(credits == credits.max())
        totals = [
            sum(clicked_ndcg(x @ (weights + steps[o]), c) for x, c, _ in hardest) for o in tied
        ]
        winner = tied[np.argmax(np.round(totals, 9))]
        tie_breaks += winner != tied[0]
        agent.update(reward, info)
        np.testing.assert_allclose(agent.weights, weights + 0.1 * steps[winner])

        losers.extendleft(
            (g, q) for g, q in zip(directions, credits[1:] - credits[0], strict=True) if q < 0
        )
        if clicks.any():
            quality = clicked_ndcg(-np.arange(len(clicks)), np.flatnonzero(clicks))
            queries.appendleft((documents, action[np.flatnonzero(clicks)], round(quality, 9)))
    assert tie_breaks > 5


def test_preselection_takes_the_directions_that_change_scores_most():
    _, agent, obs = setup("nsgd(n=46)")
    agent.act(obs)  # With nothing to avoid, the basis is the 46 axes.
    expected = np.argsort(-obs["features"].sum(axis=0, dtype=float))[:4]
    np.testing.assert_array_equal(agent.directions, np.eye(46)[expected])


@pytest.mark.parametrize(("alpha", "settles"), [(0, True), (5, False)])
def test_hybrid_sampling_leaves_the_basis_once_the_weights_settle(alpha, settles):
    env, agent, obs = setup(f"nsgd(null_space=False,alpha={alpha})")
    for step in range(40):
        obs, _ = play(env, agent, obs, 1)
        assert (np.count_nonzero(agent.directions) > 4) == (settles and step >= 20)
    assert not len(agent.avoided)


def test_without_the_tie_break_a_random_ranker_wins():
    _, agent, obs = setup("nsgd(tie_break=False)")
    moves = 0
    for _ in range(1000):
        before = agent.weights
        agent.act(obs)
        agent.update(0, {"clicks": np.zeros(10)})
        moves += (agent.weights != before).any()
    assert 750 < moves < 850


def test_the_mixed_agent_counts_wins_by_kind():
    env, agent, obs = setup("nsgd-mixed(uniform=1,null_space=False,sampling=basis)")
    wins = np.zeros(2)
    for _ in range(200):
        before = agent.weights
        obs, _ = play(env, agent, obs, 1)
        changed = np.count_nonzero(agent.weights - before)
        wins += changed == 1, changed > 1
    rates = agent.diagnostics()
    assert [rates["null_space_win_rate"], rates["uniform_win_rate"]] == list(wins / [600, 200])
