"""CascadeLinTS (Zong, Ni, Sung, Ke, Wen and Kveton, UAI 2016)."""

from ol2r_env.ranking import linear_scores, top_k
from ol2r_env.toolkit.jit import Array

from .base import Choice
from .parts.cascade_bandit import CascadeBandit


class CascadeLinTS(CascadeBandit):
    """Ranks by weights that are drawn from `N(weights, c**2 * inv(M))`.

    The model and the setting `c` are those of `CascadeBandit`.
    """

    def _choose(self, documents: Array) -> Choice:
        self._adopt_weights(documents)
        drawn = self._weights + self.rng.normal(0, self.c, self.n_features) @ self._root
        return top_k(linear_scores(documents, drawn), self.list_length), None
