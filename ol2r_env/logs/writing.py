"""Writing what is shown and clicked as the pieces of a log."""

import json
import os
import sys
import warnings
import weakref
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np

from ol2r_env.data.loading import READING_OPTIONS
from ol2r_env.data.reading import Reading
from ol2r_env.env import OL2REnv
from ol2r_env.logs import stored
from ol2r_env.logs.bias import bias_of_user
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.attributes import Checked
from ol2r_env.toolkit.jit import Array
from ol2r_env.wrappers.base import RankingWrapper, StepResult

PIECE = 20_000
File = str | os.PathLike[str]
_open_writers: "weakref.WeakValueDictionary[Path, LogWriter]" = weakref.WeakValueDictionary()


def check_changes(changes: dict[int, dict[str, Any]] | None) -> None:
    """Refuse the changes that a log cannot record."""
    for start, change in (changes or {}).items():
        if others := sorted(change.keys() - {"user", "traffic"}):
            raise ValueError(
                "a click log belongs to one data set, so its changes can set only the user and "
                f"the traffic; the one at query {start} sets {', '.join(others)}"
            )


class LogWriter:
    """Gathers lists, and writes a piece of the log whenever it has `piece` of them.

    It takes each list slot by slot, as the agent asked for it. `RecordClicks` describes the
    arguments.
    """

    def __init__(
        self,
        env: OL2REnv,
        out: File,
        documents: File | None,
        origin: dict[str, Any] | None,
        piece: int,
        overwrite: bool,
    ) -> None:
        check_changes(env.changes)
        data, size = env.dataset, checks.integer("piece", piece, 1)
        length = checks.integer("list_length", env.list_length, 1, stored.MAX_RANK)
        self._folder, self._process = Path(out).expanduser().resolve(), os.getpid()
        table = None if documents is None else Path(documents).expanduser().resolve()
        if table and len({"query", "document", *data.feature_names}) < data.n_features + 2:
            raise ValueError("to be stored, features need distinct names, not query or document")
        if origin is None:
            reading = Reading(**{name: getattr(env, name, None) for name in READING_OPTIONS})
            origin = {"normalize": bool(env.normalize), **reading.given}
        self._record: stored.Record = {
            "data": data.name,
            "fingerprint": data.fingerprint,
            "origin": json.loads(json.dumps({"source": data.name} | origin, default=os.fspath)),
            "scramble_seed": int(env.scramble_seed) if env.scramble else None,
            "normalized": data.normalized,
            "fold": env.fold,
            "split": env.split,
            "documents": table and stored.path_from(self._folder.parent, table),
        }
        self._queries, self._policies = np.zeros((2, size), np.int64)
        self._documents = np.zeros((size, length), np.int32)
        self._clicks = np.zeros((size, length), np.int8)
        self._waiting = self._sessions = self._number = 0
        self._why_stopped = ""
        self._replacement: stored.Replacement | None = None
        self._handled_error = sys.exc_info()[1]
        self._uncaught_error = getattr(sys, "last_value", None)
        self.set_user(env.user)
        overwrite = checks.flag("overwrite", overwrite)
        in_the_way = partial(stored.earlier_files, self._folder, table, overwrite)
        in_the_way()  # Refuse now, before an earlier writer is closed or the lock is taken.
        if earlier := _open_writers.get(self._folder):  # As when a notebook's cell is run again.
            earlier._why_stopped = "was overwritten by a later writer"
            earlier._finish(has_failed=True)
        self._unlock = weakref.finalize(self, stored.lock(self._folder))
        _open_writers[self._folder] = self
        try:
            if in_the_way():
                self._replacement = stored.Replacement(self._folder, table)
                table = self._replacement.documents
            self._destination().mkdir(parents=True, exist_ok=True)
            if table:
                table.parent.mkdir(parents=True, exist_ok=True)
                stored.write_documents(table, data, data.split(env.fold, env.split), self._record)
            self._write()  # An empty piece, so that the log opens from the start.
        except BaseException:
            self.close()
            raise

    def set_user(self, user: Any) -> None:
        """Start a new piece for another user, because a piece records the bias of one."""
        self._write_waiting()
        bias = bias_of_user(user, self._clicks.shape[1])
        self.user = user
        self._record["user"] = type(user).__name__
        self._record["bias"] = None
        if bias is not None:
            self._record["bias"] = {"alpha": bias.alpha.tolist(), "beta": bias.beta.tolist()}

    def add(self, query: int, documents: Array, clicks: Array, policy: int) -> None:
        self._put(self._waiting, query, documents, clicks, policy)
        self._count(1)

    def add_many(self, queries: Array, documents: Array, clicks: Array, policies: Array) -> None:
        columns = [queries, documents, clicks, policies]
        while len(columns[0]):
            n = min(len(columns[0]), len(self._queries) - self._waiting)
            self._put(slice(self._waiting, self._waiting + n), *(column[:n] for column in columns))
            self._count(n)
            columns = [column[n:] for column in columns]

    def flush(self) -> None:
        """Make all lists so far the log at `out`. A log without lists replaces no earlier one."""
        self._write_waiting()
        if self._replacement and self._sessions and os.getpid() == self._process:
            self._replacement.commit()
            self._replacement = None

    def close(self) -> None:
        """Write the last piece, and let others replace the log.

        An error that is on its way out means a failure. It is not passed in, because the `with`
        or `finally` that calls this may belong to another wrapper.
        """
        error = sys.exc_info()[1]
        self._finish(has_failed=error is not None and error is not self._handled_error)

    def close_forgotten(self) -> None:
        """Close a writer that nobody closed. It has failed if an error has gone uncaught since."""
        self._finish(has_failed=getattr(sys, "last_value", None) is not self._uncaught_error)

    def _finish(self, has_failed: bool) -> None:
        """Keep the lists so far, unless those of a failed run would replace an earlier log."""
        try:
            if not (has_failed and self._replacement):
                self.flush()
        finally:
            unfinished = self._replacement if os.getpid() == self._process else None
            if unfinished:
                unfinished.discard()
                self._replacement, self._waiting = None, 0
                self._why_stopped = self._why_stopped or "was closed before it was replaced"
            self._unlock()
        if unfinished:
            warnings.warn(
                f"the new log is unfinished, so {self._folder} stays as it was", stacklevel=2
            )

    def _destination(self) -> Path:
        return self._replacement.folder if self._replacement else self._folder

    def _write_waiting(self) -> None:
        if self._waiting and os.getpid() == self._process:  # A forked child must not write.
            self._write()

    def _put(self, at: Any, queries: Any, documents: Array, clicks: Array, policies: Any) -> None:
        self._queries[at], self._policies[at] = queries, policies
        self._documents[at], self._clicks[at] = documents, clicks

    def _count(self, added: int) -> None:
        """Note that lists were added, and write a piece if that fills one."""
        if self._why_stopped:
            raise ValueError(f"the log {self._folder} {self._why_stopped}")
        self._waiting += added
        if self._waiting == len(self._queries):
            self._write()

    def _write(self) -> None:
        documents = self._documents[: self._waiting]
        shown = documents >= 0  # The environment drops padding and repeats, and closes the list up.
        for slot in range(1, documents.shape[1]):
            shown[:, slot] &= (documents[:, :slot] != documents[:, slot, None]).all(axis=1)
        lists = np.nonzero(shown)[0]
        columns: dict[str, Any] = {
            "session": self._sessions + lists,
            "query": self._queries[lists],
            "document": documents[shown],
            "rank": shown.cumsum(axis=1)[shown],
            "click": self._clicks[: self._waiting][shown],
            "policy": self._policies[lists],
        }
        stored.write_piece(self._destination(), self._number, columns, self._record)
        self._sessions += self._waiting
        self._number, self._waiting = self._number + 1, 0


class RecordClicks(RankingWrapper):
    """Writes a row for each document that is shown, as a click log that `load_log` opens.

    The environment needs `ids=True`. Apply this before a wrapper that changes the action or the
    observation, and call `close`, or use `with`, to write the last piece.

    Args:
        env: The environment.
        out: The log's folder, such as `clicks.parquet`.
        agent: The agent that acts, for the column `policy`. That is its `policy_version` if it has
            one. Otherwise it rises whenever the agent's `weights` or its `score_state()` change.
            With neither, it rises with every list, unless the agent has no way to learn. Without
            an agent, assign to this wrapper's `policy`, which starts at 0.
        documents: Also write the features of the split's documents to this Parquet file, so that
            the log can be fitted without its data set.
        origin: The arguments by which `load_dataset` finds the data again, such as
            `{"source": "/data/shop.csv"}`. By default its name and the environment's options.
        piece: The number of lists in each file, which is the most that a kill can lose.
        overwrite: Replace an earlier log. Without it, that is an error. The earlier log stays
            until `close` or `flush`, and for good if an error is what closes this wrapper.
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
        # The spec omits `overwrite`, so that an environment made from it cannot replace the log.
        super().__init__(env, out=out, agent=agent, documents=documents, origin=origin, piece=piece)
        self._need_lists()
        self._need_documents()
        if not {"query", "ids"} <= set(getattr(env.observation_space, "spaces", ())):
            raise TypeError("RecordClicks names documents by their ids: make the env with ids=True")
        self._writer = LogWriter(self._core, out, documents, origin, piece, overwrite)
        weakref.finalize(self, self._writer.close_forgotten)
        self.policy, self._agent = 0, agent
        self._observation: Any = None
        self._state: bytes | None = None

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
        if not self._was_reset():
            user = self._core._stage_shown.user
            if user is not writer.user:
                writer.set_user(user)
            if self._agent is not None:
                self._update_policy(self._agent)
            writer.add(query, ids.take(action), result[4]["clicks"], self.policy)
        return result

    def flush(self) -> None:
        """Write the lists that are not yet in a piece."""
        self._writer.flush()

    def close(self) -> None:
        self._writer.close()
        super().close()

    def __getstate__(self) -> None:
        raise TypeError("RecordClicks cannot be copied or pickled: two would write to one log")

    def _keep(self, observation: dict[str, Array]) -> None:
        self._observation = observation["query"], observation["ids"].copy()

    def _update_policy(self, agent: Any) -> None:
        """Take the agent's `policy_version`, or else count the changes of its state."""
        if (version := getattr(agent, "policy_version", None)) is not None:
            self.policy = version
            return
        now = _state_of(agent)
        if self._state is not None and (not now or now != self._state):
            self.policy += 1
        self._state = now


def _state_of(agent: Any) -> bytes:
    """Return bytes that change whenever the agent's policy does, or none if that is unknown."""
    weights = getattr(agent, "weights", None)
    if isinstance(weights, np.ndarray):
        return weights.tobytes()
    if callable(getattr(agent, "score_state", None)):
        return agent.score_state() or b""
    # The base class of agents has these methods, but they learn nothing.
    methods = [getattr(agent, name, None) for name in ("update", "observe", "learn", "_learn")]
    if all(one is None or getattr(one, "__module__", "") == "ol2r_agents.base" for one in methods):
        return b"fixed"
    return b""
