"""The native vector environment behind stable-baselines3's `VecEnv`."""

import hashlib
import os
import time
from collections.abc import Iterator
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from gymnasium.vector import VectorEnv
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices

from ol2r_env import OL2REnv, OL2RVectorEnv
from ol2r_env.toolkit.jit import Array

from .form import Form


class OL2RVecEnv(VecEnv):
    """Lets stable-baselines3 train on an `OL2RVectorEnv`, which steps all copies in one call.

    It equals a `DummyVecEnv` of wrapped and monitored copies step for step, in any autoreset mode.
    The copies share their settings, so `set_attr` changes all of them.

    Args:
        env: From `gymnasium.make_vec`, with or without `VectorOnlineNDCG`. A single environment
            is taken as one copy.
        action: `"list"` is the environment's own action, with `action_masks` for `MaskablePPO`.
            `"scores"` is that of `ScoreAction`, and `"weights"` that of `WeightAction`.
        compact: Observe as `CompactObservation` does.
        ids: Hand on `query` and `ids`, and the search session, if the environment has them.
    """

    def __init__(
        self,
        env: VectorEnv | gymnasium.Env,
        action: str = "list",
        *,
        compact: bool = False,
        ids: bool = True,
    ) -> None:
        core = getattr(env, "unwrapped", None)
        if not isinstance(core, OL2REnv | OL2RVectorEnv):
            raise TypeError(
                "env must be an ol2r environment from gymnasium.make, or from gymnasium.make_vec "
                f"in its default vectorization_mode and without sessions; got {env!r}"
            )
        self.env = env
        self._copies: Any = OneCopy(env) if isinstance(env, gymnasium.Env) else env
        own = self._copies.single_observation_space, self._copies.single_action_space
        self.form = form = Form(*own, action, compact=compact, ids=ids)
        super().__init__(self._copies.num_envs, form.observation_space, form.action_space)
        self._observation: dict[str, Array] = {}
        self._returns, self._lengths = np.zeros((2, self.num_envs))
        self._start = time.time()

    def reset(self) -> Any:
        seed: Any = self._seeds[0]
        if any(options != self._options[0] for options in self._options):
            raise ValueError("the copies are reset together, so they must have the same options")
        observation, info = self._copies.reset(seed=seed, options=self._options[0] or None)
        self._reset_seeds()
        self._reset_options()
        self.reset_infos = _split_info(info, self.num_envs)
        self._returns, self._lengths = np.zeros((2, self.num_envs))
        return self._observe(observation)

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[Any, Array, Array, list[dict[str, Any]]]:
        if not self._observation:
            raise ResetNeeded("call reset() before step()")
        lists = self.form.lists(self._actions, self._observation)
        observation, rewards, terminated, truncated, info = self._copies.step(lists)
        self._returns += rewards
        self._lengths += 1
        infos = _split_info(info, self.num_envs)
        dones = terminated | truncated
        for i in np.flatnonzero(dones).tolist():
            last = infos[i].pop("final_obs", None) or _row_of(observation, i)
            if "final_info" in infos[i]:
                infos[i], self.reset_infos[i] = infos[i].pop("final_info"), infos[i]
            last = self.form.observe({key: np.array(value)[None] for key, value in last.items()})
            infos[i]["terminal_observation"] = _row_of(last, 0)
            infos[i]["episode"] = self._end_episode(i)
        for own, flag in zip(infos, (truncated & ~terminated).tolist(), strict=True):
            own["TimeLimit.truncated"] = flag
        if dones.any() and "final_obs" not in info:
            options = None if dones.all() else {"reset_mask": dones.copy()}
            observation, info = self._copies.reset(options=options)
            for i, own in enumerate(_split_info(info, self.num_envs)):
                if dones[i]:
                    self.reset_infos[i] = own
        return self._observe(observation), rewards.astype(np.float32), dones, infos

    def action_masks(self) -> Array:
        """For each copy, a row with its `OL2REnv.action_masks`."""
        if not isinstance(self.action_space, spaces.MultiDiscrete):
            raise TypeError('only action="list" can show padding, and has action masks')
        core: Any = self.env.unwrapped
        return core.action_masks().reshape(self.num_envs, -1)

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self._owner(attr_name), attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        if set(self._get_indices(indices)) != set(range(self.num_envs)):
            raise ValueError(f"all {self.num_envs} copies share one {attr_name}")
        self.get_attr(attr_name)  # A misspelt setting would have no effect.
        setattr(self._owner(attr_name), attr_name, value)

    def env_method(
        self, method_name: str, *arguments: Any, indices: VecEnvIndices = None, **options: Any
    ) -> list[Any]:
        if method_name not in ("action_masks", "render"):
            raise AttributeError(f"only action_masks and render have copies, not {method_name!r}")
        owner = self if method_name == "action_masks" else self._copies
        results = getattr(owner, method_name)(*arguments, **options)
        return [results[i] for i in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        # `evaluate_policy` asks for `Monitor`, whose work is done here.
        wrapped = wrapper_class.__name__ == "Monitor" or any(
            isinstance(layer, wrapper_class) for layer in _layers(self.env)
        )
        return [wrapped for _ in self._get_indices(indices)]

    def get_images(self) -> list[Any]:
        return self.env_method("render")

    def close(self) -> None:
        self.env.close()

    def episode_starts(self) -> Array:
        """For each copy, whether its present query is the first of an episode."""
        return self._lengths == 0

    def bookmark(self) -> tuple[Any, ...]:
        """What `resume` needs to go on from here. It is picklable, and holds no environment."""
        return (
            _position_digest(self.env),
            self._observation,
            self._returns.copy(),
            self._lengths.copy(),
        )

    def resume(self, bookmark: tuple[Any, ...]) -> Any:
        """The last observation, if the environment is still where `bookmark` left it; else None."""
        place, observation, returns, lengths = bookmark
        if place != _position_digest(self.env):
            return None
        self._returns, self._lengths = returns.copy(), lengths.copy()
        return self._observe(observation)

    def _observe(self, observation: dict[str, Array]) -> Any:
        if not getattr(self.env.unwrapped, "copy", True):  # The next step would overwrite it.
            observation = {key: value.copy() for key, value in observation.items()}
        self._observation = observation
        return self.form.observe(observation)

    def _end_episode(self, i: int) -> dict[str, Any]:
        total, length = float(self._returns[i]), int(self._lengths[i])
        self._returns[i] = self._lengths[i] = 0
        return {"r": round(total, 6), "l": length, "t": round(time.time() - self._start, 6)}

    def _owner(self, name: str) -> Any:
        owners = (layer for layer in _layers(self.env) if hasattr(layer, name))
        return next(owners, self.env.unwrapped)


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


def _row_of(observation: Any, i: int) -> Any:
    if isinstance(observation, dict):
        return {key: value[i] for key, value in observation.items()}
    return observation[i]


def _split_info(info: Any, n: int) -> list[dict[str, Any]]:
    """Each copy's part of a vector environment's info, whose `_key` masks say who has a key."""
    if isinstance(info, list):
        return [dict(own) for own in info]
    infos: list[dict[str, Any]] = [{} for _ in range(n)]
    for key, value in info.items():
        if not key.startswith("_"):
            values = _split_info(value, n) if isinstance(value, dict) else value
            for own, item, has in zip(infos, values, info.get(f"_{key}", [True] * n), strict=True):
                if has:
                    own[key] = item
    return infos


def _layers(env: Any) -> Iterator[Any]:
    """Yield the wrappers, from the outside in, and then the environment."""
    while env is not env.unwrapped:
        yield env
        env = env.env
    yield env


def _position_digest(env: Any) -> bytes:
    """A hash that is equal only for one environment, or its pickle, with no step in between."""
    # A random mark identifies the environment, since `id` changes in a pickle. A new wrapper gets
    # its own mark, and so is reset.
    if not hasattr(env, "_ol2r_mark"):
        env._ol2r_mark = os.urandom(16)
    digest = hashlib.sha256(env._ol2r_mark)
    for _, value in sorted(vars(env.unwrapped).items()):
        if isinstance(value, np.ndarray):  # Among them are its random streams.
            digest.update(value.tobytes())
    return digest.digest()


def _batch(observation: dict[str, Any]) -> dict[str, Array]:
    return {key: np.asarray(value)[None] for key, value in observation.items()}
