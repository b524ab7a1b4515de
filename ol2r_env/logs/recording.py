"""A wrapper that writes what is shown and clicked."""

import os
import weakref
from functools import partial
from typing import Any

import gymnasium
import numpy as np

from ol2r_env.logs.writer import PIECE, LogWriter
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.attributes import Checked
from ol2r_env.toolkit.jit import Array
from ol2r_env.wrappers.base import RankingWrapper, StepResult


class RecordClicks(RankingWrapper):
    """Writes a row for each document that is shown, as a click log that `load_log` opens.

    The environment needs `ids=True`. Apply this before a wrapper that changes the action or the
    observation, and call `close`, or use `with`, to write the last piece.

    Args:
        env: The environment.
        out: The log's folder, such as `clicks.parquet`.
        agent: The agent that acts, for the column `policy`. That is its `policy_version` if it has
            one. Otherwise it rises whenever the agent's `weights` change, or with every list if it
            has none. Without an agent, assign to this wrapper's `policy`, which starts at 0.
        documents: Also write the features of the split's documents to this Parquet file, so that
            the log can be fitted without its data set.
        origin: The arguments by which `load_dataset` finds the data again, such as
            `{"source": "/data/shop.csv"}`. By default its name and the environment's options.
        piece: The number of lists in each file, which is the most that a kill can lose.
        overwrite: Replace an earlier log. Without it, that is an error.
    """

    policy: Any = Checked(partial(checks.integer, low=0, high=2**63 - 1))

    def __init__(
        self,
        env: gymnasium.Env,
        out: str | os.PathLike[str],
        agent: Any = None,
        *,
        documents: str | os.PathLike[str] | None = None,
        origin: dict[str, Any] | None = None,
        piece: int = PIECE,
        overwrite: bool = False,
    ) -> None:
        # Without `overwrite`, so that an environment made from this one's spec spares the log.
        super().__init__(env, out=out, agent=agent, documents=documents, origin=origin, piece=piece)
        self._need_lists()
        self._need_documents()
        if not {"query", "ids"} <= set(getattr(env.observation_space, "spaces", ())):
            raise TypeError("RecordClicks names documents by their ids: make the env with ids=True")
        self._writer = LogWriter(self._core, out, documents, origin, piece, overwrite)
        weakref.finalize(self, self._writer.flush)
        self.policy, self._agent = 0, agent
        self._observation: Any = None
        self._weights: bytes | None = None

    def reset(self, **kwargs: Any) -> tuple[Any, dict[str, Any]]:
        result = self.env.reset(**kwargs)
        self._keep(result[0])
        return result

    def step(self, action: Any) -> StepResult:
        if self._observation is None:
            raise gymnasium.error.ResetNeeded("call reset() before step()")
        result, writer = self.env.step(action), self._writer
        query, ids = self._observation
        self._keep(result[0])
        if self._core.n_answered:  # Else a wrapper beneath has turned this step into a reset.
            if self._core.user is not writer.user:
                writer.meet(self._core.user)
            if self._agent is not None:
                self._follow(self._agent)
            writer.add(query, ids.take(action), result[4]["clicks"], self.policy)
        return result

    def flush(self) -> None:
        """Write the lists that are not yet in a piece."""
        self._writer.flush()

    def close(self) -> None:
        self.flush()
        super().close()

    def __getstate__(self) -> None:
        raise TypeError("RecordClicks cannot be copied or pickled: two would write to one log")

    def _keep(self, observation: dict[str, Array]) -> None:
        self._observation = observation["query"], observation["ids"].copy()

    def _follow(self, agent: Any) -> None:
        if (version := getattr(agent, "policy_version", None)) is not None:
            self.policy = version
            return
        weights = getattr(agent, "weights", None)
        now = weights.tobytes() if isinstance(weights, np.ndarray) else b""
        if self._weights is not None and (not now or now != self._weights):
            self.policy += 1
        self._weights = now
