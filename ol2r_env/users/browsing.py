"""The user browsing model."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ol2r_env.compat import walks
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.jit import Array
from ol2r_env.users.base import CompiledUser, attraction, checked_chances, probabilities, ranks
from ol2r_env.users.states import state_table

_EXAMINED = (
    (1.0,),
    (0.98, 1.0),
    (1.0, 0.62, 0.95),
    (1.0, 0.77, 0.42, 0.82),
    (1.0, 0.92, 0.55, 0.31, 0.69),
    (1.0, 0.96, 0.63, 0.40, 0.22, 0.54),
    (1.0, 0.99, 0.73, 0.46, 0.29, 0.17, 0.47),
    (1.0, 1.0, 0.89, 0.52, 0.35, 0.24, 0.14, 0.43),
    (1.0, 1.0, 0.95, 0.68, 0.40, 0.29, 0.19, 0.12, 0.41),
    (1.0, 1.0, 1.0, 0.96, 0.52, 0.36, 0.27, 0.18, 0.12, 0.43),
)


@dataclass(frozen=True)
class BrowsingUser(CompiledUser):
    """`ubm`: examination follows the rank and the distance to the last click.

    Args:
        click: The chance of clicking an examined document, by grade.
        examined: Row k, from 1, has k chances of examining rank k: when the last click is 1 to
            k - 1 ranks above, and at its end when there is none yet. Ranks below the table take
            its last row, and a click that is farther than that row knows counts as its farthest.
        eta: The strength of the bias: the chances in `examined` are raised to this power.
    """

    click: Sequence[float]
    examined: Sequence[Sequence[float]] = _EXAMINED
    eta: float = 1.0

    walk, columns = walks.browsing, 1

    def __post_init__(self) -> None:
        self._check_probabilities("click")
        given = self.examined if np.iterable(self.examined) else ()
        rows = tuple(probabilities("a row of examined", row) for row in given)
        if not rows or any(len(row) != k for k, row in enumerate(rows, start=1)):
            raise ValueError(f"examined must have rows of length 1, 2, 3 and so on, got {given}")
        object.__setattr__(self, "examined", rows)
        checks.number("eta", self.eta, 0)

    def chances(self, length: int) -> Array:
        """Return a click's chance by rank, grade and distance to the last click (0 if none)."""
        table = np.zeros((len(self.examined),) * 2)
        for rank, row in enumerate(self.examined):
            table[rank, : rank + 1] = np.roll(row, 1) ** self.eta
        examined = table.take(ranks(length), axis=0, mode="clip")
        return examined[:, None, :] * np.array(self.click)[:, None]

    def _state_table(self, length: int) -> Array:
        """Return a table whose state is the distance to the last click, and 0 before the first."""
        click = checked_chances(self, length, columns=1)
        farthest = click.shape[2] - 1
        without_click = np.minimum(np.arange(farthest + 1) + 1, farthest)
        without_click[0] = 0
        return state_table(click, next_state=(without_click, min(1, farthest)))


def ubm(n_grades: int) -> BrowsingUser:
    """Return the user `ubm`."""
    return BrowsingUser(attraction(n_grades))
