"""An agent warns if its clicks belong to another list than it chose."""

import warnings

import gymnasium
import pytest
from helpers import agent_for, play, toy

from ol2r_env import OL2REnv

OTHER = "showed another list than the agent chose"


class Reversed(gymnasium.Wrapper):
    def step(self, action):
        *result, info = self.env.step(action[::-1])
        return *result, {**info}


class ReversedBack(Reversed):
    def step(self, action):
        *result, info = super().step(action)
        return *result, {"clicks": info["clicks"][::-1]}


class Renumbered(gymnasium.ObservationWrapper):
    def observation(self, observation):
        return observation | {"features": observation["features"][::-1].copy()}

    def step(self, action):
        return super().step(11 - action)


def started(wrapper, name):
    env = wrapper(OL2REnv(toy(sizes=(12,) * 5), "perfect"))
    return env, agent_for(env, name), env.reset(seed=0)[0]


@pytest.mark.parametrize("name", ["pdgd", "dbgd", "naive"])
def test_a_reordered_list_draws_a_warning(name):
    env, agent, obs = started(Reversed, name)
    with pytest.warns(UserWarning, match=OTHER):
        obs = play(env, agent, obs, 1)[0]
    impression = agent.rank(agent.documents(obs))
    with pytest.warns(UserWarning, match=OTHER):
        agent.observe(impression, env.step(impression.order)[4]["clicks"])


def test_an_rl_agent_that_learns_from_slots_warns_too():
    pytest.importorskip("stable_baselines3", reason="needs the rl extra")
    env, agent, _ = started(Reversed, "slot-ppo")
    with pytest.warns(UserWarning, match=OTHER):
        agent.learn(env, 2)


@pytest.mark.parametrize(
    ("wrapper", "name"), [(ReversedBack, "pdgd"), (Renumbered, "pdgd"), (Reversed, "random")]
)
def test_no_warning_if_no_click_is_misread(wrapper, name):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        play(*started(wrapper, name), 5)
    assert not caught
