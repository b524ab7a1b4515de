"""Neural PDGD, ROLTR, the cascading bandits and COLTR against their definitions."""

import copy

import numpy as np
import pytest
from scipy.special import expit, log_softmax, softmax
from sklearn.linear_model import Ridge

from ol2r_agents import COLTR, PDGD, ROLTR, CascadeLinTS, CascadeLinUCB, NeuralPDGD, check_agent


def rounds(count, d=4):
    rng = np.random.default_rng(0)
    for _ in range(count):
        features = rng.random((rng.integers(1, 16), d), np.float32)
        yield features, (rng.random(min(len(features), 10)) < 0.3).astype(int)


def gradient(function, point):
    steps = 1e-6 * np.eye(len(point))
    return np.array([function(point + step) - function(point - step) for step in steps]) / 2e-6


def log_chances(scores, order):
    left = list(range(len(scores)))
    for document in order:
        yield log_softmax(scores[left])[left.index(document)]
        left.remove(document)


def test_neural_pdgd_ascends_the_weighted_pair_probabilities():
    agent = NeuralPDGD.for_features(4, seed=0, hidden=3, init="xavier")

    def parameters():
        return np.concatenate([agent._hidden.ravel(), agent._output])

    def network(point, features):
        hidden = point[:15].reshape(5, 3)
        return expit(features @ hidden[:4] + hidden[4]) @ point[15:]

    for features, clicks in rounds(15):
        expected, impression = parameters(), agent.rank(features)
        start, order = expected.copy(), impression.order
        scores = network(start, features)
        np.testing.assert_allclose(agent.score(features), scores)
        depth = min(max(np.flatnonzero(clicks), default=-2) + 2, len(clicks))
        for i, j in np.argwhere(clicks[:depth, None] > clicks[:depth]):
            swapped = order.copy()
            swapped[[i, j]] = order[[j, i]]
            rho = expit(sum(log_chances(scores, swapped)) - sum(log_chances(scores, order)))
            pair = features[order[[i, j]]]
            expected += (
                0.1 * rho * gradient(lambda p, x=pair: expit(network(p, x) @ [1, -1]), start)
            )
        agent.observe(impression, clicks)
        np.testing.assert_allclose(parameters(), expected, atol=1e-8)


def test_a_linear_torch_module_is_trained_like_pdgd():
    torch = pytest.importorskip("torch", reason="needs the rl extra")
    from ol2r_agents.rl import TorchPDGD

    module = torch.nn.Linear(4, 1, bias=False).double()
    torch.nn.init.zeros_(module.weight)
    ours, linear = TorchPDGD.for_features(4, seed=0, module=module), PDGD.for_features(4, seed=0)
    for features, clicks in rounds(40):
        for agent in (ours, linear):
            agent.observe(agent.rank(features), clicks)
    np.testing.assert_allclose(ours.module.weight.detach()[0], linear.weights)
    assert linear.weights.any() and not module.weight.any()

    def with_dropout(d):
        return torch.nn.Sequential(torch.nn.Linear(d, 8), torch.nn.Dropout(), torch.nn.Linear(8, 1))

    check_agent(TorchPDGD, module=with_dropout, optimizer="Adam", alpha=0.01)
    with pytest.raises(ValueError, match=r"3 scores, got \(3, 2\)"):
        TorchPDGD.for_features(4, module=torch.nn.Linear(4, 2)).rank(np.ones((3, 4)))


def test_roltr_follows_the_policy_gradient():
    agent = ROLTR.for_features(4, seed=0, alpha=0.1)
    for features, clicks in rounds(30):
        before, impression, ranks = agent.weights, agent.rank(features), np.arange(len(clicks)) + 1
        rewards = clicks.any() * (2 * clicks * ranks - 1) / np.log2(ranks + 1)
        step = gradient(
            lambda w, r=rewards, i=impression: r @ [*log_chances(i.features @ w, i.order)], before
        )
        agent.observe(impression, clicks)
        np.testing.assert_allclose(agent.weights, before + 0.1 * step, atol=1e-7)


def test_cascade_lin_ucb_is_ridge_regression_with_its_bound():
    agent, seen, outcomes = CascadeLinUCB.for_features(4, c=0.5), np.empty((0, 4)), []
    for features, clicks in rounds(60):
        inverse = np.linalg.inv(np.eye(4) + seen.T @ seen)
        bounds = features @ agent.weights + 0.5 * np.sqrt(np.diag(features @ inverse @ features.T))
        impression = agent.rank(features)
        np.testing.assert_array_equal(impression.order, np.argsort(-bounds)[:10])
        agent.observe(impression, clicks)
        depth = max(np.flatnonzero(clicks) + 1, default=10)
        seen = np.vstack([seen, features[impression.order[:depth]]])
        outcomes += [*clicks[:depth]]
    ridge = Ridge(alpha=1, fit_intercept=False).fit(seen, outcomes)
    np.testing.assert_allclose(agent.weights, ridge.coef_)


def test_cascade_lin_ts_draws_from_the_posterior():
    from scipy.stats import norm

    agent, pair = CascadeLinTS.for_features(2, seed=0, c=1), np.array([[1, 0.25], [0.5, 1]])
    impression = agent.rank(pair)
    agent.observe(impression, [0, 1])
    gap = pair[0] - pair[1]
    chance = norm.cdf(
        gap @ agent.weights / np.sqrt(gap @ np.linalg.solve(np.eye(2) + pair.T @ pair, gap))
    )
    share = np.mean([agent.rank(pair).order[0] == 0 for _ in range(5000)])
    assert share == pytest.approx(chance, abs=0.025)


@pytest.mark.parametrize("propensities", ["softmax", "plackett-luce"])
@pytest.mark.parametrize(("variance", "cut"), [("paper", False), ("code", True)])
def test_coltr_steps_toward_the_candidates_with_less_risk(variance, cut, propensities):
    def chances(scores, order):
        if propensities == "softmax":
            return softmax(scores)[order]
        return np.exp([*log_chances(scores, order)])

    settings = {"variance": variance, "cut": cut, "propensities": propensities}
    agent, rate = COLTR.for_features(4, seed=0, m=20, decay=0.9, **settings), 0.1
    for features, clicks in rounds(60):
        before, impression = agent.weights, agent.rank(features)
        directions = copy.deepcopy(agent.rng).standard_normal((20, 4))
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        last = max(np.flatnonzero(clicks) + 1, default=0)
        order = impression.order[: last if cut and last else 10]
        loss, risks = np.array([i < last and not clicks[i] for i in range(len(order))]), []
        for weights in (before, *(before + directions)):
            v = chances(features @ weights, order) / chances(features @ before, order)
            mean = loss @ v / v.sum()
            spread = (loss - mean) ** 2 @ v**2 / (v.sum() ** 2 if variance == "paper" else v @ v)
            risks.append(mean + np.sqrt(spread / len(order)))
        winners, expected = np.array(risks[1:]) < risks[0] - 1e-12, before
        if winners.any():
            expected, rate = before + rate * directions[winners].mean(axis=0), max(0.9 * rate, 0.01)
        agent.observe(impression, clicks)
        np.testing.assert_allclose(agent.weights, expected)
    assert rate == 0.01
