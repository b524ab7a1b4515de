"""What the built-in users share: a table of chances, and a kernel that walks down the list."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ol2r_env.toolkit import checks
from ol2r_env.toolkit.jit import Array
from ol2r_env.toolkit.streams import new_stream


class CompiledUser(ABC):
    """A click model that environments run without calling Python.

    A subclass that overrides `clicks` is called in Python like any other click model.
    """

    #: The kernel `walk(chances, labels, stream, clicked)`, and the fewest columns that it reads.
    walk: ClassVar[Callable[..., None]]
    columns: ClassVar[int]

    @abstractmethod
    def chances(self, length: int) -> Array:
        """The table that `walk` reads, by rank, grade and a column of the family's own."""

    def clicks(self, labels: ArrayLike, rng: np.random.Generator) -> Array:
        """One flag for each relevance label of the list shown, top first."""
        grades = checks.real_array("labels", labels)
        chances = checked_chances(self, grades.size)
        if grades.ndim != 1 or not np.isin(grades, np.arange(chances.shape[1])).all():
            raise ValueError(f"labels must be a list of grades from 0 to {chances.shape[1] - 1}")
        clicked = np.zeros(len(grades), np.int64)
        type(self).walk(chances, grades.astype(np.int64), new_stream(rng), clicked)
        return clicked.astype(np.int8)

    def examination(self, length: int) -> Array:
        """The chance that each of the first `length` ranks is examined.

        The chance of a click is this times `relevance[grade]`.

        Raises:
            ValueError: This user's clicks do not have that form.
        """
        raise ValueError(f"{type(self).__name__} has no examination that follows the rank alone")

    def coefficients(self, length: int) -> tuple[Array, Array]:
        """`alpha` and `beta` for each of the first `length` ranks.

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

    def _keep_chances(self, *names: str) -> None:
        """Check fields that list probabilities, and store them as tuples."""
        for name in names:
            object.__setattr__(self, name, probabilities(name, getattr(self, name)))


def probabilities(name: str, values: Any) -> tuple[float, ...]:
    if isinstance(values, str | dict) or not np.iterable(values) or not (values := list(values)):
        raise ValueError(f"{name} must be a list of probabilities, got {values!r}")
    return tuple(checks.number(name, value, 0, 1) for value in values)


def ranks(length: int) -> Array:
    """The first `length` ranks, from 0."""
    return np.arange(checks.integer("length", length, 0))


def checked_chances(user: CompiledUser, length: int) -> Array:
    """`user.chances(length)`, which a subclass may have changed, checked for the kernel."""
    chances = checks.real_array("chances", user.chances(length))
    if chances.ndim != 3 or len(chances) < length or chances.shape[2] < user.columns:
        raise ValueError(
            f"{type(user).__name__}.chances({length}) must have shape "
            f"({length}, grades, {user.columns}), got {chances.shape}"
        )
    return chances
