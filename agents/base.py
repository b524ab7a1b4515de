"""What all agents share."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from gymnasium import Space, spaces

from ol2r_env.env import Observation
from ol2r_env.ranking import LinearRanker, as_action, top_k
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.jit import Array, kernel
from ol2r_env.toolkit.streams import new_stream

PICKLE_VERSION = 1


class Agent(ABC):
    """An online learner. It sees observations and clicks, never the environment or a label.

    Define `score`, and `update` to learn; override `act` to explore. Draw from `self.rng`.
    """

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        *,
        seed: int | None = None,
        **unknown: Any,
    ) -> None:
        checks.no_unknown(type(self), unknown)
        if not (
            isinstance(observation_space, spaces.Dict)
            and {"features", "mask"} <= set(observation_space.keys())
            and isinstance(action_space, spaces.MultiDiscrete)
            and len(action_space.shape) == 1
        ):
            raise TypeError(
                f"{type(self).__name__} needs the observation_space and action_space of the bare "
                f"environment, got {type(observation_space).__name__} and {action_space}"
            )
        self.max_docs, self.n_features = observation_space["features"].shape or (0, 0)
        self.list_length = action_space.shape[0]
        entropy = None if seed is None else checks.integer("seed", seed, 0)
        # The key keeps the agent independent of an environment that has the same seed.
        self.rng = np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=(2**31,)))
        self._stream = new_stream(self.rng)
        self._pending: tuple[Array, Array] | None = None

    @abstractmethod
    def score(self, features: Array) -> Array:
        """One score for each row of `features`, the documents of one query."""

    def act(self, obs: Observation) -> Array:
        """The list to show."""
        documents = self.documents(obs)
        scores = np.asarray(self.score(documents), np.float64)
        if scores.shape != (len(documents),):
            raise ValueError(f"score() must return {len(documents)} scores, got {scores.shape}")
        return self.show(documents, top_k(scores, self.list_length))

    def update(self, reward: float, info: dict[str, Any]) -> None:  # noqa: B027
        """Learn from the clicks on the list that `act` returned last."""

    def documents(self, obs: Observation) -> Array:
        """The features of the real documents in `obs`."""
        features = obs["features"]
        if features.shape != (self.max_docs, self.n_features):
            expected = (self.max_docs, self.n_features)
            raise ValueError(f"obs['features'] must have shape {expected}, got {features.shape}")
        n_docs = _count(obs["mask"])
        if not n_docs:
            raise ValueError("obs['mask'] flags no document")
        return features[:n_docs]

    def show(self, documents: Array, shown: Array) -> Array:
        """The action for `shown`, distinct indices of `documents`, best first; see `feedback`."""
        if type(shown) is not np.ndarray or not 0 < len(shown) <= self.list_length:
            shown = np.array(shown[: self.list_length], np.int64)
            if not len(shown):
                raise ValueError("shown must hold at least one document")
        self._pending = documents, shown
        return as_action(shown, self.list_length)

    def feedback(self, info: dict[str, Any]) -> tuple[Array, Array, Array]:
        """The last query's documents, the list shown, and a click flag for each of its places."""
        if self._pending is None:
            raise RuntimeError("call act() before each update()")
        clicks = np.asarray(info["clicks"], np.int8)
        if clicks.shape != (self.list_length,):
            raise ValueError(f"info['clicks'] must hold {self.list_length} flags, got {clicks}")
        (documents, shown), self._pending = self._pending, None
        return documents, shown, clicks[: len(shown)]

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_pickle_version": PICKLE_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        version = state.pop("_pickle_version", PICKLE_VERSION)
        if version > PICKLE_VERSION:
            raise ValueError(f"this agent was saved in format {version}, by a newer ol2r")
        vars(self).update(state)


class LinearAgent(LinearRanker, Agent):
    """An agent that scores by `weights`, which start at zero."""

    def __init__(self, observation_space: Space, action_space: Space, **settings: Any) -> None:
        Agent.__init__(self, observation_space, action_space, **settings)
        LinearRanker.__init__(self, np.zeros(self.n_features))


@kernel
def _count(mask: Array) -> int:
    count = 0
    for flag in mask:
        count += flag != 0
    return count
