"""The history as agents get it, and the agent that infers intents from it."""

import pickle

import numpy as np
import pytest
from scipy.optimize import approx_fprime

from ol2r_agents import PDGD, Agent, IntentMixture
from ol2r_env import OL2REnv
from ol2r_env.experiments import compare

DATA = "Synthetic(queries=300,documents=20,features=8,intents=2)"
X = np.random.default_rng(0).random((6, 3), np.float32)
HISTORY = [(X[:2], [0, 1]), (X[2:5], [1, 0, 0])]


class Noting(Agent):
    uses_history = True

    def score(self, features):
        self.seen = [(shown.tolist(), clicks.tolist()) for shown, clicks in self.search_history]
        return features[:, 0]


class OldRank(Noting):
    def rank(self, features):
        return super().rank(features)


class NewRank(Noting):
    def rank(self, features, *, history=None):
        return super().rank(features, history=history)


class OldAct(Noting):
    def act(self, obs):
        return super().act(obs)


@pytest.mark.parametrize("kind", [Noting, OldRank, NewRank, OldAct])
def test_the_history_reaches_an_agent_for_one_list_whatever_it_overrides(kind):
    agent = kind.for_features(3, 4)
    expected = [(shown.tolist(), clicks) for shown, clicks in HISTORY]
    agent.rank(X, history=HISTORY)
    assert agent.seen == expected
    agent.rank(X)
    assert agent.seen == []

    history = np.zeros((3, 4, 3), np.float32)
    history[0, :2], history[1, :3] = X[:2], X[2:5]
    clicks = np.array([[0, 1, 0, 0], [1, 0, 0, 0], [0, 0, 0, 0]], np.int8)
    obs = {"features": X, "mask": np.ones(6, np.int8), "turn": 2}
    agent.act(obs | {"history": history, "history_clicks": clicks})
    assert agent.seen == expected and agent.search_history == ()


def test_other_agents_ignore_the_history():
    one, other = (PDGD.for_features(3, seed=0) for _ in range(2))
    assert np.array_equal(one.rank(X, history=HISTORY).order, other.rank(X).order)


@pytest.mark.parametrize("kind", [PDGD, IntentMixture, OldRank])
@pytest.mark.parametrize(
    ("history", "message"),
    [
        ([(X[:2, :2], [0, 1])], r"history\[0\]: features must have shape \(documents, 3\)"),
        ([HISTORY[0], (X[:2], [0, 1, 0])], r"history\[1\]: clicks must hold 2 flags"),
        ([(X[:2], [0, 2])], "flags of 0 or 1"),
        ([(X[:2] * np.nan, [0, 1])], "must be finite"),
        (X, "list of pairs"),
    ],
)
def test_a_bad_history_is_refused(kind, history, message):
    with pytest.raises(ValueError, match=message):
        kind.for_features(3).rank(X, history=history)


def test_the_gradient_is_that_of_the_loss():
    agent, rng = IntentMixture.for_features(3, models=2), np.random.default_rng(0)
    data = rng.normal(size=(9, 5)), rng.integers(2, size=9), np.array([4, 2, 3])
    point = rng.normal(size=10)
    expected = approx_fprime(point, lambda x: agent._loss(x, *data)[0]).reshape(5, 2)
    found = agent._loss(point, *data)[1].reshape(5, 2)
    assert found[:3] == pytest.approx(expected[:3], abs=1e-5)
    assert found[3:].sum(1) == pytest.approx(expected[3:].sum(1), abs=1e-5)  # These are shared.


def test_it_improves_within_a_search_session_and_pdgd_does_not():
    request = {"folds": [1], "runs": 1, "jobs": 1, "steps": 1200, "discount": 1, "sessions": 4}
    ours, pdgd = compare(DATA, "intent-mixture,pdgd(alpha=1)", "navigational", **request).runs()
    assert ours["ndcg_turn_3"] > max(ours["ndcg_turn_0"], pdgd["ndcg_turn_3"]) + 0.1
    assert abs(pdgd["ndcg_turn_3"] - pdgd["ndcg_turn_0"]) < 0.05


def test_it_is_no_worse_than_pdgd_with_one_intent():
    request = {"folds": [1], "runs": 2, "jobs": 1, "steps": 400}
    results = compare(DATA, "intent-mixture,pdgd(alpha=1)", "navigational", **request)
    ours, pdgd = results.summary()
    assert ours["online"] > pdgd["online"]


def test_rank_learns_as_act_does_and_what_is_kept_is_bounded():
    env = OL2REnv(DATA, "navigational", sessions=3)
    acting, ranking = (IntentMixture.for_features(8, seed=0, memory=30) for _ in range(2))
    (obs, _), history, sizes = env.reset(seed=0), [], []
    for step in range(240):
        history = history[: obs["turn"]]
        impression, action = ranking.rank(obs["features"], history=history), acting.act(obs)
        assert np.array_equal(impression.order, action)
        obs, reward, _, _, info = env.step(action)
        acting.update(reward, info)
        ranking.observe(impression, info["clicks"])
        history.append((impression.features[action], info["clicks"]))
        if step in (119, 239):
            sizes.append(len(pickle.dumps(acting)))
    assert sizes[1] < 1.3 * sizes[0]


def test_users_who_take_turns_keep_their_own_search_sessions():
    agent, histories = IntentMixture.for_features(3), ([], [])
    for turn in range(6):
        history = histories[turn % 2]
        impression, clicks = agent.rank(X + turn, history=history), [1, 0, 0, 0, 0, 0]
        agent.observe(impression, clicks)
        history.append((impression.features[impression.order], clicks))
    assert [number for number, _, _ in agent._lists] == [1, 2, 1, 2, 1, 2]
