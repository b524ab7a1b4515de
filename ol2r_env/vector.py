"""Many copies of the environment, stepped in compiled batches."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from ol2r_env.data import Source
from ol2r_env.env import Observation, OL2REnv
from ol2r_env.simulation import batch, rendering
from ol2r_env.simulation.attributes import EnvAttributes
from ol2r_env.simulation.step import LABEL
from ol2r_env.simulation.task import SETTING_NAMES, Task, click_generator, episode_streams
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.attributes import Checked, ReadOnly, Reserved
from ol2r_env.toolkit.jit import Array
from ol2r_env.users import ClickModel

__all__ = ["OL2RVectorEnv"]


class OL2RVectorEnv(EnvAttributes, VectorEnv):
    """`num_envs` copies of `OL2REnv` that equal `SyncVectorEnv` step for step.

    It takes the arguments of `OL2REnv`, and:

    - `copy=True`: with `False`, each call overwrites the observation that it returned before.
    - `autoreset_mode=AutoresetMode.NEXT_STEP`: any of Gymnasium's three modes.

    All copies share their settings, so an assignment to `user` changes the user of each.
    """

    num_envs: Any = Reserved[int]()
    copy: Any = Checked(checks.flag)

    def __init__(
        self,
        dataset: Source,
        user: str | ClickModel,
        fold: int = 1,
        *,
        num_envs: int = 1,
        copy: bool = True,
        autoreset_mode: str | AutoresetMode = AutoresetMode.NEXT_STEP,
        **settings: Any,
    ) -> None:
        n = checks.integer("num_envs", num_envs, 1)
        self.copy, self.autoreset_mode = copy, autoreset_mode
        self._task = task = Task(dataset, user, fold, n, **settings)
        task.settings["num_envs"] = n
        self.render_mode = task.settings["render_mode"]
        self.single_observation_space = task.observation_space
        self.single_action_space = task.action_space
        self.observation_space = batch_space(task.observation_space, n)
        self.action_space = batch_space(task.action_space, n)

        self._rngs: dict[int, np.random.Generator] = {}
        self._click_rngs: dict[int, np.random.Generator] = {}
        self._query_streams, self._click_streams, self._click_seeds = np.zeros((3, n, 1), np.uint64)
        self._ended = np.zeros(n, bool)
        self._queries, self._n_docs, self._lengths, self._steps = np.zeros((4, n), np.int64)
        self._labels = np.zeros((n, self.dataset.max_docs), np.uint8)
        self._shown = np.zeros((n, 4, task.list_length), np.int64)
        self._observation: Observation = {}
        # The state of each query stream just before it shuffled the current query.
        self._shuffles = np.zeros((n, 1), np.uint64)
        self.shown_queries = np.zeros(n, np.int64)
        """For each copy, the index of the query that was answered last. For metrics, not agents."""

    @property
    def autoreset_mode(self) -> AutoresetMode:
        """When a copy whose episode has ended starts its next one."""
        return self.metadata["autoreset_mode"]

    @autoreset_mode.setter
    def autoreset_mode(self, mode: str | AutoresetMode) -> None:
        modes = [known.value for known in AutoresetMode]
        chosen = checks.choice("autoreset_mode", getattr(mode, "value", mode), modes)
        self.metadata = {**OL2REnv.metadata, "autoreset_mode": AutoresetMode(chosen)}

    @ReadOnly
    def n_answered(self) -> Array:
        """For each copy, the number of queries that were answered in its episode."""
        return self._steps.copy()

    @property
    def shown_labels(self) -> Array:
        """For each copy, the labels of the last list, then zeros. For metrics, not agents."""
        return self._shown[:, LABEL]

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Observation, dict[str, Any]]:
        n = self.num_envs
        seeds: Any = [None] * n if seed is None else seed
        if isinstance(seed, Integral):
            seeds = range(int(seed), int(seed) + n)
        if len(seeds) != n:
            raise ValueError(f"seed must be an integer or a list of {n}, got {len(seeds)} seeds")
        mask = np.asarray((options or {}).get("reset_mask", np.ones(n, bool)))
        if mask.shape != (n,) or mask.dtype != bool:
            raise ValueError(f"reset_mask must be a boolean array of shape {(n,)}, got {mask!r}")
        if not (mask.all() or self._rngs):
            raise ResetNeeded("the first reset() must reset every copy")
        self._rngs |= {
            i: seeding.np_random(seeds[i])[0]
            for i in np.flatnonzero(mask).tolist()
            if seeds[i] is not None or i not in self._rngs
        }
        self._restart(mask)
        clicks = np.zeros((n, self._task.list_length), np.int8)
        return self._advance(mask), {"clicks": clicks, "_clicks": mask.copy()}

    def step(self, actions: Array) -> tuple[Observation, Array, Array, Array, dict[str, Any]]:
        task, n = self._task, self.num_envs
        if not self._rngs:
            raise ResetNeeded("call reset() before step()")
        indices = task.as_action(actions, (n, task.list_length))
        if indices.min() < 0 or indices.max() >= self.dataset.max_docs:
            raise task.out_of_range(actions)
        finished = self._ended
        if self.autoreset_mode is AutoresetMode.DISABLED and finished.any():
            raise ResetNeeded(f"copies {np.flatnonzero(finished)} have ended: reset them first")

        active = ~finished
        rewards, clicks = self._interact(indices, active)
        self._steps += active
        truncated = active & (self._steps >= task.last_step)
        self._restart(finished)
        self._ended = truncated.copy()
        observation = self._advance(np.ones(n, bool))
        info = {"clicks": clicks, "_clicks": np.ones(n, bool)}
        if self.autoreset_mode is AutoresetMode.SAME_STEP and truncated.any():
            info = _final_info(observation, clicks, truncated)
            self._restart(truncated)
            observation = self._advance(truncated)
        return observation, rewards, np.zeros(n, bool), truncated, info

    def action_masks(self) -> Array:
        """For each copy, a row with its `OL2REnv.action_masks`."""
        if not self._rngs:
            raise ResetNeeded("call reset() before action_masks()")
        real = np.arange(self.dataset.max_docs) < self._n_docs[:, None]
        return np.tile(real, self._task.list_length)

    def call(self, name: str) -> tuple[Any, ...]:
        """For each copy, a setting or the result of `action_masks` or `render`."""
        if name in ("action_masks", "render"):
            return tuple(getattr(self, name)())
        if name not in SETTING_NAMES:
            raise AttributeError(f"{name!r} is not a setting, action_masks or render")
        return (getattr(self, name),) * self.num_envs

    get_attr = call

    def set_attr(self, name: str, values: Any) -> None:
        """Assign a setting as in `SyncVectorEnv`, but with the same value for every copy."""
        if name not in SETTING_NAMES:
            raise AttributeError(f"{name!r} is not a setting")
        if isinstance(values, list | tuple):
            if len(values) != self.num_envs or any(value != values[0] for value in values):
                raise ValueError(
                    f"all {self.num_envs} copies share one {name}; for one each, "
                    'pass vectorization_mode="sync" to make_vec'
                )
            values = values[0]
        setattr(self, name, values)

    def render(self) -> tuple[Any, ...]:
        ids = self.dataset.query_ids[self.shown_queries]
        return tuple(
            rendering.render(self.render_mode, str(query) if steps else None, shown, length)
            for query, steps, shown, length in zip(
                ids, self._steps, self._shown, self._lengths, strict=True
            )
        )

    def _interact(self, actions: Array, active: Array) -> tuple[Array, Array]:
        task, shown, lengths = self._task, self._shown, self._lengths
        self.shown_queries = self._queries.copy()
        batch.show_all(actions, active, self._labels, self._n_docs, shown, lengths)
        if task.user_table is None:
            for i in range(self.num_envs):
                if i not in self._click_rngs:
                    self._click_rngs[i] = click_generator(self._click_seeds[i])
                task.ask_user(shown[i], lengths[i], self._click_rngs[i])
        else:
            batch.browse_all(task.user_table, shown, lengths, self._click_streams)
        clicks = np.zeros(actions.shape, np.int8)
        return batch.credit_all(shown, lengths, task.count_clicks, clicks), clicks

    def _restart(self, mask: Array) -> None:
        for i in np.flatnonzero(mask).tolist():
            self._query_streams[i], self._click_streams[i] = episode_streams(self._rngs[i])
            self._click_seeds[i] = self._click_streams[i]
            self._click_rngs.pop(i, None)
            self._steps[i] = self._lengths[i] = 0
            self._ended[i] = False

    def _advance(self, mask: Array) -> Observation:
        """Move the copies in `mask` to their next query, and observe all copies."""
        task, data = self._task, self._task.stored
        reused = not self.copy and bool(self._observation)
        observation = self._observation if reused else self._blank_observation()
        self._observation = {} if self.copy else observation
        batch.advance_all(
            (data.features, data.labels, data.offsets, task.queries),
            (self._query_streams, self._shuffles, self._queries, self._n_docs, self._labels),
            mask,
            reused,
            observation["features"],
            observation["mask"],
        )
        if task.scramble is not None:
            task.scramble.apply_padded(observation["features"], self._n_docs)
        # Views, so that a caller who reshapes one in place cannot mislead the kernel.
        observation = {key: array.view() for key, array in observation.items()}
        if task.ids:
            observation["query"] = task.query_numbers[self._queries]
            observation["ids"] = ids = np.empty(self._labels.shape, np.int64)
            batch.observe_all_ids(
                task.row_numbers, data.offsets, self._queries, self._shuffles, ids
            )
        return observation

    def _blank_observation(self) -> Observation:
        shape = (self.num_envs, self.dataset.max_docs, self.dataset.n_features)
        return {"features": np.zeros(shape, np.float32), "mask": np.zeros(shape[:2], np.int8)}


def _final_info(observation: Observation, clicks: Array, ended: Array) -> dict[str, Any]:
    """The info of a same-step reset: copies that ended report under `final_obs`, `final_info`."""
    final_obs = np.full(len(ended), None, object)
    for i in np.flatnonzero(ended):
        final_obs[i] = {key: value[i].copy() for key, value in observation.items()}
    final_info = {"clicks": clicks * ended[:, None], "_clicks": ended.copy()}
    info = {"final_obs": final_obs, "_final_obs": ended.copy()}
    rest = {"clicks": clicks * ~ended[:, None], "_clicks": np.ones(len(ended), bool)}
    return {**info, "final_info": final_info, "_final_info": ended.copy(), **rest}
