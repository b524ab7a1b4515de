"""Mistakes of a first hour that would otherwise give a number without a word."""

import warnings

import gymnasium
import numpy as np
import pytest
from helpers import toy

from ol2r_env import Evaluator, LinearRanker, OL2REnv, OL2RVectorEnv
from ol2r_env.wrappers import OnlineNDCG

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
RANKER = LinearRanker([1, -1, 0.5])


@pytest.mark.parametrize("build", [gymnasium.make, gymnasium.make_vec])
def test_an_evaluator_follows_the_fold_and_the_scramble_of_an_environment(build):
    data = toy()
    settings = {"fold": 3, "scramble": True, "scramble_seed": 2, "max_episode_steps": 9}
    env = build("OL2R-Synthetic-perfect", dataset=data, **settings)
    expected = [Evaluator(data.scrambled(2), fold)(RANKER) for fold in (3, 1)]
    assert [Evaluator(env)(RANKER), Evaluator(env, 1)(RANKER)] == expected
    assert expected[0] != expected[1]


def test_an_evaluator_refuses_an_environment_that_it_cannot_follow():
    for env in (gymnasium.make("CartPole-v1"), gymnasium.make_vec("OL2R-Synthetic-dbn", 2, "sync")):
        with pytest.raises(TypeError, match="Evaluator takes an ol2r environment"):
            Evaluator(env)


@pytest.mark.parametrize("scramble", [False, True])
def test_the_data_of_another_folds_environment_is_not_scored_on_fold_1_in_silence(scramble):
    data = toy()
    third, first = (OnlineNDCG(OL2REnv(data, "dbn", fold, scramble=scramble)) for fold in (3, 1))
    with pytest.warns(UserWarning, match=r"plays fold 3.*Evaluator\(env\)"):
        Evaluator(third.unwrapped.dataset)
    Evaluator(third.dataset, 1), Evaluator(third.dataset, 3), Evaluator(first.dataset)


def warnings_of(env, act, steps):
    obs, _ = env.reset(seed=0)
    env.action_space.seed(0)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for _ in range(steps):
            obs = env.step(act(obs))[0]
    return [str(warning.message) for warning in caught]


@pytest.mark.parametrize("build", [OL2REnv, OL2RVectorEnv])
@pytest.mark.parametrize("weights", [-np.ones(46), np.resize([1, -1.2], 46)])
@pytest.mark.parametrize("reverse", [False, True])
def test_an_agent_that_forgets_the_mask_is_warned_once(build, weights, reverse):
    def act(obs):
        scores = obs["features"] @ weights
        return (scores.argsort()[..., ::-1] if reverse else (-scores).argsort())[..., :10]

    (message,) = warnings_of(build("Synthetic", "perfect"), act, 100)
    assert 'obs["mask"]' in message


@pytest.mark.parametrize("sizes", [(5, 9, 30, 121) * 3, (3,) * 11 + (2000,), (11, 12) * 5])
def test_random_and_careful_agents_are_not_warned(sizes):
    env, rng = OL2REnv(toy(sizes=sizes), "perfect"), np.random.default_rng(0)
    for act in (
        lambda obs: env.action_space.sample(),
        lambda obs: rng.permutation(max(sizes))[:10],
        lambda obs: np.argsort(-obs["features"][:, 0] - obs["mask"])[:10],
        lambda obs: np.zeros(10, int),
    ):
        assert warnings_of(env, act, 1500) == []
