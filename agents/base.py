"""What all agents share."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from gymnasium import Space
from numpy.typing import ArrayLike

from ol2r_env.ranking import LinearRanker, as_action, top_k
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.attributes import SetOnce
from ol2r_env.toolkit.jit import Array
from ol2r_env.toolkit.streams import new_stream

from .parts import door
from .parts.impression import Impression, Ledger, is_of
from .parts.overrides import act_by_rank, inside, note_overrides, observe_by_update, rank_by_act
from .parts.spaces import are_bare, sizes, spaces_for

PICKLE_VERSION = 2
#: A list to show, and what learning from it will need besides the documents; None for nothing.
Choice = tuple[Any, Any]
_Self = TypeVar("_Self", bound="Agent")


class Agent(ABC):
    """An online learner. It sees documents and clicks, never the environment or a label.

    `rank` and `observe` work on plain arrays, and clicks may come late. `act` and `update` are the
    same pair behind the environment's padded observation.

    An agent of your own defines `score`, and these two as it needs them:

    - `_choose(documents)` returns the list to show and a memo: anything picklable that learning
      from this list will need. By default it shows the best scores. Draw from `self.rng`.
    - `_learn(documents, shown, clicks, memo)` learns from one list. The memo is None if the list
      did not come from `_choose`.

    Overriding `act` and `update`, with the help of `documents`, `show` and `feedback`, works too.
    Run `check_agent` on the result.

    Args:
        observation_space: That of the bare environment. `for_features` needs no spaces.
        action_space: That of the bare environment.
        seed: Fixes all the agent's random draws.

    Attributes:
        n_features (int): The number of features of a document.
        list_length (int): The most documents that a list shows.
        rng (numpy.random.Generator): The agent's own random numbers, from `seed`.
    """

    if not TYPE_CHECKING:
        n_features, list_length = SetOnce(), SetOnce()
    _overrides: frozenset[str] = frozenset()
    _inside: tuple[str, ...] = ()
    _chooses_soundly = False  # Checking our own lists would cost a twentieth of a query.

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        cls._overrides = note_overrides(cls, Agent)
        cls._chooses_soundly = cls._choose.__module__.startswith("ol2r_agents.")

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        *,
        seed: int | None = None,
        **unknown: Any,
    ) -> None:
        checks.no_unknown(type(self), unknown)
        if not are_bare(observation_space, action_space):
            raise TypeError(
                f"{type(self).__name__} needs the observation_space and action_space of the bare "
                f"environment, got {type(observation_space).__name__} and {action_space}"
            )
        self.max_docs, n_features, list_length = sizes(observation_space, action_space)
        self.n_features = checks.integer("n_features", n_features, 1)
        self.list_length = checks.integer("list_length", list_length, 1)
        entropy = None if seed is None else checks.integer("seed", seed, 0)
        # The key keeps the agent independent of an environment that has the same seed.
        self.rng = np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=(2**31,)))
        self._stream = new_stream(self.rng)
        self._ledger = Ledger()
        self._pending: Impression | None = None

    @classmethod
    def for_features(
        cls: type[_Self], n_features: int, list_length: int = 10, **settings: Any
    ) -> _Self:
        """Build the agent without an environment. `settings` include `seed`."""
        return cls(*spaces_for(n_features, list_length), **settings)

    @abstractmethod
    def score(self, features: Array) -> Array:
        """One score for each row of `features`, the documents of one query."""

    def rank(self, features: ArrayLike) -> Impression:
        """Choose a list from any number of documents, given as a matrix with a row for each.

        Show `impression.order`, and keep the impression until its clicks are known. The features
        are copied as float32, and must be finite.
        """
        documents = door.documents(features, self.n_features)
        if "act" in self._overrides and "act" not in self._inside:
            return rank_by_act(self, documents)
        return self._issue(documents, *door.choice(self._choose(documents)))

    def observe(self, impression: Impression, clicks: ArrayLike) -> None:
        """Learn from `clicks`, a flag for each place of `impression.order`.

        Impressions may be observed at any time, in any order, or never; but only once, and only
        by the agent that made them or a copy of it. A call that is refused changes nothing.
        """
        self._ledger.check(impression)
        flags = door.place_clicks(clicks, len(impression._shown), self.list_length)
        if "update" in self._overrides and "update" not in self._inside:
            observe_by_update(self, impression, flags)
        else:
            self._ledger.close(impression)
            self._learn(impression._documents, impression._shown, flags, impression._memo)
        if self._pending and self._ledger.has_seen(self._pending):
            self._pending = None

    def act(self, obs: dict[str, Array]) -> Array:
        """`rank` for an observation of the environment. Returns the action."""
        if not self._overrides or self._overrides.isdisjoint(("act", "rank")):
            documents = door.observed_documents(obs, self.n_features)
            if self._chooses_soundly:
                shown, memo = self._choose(documents)
            else:
                shown, memo = door.choice(self._choose(documents))
                shown = door.shown_list(shown, len(documents), self.list_length)
            self._pending = self._ledger.issue(documents, shown, memo)
            return as_action(shown, self.list_length)
        own_rank = "rank" in self._overrides and "rank" not in self._inside
        if not (impression := act_by_rank(self, obs) if own_rank else None):
            documents = self._taken(self.documents(obs))
            impression = self._issue(documents, *door.choice(self._choose(documents)))
        self._pending = impression
        return self.show(impression._documents, impression._shown)

    def update(self, reward: float, info: dict[str, Any]) -> None:
        """`observe` for the list that `act` returned last, with the clicks in `info`."""
        overrides = self._overrides
        if overrides and "observe" in overrides and "observe" not in self._inside:
            with inside(self, "update"):
                self.observe(*self._answer(info))
            self._pending = None
        elif type(self)._learn is not Agent._learn:
            last: Any = self._pending
            documents, shown, clicks = self.feedback(info)
            if "update" in overrides:  # A subclass's own `feedback` may have changed the three.
                documents = door.documents(documents, self.n_features)
                shown = door.shown_list(shown, len(documents), self.list_length)
                clicks = door.place_clicks(clicks, len(shown), self.list_length)
                if not (last and is_of(last, documents, shown)):
                    return self._learn(documents, shown, clicks, None)
            self._learn(documents, last._shown, clicks, last._memo)

    def documents(self, obs: dict[str, Array]) -> Array:
        """The features of the real documents in `obs`."""
        return door.observed_documents(obs, self.n_features)

    def show(self, documents: Array, shown: ArrayLike) -> Array:
        """The action for `shown`, distinct indices of `documents`, best first; see `feedback`."""
        documents, shown = self._taken(documents), door.order(shown, self.list_length)
        shown = door.shown_list(shown, len(documents), self.list_length)
        if not (self._pending and is_of(self._pending, documents, shown)):
            self._pending = self._ledger.issue(documents, shown, None)
        return as_action(shown, self.list_length)

    def feedback(self, info: dict[str, Any]) -> tuple[Array, Array, Array]:
        """The last query's documents, the list shown, and a click flag for each of its places."""
        impression, clicks = self._answer(info)
        self._pending = None
        self._ledger.close(impression)
        return impression._documents, impression._shown, clicks

    def _choose(self, documents: Array) -> Choice:
        scores = np.asarray(self.score(documents), np.float64)
        if scores.shape != (len(documents),):
            raise ValueError(f"score() must return {len(documents)} scores, got {scores.shape}")
        if np.isnan(scores).any():
            raise ValueError("score() returned NaN")
        return top_k(scores, self.list_length), None

    def _learn(self, documents: Array, shown: Array, clicks: Array, memo: Any) -> None:  # noqa: B027
        pass

    def _taken(self, documents: Any) -> Array:
        """A checked copy. Documents that only a subclass's own code will see may have any form."""
        cls = type(self)
        if self._overrides and cls._choose is Agent._choose and cls._learn is Agent._learn:
            return np.array(documents)
        return door.documents(documents, self.n_features)

    def _issue(self, documents: Array, shown: Any, memo: Any) -> Impression:
        shown = door.shown_list(shown, len(documents), self.list_length)
        return self._ledger.issue(documents, shown, memo)

    def _answer(self, info: dict[str, Any]) -> tuple[Impression, Array]:
        impression = self._pending
        if impression is None:
            raise RuntimeError("call act() before each update()")
        try:
            flags = info["clicks"]
        except (KeyError, IndexError, TypeError):
            raise TypeError("info must be the environment's, with the key 'clicks'") from None
        clicks, length = door.slot_clicks(flags, self.list_length), len(impression._shown)
        return impression, clicks if length == len(clicks) else clicks[:length]

    def __getstate__(self) -> dict[str, Any]:
        state = {**vars(self), "_pickle_version": PICKLE_VERSION}
        state.pop("_inside", None)
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        version = state.pop("_pickle_version", 1)
        if version > PICKLE_VERSION:
            raise ValueError(f"this agent was saved in format {version}, by a newer ol2r")
        vars(self).update(state)
        if "_ledger" not in state:  # Format 1 kept what the next update needed in attributes.
            self._ledger, pending, self._pending = Ledger(), state.get("_pending"), None
            self._upgrade()
            if pending:
                documents, shown = np.array(pending[0]), np.array(pending[1], np.int64)
                self._pending = self._ledger.issue(documents, shown, self._former_memo(shown))

    def _upgrade(self) -> None:  # noqa: B027
        """Give an agent of format 1 the settings under which it continues as it did."""

    def _former_memo(self, shown: Array) -> Any:
        """The memo of the list whose clicks an agent of format 1 was waiting for."""
        return None


class LinearAgent(LinearRanker, Agent):
    """An agent that scores by `weights`, which start at zero. Setting them is a warm start."""

    _weights: Array

    def __init__(self, observation_space: Space, action_space: Space, **settings: Any) -> None:
        Agent.__init__(self, observation_space, action_space, **settings)
        LinearRanker.__init__(self, np.zeros(self.n_features))
