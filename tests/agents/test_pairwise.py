from collections import Counter
from itertools import permutations

import numpy as np
import pytest
from helpers import agent_for, one_query, play, setup, toy
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

from ol2r_agents.lambdarank import lambdas
from ol2r_agents.pairrank.certain_orders import block_ends, topological_order
from ol2r_agents.pairrank.logistic import WindowedLogistic
from ol2r_env import Dataset, Evaluator, OL2REnv
from ol2r_env.toolkit.streams import new_stream


def plackett_luce(scores, shown):
    left, chance = list(range(len(scores))), 1.0
    for document in shown:
        chance *= np.exp(scores[document]) / np.exp(scores[left]).sum()
        left.remove(document)
    return chance


def clicked_pairs(clicks):
    depth = min(max(np.flatnonzero(clicks), default=-2) + 2, len(clicks))
    return [(i, j) for i in range(depth) for j in range(depth) if clicks[i] > clicks[j]]


def test_pdgd_samples_plackett_luce_lists():
    _, agent, obs = setup("pdgd", one_query([0, 1, 2]), list_length=2)
    agent.weights = [0.7]
    counts = Counter(tuple(agent.act(obs)) for _ in range(10_000))
    for shown in permutations(range(3), 2):
        expected = 10_000 * plackett_luce(0.7 * obs["features"][:, 0], shown)
        assert abs(counts[shown] - expected) < 4 * np.sqrt(expected)


def test_pdgd_follows_its_definition():
    env, agent, obs = setup("pdgd", toy(d=5))
    for _ in range(100):
        documents, expected = obs["features"][obs["mask"] == 1].astype(float), agent.weights.copy()
        scores, action = documents @ expected, agent.act(obs)
        obs, reward, _, _, info = env.step(action)
        agent.update(reward, info)
        shown = action[: len(documents)]
        for i, j in clicked_pairs(info["clicks"][: len(shown)]):
            swapped = shown.copy()
            swapped[[i, j]] = shown[[j, i]]
            ours, other = plackett_luce(scores, shown), plackett_luce(scores, swapped)
            chance = expit(scores[shown[i]] - scores[shown[j]])
            gap = documents[shown[i]] - documents[shown[j]]
            expected += 0.1 * other / (ours + other) * chance * (1 - chance) * gap
        np.testing.assert_allclose(agent.weights, expected, atol=1e-12)


@pytest.mark.parametrize("seed", range(10))
def test_pairrank_cuts_where_all_pairs_are_certain(seed):
    rng = np.random.default_rng(seed)
    documents, weights, root = rng.random((15, 3)), 3 * rng.normal(size=3), rng.normal(size=(3, 3))
    ranked, inverse = documents[np.argsort(-documents @ weights)], root @ root.T / 3

    def certain(x):
        return expit(x @ weights) - 0.1 * np.sqrt(x @ inverse @ x) > 0.5

    expected = [
        cut
        for cut in range(1, 16)
        if all(certain(a - b) for a in ranked[:cut] for b in ranked[cut:])
    ]
    assert block_ends(ranked, ranked @ inverse, ranked @ weights, 0.1, 15) == expected


def test_pairrank_draws_each_place_from_the_documents_that_none_left_certainly_beats():
    ranked, stream = (
        np.array([[3.0], [2.4], [2.1], [1.6], [0.0]]),
        new_stream(np.random.default_rng(0)),
    )
    gaps = ranked - ranked.T
    beats = np.zeros((5, 5), bool)
    solved = np.array([[0.0], [-3.0], [0.3], [-9.0], [0.0]])
    for i, j in zip(*np.triu_indices(5, 1), strict=True):
        spread = max(0, gaps[i, j] * (solved[i, 0] - solved[j, 0]))
        beats[i, j] = expit(gaps[i, j]) - 0.2 * np.sqrt(spread) > 0.5
    assert 2 < beats.sum() < 10
    model = ranked, solved, ranked[:, 0].copy(), 0.2, 3, stream
    counts = Counter(tuple(topological_order(*model)) for _ in range(10_000))
    for shown in permutations(range(5), 3):
        left, expected = list(range(5)), 10_000
        for document in shown:
            free = [one for one in left if not beats[left, one].any()]
            expected *= (document in free) / len(free)
            left.remove(document)
        assert abs(counts[shown] - expected) <= 4 * np.sqrt(expected)


@pytest.mark.parametrize("objective", ["sum", "mean"])
def test_pairrank_tracks_the_fit_on_all_pairs_in_fixed_memory(objective):
    env, agent, obs = setup(f"pairrank(independent=False,objective={objective})", toy(d=6))
    gaps = []
    for _ in range(600):
        documents, n_docs, action = obs["features"].astype(float), obs["mask"].sum(), agent.act(obs)
        obs, reward, _, _, info = env.step(action)
        agent.update(reward, info)
        pairs = clicked_pairs(info["clicks"][:n_docs])
        gaps += [documents[action[i]] - documents[action[j]] for i, j in pairs]
    gaps = np.array(gaps)
    # Each pair enters twice, once for each class, so the penalty doubles too.
    penalty = 0.1 if objective == "sum" else 0.2 * len(gaps)
    exact = LogisticRegression(C=1 / (2 * penalty), fit_intercept=False, tol=1e-10)
    exact.fit([*gaps, *-gaps], [1] * len(gaps) + [0] * len(gaps))
    assert len(gaps) > 900 and len(agent._fit._recent) == 256
    np.testing.assert_allclose(agent.weights, exact.coef_[0], atol=0.05)  # The fit is approximate.
    np.testing.assert_allclose(np.linalg.inv(agent._inverse), 0.1 * np.eye(6) + gaps.T @ gaps)


def test_the_fit_is_exact_within_its_window():
    gaps = np.random.default_rng(0).normal(0.3, 1, (50, 4))
    fit, weights = WindowedLogistic(4, 0.1, 50), np.zeros(4)
    for new in (gaps, *[gaps[:0]] * 10):
        weights = fit.refit(weights, new)
    np.testing.assert_allclose(expit(-gaps @ weights) @ gaps, 0.1 * weights, atol=1e-6)


def test_lambdas_weight_each_pair_by_the_dcg_of_a_swap():
    rng = np.random.default_rng(0)
    scores, labels = rng.normal(size=14), rng.integers(0, 3, 14)

    def dcg(values):
        return (2.0 ** labels[np.argsort(-values)[:10]] - 1) @ (1 / np.log2(np.arange(2, 12)))

    expected = np.zeros(14)
    for i, j in zip(*np.nonzero(labels[:, None] > labels), strict=True):
        swapped = scores.copy()
        swapped[[i, j]] = scores[[j, i]]
        expected[[i, j]] += (
            np.array([1, -1]) * abs(dcg(swapped) - dcg(scores)) * expit(scores[j] - scores[i])
        )
    np.testing.assert_allclose(lambdas(scores, labels), expected, atol=1e-12)


def test_lambdarank_never_reads_test_labels_and_ignores_clicks():
    data = toy()
    labels = data.labels.copy()
    for query in data.split(1, "test"):
        labels[data.offsets[query] : data.offsets[query + 1]] = 0
    blind = Dataset("blind", data.features, labels, data.offsets, data.query_ids, data.folds)
    env = OL2REnv(data, "perfect")
    agent = agent_for(env, "lambdarank").fit(data)
    play(env, agent, env.reset(seed=0)[0], 20)
    np.testing.assert_array_equal(agent.weights, agent_for(env, "lambdarank").fit(blind).weights)
    assert Evaluator(data, split="train", skip_empty=True)(agent) > 0.97
