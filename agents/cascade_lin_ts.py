"""CascadeLinTS, the linear cascading bandit with Thompson sampling.

Shi Zong, Hao Ni, Kenny Sung, Nan Rosemary Ke, Zheng Wen and Branislav Kveton. Cascading Bandits
for Large-Scale Recommendation Problems. UAI 2016.

For each query:

1. Draw weights from N(w, c**2 * inv(M)), and show the documents that they score highest.
2. For each document x down to the last click, M <- M + outer(x, x) and B <- B + click * x.
   The weights are w = inv(M) @ B. M starts as the identity, and B at zero.

Step 2 is shared with CascadeLinUCB, in `common/cascade_bandit.py`.
"""

from ol2r_env.ranking import linear_scores, top_k
from ol2r_env.toolkit.jit import Array

from .base import Choice
from .common.cascade_bandit import CascadeBandit


class CascadeLinTS(CascadeBandit):
    """Ranks by weights that are drawn from `N(weights, c**2 * inv(M))`.

    The model and the setting `c` are those of `CascadeBandit`.
    """

    def _choose(self, documents: Array) -> Choice:
        self._adopt_weights(documents)
        drawn = self._weights + self.rng.normal(0, self.c, self.n_features) @ self._root
        return top_k(linear_scores(documents, drawn), self.list_length), None
