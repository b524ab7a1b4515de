"""Users who read the list from the top."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ol2r_env.compat import walks
from ol2r_env.compat.subclasses import overridable_property
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.jit import Array
from ol2r_env.users.base import CompiledUser, cascade_chances, ranks
from ol2r_env.users.named import named_user


@dataclass(frozen=True)
class CascadeUser(CompiledUser):
    """A user who reads the list from the top.

    Args:
        click: The chance of clicking an examined document, by grade.
        stop: The chance of leaving after a click, by grade.
        eta: Position bias: rank r is examined with probability `(1 / r) ** eta`.
        stop_without_click: The user may also leave at a document that they did not click.
    """

    click: Sequence[float]
    stop: Sequence[float]
    eta: float = 0.0
    stop_without_click: bool = False

    walk, columns = walks.cascade, 3

    def __post_init__(self) -> None:
        for name in ("click", "stop"):
            chances = getattr(self, name)
            if np.ndim(chances) != 1 or not len(chances) or len(chances) != len(self.click):
                raise ValueError(
                    f"click and stop must each list one probability per grade, got {name}={chances}"
                )
            object.__setattr__(self, name, tuple(checks.number(name, p, 0, 1) for p in chances))
        checks.number("eta", self.eta, 0)
        checks.flag("stop_without_click", self.stop_without_click)

    @classmethod
    def named(cls, name: str, n_grades: int = 3, **changes: Any) -> CascadeUser:
        """Build a user by name, for labels from 0 to `n_grades - 1`, with `changes` to its fields.

        For a name of another family, this gives what `named_user` gives.
        """
        user = named_user(name, n_grades)
        if not isinstance(user, CascadeUser):
            return named_user(name, n_grades, **changes)  # type: ignore[return-value]
        fields: dict[str, Any] = {"click": user.click, "stop": user.stop, "eta": user.eta}
        return cls(**(fields | changes))

    @overridable_property
    def relevance(self) -> Sequence[float]:
        """Each grade's factor, which `examination` and `coefficients` multiply. It is `click`."""
        return self.click

    def examination(self, length: int) -> Array:
        """Return `(1 / rank) ** eta`, or raise `ValueError` if the user ever stops."""
        if any(self.stop):
            return super().examination(length)
        return (1 / (ranks(length) + 1)) ** self.eta

    def chances(self, length: int) -> Array:
        examined = (1 / (ranks(length)[:, None] + 1)) ** self.eta
        stop = np.array(self.stop)
        stop_unclicked = stop if self.stop_without_click else 0.0
        return cascade_chances(examined * self.click, stop_unclicked, stop)


def perfect(n_grades: int) -> CascadeUser:
    """Return the user who reads the whole list, and never clicks an irrelevant document."""
    click = by_grade("perfect", n_grades, (0.0, 0.5, 1.0), (0.0, 0.2, 0.4, 0.8, 1.0))
    return CascadeUser(click, stop=[0.0] * len(click))


def navigational(n_grades: int) -> CascadeUser:
    """Return the user who looks for one document, and mostly stops on finding it."""
    click = by_grade("navigational", n_grades, (0.05, 0.5, 0.95), (0.05, 0.3, 0.5, 0.7, 0.95))
    stop = by_grade("navigational", n_grades, (0.2, 0.5, 0.9), (0.2, 0.3, 0.5, 0.7, 0.9))
    return CascadeUser(click, stop)


def informational(n_grades: int) -> CascadeUser:
    """Return the user who clicks freely, and often reads on."""
    click = by_grade("informational", n_grades, (0.4, 0.7, 0.9), (0.4, 0.6, 0.7, 0.8, 0.9))
    stop = by_grade("informational", n_grades, (0.1, 0.3, 0.5), (0.1, 0.2, 0.3, 0.4, 0.5))
    return CascadeUser(click, stop)


def almost_random(n_grades: int) -> CascadeUser:
    """Return the user whose clicks hardly depend on relevance."""
    click = by_grade("almost-random", n_grades, (0.4, 0.5, 0.6), (0.4, 0.45, 0.5, 0.55, 0.6))
    return CascadeUser(click, stop=[0.5] * len(click))


def position_biased(n_grades: int) -> CascadeUser:
    """Return the user who examines rank r with chance 1 / r, and never stops."""
    click = by_grade("position-biased", n_grades, (0.4, 0.7, 0.9), (0.4, 0.6, 0.7, 0.8, 0.9))
    return CascadeUser(click, stop=[0.0] * len(click), eta=1.0)


def by_grade(
    name: str, n_grades: int, three: Sequence[float], five: Sequence[float]
) -> Sequence[float]:
    """Choose between a user's chances for three grades and for five.

    Binary labels take the first and the last of the three.
    """
    check_grades(name, n_grades, CascadeUser)
    if n_grades > 3:
        return five
    if n_grades == 3:
        return three
    return three[0], three[-1]


def check_grades(name: str, n_grades: int, family: type) -> None:
    """Refuse data with more than the five grades that the user `name` has chances for."""
    if n_grades > 5:
        raise ValueError(
            f"the {name} user knows labels 0 to 4, but the data has labels up to {n_grades - 1}. "
            "Map the labels to fewer grades with grades= (--grades), or pass a "
            f"{family.__name__} with a probability for each grade"
        )
