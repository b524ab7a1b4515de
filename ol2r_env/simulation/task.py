"""The checked settings of an environment, shared by the single and the vector environment."""

import math
import os
from typing import Any

import numpy as np
from gymnasium import spaces

from ol2r_env.data import Source, load_dataset
from ol2r_env.data.cleaning.learnable import has_relevant
from ol2r_env.data.loading import READING_OPTIONS
from ol2r_env.data.numbering import id_numbers
from ol2r_env.data.reading import option
from ol2r_env.data.scrambled_view import as_stored, scrambled_view
from ol2r_env.simulation.step import CLICK, LABEL, WALKS
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.jit import Array
from ol2r_env.toolkit.streams import new_stream
from ol2r_env.users import USERS, ClickModel, named_user
from ol2r_env.users.compiled import CompiledUser, checked_chances

RENDER_MODES = ["ansi", "rgb_array"]


class Task:
    """See `OL2REnv` for the arguments."""

    def __init__(
        self,
        dataset: Source,
        user: str | ClickModel,
        fold: int,
        copies: int,
        /,
        *,
        split: str = "train",
        list_length: int = 10,
        episode_length: int | None = 1000,
        drop_empty: bool = False,
        ids: bool = False,
        reward: str = "first_click",
        stop_without_click: bool = False,
        scramble: bool = False,
        scramble_seed: int = 0,
        normalize: bool = True,
        data_dir: str | os.PathLike[str] | None = None,
        download: bool = False,
        render_mode: str | None = None,
        **reading: Any,
    ) -> None:
        checks.no_unknown(Task, (n for n in reading if n not in READING_OPTIONS), READING_OPTIONS)
        self.list_length = checks.integer("list_length", list_length, 1)
        self.set_episode_length(episode_length)
        self.ids = checks.flag("ids", ids)
        self.count_clicks = checks.choice("reward", reward, ("first_click", "clicks")) == "clicks"
        self.render_mode = checked_render_mode("render_mode", render_mode)
        scramble_seed = checks.integer("scramble_seed", scramble_seed, 0)

        data = load_dataset(
            dataset, data_dir=data_dir, normalize=normalize, download=download, **reading
        )
        data.check_padding(copies)
        self.queries = data.split(fold, split)
        if checks.flag("drop_empty", drop_empty):
            self.queries = self.queries[has_relevant(data.labels, data.offsets)[self.queries]]
            if not len(self.queries):
                raise ValueError(
                    f"drop_empty leaves no query: the {split} split of fold {fold} of {data.name} "
                    "has no relevant document"
                )
        self.fold = int(fold)
        scramble = checks.flag("scramble", scramble)
        self.dataset = scrambled_view(data, scramble_seed) if scramble else data
        self.stored, self.scramble = as_stored(self.dataset)
        self.stop_without_click = checks.flag("stop_without_click", stop_without_click)
        self.set_user(user)
        if stop_without_click and not isinstance(user, str):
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

        self.settings: dict[str, Any] = dict.fromkeys(READING_OPTIONS) | reading
        self.settings.update(
            dataset=self.dataset,
            fold=self.fold,
            split=split,
            list_length=self.list_length,
            drop_empty=drop_empty,
            ids=ids,
            reward=reward,
            stop_without_click=stop_without_click,
            scramble=scramble,
            scramble_seed=scramble_seed,
            normalize=normalize,
            data_dir=data_dir,
            download=download,
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.stored, self.scramble = as_stored(self.dataset)
        if "settings" not in state:  # Release 0.1.
            self.ids, self.walk, self.last_step = False, 0, state["episode_length"]
            self.stop_without_click = getattr(self.user, "stop_without_click", False) is True
            kept = ("dataset", "fold", "list_length", "ids", "stop_without_click")
            self.settings = {name: getattr(self, name) for name in kept}
            reward = "clicks" if self.count_clicks else "first_click"
            self.settings.update(reward=reward, drop_empty=False)

    def set_episode_length(self, length: int | None) -> None:
        self.episode_length = (
            None if length is None else checks.integer("episode_length", length, 1)
        )
        self.last_step = self.episode_length or math.inf

    def set_user(self, user: Any) -> None:
        """Take a name or a click model. One that is refused leaves the present user in place."""
        data = self.dataset
        if isinstance(user, str):
            user = named_user(user, data.n_grades, stop_without_click=self.stop_without_click)
        elif isinstance(user, type) or not callable(getattr(user, "clicks", None)):
            raise ValueError(
                f"user must be one of {', '.join(USERS)}, or an object with a method "
                f"clicks(labels, rng); got {user!r}"
            )
        walk, chances = 0, None
        if isinstance(user, CompiledUser):
            table, family = checked_chances(user, self.list_length), type(user)
            if table.shape[1] < data.n_grades:
                raise ValueError(
                    f"user has probabilities for {table.shape[1]} grades, but {data.name} has "
                    f"labels up to {data.n_grades - 1}. Give it one for each grade, or map the "
                    f"labels to fewer grades with {option('grades')}"
                )
            if family.clicks is CompiledUser.clicks and family.walk in WALKS:
                walk, chances = WALKS.index(family.walk), table
        self.user: ClickModel = user
        self.walk = walk
        # None for a click model of the user's own, which is called in Python.
        self.chances: Array | None = chances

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


def checked_render_mode(name: str, mode: Any) -> str | None:
    return None if mode is None else checks.choice(name, mode, RENDER_MODES)


def episode_streams(rng: np.random.Generator) -> tuple[Array, Array]:
    """Streams for queries and for clicks; apart, so that actions cannot change the queries."""
    return new_stream(rng), new_stream(rng)


def click_generator(click_stream: Array) -> np.random.Generator:
    return np.random.default_rng(int(click_stream[0]))
