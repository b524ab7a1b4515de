"""`slot-ppo` and `SlotPolicy` in search sessions."""

import pickle

import numpy as np
import pytest

pytest.importorskip("stable_baselines3", reason="needs the rl extra")

import stable_baselines3 as sb3
import torch

from ol2r_agents.rl import SlotPolicy, SlotPPO
from ol2r_env import OL2REnv
from ol2r_env.experiments import compare
from ol2r_env.wrappers import SlotAction

DATA = "Synthetic(queries=50,documents=12,features=6,intents=3)"
TOP = np.arange(10)


def make(**settings):
    env = OL2REnv(DATA, "informational", sessions=3)
    return env, SlotPPO(env.observation_space, env.action_space, seed=0, **settings)


def test_the_agent_and_the_policy_on_slots_give_the_scores_of_the_formula():
    env, agent = make()
    policy = agent.learn(env, 60).model.policy
    env.reset(seed=1), env.step(TOP)
    obs = env.step(TOP)[0]
    term, mean = policy._history_term, obs["features"].mean(0)
    w, v = (one.weight.detach().numpy() for one in (policy.scorer[0], term.v))
    h = (obs["history"][obs["history_clicks"] == 1] - mean).sum(0)
    scores = (obs["features"] - mean) @ (w[0] + v.T @ np.tanh(v @ h))
    assert not np.allclose(scores, agent.score(obs["features"]), atol=0.01)
    assert np.array_equal(agent.act(obs), np.argsort(-scores)[:10])
    assert np.array_equal(pickle.loads(pickle.dumps(agent)).act(obs), agent.act(obs))
    batch = {key: torch.as_tensor(value)[None] for key, value in (obs | {"rank": 0}).items()}
    assert policy._logits(batch).detach().numpy()[0] == pytest.approx(scores, abs=1e-5)


def test_an_episode_is_a_whole_search_session():
    env, agent = make(gamma=0.9, n_steps=40, batch_size=20)
    rollout = agent.learn(env, 7).model.rollout_buffer
    assert np.flatnonzero(rollout.episode_starts).tolist() == [0, 30] and len(rollout.rewards) == 60


def test_without_the_history_it_is_the_agent_of_the_plain_task():
    env, agent = make(history=False)
    plain = SlotPPO.for_features(6, seed=0, n_steps=300, learning_rate=0.02).learn(env, 30)
    assert agent.learn(env, 30).score_state() == plain.score_state()
    assert agent.model.policy._history_term is None


def test_stock_ppo_learns_the_history_term_on_slots():
    slots = SlotAction(OL2REnv(DATA, "informational", sessions=3))
    model = sb3.PPO(SlotPolicy, slots, n_steps=60, batch_size=60, n_epochs=1, seed=0)
    before = model.policy._history_term.v.weight.clone()
    assert (model.learn(60).policy._history_term.v.weight != before).all()


def test_the_rl_agents_run_in_a_study_unless_they_need_copies():
    request = {"folds": [1], "runs": 1, "steps": 12, "jobs": 1, "sessions": 3}
    agents = "slot-ppo,dqn,ppo,sac,sb3(action=slots)"
    assert len(compare(DATA, agents, "perfect", metrics="unseen", **request).runs()) == 5
    with pytest.raises(ValueError, match="cannot be combined with sessions"):
        compare(DATA, "ppo(n_envs=2)", "perfect", **request)
