"""Online and offline NDCG in `info`."""

from typing import Any

import gymnasium

from ol2r_env import metrics
from ol2r_env.ranking import Ranker
from ol2r_env.toolkit import checks
from ol2r_env.wrappers.base import RankingWrapper, StepResult


class OnlineNDCG(RankingWrapper):
    """Adds the quality of what the user saw.

    `info["ndcg"]` is the NDCG@k of the list shown, 0 for a query with no relevant document.
    `info["online_ndcg"]` is the episode's running sum of `discount**t * ndcg`, with t from 0.
    """

    def __init__(self, env: gymnasium.Env, discount: float = 0.995, *, k: int = 10) -> None:
        super().__init__(env, discount=discount, k=k)
        self.discount = checks.number("discount", discount, 0, 1)
        data = self._core.dataset
        self._discounts = metrics.discounts(k)
        self._normalizers = metrics.normalizers(data.labels, data.offsets, self._discounts).tolist()
        self._total, self._weight = 0.0, 1.0

    def reset(self, **kwargs: Any) -> tuple[Any, dict[str, Any]]:
        self._total, self._weight = 0.0, 1.0
        return self.env.reset(**kwargs)

    def step(self, action: Any) -> StepResult:
        result, core = self.env.step(action), self._core
        info = result[4]
        dcg = metrics.dcg(core.shown_labels, self._discounts)
        info["ndcg"] = ndcg = dcg * self._normalizers[core.shown_query]
        info["online_ndcg"] = self._total = self._total + self._weight * ndcg
        self._weight *= self.discount
        return result


class OfflineNDCG(RankingWrapper):
    """Adds `info["offline_ndcg"]` at reset, every `every` steps and at the episode's last step.

    It is the mean NDCG@k of `ranker`, anything with `score(features)`, on the fold's `split`.
    `skip_empty=True` leaves out the queries with no relevant document, which otherwise score 0.
    """

    def __init__(
        self,
        env: gymnasium.Env,
        ranker: Ranker,
        every: int = 10,
        *,
        split: str = "test",
        k: int = 10,
        skip_empty: bool = False,
    ) -> None:
        options: dict[str, Any] = {"split": split, "k": k, "skip_empty": skip_empty}
        super().__init__(env, ranker=ranker, every=every, **options)
        if not callable(getattr(ranker, "score", None)):
            raise TypeError(f"ranker must have a method score(features), got {ranker!r}")
        self.ranker = ranker
        self.every = checks.integer("every", every, 1)
        self._evaluate = metrics.Evaluator(self._core.dataset, self._core.fold, **options)
        self._steps = 0

    def reset(self, **kwargs: Any) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(**kwargs)
        self._steps = 0
        info["offline_ndcg"] = self._evaluate(self.ranker)
        return observation, info

    def step(self, action: Any) -> StepResult:
        result = self.env.step(action)
        self._steps += 1
        if result[3] or self._steps % self.every == 0:
            result[4]["offline_ndcg"] = self._evaluate(self.ranker)
        return result
