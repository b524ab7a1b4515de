"""stable-baselines3's training loops, taken apart so that they can stop after any step.

Its own loops can stop only between rollouts. The buffers and the updates are still its own, and
the tests hold these steps to its `learn`, bit for bit.
"""

import random
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.noise import VectorizedActionNoise
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm
from stable_baselines3.common.type_aliases import TrainFrequencyUnit
from stable_baselines3.common.utils import configure_logger, obs_as_tensor

from .vec_env import OL2RVecEnv


@dataclass
class Training:
    """What one call of `learn` hands to the next, besides the model and its buffer."""

    generators: tuple[Any, ...] | None = None  # The agent's own states of the global generators.
    bookmark: tuple[Any, ...] | None = None  # Where the environment was left.
    surplus: int = 0  # Queries played beyond those asked for, since copies step together.
    steps: int = 0  # The steps since the last off-policy update.
    episodes: int = 0  # The episodes since then.

    def run(self, model: Any, env: OL2RVecEnv, steps: int, horizon: int | None, seed: int) -> bool:
        """Train, and say whether `seed` was used. Schedules end at `horizon`, or with this call."""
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
                model._last_obs = None if bookmark is None else env.resume(bookmark)
                restarted = model._last_obs is None
                if restarted:
                    _restart(model, env, seed)
                _start_log(model)
                while model.num_timesteps < end:
                    step(model, horizon or end)
            finally:
                self.generators = generator_states()
        self.bookmark, self.surplus = env.bookmark(), model.num_timesteps - end
        return restarted

    def _on_policy(self, model: Any, horizon: int) -> None:
        policy, buffer, observation = model.policy, model.rollout_buffer, model._last_obs
        if buffer.full:  # By a call of the model's own `learn`.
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
            buffer.add(observation, actions, rewards, model._last_episode_starts, values, log_probs)
            model._last_obs, model._last_episode_starts = following, dones
            if not buffer.full:
                return
            values = policy.predict_values(_as_tensors(model, following))
        buffer.compute_returns_and_advantage(last_values=values, dones=dones)
        model._update_current_progress_remaining(min(model.num_timesteps, horizon), horizon)
        if model.logger.output_formats:
            model.dump_logs(model.num_timesteps // (model.n_steps * model.n_envs))
        try:
            model.train()
        finally:
            buffer.reset()

    def _off_policy(self, model: Any, horizon: int) -> None:
        n, noise, frequency = model.n_envs, model.action_noise, model.train_freq
        model.policy.set_training_mode(False)
        if model.use_sde:
            if self.steps == 0:
                model.actor.reset_noise(n)
            if model.sde_sample_freq > 0 and self.steps % model.sde_sample_freq == 0:
                model.actor.reset_noise(n)
        actions, stored = model._sample_action(model.learning_starts, noise, n)
        following, rewards, dones, infos = _play(model, actions)
        model._store_transition(model.replay_buffer, stored, following, rewards, dones, infos)
        model._update_current_progress_remaining(min(model.num_timesteps, horizon), horizon)
        model._on_step()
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


def generator_states() -> tuple[Any, ...]:
    """The states of the global generators, which stable-baselines3 draws from."""
    cuda = torch.cuda.get_rng_state_all() if torch.cuda.is_initialized() else []
    tensors = [state.numpy() for state in (torch.get_rng_state(), *cuda)]
    return random.getstate(), np.random.get_state(), *tensors  # noqa: NPY002


def restore_generators(saved: tuple[Any, ...]) -> None:
    python, numpy, cpu, *cuda = saved
    random.setstate(python)
    np.random.set_state(numpy)  # noqa: NPY002
    torch.set_rng_state(torch.tensor(cpu))
    if torch.cuda.is_initialized():
        for device, state in enumerate(cuda[: torch.cuda.device_count()]):
            torch.cuda.set_rng_state(torch.tensor(state), device)


@contextmanager
def borrowed_generators() -> Iterator[None]:
    """Put the global generators back as they were when the block ends."""
    saved = generator_states()
    try:
        yield
    finally:
        restore_generators(saved)


def _restart(model: Any, env: OL2RVecEnv, seed: int) -> None:
    env.seed(seed)
    model._last_obs, model._last_episode_starts = env.reset(), np.ones(env.num_envs, bool)
    if (noise := model.action_noise) is not None:
        if env.num_envs > 1 and not isinstance(noise, VectorizedActionNoise):
            model.action_noise = VectorizedActionNoise(noise, env.num_envs)
        model.action_noise.reset()


def _start_log(model: Any) -> None:
    model.start_time, model._num_timesteps_at_start = time.time_ns(), model.num_timesteps
    if model.ep_info_buffer is None:
        model.ep_info_buffer = deque(maxlen=model._stats_window_size)
        model.ep_success_buffer = deque(maxlen=model._stats_window_size)
    if not hasattr(model, "_logger"):
        options = model.verbose, model.tensorboard_log, type(model).__name__
        # The default logger leaves a folder behind even if it is silent.
        silent = not (model.verbose or model.tensorboard_log)
        fresh = not model.num_timesteps
        model.set_logger(Logger(None, []) if silent else configure_logger(*options, fresh))


def _play(model: Any, actions: Any) -> tuple[Any, ...]:
    following, rewards, dones, infos = model.env.step(actions)
    model.num_timesteps += model.n_envs
    if dones.any():
        model._update_info_buffer(infos, dones)
    return following, rewards, dones, infos


def _as_tensors(model: Any, observation: dict[str, Any]) -> Any:
    if model.n_envs > 1:
        mask = observation["mask"] != 0
        observation = {"documents": observation["features"][mask], "mask": mask}
    return obs_as_tensor(observation, model.device)
