"""Online and offline NDCG in `info`."""

from functools import partial
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper

from ol2r_env import metrics
from ol2r_env.compat.stored_environments import upgrade_offline_ndcg
from ol2r_env.ranking import Ranker, checked_ranker
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.attributes import Checked, Fixed
from ol2r_env.toolkit.jit import Array
from ol2r_env.vector import OL2RVectorEnv
from ol2r_env.wrappers.base import RankingWrapper, StepResult, WrapperAttributes


class OnlineNDCG(RankingWrapper):
    """Adds the quality of what the user saw.

    `info["ndcg"]` is the NDCG@k of the list shown, 0 for a query with no relevant document.
    `info["online_ndcg"]` is the episode's running sum of `discount**t * ndcg`, with t from 0.
    Both are 0 at a reset. `discount` can be assigned.
    """

    discount: Any = Checked(partial(checks.number, low=0, high=1))
    k = Fixed[int]()

    def __init__(self, env: gymnasium.Env, discount: float = 0.995, *, k: int = 10) -> None:
        super().__init__(env, discount=discount, k=k)
        self.discount = discount
        self._discounts = metrics.discounts(k)
        self._normalizers = self._core._task.normalizers(self._discounts).tolist()
        self._total, self._weight = 0.0, 1.0

    def reset(self, **kwargs: Any) -> tuple[Any, dict[str, Any]]:
        self._total, self._weight = 0.0, 1.0
        observation, info = self.env.reset(**kwargs)
        info.update(ndcg=0.0, online_ndcg=0.0)
        return observation, info

    def step(self, action: Any) -> StepResult:
        result, core = self.env.step(action), self._core
        info = result[4]
        if not core._steps:  # A wrapper beneath has turned this step into a reset.
            self._total, self._weight = 0.0, 1.0
            info.update(ndcg=0.0, online_ndcg=0.0)
            return result
        dcg = metrics.dcg(core.shown_labels, self._discounts)
        query = core._stage_shown.first_query + core.shown_query
        info["ndcg"] = ndcg = dcg * self._normalizers[query]
        info["online_ndcg"] = self._total = self._total + self._weight * ndcg
        self._weight *= self.discount
        return result


class OfflineNDCG(RankingWrapper):
    """Adds `info["offline_ndcg"]` at reset, every `every` steps and at the episode's last step.

    It is the mean NDCG@k of `ranker`, anything with `score(features)`, on the fold's `split`,
    with the labels and the scramble that hold for the next query.
    `skip_empty=True` leaves out the queries with no relevant document, which otherwise score 0.
    `hold=True` repeats the last value on the steps between, for recorders that need the same keys
    in every `info`. `ranker`, `every` and `hold` can be assigned.
    """

    ranker: Any = Checked(checked_ranker)
    every: Any = Checked(partial(checks.integer, low=1))
    hold: Any = Checked(checks.flag)
    k, skip_empty = Fixed[int](), Fixed[bool]()

    def __init__(
        self,
        env: gymnasium.Env,
        ranker: Ranker,
        every: int = 10,
        *,
        split: str = "test",
        k: int = 10,
        skip_empty: bool = False,
        hold: bool = False,
    ) -> None:
        options: dict[str, Any] = {"split": split, "k": k, "skip_empty": skip_empty}
        super().__init__(env, ranker=ranker, every=every, hold=hold, **options)
        self.ranker, self.every, self.hold = ranker, every, hold
        self._evaluate = metrics.Evaluator(self._core, **options)
        self._steps = 0
        self._last: float | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(upgrade_offline_ndcg(state))

    def reset(self, **kwargs: Any) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(**kwargs)
        self._steps = 0
        info["offline_ndcg"] = self._last = self._evaluate(self.ranker)
        return observation, info

    def step(self, action: Any) -> StepResult:
        result = self.env.step(action)
        self._steps = 0 if self._was_reset() else self._steps + 1
        if result[3] or self._steps % self.every == 0 or (self.hold and self._last is None):
            result[4]["offline_ndcg"] = self._last = self._evaluate(self.ranker)
        elif self.hold:
            result[4]["offline_ndcg"] = self._last
        return result


class VectorOnlineNDCG(WrapperAttributes, VectorWrapper):
    """`OnlineNDCG` for each copy of an `OL2RVectorEnv`, with Gymnasium's `_key` masks."""

    discount: Any = Checked(partial(checks.number, low=0, high=1))
    k = Fixed[int]()

    def __init__(self, env: VectorEnv, discount: float = 0.995, *, k: int = 10) -> None:
        core = getattr(env, "unwrapped", None)
        if not isinstance(core, OL2RVectorEnv):
            raise TypeError(
                f"VectorOnlineNDCG wraps an OL2RVectorEnv, got {env!r}; "
                "in other vector environments, wrap each copy in OnlineNDCG"
            )
        super().__init__(env)
        self._core = core
        self.discount = discount
        self._discounts = metrics.discounts(k)
        self._normalizers = core._task.normalizers(self._discounts)
        self._totals, self._weights = np.zeros(env.num_envs), np.ones(env.num_envs)

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        # Some of Gymnasium's wrappers take `reset_mask` out of the options that they are given.
        observation, info = self.env.reset(seed=seed, options=options and dict(options))
        restarted = np.array((options or {}).get("reset_mask", np.ones(self.num_envs, bool)))
        _report(info, np.zeros(self.num_envs), np.zeros(self.num_envs), restarted)
        return observation, info

    def step(self, actions: Any) -> tuple[Any, Array, Array, Array, dict[str, Any]]:
        core, before = self._core, self._core._steps.copy()
        observation, rewards, terminated, truncated, info = self.env.step(actions)
        # The environment's own counts say where episodes begin, whoever has reset it.
        restarted = core._steps == 0
        new = (before == 0) | (restarted & ~truncated)
        self._totals[new], self._weights[new] = 0.0, 1.0
        labels = core.shown_labels[:, : len(self._discounts)]
        dcg = metrics.GAINS[labels] @ self._discounts[: labels.shape[1]]
        queries = core.shown_queries
        if len(core._task.stages) > 1:
            firsts = np.array([stage.first_query for stage in core._task.stages])
            queries = queries + firsts[core._shown_stage_indices]
        ndcg = dcg * self._normalizers[queries]
        self._totals += self._weights * ndcg
        self._weights *= self.discount
        _report(info, ndcg * ~restarted, self._totals * ~restarted, np.ones(len(ndcg), bool))
        if "final_info" in info:
            _report(info["final_info"], ndcg * truncated, self._totals * truncated, truncated)
        return observation, rewards, terminated, truncated, info

    def action_masks(self) -> Array:
        """See `OL2RVectorEnv.action_masks`."""
        return self._core.action_masks()

    def _setting(self, name: str) -> Any:
        return len(self._discounts) if name == "k" else super()._setting(name)


def _report(info: dict[str, Any], ndcg: Array, totals: Array, copies: Array) -> None:
    """Put both scores in `info`, with the masks that say which `copies` have them."""
    info.update(ndcg=ndcg, _ndcg=copies.copy(), online_ndcg=totals, _online_ndcg=copies.copy())
