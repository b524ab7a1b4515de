"""Many copies of the environment, stepped in compiled batches."""

from collections.abc import Sequence
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, SyncVectorEnv, VectorEnv
from gymnasium.vector.utils import batch_space
from gymnasium.wrappers import TimeLimit

from ol2r_env.data import Source
from ol2r_env.env import Observation, OL2REnv
from ol2r_env.metrics import note_fold
from ol2r_env.simulation import batch, rendering
from ol2r_env.simulation.attributes import EnvAttributes
from ol2r_env.simulation.padding_watch import PaddingWatch
from ol2r_env.simulation.stages import Stage
from ol2r_env.simulation.step import DOCUMENT, LABEL
from ol2r_env.simulation.task import (
    SETTING_NAMES,
    Task,
    click_generator,
    episode_streams,
    warn_of_unknown_options,
)
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.attributes import Checked, Fixed, ReadOnly, Reserved
from ol2r_env.toolkit.jit import Array
from ol2r_env.users import ClickModel

__all__ = ["OL2RVectorEnv"]


class OL2RVectorEnv(EnvAttributes, VectorEnv):
    """`num_envs` copies of `OL2REnv` that equal `SyncVectorEnv` step for step.

    It takes the arguments of `OL2REnv` but `sessions`, and:

    - `copy=True`: with `False`, each call overwrites the observation that it returned before.
    - `autoreset_mode=AutoresetMode.NEXT_STEP`: any of Gymnasium's three modes.
    - `max_episode_steps=None`: ends an episode sooner than `episode_length`, as `TimeLimit` does.

    All copies share their settings, so an assignment to `user` changes the user of each. Each
    copy counts its own queries for `traffic` and `changes`. If a partial reset has put the copies
    in different stages, `stage`, `dataset` and the other attributes are those of the first copy.
    """

    num_envs: Any = Reserved[int]()
    max_episode_steps = Fixed[int | None]()
    copy: Any = Checked(checks.flag)

    _shown_shuffles: Array | None = None  # What `_shuffles` was for the last lists.

    def __init__(
        self,
        dataset: Source,
        user: str | ClickModel,
        fold: int = 1,
        *,
        num_envs: int = 1,
        copy: bool = True,
        autoreset_mode: str | AutoresetMode = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        **settings: Any,
    ) -> None:
        if settings.get("sessions") is not None:
            raise ValueError(
                "sessions cannot be combined with OL2RVectorEnv; use gymnasium.make_vec, which "
                "then gives a SyncVectorEnv"
            )
        n = checks.integer("num_envs", num_envs, 1)
        self.copy, self.autoreset_mode = copy, autoreset_mode
        if max_episode_steps is not None:
            max_episode_steps = checks.integer("max_episode_steps", max_episode_steps, 1)
        self._task = task = Task(dataset, user, fold, n, max_episode_steps, **settings)
        task.settings["num_envs"] = n
        self._enter_first_stage()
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
        self._labels = np.zeros((n, task.max_docs), np.uint8)
        self._shown = np.zeros((n, 4, task.list_length), np.int64)
        self._observation: Observation = {}
        # The state of each query stream just before it shuffled the current query.
        self._shuffles = np.zeros((n, 1), np.uint64)
        self.shown_queries: Array = np.zeros(n, np.int64)
        """For each copy, the index of the query that was answered last. For metrics, not agents."""

    def _enter_first_stage(self) -> None:
        task = self._task
        n: int = task.settings["num_envs"]
        self._stage_now = task.stages[0]
        # For each copy, the index of the stage of its present query, and of its last list.
        self._stage_indices, self._shown_stage_indices = np.zeros((2, n), np.int64)
        self._stage_ends = np.array([stage.end for stage in task.stages])
        self._every_copy = np.ones(n, bool)
        self._drawn_queries = np.zeros((n, task.n_flags), bool)
        self._padding_watch = PaddingWatch()
        note_fold(self._stage_now.dataset, task)

    @ReadOnly
    def shown_stages(self) -> Array:
        """For each copy, the index in `stages` of its last list's stage."""
        return self._shown_stage_indices.copy()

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
        warn_of_unknown_options(options, "reset_mask")
        n = len(self._steps)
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
        if mask[0]:  # `np_random_seed` is the first copy's, as the other attributes are.
            super().reset(seed=seeds[0])
        self._restart(mask)
        clicks = np.zeros((n, self._task.list_length), np.int8)
        return self._advance(mask), {"clicks": clicks, "_clicks": mask.copy()}

    def step(self, actions: Array) -> tuple[Observation, Array, Array, Array, dict[str, Any]]:
        task, n = self._task, len(self._steps)
        if not self._rngs:
            raise ResetNeeded("call reset() before step()")
        indices = task.as_action(actions, (n, task.list_length))
        if indices.min() < 0 or indices.max() >= task.max_docs:
            raise task.out_of_range(actions)
        finished = self._ended
        if self.autoreset_mode is AutoresetMode.DISABLED and finished.any():
            raise ResetNeeded(f"copies {np.flatnonzero(finished)} have ended: reset them first")

        active = ~finished
        rewards, clicks = self._interact(indices, active)
        self._steps += active
        if len(task.stages) > 1:
            self._stage_indices += active & (self._steps == self._stage_ends[self._stage_indices])
        truncated = active & (self._steps >= task.last_step)
        self._restart(finished)
        self._ended = truncated.copy()
        observation = self._advance(self._every_copy)
        info = {"clicks": clicks, "_clicks": self._every_copy.copy()}
        if self.autoreset_mode is AutoresetMode.SAME_STEP and truncated.any():
            info = _final_info(observation, clicks, truncated)
            self._restart(truncated)
            observation = self._advance(truncated)
        return observation, rewards, np.zeros(n, bool), truncated, info

    def action_masks(self) -> Array:
        """Return a row for each copy, with its `OL2REnv.action_masks`."""
        if not self._rngs:
            raise ResetNeeded("call reset() before action_masks()")
        real = np.arange(self._task.max_docs) < self._n_docs[:, None]
        return np.tile(real, self._task.list_length)

    def call(self, name: str) -> tuple[Any, ...]:
        """Return, for each copy, a setting or the result of `action_masks` or `render`."""
        if name in ("action_masks", "render"):
            return tuple(getattr(self, name)())
        if name not in SETTING_NAMES:
            raise AttributeError(f"{name!r} is not a setting, action_masks or render")
        stages = [self._task.stages[index] for index in self._stage_indices]
        if name == "user":
            return tuple(stage.user for stage in stages)
        if len(self._task.stages) > 1 and name in self._stage_now.settings:
            return tuple(stage.settings[name] for stage in stages)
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
        frames = []
        for i, index in enumerate(self._shown_stage_indices):
            data, query = self._task.stages[index].dataset, self.shown_queries[i]
            shown, length = self._shown[i], self._lengths[i]
            query_id, names = str(data.query_ids[query]) if self._steps[i] else None, []
            if self._shown_shuffles is not None:
                rows = rendering.shown_rows(
                    data, query, self._shown_shuffles.item(i), shown[DOCUMENT, :length]
                )
                names = rendering.document_names(data, rows)
            frames.append(rendering.render(self.render_mode, query_id, shown, length, names))
        return tuple(frames)

    def _copies_by_stage(self) -> list[tuple[Stage, Array]]:
        """Return each stage that a copy is in, with a flag for each copy that says if it is."""
        stages, indices = self._task.stages, self._stage_indices
        present = set(indices.tolist()) if len(stages) > 1 else {0}
        if len(present) == 1:
            return [(stages[present.pop()], self._every_copy)]
        return [(stages[index], indices == index) for index in sorted(present)]

    def _interact(self, actions: Array, active: Array) -> tuple[Array, Array]:
        """Show the lists of the `active` copies, and return their rewards and clicks."""
        task, shown, lengths = self._task, self._shown, self._lengths
        self.shown_queries, self._shown_shuffles = self._queries.copy(), self._shuffles.copy()
        self._shown_stage_indices[:] = self._stage_indices
        batch.show_all(actions, active, self._labels, self._n_docs, shown, lengths)
        n_docs = self._n_docs.item(0)  # One copy is enough to notice a forgotten mask.
        if active[0] and lengths.item(0) < min(n_docs, task.list_length):
            self._padding_watch.see(actions[0], n_docs, task.max_docs)

        for stage, members in self._copies_by_stage():
            if stage.user_table is not None:
                batch.browse_all(members, stage.user_table, shown, lengths, self._click_streams)
                continue
            for i in np.flatnonzero(members).tolist():
                if i not in self._click_rngs:
                    self._click_rngs[i] = click_generator(self._click_seeds[i])
                task.ask_user(stage, shown[i], lengths[i], self._click_rngs[i])

        clicks = np.zeros(actions.shape, np.int8)
        rewards = batch.credit_all(shown, lengths, task.count_clicks, clicks)
        if task.reads_labels:
            for i, index in enumerate(self._stage_indices.tolist()):
                stage, query = task.stages[index], self._queries.item(i)
                rewards[i] = task.reward_from_labels(stage, query, shown[i], lengths.item(i))
        return rewards, clicks

    def _restart(self, mask: Array) -> None:
        """Begin a new episode for the copies in `mask`."""
        for i in mask.nonzero()[0].tolist():
            self._query_streams[i], self._click_streams[i] = episode_streams(self._rngs[i])
            self._click_seeds[i] = self._click_streams[i]
            self._click_rngs.pop(i, None)
            self._steps[i] = self._lengths[i] = self._stage_indices[i] = 0
            self._ended[i] = self._drawn_queries[i] = False

    def _advance(self, mask: Array) -> Observation:
        """Move the copies in `mask` to their next query, and observe all copies."""
        task, groups = self._task, self._copies_by_stage()
        self._stage_now = task.stages[self._stage_indices.item(0)]
        if self.copy or not self._observation:
            observation = self._blank_observation()
        else:
            observation = self._observation
            for array in observation.values():
                array.fill(0)
        self._observation = {} if self.copy else observation
        state = (
            self._query_streams,
            self._shuffles,
            self._drawn_queries,
            self._queries,
            self._n_docs,
            self._labels,
        )
        for stage, members in groups:
            batch.advance_all(
                members,
                (stage.stored.features, stage.stored.labels, stage.offsets),
                (stage.queries, stage.shares, stage.once, stage.first_number),
                state,
                mask,
                observation["features"],
                observation["mask"],
            )
            if stage.scramble is not None:
                stage.scramble.apply_padded(observation["features"], self._n_docs * members)
        # The caller gets views, so that reshaping one in place cannot mislead the kernel.
        observation = {key: array.view() for key, array in observation.items()}
        if task.ids:
            observation |= self._observe_ids(groups)
        return observation

    def _observe_ids(self, groups: list[tuple[Stage, Array]]) -> Observation:
        queries, ids = np.empty_like(self._queries), np.empty(self._labels.shape, np.int64)
        for stage, members in groups:
            numbers, offsets = (stage.query_numbers, stage.row_numbers), stage.offsets
            batch.observe_all_ids(
                members, numbers, offsets, self._queries, self._shuffles, queries, ids
            )
        return {"query": queries, "ids": ids}

    def _blank_observation(self) -> Observation:
        shape = (*self._labels.shape, self._task.n_features)
        return {"features": np.zeros(shape, np.float32), "mask": np.zeros(shape[:2], np.int8)}


def make_vector(num_envs: int = 1, **settings: Any) -> VectorEnv:
    """Return what `gymnasium.make_vec` gives: an `OL2RVectorEnv`, unless there are `sessions`."""
    if settings.get("sessions") is None:
        return OL2RVectorEnv(num_envs=num_envs, **settings)
    options = {name: settings.pop(name) for name in ("copy", "autoreset_mode") if name in settings}
    make = partial(_one_copy, settings.pop("max_episode_steps", None), settings)
    return SyncVectorEnv([make] * checks.integer("num_envs", num_envs, 1), **options)


def _one_copy(time_limit: int | None, settings: dict[str, Any]) -> Any:
    env = OL2REnv(**settings)
    if time_limit is None:
        return env
    return TimeLimit(env, checks.integer("max_episode_steps", time_limit, 1))


def _final_info(observation: Observation, clicks: Array, ended: Array) -> dict[str, Any]:
    """Return the info of a same-step reset, with `final_obs` and `final_info` for ended copies."""
    final_obs = np.full(len(ended), None, object)
    for i in np.flatnonzero(ended):
        final_obs[i] = {key: value[i].copy() for key, value in observation.items()}
    final_info = {"clicks": clicks * ended[:, None], "_clicks": ended.copy()}
    info = {"final_obs": final_obs, "_final_obs": ended.copy()}
    rest = {"clicks": clicks * ~ended[:, None], "_clicks": np.ones(len(ended), bool)}
    return {**info, "final_info": final_info, "_final_info": ended.copy(), **rest}
