"""Notices when an agent reads anything that comes from the labels, so that its runs are marked.

Nothing is withheld: what a released agent could ask for, it still gets. This guards against
accidents, not against cheats, since Python lets a determined agent reach any object.
"""

import copy
import inspect
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ol2r_env.data import Dataset
from ol2r_env.env import OL2REnv
from ol2r_env.experiments.storage import function_code
from ol2r_env.vector import OL2RVectorEnv

#: The keys that the wrappers of NDCG add to `info`, with the masks of a vector environment.
_SCORES = ("ndcg", "online_ndcg", "offline_ndcg", "_ndcg", "_online_ndcg")
#: How the mark of an agent that has read something begins.
READ = "read "
#: The mark of runs whose reward comes from the labels.
LABEL_REWARD = "reward from labels"


class Guard:
    """Collects the marks of one run. What is read while `is_paused` is the runner's own doing."""

    def __init__(self) -> None:
        self.marks: dict[str, None] = {}
        self.is_paused = False
        self._watched: dict[Dataset, Dataset] = {}

    def __deepcopy__(self, memo: dict[int, Any]) -> "Guard":
        return self  # A copy of an `info` or an environment still reports to the run.

    def __reduce__(self) -> tuple[Any, ...]:
        return Guard, ()

    def note(self, what: str) -> None:
        """Record that the agent has read something."""
        if not self.is_paused:
            self.marks[READ + what] = None

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Let the runner read the labels."""
        before, self.is_paused = self.is_paused, True
        try:
            yield
        finally:
            self.is_paused = before

    def dataset(self, data: Dataset) -> Dataset:
        """Return the data set as the agent gets it."""
        if self.is_paused:
            return data
        if data not in self._watched:
            self._watched[data] = watched = object.__new__(_WatchedDataset)
            vars(watched).update(_data=data, _guard=self)
        return self._watched[data]

    def info(self, info: dict[str, Any]) -> dict[str, Any]:
        """Return `info` as the agent gets it, without the scores among its keys."""
        watched = _WatchedInfo(info)
        watched.guard, watched.whole = self, info
        for key in _SCORES:
            if key in info:
                del watched[key]
        return watched


class _WatchedInfo(dict[str, Any]):
    """An `info` that does not list the scores, but gives one that is asked for by name."""

    __slots__ = ("guard", "whole")
    guard: Guard
    whole: dict[str, Any]

    def __missing__(self, key: str) -> Any:
        if not self._hides(key):
            raise KeyError(key)
        self.guard.note(key.lstrip("_"))
        return self.whole[key]

    def __contains__(self, key: object) -> bool:
        return super().__contains__(key) or self._hides(key)

    def get(self, key: str, default: Any = None) -> Any:
        return self[key] if key in self else default  # noqa: SIM401

    def pop(self, key: str, *default: Any) -> Any:
        if self._hides(key) and not super().__contains__(key):
            return self[key]
        return super().pop(key, *default)

    def copy(self) -> "_WatchedInfo":
        copied = _WatchedInfo(self)
        copied.guard, copied.whole = self.guard, self.whole
        return copied

    __copy__ = copy

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)  # A saved agent must not depend on this class.

    def __deepcopy__(self, memo: dict[int, Any]) -> "_WatchedInfo":
        copied = self.copy()
        copied.update(copy.deepcopy(dict(self), memo))
        return copied

    def _hides(self, key: object) -> bool:
        return key in _SCORES and key in self.whole


class _WatchedDataset(Dataset):
    """Stands for a data set, and notes when its labels are read."""

    def __new__(cls, **fields: Any) -> Any:
        return Dataset(**fields)  # This serves `dataclasses.replace`, which has read the labels.

    def __getattribute__(self, name: str) -> Any:
        if name.startswith("__"):
            return object.__getattribute__(self, name)
        data, guard = vars(self)["_data"], vars(self)["_guard"]
        if name == "query":
            return lambda index: _WatchedQuery.of(data.query(index), guard)
        if name in ("scrambled", "capped"):
            return lambda *given, **named: guard.dataset(getattr(data, name)(*given, **named))
        value = getattr(data, name)
        if isinstance(value, Dataset):  # A scrambled data set holds its source.
            return guard.dataset(value)
        if name in ("labels", "pool") and value is not None:  # A pool says what was judged.
            guard.note("labels")
        return value

    def __reduce_ex__(self, protocol: Any) -> Any:
        return copy.copy, (vars(self)["_data"],)  # It is saved as the plain data set.


class _WatchedQuery(tuple[Any, Any]):
    """A query's features and labels. Taking the features alone, by index, marks nothing."""

    _guard: Guard

    @classmethod
    def of(cls, pair: tuple[Any, Any], guard: Guard) -> "_WatchedQuery":
        watched = cls(pair)
        watched._guard = guard
        return watched

    def __getitem__(self, index: Any) -> Any:
        if index not in (0, -2):
            self._guard.note("labels")
        return super().__getitem__(index)

    def __iter__(self) -> Iterator[Any]:
        self._guard.note("labels")
        return super().__iter__()


def _noted(name: str) -> Any:
    """Return a property that gives the environment's own attribute, and notes that it was read."""

    def read(env: Any) -> Any:
        value = getattr(super(_Watched, env), name)
        if env.guard and value is not None:
            env.guard.note("labels")
        return value

    return property(read)


class _Watched:
    """What the two environments of a run add to their bases. `guard` is set once they are made."""

    guard: Guard | None = None

    @property
    def dataset(self) -> Dataset:
        data = super().dataset  # type: ignore[misc]
        return self.guard.dataset(data) if self.guard else data

    shown_labels = _noted("shown_labels")
    # A stage holds its data set, and so may a change.
    stage, stages, shown_stage = _noted("stage"), _noted("stages"), _noted("shown_stage")
    changes, intents = _noted("changes"), _noted("intents")


class WatchedEnv(_Watched, OL2REnv):  # type: ignore[override]
    """The environment of a run."""

    intent = _noted("intent")


class WatchedVectorEnv(_Watched, OL2RVectorEnv):  # type: ignore[override]
    """The environment of a run whose agent learns on several copies at once."""


def unwatched(data: Dataset) -> Dataset:
    """Return the plain data set, for an agent whose runs are marked as supervised anyway."""
    return vars(data)["_data"] if isinstance(data, _WatchedDataset) else data


def reads_labels(reward: Any) -> bool:
    """Return whether a reward may depend on the labels.

    A function may, unless it plainly never touches its second argument.
    """
    if isinstance(reward, str):
        return reward == "ndcg"
    if not inspect.isfunction(reward) or reward.__code__.co_argcount < 2:
        return True
    return function_code.touches(reward.__code__, reward.__code__.co_varnames[1])
