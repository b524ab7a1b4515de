"""The position-based model (Craswell et al., WSDM 2008).

A document of attraction a is clicked with the chance a e, where e is the chance of examining its
rank. A document without a click was examined with the chance e (1 - a) / (1 - a e).
"""

from collections.abc import Callable

import numpy as np

from ol2r_env.logs.click_models.base import Model
from ol2r_env.logs.click_models.chances import ROUNDS, Chances
from ol2r_env.logs.click_models.showings import Showings
from ol2r_env.toolkit.jit import Array
from ol2r_env.users import PositionBasedUser
from ol2r_env.users.base import CompiledUser


class PBM(Model):
    """Fits an attraction to each document, and a chance of examination to each of its `cells`."""

    title = "Position-based model"

    def __init__(self, lists: Showings, new_chances: Callable[[], Chances]) -> None:
        super().__init__(lists, new_chances)
        self.length = lists.length
        self.examination: Array = np.full(self.n_cells(), 0.5)
        documents, cells, clicked, sizes = lists.tally(self.cells(lists))
        showings = np.bincount(cells, sizes, self.n_cells())
        for _ in range(ROUNDS):
            a, e = self.attraction.value[documents], self.examination[cells]
            examined = np.where(clicked, 1, e * (1 - a) / (1 - a * e))
            self.attraction.update(documents, clicked, examined, sizes)
            examinations = np.bincount(cells, examined * sizes, self.n_cells())
            self.examination = (1 + examinations) / (2 + showings)

    def n_cells(self) -> int:
        return self.length

    def cells(self, lists: Showings) -> Array:
        """Return each entry's place in `examination`. Ranks below the fitted ones take the last."""
        return np.minimum(lists.rank, self.length - 1)

    def predict(self, lists: Showings) -> Array:
        return self.attraction.value[lists.document] * self.examination[self.cells(lists)]

    def user(self) -> CompiledUser:
        return PositionBasedUser(self.attraction.value.tolist(), self.examination.tolist())
