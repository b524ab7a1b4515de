"""Agents, a user, a wrapper and a reward as a researcher would write them, for `module:Class`."""

import os
import time

import gymnasium

from ol2r_agents import DBGD


class Plain:
    """No base class."""

    def __init__(self, observation_space, action_space, *, seed=None, feature=0, note=""):
        self.feature = feature

    def score(self, features):
        return features[:, self.feature]

    def act(self, obs):
        return (-(self.score(obs["features"]) + 2 * obs["mask"])).argsort()[:10]

    def update(self, reward, info):
        pass


class Flaky(DBGD):
    def __init__(self, *spaces, seed):
        super().__init__(*spaces, seed=seed)
        if seed % 2 and not os.environ.get("MENDED"):
            raise RuntimeError("<b>odd seed</b>")


class Crashing(DBGD):
    def act(self, obs):
        os._exit(3)


class Slow(DBGD):
    """Notes each run and its process in the file `log`."""

    def __init__(self, *spaces, seed, log):
        super().__init__(*spaces, seed=seed)
        with open(log, "a") as file:
            print(seed, os.getpid(), file=file)
        time.sleep(0.15)


class Impatient:
    def __init__(self, depth=1):
        self.depth = depth

    def clicks(self, labels, rng):
        return [label > 0 and rank < self.depth for rank, label in enumerate(labels)]


class Halved(gymnasium.RewardWrapper):
    def __init__(self, env, share=0.5):
        super().__init__(env)
        self.share = share

    def reward(self, reward):
        return self.share * reward


def any_click(clicks, labels):
    return float(clicks.any())
