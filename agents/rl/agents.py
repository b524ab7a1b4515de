"""PPO, A2C and SAC behind the interface of the other agents."""

import io
from typing import Any, ClassVar

import gymnasium
import numpy as np
import stable_baselines3 as sb3
import torch
from gymnasium import Space
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.logger import Logger

from ol2r_agents.base import Agent
from ol2r_agents.rl.policy import RankingPolicy
from ol2r_env import Dataset, LinearRanker, OL2REnv
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.jit import Array
from ol2r_env.wrappers import CompactObservation, ScoreAction, WeightAction
from ol2r_env.wrappers.compact import summarize


class RLAgent(Agent):
    """stable-baselines3 drives the loop, so these agents train in `learn`, not in `update`.

    `settings` go to the algorithm's constructor, over `defaults`. `model` is the result.
    """

    algorithm: ClassVar[type[BaseAlgorithm]]
    defaults: ClassVar[dict[str, Any]]

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        *,
        seed: int | None = None,
        **settings: Any,
    ) -> None:
        super().__init__(observation_space, action_space, seed=seed)
        # Queries are independent: an action has no effect beyond its own reward.
        settings = {"gamma": 0.0, "device": "cpu", **self.defaults, **settings}
        self._seed = int(self.rng.integers(2**32)) if seed is None else seed % 2**32
        env = self._wrap(self._stand_in(observation_space))
        self.model = self.algorithm(env=env, seed=self._seed, **self._with_policy(settings))

    def learn(self, env: gymnasium.Env, steps: int) -> "RLAgent":
        """Train on exactly `steps` queries of `env`, which is reset with this agent's seed.

        `env` may carry metric wrappers; the wrappers of actions and observations are added here.
        """
        model, steps = self.model, checks.integer("steps", steps, 1)
        model.set_env(self._wrap(env))
        model.set_random_seed(self._seed)
        if not (model.verbose or model.tensorboard_log):
            model.set_logger(Logger(None, []))  # The default one leaves a folder behind each time.
        model.learn(steps, callback=lambda *_: model.num_timesteps < steps)
        self._seed = int(self.rng.integers(2**32))  # Further training gets new queries.
        return self

    def update(self, reward: float, info: dict[str, Any]) -> None:
        raise TypeError(f"{type(self).__name__} is trained by learn(env, steps), not by update()")

    def score(self, features: Array) -> Array:
        documents = torch.tensor(features, dtype=torch.float32, device=self.model.device)
        policy: Any = self.model.policy
        with torch.no_grad():
            return policy.scorer(documents - documents.mean(0))[:, 0].cpu().numpy()

    def _wrap(self, env: gymnasium.Env) -> gymnasium.Env:
        return ScoreAction(env)

    def _with_policy(self, settings: dict[str, Any]) -> dict[str, Any]:
        options = {"list_length": self.list_length, **settings.get("policy_kwargs", {})}
        return {**settings, "policy": RankingPolicy, "policy_kwargs": options}

    def _stand_in(self, observation_space: Any) -> OL2REnv:
        """An environment with the right spaces, so that the model can score before it trains."""
        box = observation_space["features"]
        features = np.concatenate([box.low, box.high[:1]])
        ids = np.arange(len(features)) // self.max_docs
        data = Dataset.from_arrays(features, np.zeros_like(ids), ids, normalize=False)
        return OL2REnv(data, "perfect", list_length=self.list_length)

    def __getstate__(self) -> dict[str, Any]:
        saved = io.BytesIO()
        self.model.save(saved)
        return {**super().__getstate__(), "model": saved.getvalue()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self.model = self.algorithm.load(io.BytesIO(state["model"]), device="cpu")


class PPO(RLAgent):
    """Proximal Policy Optimization with `RankingPolicy`."""

    algorithm = sb3.PPO
    defaults: ClassVar = {"n_steps": 50, "batch_size": 50, "n_epochs": 4, "learning_rate": 0.01}


class A2C(RLAgent):
    """Advantage Actor-Critic with `RankingPolicy`."""

    algorithm = sb3.A2C
    defaults: ClassVar = {"n_steps": 20, "learning_rate": 0.01, "normalize_advantage": True}


class SAC(RLAgent):
    """Soft Actor-Critic, with an MLP from the compact observation to a linear ranker's weights."""

    algorithm = sb3.SAC
    defaults: ClassVar = {
        "learning_rate": 0.003,
        "ent_coef": 0.01,
        "batch_size": 128,
        "train_freq": 10,
        "buffer_size": 100_000,
        "policy_kwargs": {"net_arch": [32]},
    }

    def score(self, features: Array) -> Array:
        summary = summarize(np.ascontiguousarray(features, np.float32), self.max_docs)
        return LinearRanker(self.model.predict(summary, deterministic=True)[0]).score(features)

    def _wrap(self, env: gymnasium.Env) -> gymnasium.Env:
        return CompactObservation(WeightAction(env))

    def _with_policy(self, settings: dict[str, Any]) -> dict[str, Any]:
        # stable-baselines3 writes into policy_kwargs, which may be the class's default.
        return {**settings, "policy": "MlpPolicy", "policy_kwargs": dict(settings["policy_kwargs"])}
