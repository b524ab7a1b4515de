"""The checked settings of an environment, shared by the single and the vector environment."""

import copy
import math
import warnings
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
from gymnasium import spaces

from ol2r_env import metrics
from ol2r_env.compat.stored_environments import upgrade_task
from ol2r_env.data import Source
from ol2r_env.data.loading import READING_OPTIONS
from ol2r_env.settings import EnvSettings
from ol2r_env.simulation.sessions import history_spaces, intent_stages, load_intents, most_graded
from ol2r_env.simulation.stages import (
    Stage,
    build_stages,
    checked_user,
    count_numbers,
    drawable_queries,
    naming_change,
)
from ol2r_env.simulation.step import CLICK, LABEL
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.jit import Array
from ol2r_env.toolkit.streams import new_stream
from ol2r_env.users import ClickModel
from ol2r_env.users.base import checked_flags, compiled_table

_KEYWORDS = (*EnvSettings.declared(), *READING_OPTIONS)
#: Every argument of an environment.
SETTING_NAMES = ("dataset", "user", "fold", *_KEYWORDS)


class Task:
    """The stages, the reward and the spaces that an environment's arguments stand for.

    `copies` is the number of observations that must fit in memory, and `time_limit` the vector
    environment's `max_episode_steps`. See `OL2REnv` for the other arguments.
    """

    #: With search sessions, a stage for each intent. The first is also the only one of `stages`.
    intents: Sequence[Stage] = ()

    def __init__(
        self,
        dataset: Source,
        user: str | ClickModel,
        fold: int,
        copies: int = 1,
        time_limit: int | None = None,
        /,
        **keywords: Any,
    ) -> None:
        checks.only(keywords, _KEYWORDS)
        reading = {name: keywords.pop(name, None) for name in READING_OPTIONS}
        settings = EnvSettings(**keywords)
        self.settings: dict[str, Any] = vars(settings) | reading
        self.settings.update(fold=fold, max_episode_steps=time_limit)
        self.list_length, self.ids = settings.list_length, settings.ids
        self.count_clicks = settings.reward == "clicks"
        self.reads_labels = settings.reward_reads_labels

        if settings.sessions:
            self._build_intents(dataset, user)
        else:
            self.stages = build_stages(dataset, user, self.settings)
        self.settings["fold"] = int(fold)  # The data has checked it.
        if settings.stop_without_click and not isinstance(user, str):
            raise ValueError("stop_without_click is for named users; set it on your click model")
        self.set_episode_length(settings.episode_length)
        for stage in self.stages:
            stage.stored.check_padding(copies)
        self._derive_from_stages()
        if settings.reward == "ndcg":
            self._discounts = metrics.discounts(self.list_length)
            self._normalizers = self.normalizers(self._discounts)

        shape = (self.max_docs, self.n_features)
        parts: dict[str, Any] = {
            "features": spaces.Box(*self.bounds(), shape, np.float32),
            "mask": spaces.MultiBinary(self.max_docs),
        }
        if self.ids:
            parts["query"] = spaces.Discrete(count_numbers(self.stages))
            parts["ids"] = spaces.Box(-1, self.max_docs - 1, (self.max_docs,), np.int64)
        if settings.sessions:
            parts |= history_spaces(settings.sessions, self.list_length, parts["features"])
        self.observation_space: spaces.Space = spaces.Dict(**parts)
        self.action_space = spaces.MultiDiscrete([self.max_docs] * self.list_length)

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "stages" in state:
            vars(self).update(state)
        else:
            vars(self).update(upgrade_task(state, Stage, compiled_table))
            self._derive_from_stages()
        self.settings = {"sessions": None, "intents": None} | self.settings  # Since release 0.4.

    def _build_intents(self, source: Source, user: Any) -> None:
        names = ("data_dir", "normalize", "download", *READING_OPTIONS)
        options = {name: self.settings[name] for name in names}
        intents = list(load_intents(source, self.settings["intents"], **options).values())
        loaded = self.settings | dict.fromkeys(READING_OPTIONS) | {"normalize": True}
        model, _ = checked_user(user, most_graded(intents), self.settings)
        self.stages = build_stages(intents[0], model, loaded)
        self.intents = intent_stages(self.stages[0], intents)

    def _derive_from_stages(self) -> None:
        self.max_docs = max(stage.stored.max_docs for stage in self.stages)
        self.n_features = self.stages[0].dataset.n_features
        #: The number of flags that an episode needs to remember the queries that it has drawn.
        self.n_flags = count_numbers(self.stages) if any(s.once for s in self.stages) else 0

    def bounds(self) -> tuple[float, float]:
        """Return an interval that holds 0, 1 and every feature value of every stage."""
        lows, highs = zip(*(stage.stored.bounds for stage in self.stages), strict=True)
        return min(lows), max(highs)

    def normalizers(self, discounts: Array) -> Array:
        """Return 1 / ideal DCG, where a stage's query has the entry `stage.first_query + query`."""
        distinct = {one.first_query: one.stored for one in self.intents or self.stages}.values()
        return np.concatenate(
            [metrics.normalizers(d.labels, d.offsets, discounts) for d in distinct]
        )

    def set_episode_length(self, length: int | None) -> None:
        """Set the length of an episode. If it is refused, the present length stays."""
        length = EnvSettings.declared()["episode_length"].check("episode_length", length)
        last_step = min(length or math.inf, self.settings["max_episode_steps"] or math.inf)
        if self.stages[-1].start >= last_step:
            raise ValueError(
                f"the change at query {self.stages[-1].start} is past the end of an episode of "
                f"{last_step} queries, which are counted from 0"
            )
        for stage in self.stages:
            if stage.once:
                with naming_change(stage.start):
                    self._check_enough_queries(stage, last_step)
        self.episode_length, self.last_step = length, last_step

    def _check_enough_queries(self, stage: Stage, last_step: float) -> None:
        """Refuse traffic `once` in a stage that could run out of queries."""
        needed = 0.0
        for one in self.stages[: stage.index + 1]:
            if one.first_number == stage.first_number:
                needed += (last_step if one.end < 0 else one.end) - one.start
        if needed > len(stage.queries):
            asked = "an episode without an end" if needed == math.inf else f"{needed:.0f}"
            raise ValueError(
                f"traffic 'once' repeats no query, and the {self.settings['split']} split of fold "
                f"{self.settings['fold']} of {stage.dataset.name} has only {len(stage.queries)} "
                f"to draw, too few for {asked}. Lower episode_length (--steps)"
            )

    def set_user(self, user: Any, present: Stage) -> None:
        """Replace the user of the stage `present`, there and in the stages that share that user.

        If the new user is refused, the present one stays.
        """
        if self.intents:
            data = most_graded([stage.dataset for stage in self.intents])
            user, _ = checked_user(user, data, self.settings)
        stages = [s for s in self.intents or self.stages if s.user_start == present.user_start]
        checked = [checked_user(user, stage.dataset, self.settings) for stage in stages]
        for stage, (model, table) in zip(stages, checked, strict=True):
            stage.user, stage.user_table = model, table

    def held_out(self, stage: Stage, split: str) -> "Task":
        """Return a task with these spaces that stays in `stage`, and draws evenly from `split`."""
        task = copy.copy(self)
        task.settings = self.settings | {"split": split, "changes": None}
        copies = [copy.copy(one) for one in self.intents or [stage]]
        for number, one in enumerate(copies):
            one.index, one.start, one.end = 0, 0, -1
            one.queries = drawable_queries(one.stored, task.settings)
            one.shares, one.once = np.zeros(0), False
            one.settings = stage.settings | {"traffic": "uniform"}
            one.first_query = number * one.stored.n_queries
        task.stages, task.n_flags = copies[:1], 0
        task.intents = copies if self.intents else ()
        task.set_episode_length(None)
        task.reads_labels = False
        return task

    def as_action(self, action: Any, shape: tuple[int, ...]) -> Array:
        """Return `action` as an int64 array of the given shape. `show` checks its range."""
        try:
            array = np.asarray(action)
        except ValueError as error:
            raise ValueError(f"the action must have shape {shape}: {error}") from None
        if array.shape != shape:
            raise ValueError(f"the action must have shape {shape}, got {array.shape}")
        if array.dtype.kind not in "iu":
            raise ValueError(f"the action must hold integer document indices, got {array.dtype}")
        return np.ascontiguousarray(array, np.int64)

    def out_of_range(self, action: Any) -> ValueError:
        """Return the error for an action with an index outside its space."""
        indices, last = np.asarray(action), self.max_docs - 1
        bad = indices[(indices < 0) | (indices > last)][0]
        return ValueError(f"the action holds index {bad}; allowed are 0 to {last}")

    def ask_user(self, stage: Stage, shown: Array, length: int, rng: np.random.Generator) -> None:
        """Fill in the clicks of a click model that is written in Python."""
        if length:
            clicks = stage.user.clicks(shown[LABEL, :length].copy(), rng)
            shown[CLICK, :length] = checked_flags(stage.user, clicks, length)

    def reward_from_labels(self, stage: Stage, query: int, shown: Array, length: int) -> float:
        """Return the reward `"ndcg"`, or that of the user's function. An empty list gets 0."""
        function = self.settings["reward"]
        if not length:
            return 0.0
        if not callable(function):
            dcg = metrics.dcg(shown[LABEL], self._discounts)
            return dcg * self._normalizers.item(stage.first_query + query)
        reward = function(shown[CLICK, :length].copy(), shown[LABEL, :length].copy())
        if not isinstance(reward, Real | np.bool_) or not math.isfinite(reward):
            name = getattr(function, "__name__", type(function).__name__)
            raise ValueError(f"the reward {name} must return a finite number, got {reward!r}")
        return float(reward)


def warn_of_unknown_options(options: dict[str, Any] | None, *known: str) -> None:
    """Warn of the options of `reset` that have no effect. They may be meant for a wrapper."""
    for name in options or ():
        if name not in (*known, "minari_autoseed"):  # Minari's collector hands its option on.
            warnings.warn(
                f"reset() ignores the option {name!r}. Pass settings to the constructor; user and "
                "episode_length can also be assigned",
                stacklevel=3,
            )


def episode_streams(rng: np.random.Generator) -> tuple[Array, Array]:
    """Return a stream for queries and one for clicks, so that actions cannot change the queries."""
    return new_stream(rng), new_stream(rng)


def click_generator(click_stream: Array) -> np.random.Generator:
    """Return the generator of an episode for a click model that is written in Python."""
    return np.random.default_rng(int(click_stream[0]))
