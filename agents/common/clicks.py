"""What a list's clicks reveal."""

import numpy as np

from ol2r_env.toolkit.jit import Array, kernel


@kernel
def examined(clicks: Array, beyond: int) -> int:
    """Count the places from the top down to `beyond` places past the last click."""
    last = 0
    for place in range(len(clicks)):
        if clicks[place]:
            last = place + 1
    return min(last + beyond, len(clicks))


@kernel
def preferences(clicks: Array) -> Array:
    """Return the pairs of places that the clicks put in order, as rows of a winner and a loser.

    Each click beats each non-click, down to one place past the last click.
    """
    depth, count = examined(clicks, 1), 0
    pairs = np.empty((depth * depth // 4, 2), np.int64)
    for winner in range(depth):
        if not clicks[winner]:
            continue
        for loser in range(depth):
            if not clicks[loser]:
                pairs[count, 0], pairs[count, 1] = winner, loser
                count += 1
    return pairs[:count]
