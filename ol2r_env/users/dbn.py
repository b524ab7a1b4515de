"""The dynamic Bayesian network model."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ol2r_env.compat import walks
from ol2r_env.compat.subclasses import overridable_property
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.jit import Array
from ol2r_env.users.base import CompiledUser, cascade_chances, linear_relevance, ranks


@dataclass(frozen=True)
class DBNUser(CompiledUser):
    """`dbn`: a user who reads from the top until satisfied or tired (Chapelle and Zhang 2009).

    The same rule holds at every rank, however long the list.

    Args:
        click: The chance of clicking an examined document, by grade.
        stop: The chance of being satisfied by a click, and leaving, by grade.
        gamma: The chance that a user who is not satisfied reads on, after any document.
    """

    click: Sequence[float]
    stop: Sequence[float]
    gamma: float = 0.8

    walk, columns = walks.cascade, 3

    def __post_init__(self) -> None:
        self._check_probabilities("click", "stop")
        if len(self.click) != len(self.stop):
            raise ValueError("click and stop must each list one probability per grade")
        checks.number("gamma", self.gamma, 0, 1)

    @overridable_property
    def relevance(self) -> Sequence[float]:
        """Each grade's factor, which `examination` and `coefficients` multiply. It is `click`."""
        return self.click

    def examination(self, length: int) -> Array:
        """Return `gamma**rank`, or raise `ValueError` if the user is ever satisfied."""
        if any(self.stop):
            return super().examination(length)
        return float(self.gamma) ** ranks(length)

    def chances(self, length: int) -> Array:
        click = np.tile(self.click, (len(ranks(length)), 1))
        return cascade_chances(click, 1 - self.gamma, 1 - self.gamma * (1 - np.array(self.stop)))


def dbn(n_grades: int) -> DBNUser:
    """Return the user `dbn`, whose clicks and satisfaction rise evenly with the grade."""
    relevance = linear_relevance(n_grades)
    return DBNUser(click=np.maximum(relevance, 0.1).tolist(), stop=(relevance / 2).tolist())
