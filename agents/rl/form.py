"""The wrappers of actions and observations, for a batch of copies."""

from typing import Any

import numpy as np
from gymnasium import Space, spaces

from ol2r_env.ranking import linear_scores, top_k
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.jit import Array
from ol2r_env.wrappers.compact import summarize


class Form:
    """What a policy sees and does. The spaces are one copy's; `OL2RVecEnv` explains the rest."""

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        action: str,
        *,
        compact: bool = False,
        ids: bool = True,
    ) -> None:
        if not (
            isinstance(observation_space, spaces.Dict)
            and {"features", "mask"} <= set(observation_space.keys())
            and isinstance(action_space, spaces.MultiDiscrete)
            and len(action_space.shape) == 1
        ):
            raise TypeError(
                "env must have the observations and actions of the bare environment, since their "
                "wrappers are added here; wrappers that only measure may stay"
            )
        box: Any = observation_space["features"]
        self._action = checks.choice("action", action, ("list", "scores", "weights"))
        self._compact, ids = checks.flag("compact", compact), checks.flag("ids", ids)
        self._keys = [key for key in observation_space if ids or key in ("features", "mask")]
        self.max_docs, self.n_features = box.shape
        self.list_length = action_space.shape[0]

        self.observation_space: Space = spaces.Dict({k: observation_space[k] for k in self._keys})
        if compact:
            low, high, d = float(box.low.min()), float(box.high.max()), self.n_features
            self.observation_space = spaces.Box(
                np.array([low] * d + [0] * (d + 1), np.float32),
                np.array([high] * d + [max(high, -low)] * d + [1], np.float32),
            )
        self.action_space: Space = action_space
        if action != "list":
            self.action_space = spaces.Box(-1.0, 1.0, (box.shape[action == "weights"],), np.float32)

    def observe(self, observation: dict[str, Array]) -> Any:
        if not self._compact:
            return {key: observation[key] for key in self._keys}
        queries = zip(observation["features"], _sizes(observation), strict=True)
        return np.array([summarize(rows[:n], self.max_docs) for rows, n in queries])

    def lists(self, actions: Any, observation: dict[str, Array]) -> Array:
        """The environment's actions, for those of a policy that saw `observation`."""
        if self._action == "list":
            return actions
        sizes, values = _sizes(observation), checks.real_array("the actions", actions)
        shape = (len(sizes), *(self.action_space.shape or ()))
        if values.shape != shape:
            raise ValueError(f"the actions must have shape {shape}, got {values.shape}")
        if not np.isfinite(values).all():
            raise ValueError("the actions must be finite, but hold NaN or infinity")
        lists = np.empty((len(sizes), self.list_length), np.int64)
        for i, n in enumerate(sizes):
            if self._action == "weights":
                scores = linear_scores(observation["features"][i, :n], values[i])
            else:
                scores = values[i, :n]
            lists[i, :n] = best = top_k(scores, self.list_length)
            if n < self.list_length:
                lists[i, n:] = best[-1]
        return lists


def _sizes(observation: dict[str, Array]) -> list[int]:
    return np.count_nonzero(observation["mask"], axis=1).tolist()
