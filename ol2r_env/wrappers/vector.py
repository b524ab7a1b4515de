"""Online NDCG for the vector environment."""

from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper

from ol2r_env import metrics
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.jit import Array
from ol2r_env.vector import OL2RVectorEnv


class VectorOnlineNDCG(VectorWrapper):
    """`OnlineNDCG` for each copy of an `OL2RVectorEnv`, with Gymnasium's `_key` masks."""

    def __init__(self, env: VectorEnv, discount: float = 0.995, *, k: int = 10) -> None:
        core = getattr(env, "unwrapped", None)
        if not isinstance(core, OL2RVectorEnv):
            raise TypeError(
                f"VectorOnlineNDCG wraps an OL2RVectorEnv, got {env!r}; "
                "in other vector environments, wrap each copy in OnlineNDCG"
            )
        super().__init__(env)
        self._core, data = core, core.dataset
        self.discount = checks.number("discount", discount, 0, 1)
        self._discounts = metrics.discounts(k)
        self._normalizers = metrics.normalizers(data.labels, data.offsets, self._discounts)
        self._totals, self._weights = np.zeros(env.num_envs), np.ones(env.num_envs)

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        result = self.env.reset(seed=seed, options=options)
        self._restart((options or {}).get("reset_mask", slice(None)))
        return result

    def step(self, actions: Any) -> tuple[Any, Array, Array, Array, dict[str, Any]]:
        observation, rewards, terminated, truncated, info = self.env.step(actions)
        labels = self._core.shown_labels[:, : len(self._discounts)]
        dcg = metrics.GAINS[labels] @ self._discounts[: labels.shape[1]]
        ndcg = dcg * self._normalizers[self._core.shown_queries]
        self._totals += self._weights * ndcg
        for part in (info, info.get("final_info", {})):
            if (stepped := part.get("_clicks")) is not None:
                self._weights[stepped] *= self.discount
                for key, values in (("ndcg", ndcg), ("online_ndcg", self._totals)):
                    part[key], part[f"_{key}"] = values * stepped, stepped.copy()
        self._restart(truncated)
        return observation, rewards, terminated, truncated, info

    def _restart(self, copies: Array | slice) -> None:
        self._totals[copies], self._weights[copies] = 0.0, 1.0
