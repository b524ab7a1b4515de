"""A user's own code, which the samples in `stored/results-3-released` name. Never edit it."""

import gymnasium
import numpy as np

from ol2r_env.experiments import Metric


def top_grade(shown):
    return shown.labels[0]


class Returns:
    """Says whether a query has come before."""

    def __init__(self):
        self.seen = set()

    def __call__(self, shown):
        known = shown.query in self.seen
        self.seen.add(shown.query)
        return known


METRICS = [
    "unseen",
    Metric("top", top_grade),
    Metric("top-offline", top_grade, offline=True),
    Metric("returns", Returns(), summed=True, less_is_better=True),
]


class Halved(gymnasium.RewardWrapper):
    def reward(self, reward):
        return reward / 2


class Keeper:
    """Plays its own loop, and keeps the environment, so that it is saved with it."""

    def __init__(self, observation_space, action_space, seed):
        self.length = len(action_space.nvec)

    def score(self, features):
        return features[:, 0]

    def exploring_action(self, observation, rng):
        return np.arange(self.length)

    def learn(self, env, steps):
        self.env = env
        observation, _ = env.reset()
        for _ in range(steps):
            observation, *_ = env.step(self.exploring_action(observation, None))


class LeastSquares:
    def fit(self, features, targets):
        self.weights = np.linalg.lstsq(features, targets, rcond=None)[0]

    def predict(self, features):
        return features @ self.weights
