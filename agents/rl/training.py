"""stable-baselines3's training loops, taken apart so that they can stop after any step.

Its own loops can stop only between rollouts. The buffers and the updates are still its own, and
the tests hold these steps to its `learn`, bit for bit.

It has no public way to move a schedule on, or to set the counters that its log prints. Those
attributes are set here alone, and are why `pyproject.toml` bounds its version.
"""

import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.noise import VectorizedActionNoise
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm
from stable_baselines3.common.type_aliases import TrainFrequencyUnit
from stable_baselines3.common.utils import configure_logger, obs_as_tensor

from ol2r_env.toolkit.jit import Array

from .generators import borrowed_generators, generator_states, is_warming_up, restore_generators
from .vec_env import OL2RVecEnv


@dataclass
class Training:
    """What one call of `learn` hands to the next, besides the model and its buffer."""

    generators: tuple[Any, ...] | None = None  # The agent's own states of the global generators.
    bookmark: tuple[Any, ...] | None = None  # Where the environment was left.
    surplus: int = 0  # Queries played beyond those asked for, since copies step together.
    steps: int = 0  # The steps since the last off-policy update.
    episodes: int = 0  # The episodes since then.

    def run(
        self,
        model: Any,
        env: OL2RVecEnv,
        steps: int,
        horizon: int | None,
        seed: int,
        before_step: Callable[[], object],
    ) -> bool:
        """Train for `steps` queries, and return whether `env` had to be reset with `seed`.

        Schedules end after `horizon` queries in all, or without one at the end of this call.
        """
        end = model.num_timesteps - self.surplus + steps
        step = self._off_policy if isinstance(model, OffPolicyAlgorithm) else self._on_policy
        bookmark, self.bookmark, self.surplus = self.bookmark, None, 0
        with borrowed_generators():
            model.env = env
            if self.generators is None:
                model.set_random_seed(seed)
            else:
                restore_generators(self.generators)
            try:
                observation = None if bookmark is None else env.resume(bookmark)
                restarted = observation is None
                if restarted:
                    observation = _restart(model, env, seed)
                start_log(model)
                while model.num_timesteps < end:
                    before_step()
                    observation = step(model, observation, horizon or end)
            finally:
                self.generators = generator_states()
        self.bookmark, self.surplus = env.bookmark(), model.num_timesteps - end
        return restarted

    def _on_policy(self, model: Any, observation: Any, horizon: int) -> Any:
        policy, buffer, starts = model.policy, model.rollout_buffer, model.env.episode_starts()
        if buffer.full:  # The model's own `learn` leaves it full.
            buffer.reset()
        if policy.training:
            policy.set_training_mode(False)
        with torch.no_grad():
            actions, values, log_probs = policy(_as_tensors(model, observation))
            actions = actions.cpu().numpy()
            following, rewards, dones, infos = _play(model, actions)
            for i in np.flatnonzero(dones):
                if model.gamma and infos[i]["TimeLimit.truncated"]:
                    last = policy.obs_to_tensor(infos[i]["terminal_observation"])[0]
                    rewards[i] += model.gamma * policy.predict_values(last).item()
            buffer.add(observation, actions, rewards, starts, values, log_probs)
            if not buffer.full:
                return following
            values = policy.predict_values(_as_tensors(model, following))
        buffer.compute_returns_and_advantage(last_values=values, dones=dones)
        set_progress(model, model.num_timesteps, horizon)
        if model.logger.output_formats:
            model.dump_logs(model.num_timesteps // (model.n_steps * model.n_envs))
        try:
            model.train()
        finally:
            buffer.reset()
        return following

    def _off_policy(self, model: Any, observation: Any, horizon: int) -> Any:
        n, noise, frequency = model.n_envs, model.action_noise, model.train_freq
        model.policy.set_training_mode(False)
        if model.use_sde:
            if self.steps == 0:
                model.actor.reset_noise(n)
            if model.sde_sample_freq > 0 and self.steps % model.sde_sample_freq == 0:
                model.actor.reset_noise(n)
        actions, stored = _noisy_actions(model, observation)
        following, rewards, dones, infos = _play(model, actions)
        reached = following.copy()
        for i in np.flatnonzero(dones):
            reached[i] = infos[i]["terminal_observation"]
        model.replay_buffer.add(observation, reached, stored, rewards, dones, infos)
        set_progress(model, model.num_timesteps, horizon)
        self.steps += 1
        for i in np.flatnonzero(dones):
            self.episodes += 1
            model._episode_num += 1
            if noise is not None and n > 1:
                noise.reset(indices=[i])
            elif noise is not None:
                noise.reset()
            if model._episode_num % 4 == 0 and model.logger.output_formats:
                model.dump_logs()
        count = self.steps if frequency.unit == TrainFrequencyUnit.STEP else self.episodes
        if count >= frequency.frequency:
            updates = model.gradient_steps if model.gradient_steps >= 0 else self.steps * n
            self.steps = self.episodes = 0
            if model.num_timesteps > model.learning_starts and updates:
                model.train(batch_size=model.batch_size, gradient_steps=updates)
        return following


def set_progress(model: Any, done: int, horizon: int) -> float:
    """Move the model's schedules on, and return the share of training that is left."""
    model._current_progress_remaining = left = 1.0 - min(done, horizon) / horizon
    return left


def _noisy_actions(model: Any, observation: Array) -> tuple[Array, Array]:
    """Return an off-policy model's actions, and their scaled form that its buffer keeps."""
    if is_warming_up(model):
        actions = np.array([model.action_space.sample() for _ in range(model.n_envs)])
    else:
        actions = model.predict(observation, deterministic=False)[0]
    scaled = model.policy.scale_action(actions)
    if model.action_noise is not None:
        scaled = np.clip(scaled + model.action_noise(), -1, 1)
    return model.policy.unscale_action(scaled), scaled


def _restart(model: Any, env: OL2RVecEnv, seed: int) -> Any:
    env.seed(seed)
    observation = env.reset()
    if (noise := model.action_noise) is not None:
        if env.num_envs > 1 and not isinstance(noise, VectorizedActionNoise):
            model.action_noise = VectorizedActionNoise(noise, env.num_envs)
        model.action_noise.reset()
    return observation


def start_log(model: Any) -> None:
    """Give the model the logger and the statistics that its own `learn` would."""
    model.start_time, model._num_timesteps_at_start = time.time_ns(), model.num_timesteps
    if model.ep_info_buffer is None:
        model.ep_info_buffer = deque(maxlen=model._stats_window_size)
        model.ep_success_buffer = deque(maxlen=model._stats_window_size)
    if not hasattr(model, "logger"):
        options = model.verbose, model.tensorboard_log, type(model).__name__
        # The default logger leaves a folder behind even if it is silent.
        silent = not (model.verbose or model.tensorboard_log)
        fresh = not model.num_timesteps
        model.set_logger(Logger(None, []) if silent else configure_logger(*options, fresh))


def _play(model: Any, actions: Any) -> tuple[Any, ...]:
    following, rewards, dones, infos = model.env.step(actions)
    model.num_timesteps += model.n_envs
    model.ep_info_buffer.extend(info["episode"] for info in infos if "episode" in info)
    return following, rewards, dones, infos


def _as_tensors(model: Any, observation: dict[str, Any]) -> Any:
    if model.n_envs > 1:
        mask = observation["mask"] != 0
        observation = {"documents": observation["features"][mask], "mask": mask}
    return obs_as_tensor(observation, model.device)
