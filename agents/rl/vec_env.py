"""The native vector environment behind stable-baselines3's `VecEnv`."""

import time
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

from .copies import OneCopy, layers, position, row_of, split_info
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
        ids: Hand on `query` and `ids`, if the environment has them.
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
                f"in its default vectorization_mode; got {env!r}"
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
        self.reset_infos = split_info(info, self.num_envs)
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
        infos = split_info(info, self.num_envs)
        dones = terminated | truncated
        for i in np.flatnonzero(dones).tolist():
            last = infos[i].pop("final_obs", None) or row_of(observation, i)
            if "final_info" in infos[i]:
                infos[i], self.reset_infos[i] = infos[i].pop("final_info"), infos[i]
            last = self.form.observe({key: np.array(value)[None] for key, value in last.items()})
            infos[i]["terminal_observation"] = row_of(last, 0)
            infos[i]["episode"] = self._end_episode(i)
        for own, flag in zip(infos, (truncated & ~terminated).tolist(), strict=True):
            own["TimeLimit.truncated"] = flag
        if dones.any() and "final_obs" not in info:
            options = None if dones.all() else {"reset_mask": dones.copy()}
            observation, info = self._copies.reset(options=options)
            for i, own in enumerate(split_info(info, self.num_envs)):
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
            isinstance(layer, wrapper_class) for layer in layers(self.env)
        )
        return [wrapped for _ in self._get_indices(indices)]

    def get_images(self) -> list[Any]:
        return self.env_method("render")

    def close(self) -> None:
        self.env.close()

    def bookmark(self) -> tuple[Any, ...]:
        """What `resume` needs to go on from here. It is picklable, and holds no environment."""
        return position(self.env), self._observation, self._returns.copy(), self._lengths.copy()

    def resume(self, bookmark: tuple[Any, ...]) -> Any:
        """The last observation, if the environment is still where `bookmark` left it; else None."""
        place, observation, returns, lengths = bookmark
        if place != position(self.env):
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
        owners = (layer for layer in layers(self.env) if hasattr(layer, name))
        return next(owners, self.env.unwrapped)
