"""Users who read the list from the top."""

from __future__ import annotations

import pkgutil
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ol2r_env.toolkit import checks
from ol2r_env.toolkit.jit import Array, kernel
from ol2r_env.toolkit.streams import uniform
from ol2r_env.users.compiled import CompiledUser, ranks

# Click and stop probabilities by grade, for three grades and for five.
_INFORMATIONAL_CLICKS = (0.4, 0.7, 0.9), (0.4, 0.6, 0.7, 0.8, 0.9)
_NEVER = (0.0,) * 3, (0.0,) * 5
_TABLES = {
    "perfect": (((0.0, 0.5, 1.0), (0.0, 0.2, 0.4, 0.8, 1.0)), _NEVER),
    "navigational": (
        ((0.05, 0.5, 0.95), (0.05, 0.3, 0.5, 0.7, 0.95)),
        ((0.2, 0.5, 0.9), (0.2, 0.3, 0.5, 0.7, 0.9)),
    ),
    "informational": (_INFORMATIONAL_CLICKS, ((0.1, 0.3, 0.5), (0.1, 0.2, 0.3, 0.4, 0.5))),
    "almost-random": (((0.4, 0.5, 0.6), (0.4, 0.45, 0.5, 0.55, 0.6)), ((0.5,) * 3, (0.5,) * 5)),
    "position-biased": (_INFORMATIONAL_CLICKS, _NEVER),
}
CASCADES = tuple(_TABLES)


@kernel
def cascade(chances: Array, labels: Array, stream: Array, clicked: Array) -> None:
    """Set the flags in `clicked`, which start at 0. `chances` is from `cascade_chances`."""
    for rank in range(len(labels)):
        grade = labels[rank]
        clicked[rank] = uniform(stream) < chances[rank, grade, 0]
        if uniform(stream) < chances[rank, grade, 1 + clicked[rank]]:
            break


def cascade_chances(click: Array, without: ArrayLike = 0.0, after: ArrayLike = 0.0) -> Array:
    """By rank and grade: the chance of a click, of leaving without one, and after one."""
    return np.stack(np.broadcast_arrays(click, without, after), axis=-1)


def check_grades(name: str, n_grades: int, family: type) -> None:
    if n_grades > 5:
        raise ValueError(
            f"the {name} user knows labels 0 to 4, but the data has labels up to {n_grades - 1}. "
            "Map the labels to fewer grades with grades= (--grades), or pass a "
            f"{family.__name__} with a probability for each grade"
        )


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

    walk, columns = cascade, 3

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
        """A user by name, for labels from 0 to `n_grades - 1`, with `changes` to its fields.

        For a name of another family, this gives what `named_user` gives.
        """
        if name not in CASCADES:  # Programs for 0.1 pass each of `USERS`.
            return pkgutil.resolve_name("ol2r_env.users:named_user")(name, n_grades, **changes)
        tables = _TABLES[name]
        check_grades(name, n_grades, CascadeUser)
        click, stop = (
            five if n_grades > 3 else three if n_grades == 3 else three[::2]
            for three, five in tables
        )
        eta = float(name == "position-biased")
        fields: dict[str, Any] = {"click": click, "stop": stop, "eta": eta}
        return cls(**(fields | changes))

    @property
    def relevance(self) -> Sequence[float]:
        """By grade, what `examination` and `coefficients` multiply: here `click`."""
        return self.click

    def examination(self, length: int) -> Array:
        """`(1 / rank) ** eta` for a user who never stops. Any other raises `ValueError`."""
        if any(self.stop):
            return super().examination(length)
        return (1 / (ranks(length) + 1)) ** self.eta

    def chances(self, length: int) -> Array:
        """By rank and grade: the chance of a click, of leaving without one, and after one."""
        examined = (1 / (ranks(length)[:, None] + 1)) ** self.eta
        stop = np.array(self.stop)
        return cascade_chances(examined * self.click, stop * self.stop_without_click, stop)
