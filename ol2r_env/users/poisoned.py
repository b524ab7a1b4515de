"""Users of whom some click against relevance."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ol2r_env.compat import walks
from ol2r_env.compat.subclasses import overridable_property
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.jit import Array
from ol2r_env.users.base import CompiledUser, checked_chances, ranks
from ol2r_env.users.cascade import check_grades, perfect
from ol2r_env.users.states import NEVER, state_table


@dataclass(frozen=True)
class PoisonedUser(CompiledUser):
    """`poisoned`: each list is seen by an honest user or by an attacker. Both read all of it.

    Args:
        click: The honest user's chance of a click, by grade. The attacker's is its reverse.
        share: The chance that a list meets the attacker, drawn anew each time a query is issued.
    """

    click: Sequence[float]
    share: float = 0.2

    walk, columns = walks.poisoned, 3

    def __post_init__(self) -> None:
        self._check_probabilities("click")
        checks.number("share", self.share, 0, 1)

    @overridable_property
    def relevance(self) -> Sequence[float]:
        """Each grade's factor, which `examination` and `coefficients` multiply.

        It is the mean of the honest user's and the attacker's chances, weighted by `share`. The
        poison is therefore no bias that those two methods could correct.
        """
        click = np.array(self.click)
        return tuple(((1 - self.share) * click + self.share * click[::-1]).tolist())

    def examination(self, length: int) -> Array:
        return np.ones(len(ranks(length)))

    def chances(self, length: int) -> Array:
        """Return by rank and grade the honest chance of a click, the attacker's, and `share`."""
        columns = np.broadcast_arrays(self.click, self.click[::-1], self.share)
        return np.tile(np.stack(columns, axis=-1), (len(ranks(length)), 1, 1))

    def _state_table(self, length: int) -> Array:
        """Return a table whose first rank chooses state 0, the honest user, or 1, the attacker."""
        chances = checked_chances(self, length, columns=3)
        switch = np.full((len(chances), 1, 1), NEVER)
        switch[:1] = chances[:1, :1, 2:3]
        return state_table(chances[..., :2], switch=switch, next_state=([0, 1], [0, 1]))


def poisoned(n_grades: int) -> PoisonedUser:
    """Return the user `poisoned`, whose honest clicks are those of `perfect`."""
    check_grades("poisoned", n_grades, PoisonedUser)
    return PoisonedUser(perfect(n_grades).click)
