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
from ol2r_env.simulation import rendering
from ol2r_env.simulation.padded import clear_rows
from ol2r_env.simulation.step import LABEL, browse, credit, draw_query, observe, observe_ids, show
from ol2r_env.simulation.task import Task, click_generator, episode_streams
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.jit import Array, kernel
from ol2r_env.users import ClickModel

__all__ = ["OL2RVectorEnv"]


class OL2RVectorEnv(VectorEnv):
    """`num_envs` copies of `OL2REnv` that equal `SyncVectorEnv` step for step.

    It takes the arguments of `OL2REnv`, and:

    - `copy=True`: with `False`, each call overwrites the observation that it returned before.
    - `autoreset_mode=AutoresetMode.NEXT_STEP`: any of Gymnasium's three modes.
    """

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
        self.num_envs = n = checks.integer("num_envs", num_envs, 1)
        self.copy = checks.flag("copy", copy)
        mode = getattr(autoreset_mode, "value", autoreset_mode)
        modes = [mode.value for mode in AutoresetMode]
        self.autoreset_mode = AutoresetMode(checks.choice("autoreset_mode", mode, modes))
        self.metadata = {**OL2REnv.metadata, "autoreset_mode": self.autoreset_mode}
        self._task = task = Task(dataset, user, fold, **settings)
        self.dataset, self.user, self.fold = task.dataset, task.user, task.fold
        self.render_mode = task.render_mode
        self.single_observation_space = task.observation_space
        self.single_action_space = task.action_space
        self.observation_space = batch_space(task.observation_space, n)
        self.action_space = batch_space(task.action_space, n)

        self._rngs: dict[int, np.random.Generator] = {}
        self._click_rngs: dict[int, np.random.Generator] = {}
        self._query_streams, self._click_streams = np.zeros((2, n, 1), np.uint64)
        self._queries, self._n_docs, self._lengths, self._steps = np.zeros((4, n), np.int64)
        self._labels = np.zeros((n, self.dataset.max_docs), np.uint8)
        self._shown = np.zeros((n, 4, task.list_length), np.int64)
        self._observation = self._blank_observation()
        # The state of each query stream just before it shuffled the current query.
        self._shuffles = np.zeros((n, 1), np.uint64)
        #: For each copy, the index of the query that was answered last. For metrics, not agents.
        self.shown_queries = np.zeros(n, np.int64)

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
        for i in np.flatnonzero(mask).tolist():
            if seeds[i] is not None or i not in self._rngs:
                self._rngs[i] = seeding.np_random(seeds[i])[0]
        self._restart(mask)
        return self._advance(mask), {}

    def step(self, actions: Array) -> tuple[Observation, Array, Array, Array, dict[str, Any]]:
        task, n = self._task, self.num_envs
        if not self._rngs:
            raise ResetNeeded("call reset() before step()")
        indices = task.as_action(actions, (n, task.list_length))
        if indices.min() < 0 or indices.max() >= self.dataset.max_docs:
            raise task.out_of_range(actions)
        finished = self._steps >= task.last_step
        if self.autoreset_mode is AutoresetMode.DISABLED and finished.any():
            raise ResetNeeded(f"copies {np.flatnonzero(finished)} have ended: reset them first")

        active = ~finished
        rewards, clicks = self._interact(indices, active)
        self._steps += active
        truncated = active & (self._steps >= task.last_step)
        self._restart(finished)
        observation = self._advance(np.ones(n, bool))
        info = {"clicks": clicks, "_clicks": active} if active.any() else {}
        if self.autoreset_mode is AutoresetMode.SAME_STEP and truncated.any():
            info = _final_info(observation, clicks, truncated)
            self._restart(truncated)
            observation = self._advance(truncated)
        return observation, rewards, np.zeros(n, bool), truncated, info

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
        _show_all(actions, active, self._labels, self._n_docs, shown, lengths)
        if task.chances is None:
            for i in range(self.num_envs):
                task.ask_user(shown[i], lengths[i], self._click_rngs[i])
        else:
            _browse_all(task.walk, task.chances, shown, lengths, self._click_streams)
        clicks = np.zeros(actions.shape, np.int8)
        return _credit_all(shown, lengths, task.count_clicks, clicks), clicks

    def _restart(self, mask: Array) -> None:
        for i in np.flatnonzero(mask).tolist():
            self._query_streams[i], self._click_streams[i] = episode_streams(self._rngs[i])
            if self._task.chances is None:
                self._click_rngs[i] = click_generator(self._click_streams[i])
            self._steps[i] = self._lengths[i] = 0

    def _advance(self, mask: Array) -> Observation:
        """Move the copies in `mask` to their next query, and observe all copies."""
        task, data = self._task, self.dataset
        observation = self._blank_observation() if self.copy else self._observation
        _advance_all(
            (data.features, data.labels, data.offsets, task.queries),
            (self._query_streams, self._shuffles, self._queries, self._n_docs, self._labels),
            mask,
            not self.copy,
            observation["features"],
            observation["mask"],
        )
        observation = dict(observation)
        if task.ids:
            observation["query"] = task.query_numbers[self._queries]
            observation["ids"] = ids = np.empty(self._labels.shape, np.int64)
            _observe_all_ids(task.row_numbers, data.offsets, self._queries, self._shuffles, ids)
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
    rest = {} if ended.all() else {"clicks": clicks * ~ended[:, None], "_clicks": ~ended}
    return {**info, "final_info": final_info, "_final_info": ended.copy(), **rest}


@kernel
def _show_all(
    actions: Array, active: Array, labels: Array, n_docs: Array, shown: Array, lengths: Array
) -> None:
    for i in range(len(actions)):
        lengths[i] = show(actions[i], labels[i], n_docs[i] if active[i] else 0, shown[i])


@kernel
def _browse_all(walk: int, chances: Array, shown: Array, lengths: Array, streams: Array) -> None:
    for i in range(len(shown)):
        browse(walk, chances, shown[i], lengths[i], streams[i])


@kernel
def _credit_all(shown: Array, lengths: Array, count_clicks: bool, out_clicks: Array) -> Array:
    rewards = np.empty(len(shown))
    for i in range(len(shown)):
        rewards[i] = credit(shown[i], lengths[i], count_clicks, out_clicks[i])
    return rewards


@kernel
def _observe_all_ids(
    numbers: Array, offsets: Array, queries: Array, shuffles: Array, out_ids: Array
) -> None:
    for i in range(len(queries)):
        observe_ids(numbers, offsets, queries[i], shuffles[i], out_ids[i])


@kernel
def _advance_all(
    data: tuple[Array, ...],
    state: tuple[Array, ...],
    moving: Array,
    reused: bool,
    out_features: Array,
    out_masks: Array,
) -> None:
    features, labels, offsets, pool = data
    streams, shuffles, queries, n_docs, own_labels = state
    for i in range(len(moving)):
        stream, used = streams[i], n_docs[i]
        if moving[i]:
            queries[i], n_docs[i] = draw_query(pool, offsets, stream)
            shuffles[i, 0] = stream[0]
        else:  # Replay the shuffle, which observes the same query in the same order.
            stream[0] = shuffles[i, 0]
        if reused:
            clear_rows(out_features[i], n_docs[i], used)
            out_masks[i] = 0
        observe(
            features,
            labels,
            offsets,
            queries[i],
            stream,
            out_features[i],
            out_masks[i],
            own_labels[i],
        )
