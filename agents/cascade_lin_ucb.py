"""CascadeLinUCB (Zong, Ni, Sung, Ke, Wen and Kveton, UAI 2016)."""

import math

import numpy as np

from ol2r_env.ranking import top_k
from ol2r_env.toolkit.jit import Array, kernel

from .base import Choice
from .parts.cascade_bandit import CascadeBandit
from .parts.linalg import dot


class CascadeLinUCB(CascadeBandit):
    """Ranks by `min(1, x @ weights + c * sqrt(x @ inv(M) @ x))`.

    Documents that reach 1 are ordered by the bound before it is cut. The model and the setting `c`
    are those of `CascadeBandit`.
    """

    def _choose(self, documents: Array) -> Choice:
        self._adopt_weights(documents)
        return _best_bounds(documents, self._weights, self._root, self.c, self.list_length), None


@kernel
def _best_bounds(documents: Array, weights: Array, root: Array, c: float, length: int) -> Array:
    turned = documents.astype(np.float64) @ root.T
    bounds = np.empty(len(documents))
    for i in range(len(documents)):
        bounds[i] = dot(documents[i], weights) + c * math.sqrt(dot(turned[i], turned[i]))
    return top_k(bounds, length)
