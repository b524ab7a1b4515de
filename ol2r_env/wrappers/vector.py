"""Online NDCG for the vector environment."""

from functools import partial
from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper

from ol2r_env import metrics
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.attributes import Checked, Fixed
from ol2r_env.toolkit.jit import Array
from ol2r_env.vector import OL2RVectorEnv
from ol2r_env.wrappers.base import WrapperSettings


class VectorOnlineNDCG(WrapperSettings, VectorWrapper):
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
        self._core, data = core, core.dataset
        self.discount = discount
        self._discounts = metrics.discounts(k)
        self._normalizers = metrics.normalizers(data.labels, data.offsets, self._discounts)
        self._totals, self._weights = np.zeros(env.num_envs), np.ones(env.num_envs)

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        # Some of Gymnasium's wrappers take `reset_mask` out of the options that they are given.
        observation, info = self.env.reset(seed=seed, options=options and dict(options))
        restarted = np.array((options or {}).get("reset_mask", np.ones(self.num_envs, bool)))
        _report(info, np.zeros(self.num_envs), np.zeros(self.num_envs), restarted)
        return observation, info

    def step(self, actions: Any) -> tuple[Any, Array, Array, Array, dict[str, Any]]:
        core, before = self._core, self._core.n_answered
        observation, rewards, terminated, truncated, info = self.env.step(actions)
        # The environment's own counts say where episodes begin, whoever has reset it.
        restarted = core.n_answered == 0
        new = (before == 0) | (restarted & ~truncated)
        self._totals[new], self._weights[new] = 0.0, 1.0
        labels = core.shown_labels[:, : len(self._discounts)]
        dcg = metrics.GAINS[labels] @ self._discounts[: labels.shape[1]]
        ndcg = dcg * self._normalizers[core.shown_queries]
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
    info.update(ndcg=ndcg, _ndcg=copies.copy(), online_ndcg=totals, _online_ndcg=copies.copy())
