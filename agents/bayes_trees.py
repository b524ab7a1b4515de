"""BayesRank with boosted trees for the part of relevance that is not linear in the features.

It has no paper. The trees are those of:

Guolin Ke, Qi Meng, Thomas Finley, Taifeng Wang, Wei Chen, Weidong Ma, Qiwei Ye and Tie-Yan Liu.
LightGBM: A Highly Efficient Gradient Boosting Decision Tree. NeurIPS 2017.

BayesRank learns as it always does. Beside it:

1. Keep each shown document's features beside its evidence, the four sums of `click_filter.py`.
2. Now and then, fit trees to the effects that the documents' evidence suggests: the log-odds that
   the weights and the user leave unexplained. A document whose evidence has the precision H weighs
   H / (1 + v H), where v is the variance of the effects.
3. Fit trees to each half of the queries too, and regress the other half's effects on what they
   predict. The slope less its standard error, kept between 0 and 1, is how much the trees count.
4. Take the trees' prediction as the prior mean of a document's own effect in the list. So it fades
   as the document's own clicks come in.
"""

from typing import Any

import numpy as np
from gymnasium import Space

from ol2r_env.toolkit import checks
from ol2r_env.toolkit.jit import Array

from .bayes_rank import BayesRank
from .bayes_rank.click_filter import EVIDENCE, suggested_effects
from .common.memory import DocumentMemory, Keys

_FIRST_FIT, _GROWTH, _LONGEST_WAIT = 40, 1.5, 2000  # When the trees are fitted, in lists.
_LEAST_PRECISION = 1e-3  # A document with less evidence has hardly been read.
_LIGHTGBM = {
    "objective": "regression",
    "learning_rate": 0.04,
    "min_data_in_leaf": 30,
    "feature_fraction": 0.5,
    "lambda_l2": 2,
    "max_bin": 63,
    "extra_trees": True,
    "num_threads": 1,
    "deterministic": True,
    "force_col_wise": True,
    "verbosity": -1,
}


class BayesTrees(BayesRank):
    """BayesRank, plus trees that count as much as held-out clicks bear out. It needs LightGBM.

    `score` is the sum of both parts, and `weights` are the linear part. The trees are fitted inside
    `observe`, after 40 lists and whenever their number has grown by half or by 2,000. When
    BayesRank finds a change, the trees start anew with it. Its settings apply here too.

    Args:
        trees: The number of trees.
        leaves: The most leaves of a tree.
        tree_memory: The most documents to keep for the trees, at 16 bytes for each feature. The
            queries that were seen longest ago are dropped first.
        resume: As for BayesRank, but on by default. The former trees come back too.

    Attributes:
        tree_weight (float): How much the trees count at present, from 0 to 1.
    """

    _LEARNED = (
        *BayesRank._LEARNED,
        "_sums",
        "_lists",
        "_due",
        "_booster",
        "tree_weight",
    )

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        *,
        trees: int = 150,
        leaves: int = 7,
        tree_memory: int = 50_000,
        resume: bool = True,
        **settings: Any,
    ) -> None:
        _lightgbm()
        super().__init__(observation_space, action_space, resume=resume, **settings)
        self.trees = checks.size("trees", trees, 1)
        self.leaves = checks.size("leaves", leaves, 2)
        if not self.document_variance:
            raise ValueError(
                "the trees learn the documents' effects, so document_variance must be above 0"
            )
        # For each document, sums over its showings: of its evidence, 1, the features, and the
        # centred features.
        size = checks.size("tree_memory", tree_memory, 0, checks.MAX_KEPT)
        self._sums = DocumentMemory(size, EVIDENCE + 1 + 2 * self.n_features)
        self._forget_trees()

    def _forget_trees(self) -> None:
        self._sums.clear()
        self._lists, self._due = 0, _FIRST_FIT
        self._booster: Any = None
        self.tree_weight = 0.0

    def score(self, features: Any) -> Array:
        scores = super().score(features)
        return scores + self._expected_effects(np.ascontiguousarray(features, np.float32))

    def _expected_effects(self, documents: Array) -> Array:
        if not (self.tree_weight and len(documents)):
            return np.zeros(len(documents))
        return self.tree_weight * self._booster.predict(documents, num_threads=1)

    def _absorb(self, documents: Array, keys: Keys, shown: Array, clicks: Array) -> int:
        before = self._memory.read(keys)[shown]
        change = super()._absorb(documents, keys, shown, clicks)
        evidence = self._memory.read(keys)[shown] - before
        centred = documents[shown] - documents.mean(axis=0, dtype=float)
        sums = np.column_stack([evidence, np.ones(len(shown)), documents[shown], centred])
        self._sums.add(keys, shown, sums)  # Step 1
        self._lists += 1
        if self._lists >= self._due:
            self._due = min(int(_GROWTH * self._lists), self._lists + _LONGEST_WAIT)
            self._fit_trees()
        return change

    def _restart(self) -> None:
        super()._restart()
        self._forget_trees()

    def _fit_trees(self) -> None:
        """Steps 2 and 3."""
        queries, sums = self._sums.everything()
        evidence, showings, totals = np.hsplit(sums, [EVIDENCE, EVIDENCE + 1])
        features, centred = np.hsplit(totals / showings, 2)
        pulls, precisions = suggested_effects(evidence, centred @ self._weights, self._mean)
        read = (precisions > _LEAST_PRECISION) & np.isfinite(pulls)
        features, effects = features[read], pulls[read] / precisions[read]
        weights = 1 / (1 / precisions[read] + self.document_variance)
        queries = np.unique(queries[read], return_inverse=True)[1]
        halves, held_out = queries % 2 == 0, np.empty(len(queries))
        if halves.all():  # No query can be held out.
            return
        for half in (halves, ~halves):
            booster = self._boost(features[~half], effects[~half], weights[~half])
            held_out[half] = booster.predict(features[half], num_threads=1)
        self.tree_weight = _trusted_share(held_out, effects, weights, queries)
        self._booster = self._boost(features, effects, weights) if self.tree_weight else None

    def _boost(self, inputs: Array, targets: Array, weights: Array) -> Any:
        lightgbm = _lightgbm()
        settings = _LIGHTGBM | {"num_leaves": self.leaves, "seed": self._lists}
        return lightgbm.train(
            settings, lightgbm.Dataset(inputs, targets, weight=weights), self.trees
        )


def _trusted_share(predicted: Array, effects: Array, weights: Array, queries: Array) -> float:
    """Return the slope of the effects on their held-out predictions, less its standard error."""
    # Only the differences within a query can change a list.
    levels = np.bincount(queries, weights * predicted) / np.bincount(queries, weights)
    predicted = predicted - levels[queries]
    spread = weights @ predicted**2
    if spread < 1e-12:
        return 0.0
    slope = weights @ (predicted * effects) / spread
    misses = np.bincount(queries, weights * predicted * (effects - slope * predicted))
    error = np.linalg.norm(misses) / spread
    return float(np.clip(slope - error, 0, 1))


def _lightgbm() -> Any:
    try:
        import lightgbm
    except ImportError as error:
        raise ImportError(
            "bayes-trees needs LightGBM, from the extra ol2r[trees]: "
            'run `pip install ".[trees]"` in the ol2r checkout'
        ) from error
    return lightgbm
