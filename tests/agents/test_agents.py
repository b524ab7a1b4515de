"""What every online agent promises."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from helpers import LEARNERS, agent_for, play, python, setup, toy, toy_arrays

from ol2r_agents import NSGD, Agent
from ol2r_env import Dataset, Evaluator, OL2REnv
from ol2r_env.wrappers import WeightAction

ALL = [*LEARNERS, "random", "feature-sum"]


@pytest.mark.parametrize("name", LEARNERS)
def test_it_learns(name):
    env, agent, obs = setup(name, user="perfect")
    play(env, agent, obs, 1000)
    evaluate = Evaluator(env.dataset, split="validation")
    assert evaluate(agent) > evaluate(agent_for(env, "random")) + 0.08


@pytest.mark.parametrize("name", ALL)
@pytest.mark.parametrize(("d", "list_length"), [(1, 10), (3, 10), (3, 1), (4, 30)])
def test_small_queries_and_few_features_work(name, d, list_length):
    env, agent, obs = setup(name, toy(d=d), list_length=list_length)
    for _ in range(150):
        n_docs, action = obs["mask"].sum(), agent.act(obs)
        assert action in env.action_space
        assert len(set(action[action < n_docs])) == min(n_docs, list_length)
        obs, reward, _, _, info = env.step(action)
        agent.update(reward, info)
    assert np.isfinite(agent.score(obs["features"])).all()


@pytest.mark.parametrize("name", LEARNERS)
@pytest.mark.parametrize("scales", [[1e8, 1, 1e-6, 0], [0, 0, 0, 0]])
def test_unscaled_and_constant_features_keep_the_weights_finite(name, scales):
    features, labels, ids = toy_arrays(d=4)
    data = Dataset.from_arrays(features * scales, labels, ids, normalize=False)
    env, agent, obs = setup(name, data)
    play(env, agent, obs, 300)
    assert np.isfinite(agent.score(obs["features"])).all()


@pytest.mark.parametrize("name", ALL)
def test_a_seed_fixes_the_run_and_a_pickle_continues_it(name):
    env, agent, obs = setup(name, toy(d=8))
    expected = play(env, agent, obs, 160)[1]

    env, agent, obs = setup(name, toy(d=8))
    obs, first = play(env, agent, obs, 79)
    action = agent.act(obs)
    agent = pickle.loads(pickle.dumps(agent))  # Even between act and update.
    obs, reward, _, _, info = env.step(action)
    agent.update(reward, info)
    np.testing.assert_array_equal([*first, action, *play(env, agent, obs, 80)[1]], expected)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("nsgd(m=0)", "m must be an integer of at least 1"),
        ("nsgd(n=2)", "n must be an integer of at least 4"),
        ("nsgd(k_g=70)", "k_g must be an integer from 0 to 60"),
        ("nsgd(sampling=best)", "sampling must be one of hybrid, basis, uniform"),
        ("dbgd(alpha=-1)", "alpha must be a number of at least 0"),
        ("mgd(delta=0)", "delta must be a number above 0"),
        ("cps(init=ones)", "init must be one of random, zero"),
        ("pairrank(window=0)", "window must be an integer"),
        ("mgd(rate=1)", "unknown setting 'rate'.* m, .*alpha"),
        ("pdgd(rate=1)", "unknown setting 'rate'.*alpha"),
    ],
)
def test_bad_settings_are_named(name, message):
    with pytest.raises((ValueError, TypeError), match=message):
        setup(name)


def test_bad_use_is_named():
    env, agent, obs = setup("nsgd")
    with pytest.raises(RuntimeError, match=r"act\(\) before"):
        agent.update(0, {"clicks": np.zeros(10)})
    with pytest.raises(ValueError, match="must have shape"):
        agent.act(OL2REnv(toy(), "perfect").reset()[0])
    with pytest.raises(ValueError, match=r"weights must have shape \(46,\)"):
        agent.weights = [1, 2]
    with pytest.raises(ValueError, match=r"features must have shape \(documents, 46\)"):
        agent.score(np.zeros((4, 3)))
    agent.act(obs)
    with pytest.raises(ValueError, match="10 flags"):
        agent.update(0, {"clicks": [1]})
    with pytest.raises(TypeError, match="bare environment"):
        NSGD(env.observation_space, WeightAction(env).action_space)


def test_score_alone_makes_an_agent():
    class FirstFeature(Agent):
        def score(self, features):
            return features[:, 0]

    env = OL2REnv(toy(sizes=[12] * 5), "perfect")
    obs, _ = env.reset(seed=0)
    action = FirstFeature(env.observation_space, env.action_space).act(obs)
    assert obs["features"][action, 0].tolist() == sorted(obs["features"][:, 0])[::-1][:10]


def test_show_takes_a_whole_ranking_as_a_list():
    _, agent, obs = setup("feature-sum", toy(sizes=[12] * 5))
    assert agent.show(agent.documents(obs), list(range(12))).tolist() == list(range(10))
    assert len(agent.feedback({"clicks": [0] * 10})[1]) == 10


def test_the_checkout_name_is_an_alias():
    code = (
        "from agents import NSGD; from agents.mgd import MGD; import ol2r_agents as a;"
        "print(NSGD is a.NSGD, MGD is a.MGD, NSGD.__module__)"
    )
    assert python(code, cwd=Path(__file__).parents[2]) == "True True ol2r_agents.nsgd"
