"""The two click rates that a click model has to beat: that of each rank, and of each document."""

from collections.abc import Callable

import numpy as np

from ol2r_env.logs.click_models.base import Model
from ol2r_env.logs.click_models.chances import ROUNDS, Chances
from ol2r_env.logs.click_models.showings import Showings
from ol2r_env.toolkit.jit import Array
from ol2r_env.users import PositionBasedUser


class RankRate(Model):
    """A click depends on the rank alone, so every document keeps its prior."""

    title = "Click rate of each rank"

    def __init__(self, lists: Showings, new_chances: Callable[[], Chances]) -> None:
        self.attraction = Chances.fixed(new_chances().value)
        clicks, showings = (np.bincount(lists.rank, x) for x in (lists.click, lists.counts()))
        self.rates = (1 + clicks) / (2 + showings)

    def predict(self, lists: Showings) -> Array:
        return self.rates.take(lists.rank, mode="clip")

    def user(self) -> PositionBasedUser:
        return PositionBasedUser([1.0] * len(self.attraction.value), self.rates.tolist())


class DocumentRate(Model):
    """A click depends on the query and the document alone."""

    title = "Click rate of each document"

    def __init__(self, lists: Showings, new_chances: Callable[[], Chances]) -> None:
        super().__init__(lists, new_chances)
        documents, _, clicked, sizes = lists.tally(np.zeros_like(lists.rank))
        for _ in range(ROUNDS):  # Only a regression changes after the first.
            self.attraction.update(documents, clicked, np.ones(len(documents)), sizes)

    def predict(self, lists: Showings) -> Array:
        return self.attraction.value[lists.document]

    def user(self) -> PositionBasedUser:
        return PositionBasedUser(self.attraction.value.tolist(), [1.0])
