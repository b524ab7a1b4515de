"""Notices an agent that has forgotten the observation's `mask`."""

import math
import warnings

from ol2r_env.toolkit.jit import Array

_FEWEST_LISTS = 10
_EVIDENCE = 20.0  # Random actions reach it with a chance of exp(-20).
_PAUSE = 50


class PaddingWatch:
    """Warns once of an agent that sorts the padding together with the real documents.

    Random actions and exploring policies show padding too, but in any slot, and they repeat rows.
    A sort repeats none, and puts the rows of padding side by side because they all score the same.
    The watch warns after a run of such lists that random actions could hardly have given.
    """

    def __init__(self) -> None:
        self._lists, self._evidence = 0, 0.0
        self._pause: float = 0

    def see(self, action: Array, n_docs: int, max_docs: int) -> None:
        """Examine an action that left a slot empty although a real document could fill it."""
        if self._pause:
            self._pause -= 1
            return
        rows = action.tolist()
        padded = [slot for slot, row in enumerate(rows) if row >= n_docs]
        if len(set(rows)) < len(rows) or not _as_sorted(padded, len(rows), max_docs - n_docs):
            self._lists, self._evidence, self._pause = 0, 0.0, _PAUSE
            return
        self._lists += 1
        self._evidence -= (len(padded) - 1) * math.log(1 - n_docs / max_docs)
        if self._lists >= _FEWEST_LISTS and self._evidence >= _EVIDENCE:
            self._pause = math.inf
            warnings.warn(
                "the agent keeps showing rows of padding in place of real documents. Those slots "
                "stay empty, and get no clicks and no NDCG. Rank only the real rows: "
                'obs["features"][obs["mask"] == 1]',
                stacklevel=3,
            )


def _as_sorted(padded: list[int], length: int, n_padding: int) -> bool:
    """Return whether these slots are one block that ends the list, or holds all the padding."""
    is_block = padded[-1] - padded[0] + 1 == len(padded)
    return is_block and (padded[-1] == length - 1 or len(padded) == n_padding)
