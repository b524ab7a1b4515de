"""The checked settings of an environment, shared by the single and the vector environment."""

import math
from typing import Any

import numpy as np
from gymnasium import spaces

from ol2r_env.compat.stored_environments import upgrade_task
from ol2r_env.data import Source, load_dataset
from ol2r_env.data.cleaning.labels import has_relevant
from ol2r_env.data.dataset import as_stored, scrambled_view
from ol2r_env.data.loading import READING_OPTIONS
from ol2r_env.data.numbering import id_numbers
from ol2r_env.data.reading import option
from ol2r_env.settings import EnvSettings
from ol2r_env.simulation.step import CLICK, LABEL
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.jit import Array
from ol2r_env.toolkit.streams import new_stream
from ol2r_env.users import USERS, ClickModel, named_user
from ol2r_env.users.base import CompiledUser, checked_chances, compiled_table

_KEYWORDS = (*EnvSettings.declared(), *READING_OPTIONS)
#: Every argument of an environment.
SETTING_NAMES = ("dataset", "user", "fold", *_KEYWORDS)


class Task:
    """The data, the user and the spaces that an environment's arguments stand for.

    `copies` is the number of observations that must fit in memory. See `OL2REnv` for the rest.
    """

    def __init__(
        self, dataset: Source, user: str | ClickModel, fold: int, copies: int, /, **keywords: Any
    ) -> None:
        checks.only(keywords, _KEYWORDS)
        reading = {name: keywords.pop(name, None) for name in READING_OPTIONS}
        settings = EnvSettings(**keywords)
        self.list_length, self.ids = settings.list_length, settings.ids
        self.count_clicks = settings.reward == "clicks"
        self.set_episode_length(settings.episode_length)

        data = load_dataset(
            dataset,
            data_dir=settings.data_dir,
            normalize=settings.normalize,
            download=settings.download,
            **reading,
        )
        data.check_padding(copies)
        self.queries = data.split(fold, settings.split)
        if settings.drop_empty:
            self.queries = self.queries[has_relevant(data.labels, data.offsets)[self.queries]]
            if not len(self.queries):
                raise ValueError(
                    f"drop_empty leaves no query: the {settings.split} split of fold {fold} of "
                    f"{data.name} has no relevant document"
                )
        self.dataset = scrambled_view(data, settings.scramble_seed) if settings.scramble else data
        self.stored, self.scramble = as_stored(self.dataset)
        self.settings = vars(settings) | reading | {"dataset": self.dataset, "fold": int(fold)}
        self.set_user(user)
        if settings.stop_without_click and not isinstance(user, str):
            raise ValueError("stop_without_click is for named users; set it on your click model")

        shape = (data.max_docs, data.n_features)
        parts: dict[str, Any] = {
            "features": spaces.Box(*data.bounds, shape, np.float32),
            "mask": spaces.MultiBinary(data.max_docs),
        }
        if self.ids:
            self.query_numbers, self.row_numbers = id_numbers(data)
            parts["query"] = spaces.Discrete(data.n_queries)
            parts["ids"] = spaces.Box(-1, data.max_docs - 1, (data.max_docs,), np.int64)
        self.observation_space: spaces.Space = spaces.Dict(**parts)
        self.action_space = spaces.MultiDiscrete([data.max_docs] * self.list_length)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(upgrade_task(state))
        self.stored, self.scramble = as_stored(self.dataset)
        if "user_table" not in state:
            self.user_table = compiled_table(self.user, self.list_length)

    def set_episode_length(self, length: int | None) -> None:
        check = EnvSettings.declared()["episode_length"].check
        self.episode_length = check("episode_length", length)
        self.last_step = self.episode_length or math.inf

    def set_user(self, user: Any) -> None:
        """Take a name or a click model. One that is refused leaves the present user in place."""
        data = self.dataset
        if isinstance(user, str):
            stop_without_click = self.settings["stop_without_click"]
            user = named_user(user, data.n_grades, stop_without_click=stop_without_click)
        elif isinstance(user, type) or not callable(getattr(user, "clicks", None)):
            raise ValueError(
                f"user must be one of {', '.join(USERS)}, or an object with a method "
                f"clicks(labels, rng); got {user!r}"
            )
        # None for a click model of the user's own, which is called in Python.
        table = compiled_table(user, self.list_length)
        if isinstance(user, CompiledUser):
            n_grades = checked_chances(user, self.list_length, columns=1).shape[1]
            if n_grades < data.n_grades:
                raise ValueError(
                    f"user has probabilities for {n_grades} grades, but {data.name} has "
                    f"labels up to {data.n_grades - 1}. Give it one for each grade, or map the "
                    f"labels to fewer grades with {option('grades')}"
                )
        self.user: ClickModel = user
        self.user_table = table

    def as_action(self, action: Any, shape: tuple[int, ...]) -> Array:
        """`action` as an int64 array of the given shape; `show` checks the range."""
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
        indices, last = np.asarray(action), self.dataset.max_docs - 1
        bad = indices[(indices < 0) | (indices > last)][0]
        return ValueError(f"the action holds index {bad}; allowed are 0 to {last}")

    def ask_user(self, shown: Array, length: int, rng: np.random.Generator) -> None:
        """Fill in the clicks of a click model that is written in Python."""
        if length:
            flags = np.asarray(self.user.clicks(shown[LABEL, :length].copy(), rng))
            if flags.shape != (length,) or ((flags != 0) & (flags != 1)).any():
                raise ValueError(
                    f"{type(self.user).__name__}.clicks must return {length} flags of 0 or 1, "
                    f"got {flags.tolist()}"
                )
            shown[CLICK, :length] = flags


def episode_streams(rng: np.random.Generator) -> tuple[Array, Array]:
    """Streams for queries and for clicks; apart, so that actions cannot change the queries."""
    return new_stream(rng), new_stream(rng)


def click_generator(click_stream: Array) -> np.random.Generator:
    return np.random.default_rng(int(click_stream[0]))
