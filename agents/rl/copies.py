"""Between one environment and a batch of copies."""

import hashlib
import os
from collections.abc import Iterator
from typing import Any

import gymnasium
import numpy as np

from ol2r_env.toolkit.jit import Array


class OneCopy:
    """A single environment as a vector environment that never resets itself."""

    num_envs = 1

    def __init__(self, env: gymnasium.Env) -> None:
        self.env = env
        self.single_observation_space = env.observation_space
        self.single_action_space = env.action_space

    def reset(self, **options: Any) -> tuple[Any, ...]:
        observation, info = self.env.reset(**options)
        return _batch(observation), [info]

    def step(self, actions: Array) -> tuple[Any, ...]:
        observation, *outcome, info = self.env.step(actions[0])
        return _batch(observation), *(np.array([value]) for value in outcome), [info]

    def render(self) -> tuple[Any]:
        return (self.env.render(),)


def row_of(observation: Any, i: int) -> Any:
    if isinstance(observation, dict):
        return {key: value[i] for key, value in observation.items()}
    return observation[i]


def split_info(info: Any, n: int) -> list[dict[str, Any]]:
    """Each copy's part of a vector environment's info, whose `_key` masks say who has a key."""
    if isinstance(info, list):
        return [dict(own) for own in info]
    infos: list[dict[str, Any]] = [{} for _ in range(n)]
    for key, value in info.items():
        if not key.startswith("_"):
            values = split_info(value, n) if isinstance(value, dict) else value
            for own, item, has in zip(infos, values, info.get(f"_{key}", [True] * n), strict=True):
                if has:
                    own[key] = item
    return infos


def layers(env: Any) -> Iterator[Any]:
    """The wrappers, from the outside in, and then the environment."""
    while env is not env.unwrapped:
        yield env
        env = env.env
    yield env


def position(env: Any) -> bytes:
    """Equal only for one environment, or a pickle of it, with no step or reset between."""
    # A mark, since `id` survives no pickle. A new wrapper has none: it needs a reset of its own.
    if not hasattr(env, "_ol2r_mark"):
        env._ol2r_mark = os.urandom(16)
    digest = hashlib.sha256(env._ol2r_mark)
    for _, value in sorted(vars(env.unwrapped).items()):
        if isinstance(value, np.ndarray):  # Among them are its random streams.
            digest.update(value.tobytes())
    return digest.digest()


def _batch(observation: dict[str, Any]) -> dict[str, Array]:
    return {key: np.asarray(value)[None] for key, value in observation.items()}
