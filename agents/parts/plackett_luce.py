"""Lists drawn from a Plackett-Luce model, and PDGD's gradient of their clicked pairs."""

import math
from typing import Any

import numpy as np

from ol2r_env.ranking import top_k
from ol2r_env.toolkit.jit import Array, kernel
from ol2r_env.toolkit.streams import uniform

from .linalg import sigmoid
from .pairs import preferences

_FLOAT64 = np.dtype(np.float64)


def holds_scores(memo: Any, documents: Array) -> bool:
    """Whether `memo` is a score for each document, and not a subclass's own memo or None."""
    return type(memo) is np.ndarray and memo.dtype == _FLOAT64 and memo.shape == (len(documents),)


@kernel
def sample(scores: Array, length: int, stream: Array) -> Array:
    """Sorting scores plus Gumbel noise draws documents in proportion to `exp(score)`."""
    noisy = np.empty(len(scores))
    for i in range(len(scores)):
        noisy[i] = scores[i] - math.log(-math.log(1 - uniform(stream)))
    return top_k(noisy, length)


@kernel
def place_masses(scores: Array, shown: Array) -> tuple[Array, Array, Array]:
    """The masses by document, 0 if shown; by place; and of all not placed before each place."""
    masses, top = np.empty(len(scores)), scores.max()
    for i in range(len(scores)):
        masses[i] = math.exp(max(scores[i] - top, -600.0))
    placed, left = np.empty(len(shown)), np.empty(len(shown) + 1)
    for place, document in enumerate(shown):
        placed[place], masses[document] = masses[document], 0.0
    left[-1] = masses.sum()
    for place in range(len(shown) - 1, -1, -1):
        left[place] = left[place + 1] + placed[place]
    return masses, placed, left


@kernel
def pair_pulls(drawn_by: Array, shown: Array, current: Array, clicks: Array) -> Array:
    """For each place, the derivative of PDGD's objective by the score of the document there.

    `drawn_by` scores all documents as they were when the list was drawn, which decides how likely
    each pair was to be seen in this order. `current` is today's score at each place.
    """
    pulls, pairs = np.zeros(len(shown)), preferences(clicks)
    if not len(pairs):
        return pulls
    _, placed, left = place_masses(drawn_by, shown)
    for i in range(len(pairs)):
        winner, loser = pairs[i, 0], pairs[i, 1]
        first, last = min(winner, loser), max(winner, loser)
        # Swapping the two changes only the denominators from after the first to the last.
        odds, swapped_left = 1.0, left[last + 1] + placed[first]
        for place in range(last, first, -1):
            odds *= swapped_left / left[place]
            swapped_left += placed[place - 1]
        rho = 1 / (1 + odds)  # P(swapped) / (P(list) + P(swapped))
        chance = sigmoid(current[winner] - current[loser])
        pulls[winner] += rho * chance * (1 - chance)
        pulls[loser] -= rho * chance * (1 - chance)
    return pulls
