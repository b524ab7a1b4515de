"""What every click model that can be fitted does."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar

import numpy as np

from ol2r_env.logs.click_models.chances import Chances
from ol2r_env.logs.click_models.showings import Showings
from ol2r_env.toolkit.jit import Array
from ol2r_env.users.base import CompiledUser


class Model(ABC):
    """A click model, which is fitted as it is built.

    Args:
        lists: The lists to fit.
        new_chances: Makes a chance for each document that `lists` may name.
    """

    title: ClassVar[str]
    needs_lists: ClassVar[bool] = False  # Whether a click depends on the clicks above it.
    #: The attributes that hold a chance for each document. Their product is its relevance.
    by_document: ClassVar[tuple[str, ...]] = ("attraction",)

    def __init__(self, lists: Showings, new_chances: Callable[[], Chances]) -> None:
        self.attraction = new_chances()

    @abstractmethod
    def predict(self, lists: Showings) -> Array:
        """Return the chance of a click on each entry, given the clicks above it."""

    @abstractmethod
    def user(self) -> CompiledUser:
        """Return the built-in user who clicks like this model, whose documents must be grades."""

    def log_likelihoods(self, lists: Showings) -> Array:
        """Return each entry's log-likelihood, summed over its showings."""
        chances = self.predict(lists).clip(1e-15, 1 - 1e-15)
        return lists.click * np.log(chances) + (lists.counts() - lists.click) * np.log1p(-chances)

    def relevance(self) -> Array:
        return np.prod([getattr(self, name).value for name in self.by_document], axis=0)

    def interval(self) -> tuple[Array, Array]:
        """Return a 95% interval for each relevance, from a beta distribution of its variance."""
        from scipy.special import betaincinv

        factors = [getattr(self, name) for name in self.by_document]
        mean = self.relevance()
        variance = np.prod([one.variance() + one.value**2 for one in factors], axis=0) - mean**2
        size = mean * (1 - mean) / variance.clip(1e-15) - 1
        low, high = (betaincinv(size * mean, size * (1 - mean), end) for end in (0.025, 0.975))
        return np.minimum(low, mean), np.maximum(high, mean)

    def mapped(self, change: Callable[[Chances], Chances]) -> "Model":
        """Return the same model for other documents, whose chances `change` makes from these."""
        model = copy.copy(self)
        for name in self.by_document:
            setattr(model, name, change(getattr(self, name)))
        return model
