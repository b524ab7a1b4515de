"""The agent under check, and made-up queries and clicks for it."""

import pickle
from typing import Any

import numpy as np

from ol2r_env.toolkit.jit import Array

from ..base import Agent
from ..parts.spaces import spaces_for

SIZES = (12, 1, 30, 2, 10, 3, 17, 9)


class BrokenPromise(Exception):
    """Its message says what was found and what to mend."""


def require(holds: Any, message: str) -> None:
    if not holds:
        raise BrokenPromise(message)


class Subject:
    def __init__(self, cls: type[Agent], n_features: int, settings: dict[str, Any]) -> None:
        self.cls, self.n_features, self._settings = cls, n_features, settings
        self.takes_clicks = not hasattr(cls, "learn")
        self.rng = np.random.default_rng(0)
        self._probe = self.query(20)

    def build(self, list_length: int = 10) -> Any:
        settings = {"seed": 0, **self._settings}
        return self.cls(*spaces_for(self.n_features, list_length), **settings)

    def query(self, n_docs: int = 12) -> Array:
        return self.rng.random((n_docs, self.n_features), np.float32)

    def queries(self, count: int = 24) -> list[Array]:
        return [self.query(SIZES[i % len(SIZES)]) for i in range(count)]

    def clicks(self, features: Array, order: Array) -> Array:
        """A user who likes the first feature."""
        return (features[order, 0] > 0.6).astype(np.int8)

    def observe(self, agent: Any, features: Array, impression: Any) -> None:
        if self.takes_clicks:
            agent.observe(impression, self.clicks(features, impression.order))

    def serve(self, agent: Any, features: Array) -> list[int]:
        """Rank one query and observe its clicks."""
        impression = agent.rank(features)
        self.observe(agent, features, impression)
        return impression.order.tolist()

    def trained(self) -> Any:
        agent = self.build()
        for features in self.queries(8):
            self.serve(agent, features)
        return agent

    def update(self, agent: Any, features: Array, action: Array) -> list[int]:
        """Answer an action as the environment does, and return the list that it stands for."""
        slots = {int(d): slot for slot, d in reversed(list(enumerate(action))) if d < len(features)}
        order = sorted(slots, key=slots.__getitem__)
        flags, clicks = self.clicks(features, np.array(order)), np.zeros(len(action), np.int8)
        clicks[[slots[document] for document in order]] = flags
        if self.takes_clicks:
            agent.update(1 / (int(flags.argmax()) + 1) if flags.any() else 0.0, {"clicks": clicks})
        return order

    def scores(self, agent: Any) -> Array:
        scores = np.asarray(agent.score(self._probe.copy()), np.float64)
        require(
            scores.shape == (len(self._probe),),
            f"score() gave shape {scores.shape} for {len(self._probe)} documents; "
            "return one number for each row.",
        )
        require(
            np.isfinite(scores).all(),
            "Its scores became NaN or infinite; look for a division by zero or an overflow.",
        )
        return scores

    def alike(self, first: Any, second: Any) -> bool:
        return np.allclose(self.scores(first), self.scores(second), rtol=1e-9, atol=1e-12)

    def copy(self, value: Any) -> Any:
        """Through a pickle. A class that was defined in a function needs cloudpickle's."""
        import cloudpickle

        local = "<locals>" in self.cls.__qualname__
        try:
            return pickle.loads((cloudpickle if local else pickle).dumps(value))
        except Exception as error:
            raise BrokenPromise(
                f"Pickling failed with {error!r}; keep lambdas, generators, locks and open files "
                "out of its attributes and memos, or define __getstate__."
            ) from error
