"""The one place that finds out what an agent can do.

An agent needs no base class, only `score`, and either `act` and `update` or `learn`. All else is
optional, and `docs/agents.md` lists it for the agents' authors.
"""

import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from ol2r_env.data import Dataset
from ol2r_env.data.fitted import FittedOn
from ol2r_env.experiments.running.guard import unwatched
from ol2r_env.ranking import Production, scores_linearly
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.jit import Array


@dataclass(frozen=True)
class Player:
    """An agent as the runner sees it. A class or a factory can stand in, until it is built."""

    agent: Any

    @property
    def plays_own_loop(self) -> bool:
        """Whether it takes the environment, in `learn(env, steps)`."""
        return hasattr(self.agent, "learn")

    @property
    def takes_late_clicks(self) -> bool:
        """Whether it has `rank(features)` and `observe(impression, clicks)`."""
        return checks.takes(self._get("rank"), 1) and checks.takes(self._get("observe"), 2)

    @property
    def fits_logs(self) -> bool:
        """Whether it can be built without an environment, and fitted to a click log."""
        return bool(self._get("for_features") and self._get("fit")) and not self.supervised

    @property
    def needs_ids(self) -> bool:
        """Whether its observations must have ids. Of a class, a property says nothing yet."""
        needs = self._get("needs_ids")
        return bool(needs) and not hasattr(needs, "__get__")

    @property
    def needs_copies(self) -> int | None:
        """The number of copies in the vector environment that it learns on, if it does."""
        return self._get("needs_copies")

    @property
    def supervised(self) -> bool:
        """Whether it is fitted to the labels before the first query."""
        return bool(self._get("supervised"))

    @property
    def exploring_action(self) -> Callable[[Any, np.random.Generator], Any] | None:
        """Its method that says what it would show, without changing the agent."""
        return self._get("exploring_action")

    @property
    def marks(self) -> list[str]:
        """What it wants said of its run. A class may use the name `marks` for something else."""
        marks = self._get("marks")
        listed = marks if isinstance(marks, list | tuple) else [marks]
        return [mark for mark in listed if isinstance(mark, str)]

    def diagnostics(self) -> dict[str, float]:
        """Return the numbers that it reports of itself."""
        found = self.agent.diagnostics() if hasattr(self.agent, "diagnostics") else {}
        return {str(name): float(value) for name, value in found.items()}

    def prepare(self, dataset: Dataset, fold: int, user: Any) -> None:
        """Call the hooks that come before the first query."""
        if self.supervised:
            self.agent.fit(unwatched(dataset), fold)
        hook = self._get("prepare")
        if checks.takes(hook, 3):
            hook(dataset, fold, user)
        elif callable(hook):
            warnings.warn(
                f"{type(self.agent).__name__}.prepare does not take (dataset, fold, user), so the "
                "runner does not call it",
                stacklevel=2,
            )

    def takes_weights(self, data: Dataset) -> bool:
        """Return whether it can start from weights. A supervised agent would fit over them."""
        shape = getattr(self._get("weights"), "shape", None)
        return shape == (data.n_features,) and not self.supervised

    @property
    def production(self) -> Production | None:
        """The fixed ranker that it shows or is anchored to, if it has one."""
        found = self._get("production")
        return found if isinstance(found, Production) else None

    @property
    def awaits_production(self) -> bool:
        """Whether it is an `Anchored` that has been given no ranker."""
        return hasattr(self.agent, "max_shift") and getattr(self.agent, "production", 0) is None

    def start_from(self, ranker: Any, data: Dataset) -> bool:
        """Give it the run's warm start, and return whether it starts from a ranker."""
        if self.awaits_production:
            self.agent.production = Production(ranker)
        elif self.takes_weights(data):
            self.agent.weights = ranker.weights.copy()
            return True
        return hasattr(self.agent, "max_shift") and self.production is not None

    def linear_weights(self, data: Dataset) -> Array | None:
        """Return its weights if it scores by `features @ weights`, whatever its base class."""
        weights = self._get("weights")
        if not scores_linearly(self.agent):
            if not isinstance(weights, np.ndarray) or weights.shape != (data.n_features,):
                return None
            features = data.query(0)[0].copy()
            if not np.allclose(self.agent.score(features), features @ weights, 1e-4, 1e-5):
                return None
        return np.asarray(weights, np.float64)

    def note_features(self, data: Dataset) -> None:
        """Tell it the features that it has learned on, so that it can refuse others later."""
        if isinstance(self._get("fitted_on"), FittedOn | None):
            with suppress(AttributeError):  # Its class may allow no new attribute.
                self.agent.fitted_on = FittedOn(data.feature_names, data.normalized)

    def _get(self, name: str) -> Any:
        return getattr(self.agent, name, None)
