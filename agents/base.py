"""The interface of an agent: it chooses lists, and learns from their clicks."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from gymnasium import Space
from numpy.typing import ArrayLike

from ol2r_env.ranking import LinearRanker, as_action, top_k
from ol2r_env.toolkit import checks, last_list
from ol2r_env.toolkit.jit import Array
from ol2r_env.toolkit.streams import new_stream

from . import mistakes, validation
from .common import sessions, spaces
from .common.memory import Keys, keys_of, keys_of_ids
from .compat import overrides
from .compat.attributes import FixedSize
from .compat.state import restore, state_of
from .features import FIRST_QUERIES, FeatureWatch
from .impression import Impression, Ledger

PICKLE_VERSION = 4
#: A list to show, and a memo: whatever else learning from that list will need, or None.
Choice = tuple[Any, Any]
_Self = TypeVar("_Self", bound="Agent")


class _Generator:
    """The attribute `rng`. Assigning it also seeds the streams that the agent's kernels draw from.

    It has no `__get__`, so reading it costs no more than reading any attribute.
    """

    def __set__(self, agent: "Agent", rng: Any) -> None:
        vars(agent)["rng"] = rng
        is_built = "_ledger" in vars(agent)
        if is_built and isinstance(rng, np.random.Generator | np.random.RandomState):
            # The seed comes from a copy, so that `rng` still gives the numbers that it would have.
            agent._reseed(np.random.default_rng(list(copy.deepcopy(rng).bytes(16))))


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
        rng (numpy.random.Generator): The agent's own random numbers, from `seed`. Assigning a
            generator renews all of them, which a copy that serves needs.
        uses_history (bool): Set this on your class to get `search_history`.
        search_history (tuple): While a list is chosen, a pair of shown features and clicks for each
            earlier list of the search session. It is empty at any other time.
    """

    uses_history = False
    search_history: sessions.History = ()
    if not TYPE_CHECKING:
        n_features, list_length = FixedSize(), FixedSize()
        rng = _Generator()
    # The public methods that a subclass overrides. If there are any, `overrides` routes its calls.
    _overrides: frozenset[str] = frozenset()
    # Whether `_choose` is built in, so that its lists need no check.
    _chooses_soundly = False
    # For `mistakes.warn_of_padding`: the first query's rows, with and without its last zero rows.
    _first_rows: tuple[int, int] | None = None
    _sizes_vary = False
    # Whether a list that `_choose` did not make teaches it as much as one of its own.
    _learns_from_any_list = True
    # While `rank` runs with ids: its documents, and their keys.
    _identified: tuple[Array, Keys] | None = None

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        cls._overrides = overrides.track(cls, Agent)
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
        mistakes.warn_of_misnamed_methods(type(self))
        if not spaces.are_bare(observation_space, action_space):
            raise TypeError(
                f"{type(self).__name__} needs the observation_space and action_space of the bare "
                f"environment, got {type(observation_space).__name__} and {action_space}"
            )
        self.max_docs, n_features, list_length = spaces.sizes(observation_space, action_space)
        self.n_features = checks.integer("n_features", n_features, 1)
        self.list_length = checks.size("list_length", list_length, 1)
        entropy = None if seed is None else checks.integer("seed", seed, 0)
        # The key keeps the agent independent of an environment that has the same seed.
        self.rng = np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=(2**31,)))
        self._stream = new_stream(self.rng)
        self._ledger = Ledger()
        self._pending: Impression | None = None  # The list that `update` will answer.

    @classmethod
    def for_features(
        cls: type[_Self], n_features: int, list_length: int = 10, **settings: Any
    ) -> _Self:
        """Build the agent without an environment. `settings` include `seed`."""
        return cls(*spaces.spaces_for(n_features, list_length), **settings)

    @abstractmethod
    def score(self, features: Array) -> Array:
        """Return one score for each row of `features`, the documents of one query."""

    def _choose(self, documents: Array) -> Choice:
        """Return the list to show and its memo. By default, show the best scores."""
        scores = validation.scores(self.score(documents), len(documents))
        return top_k(scores, self.list_length), None

    def _learn(self, documents: Array, shown: Array, clicks: Array, memo: Any) -> None:  # noqa: B027
        """Learn from the clicks on one list. By default, learn nothing."""

    def rank(
        self, features: ArrayLike, *, ids: ArrayLike | None = None, history: Any = None
    ) -> Impression:
        """Choose a list from any number of documents, given as a matrix with a row for each.

        Show `impression.order`, and keep the impression until its clicks are known. The features
        are copied as float32, and must be finite. Every row is a document, so do not pass the
        padded `obs["features"]`.

        Args:
            features: The documents of one query.
            ids: A distinct integer or text for each document. An agent that remembers documents
                then knows them by these and not by their features, and a query by its set of ids.
            history: The search session so far, as pairs of the features that were shown, top
                first, and their clicks. Most agents ignore it.
        """
        if history is not None:
            with sessions.told(self, sessions.checked(history, self.n_features)):
                return Agent.rank(self, features, ids=ids)
        documents = validation.documents(features, self.n_features)
        if ids is not None:
            with self._knowing(documents, ids):
                return Agent.rank(self, features)
        if type(features) is not np.ndarray and hasattr(features, "columns"):
            self._feature_watch.check_columns(self, features)
        self._feature_watch.note(self, documents)
        mistakes.warn_of_padding(self, documents, "rank")
        if self._overrides:
            return overrides.rank(self, documents)
        return self._ledger.issue(documents, *self._checked_choice(documents))

    def observe(self, impression: Impression, clicks: ArrayLike) -> None:
        """Learn from `clicks`, a flag for each place of `impression.order`.

        Impressions may be observed at any time, in any order, or never; but only once, and only
        by the agent that made them or a copy of it. A call that is refused changes nothing.
        """
        self._ledger.check(impression)
        flags = validation.place_clicks(clicks, len(impression._shown), self.list_length)
        last_list.warn_if_other(clicks, impression._documents, impression._shown)
        if self._overrides:
            return overrides.observe(self, impression, flags)
        self._ledger.close(impression)
        self._learn(impression._documents, impression._shown, flags, impression._memo)

    def act(self, obs: dict[str, Array]) -> Array:
        """Choose a list for an observation of the environment, and return it as an action."""
        if self.uses_history and sessions.is_in(obs):
            with sessions.told(self, sessions.observed(obs, self.n_features)):
                return Agent.act(self, sessions.without(obs))
        if self._overrides:
            return overrides.act(self, obs)
        documents = validation.observed_documents(obs, self.n_features)
        if self._feature_watch.queries < FIRST_QUERIES:
            self._feature_watch.note(self, documents)
        choose = self._choose if self._chooses_soundly else self._checked_choice  # Saves a call.
        shown, memo = choose(documents)
        self._pending = Impression(documents, shown, memo)
        return as_action(shown, self.list_length)

    def update(self, reward: float, info: dict[str, Any]) -> None:
        """Learn from the clicks in `info`, which answer the list that `act` returned last."""
        if self._overrides:
            return overrides.update(self, info)
        if type(self)._learn is not Agent._learn:
            impression, clicks = validation.answer(self._pending, info, self.list_length)
            self._pending = None
            self._learn(impression._documents, impression._shown, clicks, impression._memo)

    def documents(self, obs: dict[str, Array]) -> Array:
        """Return the features of the real documents in `obs`."""
        return validation.observed_documents(obs, self.n_features)

    def show(self, documents: Array, shown: ArrayLike) -> Array:
        """Return the action that shows `shown`, which holds distinct indices of `documents`.

        The best document comes first. The list is kept for `feedback`.
        """
        return overrides.show(self, documents, shown)

    def feedback(self, info: dict[str, Any]) -> tuple[Array, Array, Array]:
        """Return the last query's documents, the list shown, and a click flag for each place."""
        return overrides.feedback(self, info)

    @contextmanager
    def _knowing(self, documents: Array, ids: Any) -> Iterator[None]:
        """Let `_recognise` know these documents by their ids, if there are any."""
        if ids is not None:
            self._identified = documents, keys_of_ids(validation.ids(ids, len(documents)))
        try:
            yield
        finally:
            self._identified = None

    def _recognise(self, documents: Array, memo: Any = None) -> Keys:
        """Return the keys of a query's documents, for an agent that remembers documents.

        They come from the ids that `rank` was given, or else from the features. Keep them as the
        memo in `_choose`, and pass that here in `_learn`.
        """
        if type(memo) is Keys and len(memo.rows) == len(documents):
            return memo
        if self._identified and np.array_equal(self._identified[0], documents):
            return self._identified[1]
        return keys_of(documents)

    @cached_property
    def _feature_watch(self) -> FeatureWatch:
        return FeatureWatch()

    @property
    def _minds_scale(self) -> bool:
        """Whether it is known to learn badly from features of very different sizes."""
        module = type(self)._learn.__module__
        return module.startswith("ol2r_agents.") and module != __name__

    def _check_features(self, given: Any, documents: Array) -> None:
        """Check what `score` was given against the features that the agent has had."""
        if type(given) is not np.ndarray and hasattr(given, "columns"):
            self._feature_watch.check_columns(self, given)
        self._feature_watch.check_scale(self, documents, stacklevel=4)

    def _reseed(self, rng: np.random.Generator) -> None:
        """Seed every source of random numbers other than `self.rng`."""
        self._stream = new_stream(rng)

    @classmethod
    def _has_own_hook(cls, name: str) -> bool:
        """Return whether this class replaces the default `_choose` or `_learn`."""
        return getattr(cls, name) is not getattr(Agent, name)

    def _checked_choice(self, documents: Array) -> Choice:
        """Return what `_choose` returns, after checking it unless `_choose` is built in."""
        if self._chooses_soundly:
            return self._choose(documents)
        return validation.choice(self._choose(documents), len(documents), self.list_length)

    def __getstate__(self) -> dict[str, Any]:
        return state_of(self, PICKLE_VERSION)

    def __setstate__(self, state: dict[str, Any]) -> None:
        restore(self, state, PICKLE_VERSION)


class LinearAgent(LinearRanker, Agent):
    """An agent that scores by `weights`, which start at zero. Setting them is a warm start."""

    _weights: Array
    _check_features = Agent._check_features

    def __init__(self, observation_space: Space, action_space: Space, **settings: Any) -> None:
        Agent.__init__(self, observation_space, action_space, **settings)
        LinearRanker.__init__(self, np.zeros(self.n_features))
