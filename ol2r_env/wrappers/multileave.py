"""An action made of several rankings."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import MultiDiscrete

from ol2r_env.multileaving import METHODS
from ol2r_env.multileaving.base import rankings_as_scores
from ol2r_env.ranking import as_action
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.attributes import Fixed
from ol2r_env.toolkit.jit import Array
from ol2r_env.wrappers.base import RankingWrapper, StepResult


class Multileave(RankingWrapper):
    """The action is one ranking per ranker; the user sees their multileaving.

    A ranking may have any length. Its repeats and padding are dropped, and the documents that it
    leaves out follow in the order of the observation.

    `info["shown"]` is the list that `info["clicks"]` refers to, filled up to `list_length` with -1.
    `info["credits"]` and `info["preferences"]` are those of the `Multileaver`. At a reset nothing
    is shown, and both are 0.

    Args:
        env: The environment.
        n_rankers: The number of rankings in an action.
        method: One of `ol2r_env.multileaving.METHODS`.
        credit_of: The index of a ranker, whose click credit then replaces the reward.
    """

    n_rankers, method, credit_of = Fixed[int](), Fixed[str](), Fixed[int | None]()
    _credited: int | None = None  # Wrappers that releases 0.1 and 0.2 pickled have none.

    def __init__(
        self,
        env: gymnasium.Env,
        n_rankers: int,
        *,
        method: str = "team-draft",
        credit_of: int | None = None,
    ) -> None:
        self._method = METHODS[checks.choice("method", method, METHODS)]
        n_rankers = checks.integer(f"n_rankers of {method}", n_rankers, 2, self._method.max_rankers)
        checks.size("n_rankers", n_rankers, 2)
        if credit_of is not None:
            self._credited = checks.integer("credit_of", credit_of, 0, n_rankers - 1)
        super().__init__(env, n_rankers=n_rankers, method=method, credit_of=credit_of)
        self._need_lists()
        self._max_docs = self._core._task.max_docs
        # These two never read a ranking past the list's length.
        width = self._core.list_length if method in ("team-draft", "balanced") else self._max_docs
        self.action_space = MultiDiscrete(np.full((n_rankers, width), self._max_docs))

    def reset(self, **kwargs: Any) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(**kwargs)
        # A child generator leaves the environment's own, and so its later episodes, untouched.
        self._multileaver = self._method(self.np_random.spawn(1)[0])
        n = self.n_rankers
        nothing = np.full(self._core.list_length, -1, np.int64)
        info.update(shown=nothing, credits=np.zeros(n), preferences=np.zeros((n, n)))
        return observation, info

    def step(self, action: Any) -> StepResult:
        if not hasattr(self, "_multileaver"):
            raise ResetNeeded("call reset() before step()")
        length, multileaver = self._core.list_length, self._multileaver
        scores = rankings_as_scores(self._rankings(action), self._core.n_docs)
        shown = multileaver.combine_scores(scores, length)
        result = self.env.step(as_action(shown, length))
        info = result[4]
        info["shown"] = np.full(length, -1, np.int64)
        if not self._was_reset():
            info["shown"][: len(shown)] = shown
        info["credits"] = multileaver.credits(info["clicks"])
        info["preferences"] = multileaver.preferences(info["clicks"])
        if self._credited is None:
            return result
        return result[0], float(info["credits"][self._credited]), *result[2:]

    def action_masks(self) -> Array:
        """Return the observation's `mask` as flat booleans, once for each entry of the action."""
        entries = int(np.prod(self.action_space.shape or ()))
        return np.tile(super().action_masks()[: self._max_docs], entries)

    def _setting(self, name: str) -> Any:
        return self._credited if name == "credit_of" else super()._setting(name)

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
