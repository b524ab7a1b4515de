"""The online learning to rank environment."""

import copy
from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded

from ol2r_env.data import Source
from ol2r_env.metrics import note_fold
from ol2r_env.settings import RENDER_MODES
from ol2r_env.simulation import rendering
from ol2r_env.simulation.attributes import EnvAttributes
from ol2r_env.simulation.padding_watch import PaddingWatch
from ol2r_env.simulation.sessions import SearchSession
from ol2r_env.simulation.stages import Stage
from ol2r_env.simulation.step import DOCUMENT, LABEL, credit, interact, observe, observe_ids, show
from ol2r_env.simulation.task import Task, click_generator, episode_streams, warn_of_unknown_options
from ol2r_env.simulation.traffic import draw_query, draw_uniform, draw_weighted
from ol2r_env.toolkit import checks, last_list
from ol2r_env.toolkit.attributes import ReadOnly, is_users_subclass
from ol2r_env.toolkit.jit import Array
from ol2r_env.users import CascadeUser, ClickModel

__all__ = ["OL2REnv"]

Observation = dict[str, Array]
_INT8, _INT64, _FLOAT32 = np.dtype(np.int8), np.dtype(np.int64), np.dtype(np.float32)


class OL2REnv(EnvAttributes, gymnasium.Env[Observation, Array]):
    """Show a list of documents for each query, and learn from a simulated user's clicks.

    ## Observation

    One query, drawn from the training split as `traffic` says. `features` is a float32 array of
    shape `(max_docs, n_features)` and `mask` flags its real rows. They come first, in random order;
    the padding is zero. An observation is never changed once it is returned.

    With `ids=True` it also has `query`, the query's number, and `ids`, each row's number within
    the query, -1 for padding. They tell nothing of labels or file order: see `id_numbers`.

    With `sessions` it also has the search session so far. `turn` is the number of its queries that
    are answered. `history` has the features of the lists shown, top first and then zeros, in the
    shape `(sessions - 1, list_length, n_features)`, and `history_clicks` has their clicks.

    ## Action

    The list to show: `list_length` row indices, best first. Repeats and padding are dropped and
    the list closes up. A wrong shape or an index outside the space raises `ValueError` and leaves
    the environment as it was.

    ## Reward

    1 / rank of the first click, or 0 without one. With `reward="clicks"`, the number of clicks.
    With `"ndcg"`, the NDCG of the list at its own length. A function `reward(clicks, labels)` gets
    an entry for each document shown, top first.

    ## Episode end

    Truncated after `episode_length` queries; never terminated. `max_episode_steps` can only end
    an episode sooner, so pass `episode_length=None` with it, which never truncates. A seed fixes
    the queries whatever the actions are, so agents can be compared in pairs.

    ## Info

    `clicks`: one flag for each slot of the action, 0 for a dropped slot, and all 0 at a reset.
    Labels are never revealed.

    ## Arguments

    - `dataset`: a benchmark's name, the path of a file or folder, or a `Dataset`.
    - `user`: one of `ol2r_env.USERS`, or a `ClickModel`.
    - `fold=1`, `split="train"`: where the queries come from.
    - `list_length=10`, `episode_length=1000`, `reward="first_click"`, `ids=False`: see above.
    - `traffic="uniform"`: `"zipf"` draws the r-th most popular query in proportion to 1 / r, in an
      order that `traffic_seed=0` picks. `"once"` repeats no query in an episode. Or a weight for
      each query.
    - `changes=None`: with `{500: {"user": "poisoned"}}`, these settings hold once 500 queries of an
      episode are answered. A change can set `user`, `traffic`, `label`, `scramble_seed`, or a
      `dataset` of the same width.
    - `sessions=None`, `intents=None`: a user asks `sessions` queries in a row, with one intent that
      is drawn evenly and gives the labels. The intents are those of generated data, or the label
      columns that `intents` names. `dataset` is that of the first, whatever the user's intent is.
    - `drop_empty=False`: never draw a query with no relevant document. The folds stay as they are.
    - `stop_without_click=False`: a named user may also leave without having clicked.
    - `scramble=False`, `scramble_seed=0`: permute the features and mirror a random half of them.
    - `normalize=True`: min-max scale the features of each query when reading files.
    - `data_dir=None`: where benchmarks are; by default `$OL2R_DATA`, else the user's data folder.
    - `download=False`: fetch the benchmark if it is missing.
    - `render_mode=None`: `"ansi"` or `"rgb_array"`, to show the last list and its clicks.
    - `label`, `query`, `features`, `ignore`, `attributes`, `unjudged`, `grades`, `max_docs`,
      `depth`, `encoder`: how to read the data; see `load_dataset`.

    Each argument is also an attribute, which follows the changes. `user`, `episode_length` and
    `render_mode` can be assigned at any time; the others raise `AttributeError`. Beneath wrappers
    from other packages, assign with `env.set_wrapper_attr("user", ...)` or to `env.unwrapped`.
    """

    metadata = {"render_modes": RENDER_MODES, "render_fps": 2}  # noqa: RUF012
    _observed_features: Array | None = None  # Those of the present observation.
    # The state of the query stream just before it shuffled the present query, and the last one.
    _shuffle: int | None = None
    _shown_shuffle: int | None = None
    _search_session: SearchSession | None = None

    def __init__(
        self, dataset: Source, user: str | ClickModel, fold: int = 1, **settings: Any
    ) -> None:
        self._set_up(Task(dataset, user, fold, **settings))

    def _set_up(self, task: Task) -> None:
        self._task = task
        self.observation_space, self.action_space = task.observation_space, task.action_space
        self.render_mode = task.settings["render_mode"]
        self._enter_first_stage()

        self._labels = np.zeros(task.max_docs, np.uint8)
        self._shown = np.zeros((4, task.list_length), np.int64)
        self._action_shape = (task.list_length,)
        self._steps = self._length = self._query = self._n_docs = 0
        self.shown_query = 0
        """The index in `shown_stage.dataset` of the query that was answered last."""

    def _enter_first_stage(self) -> None:
        self._stage_now = self._stage_shown = self._task.stages[0]
        self._drawn_queries = np.zeros(self._task.n_flags, bool)
        self._padding_watch = PaddingWatch()
        note_fold(self._stage_now.dataset, self._task)

    @ReadOnly
    def shown_stage(self) -> Stage:
        """The one of `stages` in which the last list was shown. For metrics, not agents."""
        return self._stage_shown

    @ReadOnly
    def intent(self) -> int | None:
        """With `sessions`, the present query's intent, counted from 0. For metrics, not agents."""
        return None if self._search_session is None else self._search_session.intent

    @property
    def n_docs(self) -> int:
        """The number of real documents in the current observation; 0 before the first reset."""
        return self._n_docs

    @n_docs.setter
    def n_docs(self, n_docs: int) -> None:
        if not is_users_subclass(self):
            raise AttributeError(f"n_docs of {type(self).__name__} is read-only")
        self._n_docs = checks.integer("n_docs", n_docs, 0)

    @ReadOnly
    def n_answered(self) -> int:
        """The number of queries that were answered in this episode."""
        return self._steps

    @property
    def shown_labels(self) -> Array:
        """The labels of the last list, by rank, then zeros. For metrics, not agents."""
        return self._shown[LABEL]

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        warn_of_unknown_options(options)
        super().reset(seed=seed)
        self._query_stream, self._click_stream = episode_streams(self.np_random)
        self._click_rng = click_generator(self._click_stream)
        self._steps = self._length = 0
        self._stage_now = self._task.stages[0]
        self._drawn_queries[:] = False
        info = {"clicks": np.zeros(self._action_shape, np.int8)}
        if intents := self._task.intents:
            shape = self._task.observation_space["history"].shape  # type: ignore[index]
            self._search_session = SearchSession(len(intents), shape, self.np_random)
            return self._next_in_session(self._search_session), info
        return self._next_observation(), info

    def step(self, action: Array) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        task, stage, shown, n_docs = self._task, self._stage_now, self._shown, self._n_docs
        if not n_docs:
            raise ResetNeeded("call reset() before step()")
        indices = action
        if not (
            type(action) is np.ndarray
            and action.dtype is _INT64
            and action.shape == self._action_shape
        ):
            indices = task.as_action(action, self._action_shape)
        labels, clicks = self._labels, np.zeros(task.list_length, _INT8)
        if stage.user_table is not None:
            length, reward = interact(
                indices,
                labels,
                n_docs,
                shown,
                stage.user_table,
                self._click_stream,
                task.count_clicks,
                clicks,
            )
        elif (length := show(indices, labels, n_docs, shown)) >= 0:
            task.ask_user(stage, shown, length, self._click_rng)
            reward = credit(shown, length, task.count_clicks, clicks)
        if length < n_docs and length < task.list_length:
            if length < 0:
                raise task.out_of_range(action)
            self._padding_watch.see(indices, n_docs, task.max_docs)
        if task.reads_labels:
            reward = task.reward_from_labels(stage, self._query, shown, length)

        last_list.step = clicks, indices, self._observed_features
        self.shown_query, self._length, self._stage_shown = self._query, length, stage
        self._shown_shuffle = self._shuffle
        self._steps += 1
        if self._steps == stage.end:
            self._stage_now = task.stages[stage.index + 1]
        truncated = self._steps >= task.last_step
        if (session := self._search_session) is not None:
            session.add(shown, length)
            return self._next_in_session(session), reward, False, truncated, {"clicks": clicks}
        return self._next_observation(), reward, False, truncated, {"clicks": clicks}

    def action_masks(self) -> Array:
        """Return which indices are real documents, in the form of sb3-contrib's `MaskablePPO`.

        Returns:
            `list_length * max_docs` booleans: the observation's `mask`, once for each slot.
        """
        if not self._n_docs:
            raise ResetNeeded("call reset() before action_masks()")
        return np.tile(np.arange(len(self._labels)) < self._n_docs, self._task.list_length)

    def render(self) -> Any:
        data, query, shown = self._stage_shown.dataset, self.shown_query, self._shown
        query_id, names = str(data.query_ids[query]) if self._steps else None, []
        if self._shown_shuffle is not None:
            rows = rendering.shown_rows(
                data, query, self._shown_shuffle, shown[DOCUMENT, : self._length]
            )
            names = rendering.document_names(data, rows)
        return rendering.render(self.render_mode, query_id, shown, self._length, names)

    def _next_in_session(self, session: SearchSession) -> Observation:
        self._stage_now = self._task.intents[session.intent]
        return session.complete(self._next_observation())

    def _next_observation(self) -> Observation:
        task, stage, stream, labels = self._task, self._stage_now, self._query_stream, self._labels
        # Each array that a kernel takes costs time, so plain traffic has kernels of its own.
        if task.n_flags:
            query, n_docs = draw_query(
                stage.queries,
                stage.shares,
                stage.once,
                self._drawn_queries,
                stage.first_number,
                stage.offsets,
                stream,
            )
        elif stage.shares.size:
            query, n_docs = draw_weighted(stage.queries, stage.shares, stage.offsets, stream)
        else:
            query, n_docs = draw_uniform(stage.queries, stage.offsets, stream)
        self._query, self._n_docs, self._shuffle = query, n_docs, stream.item()

        self._observed_features = features = np.zeros((task.max_docs, task.n_features), _FLOAT32)
        mask = np.zeros(task.max_docs, _INT8)
        observation: Observation = {"features": features, "mask": mask}
        if task.ids:
            observation["query"] = stage.query_numbers[query]
            observation["ids"] = ids = np.empty(task.max_docs, np.int64)
            observe_ids(stage.row_numbers, stage.offsets, query, stream, ids)
        rows = stage.stored.features
        observe(rows, stage.labels, stage.offsets, query, stream, features, mask, labels)
        if stage.scramble is not None:
            stage.scramble.apply(features[:n_docs])
        return observation


def held_out_env(env: OL2REnv, stage: Stage, split: str = "test") -> OL2REnv:
    """Return an environment that draws evenly from `split`, and stays in one of `env.stages`.

    It has the spaces and the ids of `env`, and its episode never ends. Nobody clicks in it, and it
    calls no reward, so nothing that it does reaches `env` or a user's own objects. Only in
    search sessions does a copy of the user click, as the history needs that.
    """
    held_out = OL2REnv.__new__(OL2REnv)
    held_out._set_up(env._task.held_out(stage, split))
    if env._task.intents:
        held_out.user = copy.deepcopy(stage.user)
    else:
        grades = [0.0] * stage.dataset.n_grades
        held_out.user = CascadeUser(click=grades, stop=grades)
    return held_out
