"""PPO, A2C and SAC. Their updates are stable-baselines3's, with a discount of 0.

PPO ascends min(r * A, clip(r, 1 - epsilon, 1 + epsilon) * A), where A is the advantage of an
action and r is its probability now over its probability when it was taken. John Schulman, Filip
Wolski, Prafulla Dhariwal, Alec Radford and Oleg Klimov. Proximal Policy Optimization Algorithms.
arXiv:1707.06347, 2017.

A2C ascends A * log(probability). It is the synchronous form of the method in: Volodymyr Mnih,
Adrià Puigdomènech Badia, Mehdi Mirza, Alex Graves, Timothy Lillicrap, Tim Harley, David Silver and
Koray Kavukcuoglu. Asynchronous Methods for Deep Reinforcement Learning. ICML 2016.

SAC fits a critic Q to the rewards, and its actor ascends Q - ent_coef * log(probability). Tuomas
Haarnoja, Aurick Zhou, Pieter Abbeel and Sergey Levine. Soft Actor-Critic: Off-Policy Maximum
Entropy Deep Reinforcement Learning with a Stochastic Actor. ICML 2018.
"""

import math
from typing import Any, ClassVar

import stable_baselines3 as sb3

from .base import RLAgent


class PPO(RLAgent):
    """Proximal Policy Optimization with `RankingPolicy`. See `RLAgent` for the arguments."""

    algorithm = sb3.PPO
    defaults: ClassVar = {"n_steps": 50, "batch_size": 50, "n_epochs": 4, "learning_rate": 0.01}

    def _vector_defaults(self, n_envs: int) -> dict[str, Any]:
        n_steps = math.ceil(512 / n_envs)
        size = self._settings.get("n_steps", n_steps) * n_envs
        return {"n_steps": n_steps, "batch_size": size, "n_epochs": 2, "learning_rate": 0.03}


class A2C(RLAgent):
    """Advantage Actor-Critic with `RankingPolicy`. See `RLAgent` for the arguments."""

    algorithm = sb3.A2C
    defaults: ClassVar = {"n_steps": 20, "learning_rate": 0.01, "normalize_advantage": True}

    def _vector_defaults(self, n_envs: int) -> dict[str, Any]:
        return {"n_steps": math.ceil(self.defaults["n_steps"] / n_envs)}


class SAC(RLAgent):
    """Soft Actor-Critic, with an MLP from the compact observation to a linear ranker's weights.

    See `RLAgent` for the arguments.
    """

    algorithm = sb3.SAC
    defaults: ClassVar = {
        "learning_rate": 0.003,
        "ent_coef": 0.01,
        "batch_size": 128,
        "train_freq": 10,
        "buffer_size": 100_000,
        "policy_kwargs": {"net_arch": [32]},
    }

    def _vector_defaults(self, n_envs: int) -> dict[str, Any]:
        steps = math.ceil(10 / n_envs)  # Still about one update for ten queries.
        return {"train_freq": steps, "gradient_steps": round(steps * n_envs / 10)}
