"""Users whose click on a document depends on its rank and its grade alone."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ol2r_env.compat import walks
from ol2r_env.compat.subclasses import overridable_property
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.jit import Array
from ol2r_env.users.base import CompiledUser, attraction, cascade_chances, linear_relevance, ranks


@dataclass(frozen=True)
class PositionBasedUser(CompiledUser):
    """The position-based model, `pbm`: each rank is examined independently of the others.

    Args:
        click: The chance of clicking an examined document, by grade.
        examined: The chance of examining each rank. Ranks below the table take its last entry.
        eta: The strength of the bias: the chances in `examined` are raised to this power.
    """

    click: Sequence[float]
    examined: Sequence[float] = (0.68, 0.61, 0.48, 0.34, 0.28, 0.20, 0.11, 0.10, 0.08, 0.06)
    eta: float = 1.0

    walk, columns = walks.cascade, 3

    def __post_init__(self) -> None:
        self._check_probabilities("click", "examined")
        checks.number("eta", self.eta, 0)

    @overridable_property
    def relevance(self) -> Sequence[float]:
        """Each grade's factor, which `examination` and `coefficients` multiply. It is `click`."""
        return self.click

    def examination(self, length: int) -> Array:
        return np.take(self.examined, ranks(length), mode="clip") ** self.eta

    def chances(self, length: int) -> Array:
        return cascade_chances(np.outer(self.examination(length), self.click))


@dataclass(frozen=True)
class TrustBiasUser(CompiledUser):
    """`trust-bias`: a user who also clicks high ranks out of trust (Oosterhuis and de Rijke 2021).

    The chance of a click is `alpha[rank] * relevance[grade] + beta[rank]`, independently for each
    rank. Nothing is clicked below the table.

    Args:
        relevance: The chance that a document is relevant, by grade.
        alpha: For each rank, what relevance adds to the chance of a click.
        beta: For each rank, the chance of clicking an irrelevant document.
    """

    relevance: Sequence[float]
    alpha: Sequence[float] = (0.35, 0.53, 0.55, 0.54, 0.52)
    beta: Sequence[float] = (0.65, 0.26, 0.15, 0.11, 0.08)

    walk, columns = walks.cascade, 3

    def __post_init__(self) -> None:
        self._check_probabilities("relevance", "alpha", "beta")
        if len(self.alpha) != len(self.beta):
            raise ValueError(
                "alpha and beta must have one entry for each rank, "
                f"got {len(self.alpha)} and {len(self.beta)}"
            )
        top = self.chances(len(self.alpha)).max()
        if top > 1 + 1e-9:
            raise ValueError(f"alpha * relevance + beta must be at most 1, but reaches {top:g}")

    def coefficients(self, length: int) -> tuple[Array, Array]:
        table = np.array([(*self.alpha, 0), (*self.beta, 0)])
        alpha, beta = table.take(ranks(length), axis=1, mode="clip")
        return alpha, beta

    def chances(self, length: int) -> Array:
        alpha, beta = self.coefficients(length)
        return cascade_chances(np.outer(alpha, self.relevance) + beta[:, None])


def pbm(n_grades: int) -> PositionBasedUser:
    """Return the user `pbm`."""
    return PositionBasedUser(attraction(n_grades))


def trust_bias(n_grades: int) -> TrustBiasUser:
    """Return the user `trust-bias`."""
    return TrustBiasUser(linear_relevance(n_grades).tolist())
