"""Continuous actions, for reinforcement learning libraries."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box

from ol2r_env.ranking import as_action, linear_scores, top_k
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.jit import Array
from ol2r_env.wrappers.base import RankingWrapper, StepResult


class _BoxAction(RankingWrapper):
    """A continuous action with an entry for each row (`axis` 0) or each feature (`axis` 1)."""

    def __init__(self, env: gymnasium.Env, axis: int) -> None:
        super().__init__(env)
        self._need_lists()
        task = self._core._task
        self._shape = ((task.max_docs, task.n_features)[axis],)
        self.action_space = Box(-1.0, 1.0, self._shape, np.float32)

    def action_masks(self) -> Array:
        """Raises `TypeError`: a continuous action has nothing to mask."""
        raise TypeError(f"{type(self).__name__} never shows padding, and has no action masks")

    def _checked(self, action: Any) -> Array:
        if not self._core.n_docs:
            raise ResetNeeded("call reset() before step()")
        values = checks.real_array("the action", action)
        if values.shape != self._shape:
            raise ValueError(f"the action must have shape {self._shape}, got {values.shape}")
        if not np.isfinite(values).all():
            raise ValueError("the action must be finite, but holds NaN or infinity")
        return values

    def _show(self, scores: Array) -> StepResult:
        length = self._core._task.list_length
        return self.env.step(as_action(top_k(scores, length), length))


class ScoreAction(_BoxAction):
    """The action is a score for each row of the observation; the best real rows are shown.

    Only the order matters, so scores outside [-1, 1] are taken as they are.
    """

    def __init__(self, env: gymnasium.Env) -> None:
        super().__init__(env, axis=0)

    def step(self, action: Any) -> StepResult:
        return self._show(self._checked(action)[: self._core.n_docs])


class WeightAction(_BoxAction):
    """The action is the weights of a linear ranker, whose best documents are shown.

    Only the direction matters, so weights outside [-1, 1] are taken as they are.
    """

    def __init__(self, env: gymnasium.Env) -> None:
        super().__init__(env, axis=1)
        self._need_documents()

    def reset(self, **kwargs: Any) -> tuple[Any, dict[str, Any]]:
        result = self.env.reset(**kwargs)
        self._features = result[0]["features"]
        return result

    def step(self, action: Any) -> StepResult:
        weights = self._checked(action)
        if not hasattr(self, "_features"):
            raise ResetNeeded("call reset() before step()")
        documents = np.asarray(self._features)[: self._core.n_docs]
        if documents.shape != (self._core.n_docs, len(weights)):
            raise ValueError(
                f"WeightAction needs {len(weights)} features for each document, but a wrapper "
                f"beneath it gives shape {np.shape(self._features)}"
            )
        result = self._show(linear_scores(documents, weights))
        self._features = result[0]["features"]
        return result
