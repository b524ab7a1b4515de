"""Users of whom some click against relevance."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ol2r_env.toolkit import checks
from ol2r_env.toolkit.jit import Array, kernel
from ol2r_env.toolkit.streams import uniform
from ol2r_env.users.compiled import CompiledUser, ranks


@kernel
def poisoned(chances: Array, labels: Array, stream: Array, clicked: Array) -> None:
    """Set the flags in `clicked`. The columns are the honest and poisoned chance, and the share."""
    if len(labels):
        column = int(uniform(stream) < chances[0, 0, 2])
        for rank in range(len(labels)):
            clicked[rank] = uniform(stream) < chances[rank, labels[rank], column]


@dataclass(frozen=True)
class PoisonedUser(CompiledUser):
    """`poisoned`: each list is seen by an honest user or by an attacker. Both read all of it.

    Args:
        click: The honest user's chance of a click, by grade. The attacker's is its reverse.
        share: The chance that a list meets the attacker, drawn anew each time a query is issued.
    """

    click: Sequence[float]
    share: float = 0.2

    walk, columns = poisoned, 3

    def __post_init__(self) -> None:
        self._keep_chances("click")
        checks.number("share", self.share, 0, 1)

    @property
    def relevance(self) -> Sequence[float]:
        """By grade, what `examination` and `coefficients` multiply: the mean of both tables.

        The poison is therefore no bias that these two could correct.
        """
        click = np.array(self.click)
        return tuple(((1 - self.share) * click + self.share * click[::-1]).tolist())

    def examination(self, length: int) -> Array:
        return np.ones(len(ranks(length)))

    def chances(self, length: int) -> Array:
        columns = np.broadcast_arrays(self.click, self.click[::-1], self.share)
        return np.tile(np.stack(columns, axis=-1), (len(ranks(length)), 1, 1))
