"""What the environment asks of a user, and what the built-in users share."""

from abc import ABC, abstractmethod
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from ol2r_env.compat.walks import has_own_walk
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.jit import Array
from ol2r_env.toolkit.streams import new_stream
from ol2r_env.users.states import answer_list, state_table


class ClickModel(Protocol):
    """What the environment asks of a user."""

    def clicks(self, labels: Array, rng: np.random.Generator) -> ArrayLike:
        """Return a click flag for each label of the list shown, top first. Draw only from `rng`."""


class CompiledUser(ABC):
    """A click model that is a table of chances, which environments run without calling Python.

    A subclass that overrides `clicks` is called in Python like any other click model.
    """

    @abstractmethod
    def chances(self, length: int) -> Array:
        """Return the user's chances on a list of `length` results, by rank, grade and column.

        Unless a class says otherwise, there are three columns: the chance of a click, that of
        leaving the list without a click, and that of leaving after one.
        """

    def _state_table(self, length: int) -> Array:
        """Return `chances` in the form that the kernels read; see `users/states.py`."""
        chances = checked_chances(self, length, columns=3)
        return state_table(chances[..., :1], leave=(chances[..., 1:2], chances[..., 2:3]))

    def clicks(self, labels: ArrayLike, rng: np.random.Generator) -> Array:
        """Return a click flag for each relevance label of the list shown, top first."""
        grades = checks.real_array("labels", labels)
        cls: Any = type(self)
        if has_own_walk(self):
            walk, table = cls.walk, checked_chances(self, grades.size, cls.columns)
        else:
            walk, table = answer_list, self._state_table(grades.size)
        if grades.ndim != 1 or not np.isin(grades, np.arange(table.shape[1])).all():
            raise ValueError(f"labels must be a list of grades from 0 to {table.shape[1] - 1}")
        clicked = np.zeros(len(grades), np.int64)
        walk(table, grades.astype(np.int64), new_stream(rng), clicked)
        return clicked.astype(np.int8)

    def examination(self, length: int) -> Array:
        """Return the chance that each of the first `length` ranks is examined.

        The chance of a click is this times `relevance[grade]`.

        Raises:
            ValueError: This user's clicks do not have that form.
        """
        raise ValueError(f"{type(self).__name__} has no examination that follows the rank alone")

    def coefficients(self, length: int) -> tuple[Array, Array]:
        """Return `alpha` and `beta` for each of the first `length` ranks.

        The chance of a click is `alpha[rank] * relevance[grade] + beta[rank]`, whatever else the
        list holds.

        Raises:
            ValueError: This user's clicks do not have that form.
        """
        try:
            alpha = self.examination(length)
        except ValueError as error:
            raise ValueError(f"{error}, and so no coefficients") from None
        return alpha, np.zeros(length)

    def _check_probabilities(self, *names: str) -> None:
        """Check fields that list probabilities, and store them as tuples."""
        for name in names:
            object.__setattr__(self, name, probabilities(name, getattr(self, name)))


def compiled_table(user: ClickModel, length: int) -> Array | None:
    """Return the table by which kernels run `user`, or None if it must be called in Python."""
    if not isinstance(user, CompiledUser) or has_own_walk(user):
        return None
    if type(user).clicks is not CompiledUser.clicks:
        return None
    return user._state_table(length)


def checked_flags(user: ClickModel, clicks: Any, length: int) -> Array:
    """Return the clicks of a user who is written in Python, if they are a flag for each result."""
    flags = np.asarray(clicks)
    if flags.shape != (length,) or ((flags != 0) & (flags != 1)).any():
        raise ValueError(
            f"{type(user).__name__}.clicks must return {length} flags of 0 or 1, "
            f"got {flags.tolist()}"
        )
    return flags


def checked_chances(user: CompiledUser, length: int, columns: int) -> Array:
    """Return `user.chances(length)`, which a subclass may have changed, if its shape is right."""
    chances = checks.real_array("chances", user.chances(length))
    if chances.ndim != 3 or len(chances) < length or chances.shape[2] < columns:
        raise ValueError(
            f"{type(user).__name__}.chances({length}) must have shape "
            f"({length}, grades, {columns}), got {chances.shape}"
        )
    return chances


def cascade_chances(click: Array, without: ArrayLike = 0.0, after: ArrayLike = 0.0) -> Array:
    """Stack the chances of a click, of leaving without one and of leaving after one."""
    return np.stack(np.broadcast_arrays(click, without, after), axis=-1)


def probabilities(name: str, values: Any) -> tuple[float, ...]:
    """Check that `values` lists one probability or more."""
    listed = list(values) if np.iterable(values) and not isinstance(values, str | dict) else []
    if not listed:
        raise ValueError(f"{name} must be a list of probabilities, got {values!r}")
    return tuple(checks.number(name, value, 0, 1) for value in listed)


def ranks(length: int) -> Array:
    """Return the first `length` ranks, from 0."""
    return np.arange(checks.integer("length", length, 0))


def linear_relevance(n_grades: int) -> Array:
    """Return `grade / highest grade` for each grade, of which there are at least two."""
    grades = np.arange(max(n_grades, 2))
    return grades / grades[-1]


def attraction(n_grades: int) -> list[float]:
    """Return a chance of a click for each grade, which rises from 0.1 to 1 with `2**grade`."""
    gains = 2.0 ** np.arange(max(n_grades, 2)) - 1
    return (0.1 + 0.9 * (gains / gains[-1])).tolist()
