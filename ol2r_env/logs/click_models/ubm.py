"""The user browsing model (Dupret and Piwowarski, SIGIR 2008).

It is the position-based model with a chance of examination for each rank and each distance to the
last click above it.
"""

import numpy as np

from ol2r_env.logs.click_models.pbm import PBM
from ol2r_env.logs.click_models.showings import Showings
from ol2r_env.toolkit.jit import Array
from ol2r_env.users import BrowsingUser


class UBM(PBM):
    """Its cells are a square by rank and distance. A distance of 0 stands for no click so far."""

    title = "User browsing model"
    needs_lists = True

    def n_cells(self) -> int:
        return self.length**2

    def cells(self, lists: Showings) -> Array:
        # For each entry, the last clicked one before it, which may belong to an earlier list.
        entries = np.arange(len(lists.click), dtype=np.min_scalar_type(-len(lists.click)))
        last = np.roll(np.maximum.accumulate(np.where(lists.click, entries, -1)), 1)
        last[0] = -1
        is_in_list = last >= np.repeat(lists.starts[:-1], np.diff(lists.starts))
        distance = np.where(is_in_list, lists.rank - lists.rank[last], 0)
        rank = super().cells(lists).astype(np.int32)
        return rank * self.length + np.minimum(distance, rank)

    def user(self) -> BrowsingUser:
        square = self.examination.reshape(self.length, self.length).tolist()
        rows = [row[1 : rank + 1] + row[:1] for rank, row in enumerate(square)]
        return BrowsingUser(self.attraction.value.tolist(), rows)
