"""An action made of several rankings."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import MultiDiscrete

from ol2r_env.multileaving import ProbabilisticMultileave, TeamDraft
from ol2r_env.multileaving.base import rankings_as_scores
from ol2r_env.ranking import as_action
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.jit import Array
from ol2r_env.wrappers.base import RankingWrapper, StepResult

_METHODS = {"team-draft": TeamDraft, "probabilistic": ProbabilisticMultileave}


class Multileave(RankingWrapper):
    """The action is one ranking per ranker; the user sees their multileaving.

    `info["credits"]` is each ranker's click credit, and `info["shown"]` the list that
    `info["clicks"]` refers to. A ranking may have any length. Its repeats and padding are dropped,
    and the documents that it leaves out follow in the order of the observation.
    """

    def __init__(self, env: gymnasium.Env, n_rankers: int, *, method: str = "team-draft") -> None:
        super().__init__(env, n_rankers=n_rankers, method=method)
        self.n_rankers = checks.integer("n_rankers", n_rankers, 2)
        self._method = _METHODS[checks.choice("method", method, _METHODS)]
        self._max_docs = self._core.dataset.max_docs
        # A team draft never reads past the list's length; the probabilistic method does.
        width = self._core.list_length if self._method is TeamDraft else self._max_docs
        self.action_space = MultiDiscrete(np.full((n_rankers, width), self._max_docs))

    def reset(self, **kwargs: Any) -> tuple[Any, dict[str, Any]]:
        result = self.env.reset(**kwargs)
        # A child generator leaves the environment's own, and so its later episodes, untouched.
        self._multileaver = self._method(self.np_random.spawn(1)[0])
        return result

    def step(self, action: Any) -> StepResult:
        if not hasattr(self, "_multileaver"):
            raise ResetNeeded("call reset() before step()")
        length = self._core.list_length
        scores = rankings_as_scores(self._rankings(action), self._core.n_docs)
        shown = self._multileaver.combine_scores(scores, length)
        result = self.env.step(as_action(shown, length))
        result[4].update(shown=shown, credits=self._multileaver.credits(result[4]["clicks"]))
        return result

    def _rankings(self, action: Any) -> list[Array]:
        rankings = [np.asarray(ranking) for ranking in action] if np.iterable(action) else []
        if len(rankings) != self.n_rankers or any(r.ndim != 1 or not len(r) for r in rankings):
            raise ValueError(f"the action must hold {self.n_rankers} rankings, got {action!r}")
        for ranking in rankings:
            if (
                ranking.dtype.kind not in "iu"
                or ranking.min() < 0
                or ranking.max() >= self._max_docs
            ):
                raise ValueError(
                    f"a ranking must hold integers from 0 to {self._max_docs - 1}, got {ranking}"
                )
        return rankings
