"""An online learner that starts from a production ranker, and may be held close to it.

It has no paper. Wang et al. (SIGIR 2018) name the start from an offline model as future work.
For each query:

1. Scale the production ranker's scores to [0, 1], and give them to the inner agent as one more
   feature. That agent's first weights use this feature alone.
2. With `max_shift`, let the inner agent order the documents that may enter the list. Fill the list
   from the top, each time with the best document that the bound allows.
3. Let the inner agent learn from the list that was shown.
"""

import ast
import heapq
import pkgutil
from typing import Any

import numpy as np
from gymnasium import Space

from ol2r_env import registry
from ol2r_env.data.cleaning.scaling import cleaned
from ol2r_env.ranking import Production
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.jit import Array

from . import validation
from .base import Agent, Choice
from .common.spaces import spaces_for
from .impression import Impression

# The first weight of the production score. It is large, so that an agent which samples its lists or
# takes steps of a fixed size starts near production. Agents with a scale of their own adjust it.
_FIRST_WEIGHT = 10.0


class Anchored(Agent):
    """Starts from any production ranker, and learns from clicks how to improve on it.

    Args:
        agent: The inner agent: a built-in's name, or a subclass of `Agent` that has `weights`.
        production: The ranker to start from: an object with `score(features)` or
            `predict(features)`, its `module:name`, or a weight for each feature. In a study,
            `warm_start` may give it instead.
        max_shift: No document stands more than so many places from its place in production, in a
            list or by `score`, whatever the clicks say. Production's ties go to the earlier row.
        normalize: Scale each query's features for the inner agent, as `ol2r_env.data.scale` does.
            The production ranker gets them as they come, so it can be one for raw features.
        settings: All others are the inner agent's.

    Attributes:
        agent (Agent): The inner agent. Its last feature is the production score.
    """

    _minds_scale = False  # The inner agent sees to that.

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        *,
        agent: Any = "bayes-rank",
        production: Any = None,
        max_shift: int | None = None,
        normalize: bool = False,
        seed: int | None = None,
        **settings: Any,
    ) -> None:
        super().__init__(observation_space, action_space, seed=seed)
        self.production = None if production is None else Production(production)
        self._max_shift = None if max_shift is None else checks.size("max_shift", max_shift, 0)
        self._normalize = checks.flag("normalize", normalize)
        factory, preset = _factory(agent)
        spaces = spaces_for(self.n_features + 1, self.list_length + (self._max_shift or 0))
        self.agent = inner = factory(*spaces, seed=seed, **preset | settings)
        name = type(inner).__name__
        is_online = not hasattr(inner, "learn") and not getattr(inner, "supervised", False)
        if not (isinstance(inner, Agent) and hasattr(inner, "weights") and is_online):
            raise ValueError(
                f"{name} cannot start from a production ranker: that takes a subclass of Agent "
                "which has weights and learns from each list's clicks"
            )
        if inner.uses_history:
            raise ValueError(f"{name} uses the search session's history, which Anchored lacks")
        if max_shift is not None and not inner._learns_from_any_list:
            raise ValueError(
                f"{name} learns only from lists that it chose itself, and max_shift changes them. "
                "Leave max_shift out, or take an agent such as bayes-rank, ridge or pdgd"
            )
        self.agent._sizes_vary = True  # Only this agent can tell padding from documents.
        self.agent.weights = np.append(np.zeros(self.n_features), _FIRST_WEIGHT)

    @property
    def max_shift(self) -> int | None:
        """The bound, which is fixed when the agent is built."""
        return self._max_shift

    @property
    def marks(self) -> Any:
        """What the inner agent wants said of its run."""
        return getattr(self.agent, "marks", [])

    def prepare(self, dataset: Any, fold: int, user: Any) -> None:
        """Pass a study's hook on to the inner agent."""
        if checks.takes(getattr(self.agent, "prepare", None), 3):
            self.agent.prepare(dataset, fold, user)

    def score(self, features: Any) -> Array:
        documents = validation.documents(features, self.n_features)
        self._check_features(features, documents)
        inputs, by_production = self._inputs(documents)
        scores = np.array(self.agent.score(inputs), np.float64)
        if self._max_shift is not None:
            places = within_shift(-scores[by_production], self._max_shift)
            scores[by_production[places]] = -np.arange(len(scores))
        return scores

    def _choose(self, documents: Array) -> Choice:
        inputs, rows = self._inputs(documents)
        if self._max_shift is not None:
            rows = rows[: self.agent.list_length]
        # The rows are in production's order, so the inner agent's ties go to production too.
        impression = self._ask(inputs[rows], rows, documents)
        order = impression.order
        if self._max_shift is not None:
            wishes = np.full(len(rows), len(rows))
            wishes[order] = np.arange(len(order))
            order = within_shift(wishes, self._max_shift)[: self.list_length]
        return rows[order], (impression, order)

    def _learn(self, documents: Array, shown: Array, clicks: Array, memo: Any) -> None:
        if memo is None:  # A subclass chose the list.
            impression = self.agent._ledger.issue(self._inputs(documents)[0], shown, None)
        else:
            chosen, order = memo
            # A built-in agent's memo holds for any list of the same documents.
            is_valid = self.agent._chooses_soundly or np.array_equal(order, chosen.order)
            kept = chosen._memo if is_valid else None
            identity = chosen._series, chosen._number
            impression = Impression(chosen._documents, np.array(order), kept, *identity)
        # The environment's own array would be checked against the inner agent's wider rows.
        self.agent.observe(impression, clicks.copy())

    def _inputs(self, documents: Array) -> tuple[Array, Array]:
        """Step 1: return the inner agent's features, and the rows in production's order."""
        if self.production is None:
            raise ValueError("Anchored needs production=, or in a study a warm_start")
        scores = self.production.score(documents)
        span = np.ptp(scores)
        if self._normalize:
            documents = cleaned(documents, np.arange(len(scores)), np.array([0, len(scores)]), True)
        inputs = np.column_stack([documents, (scores - scores.min()) / (span or 1)])
        return inputs.astype(np.float32), np.argsort(-scores, kind="stable")

    def _ask(self, inputs: Array, rows: Array, documents: Array) -> Impression:
        """Return the inner agent's impression. It knows the documents as this agent does."""
        keys = self._recognise(documents)
        self.agent._identified = inputs, type(keys)(keys.query, keys.rows[rows])
        try:
            return self.agent.rank(inputs)
        finally:
            self.agent._identified = None

    def _reseed(self, rng: np.random.Generator) -> None:
        super()._reseed(rng)
        self.agent.rng = rng


def within_shift(costs: Array, max_shift: int) -> Array:
    """Step 2: order the places 0, 1, ... by rising cost, but move none by more than `max_shift`."""
    waiting = [(cost, place) for place, cost in enumerate(costs.tolist())]
    allowed, placed = sorted(waiting[:max_shift]), {}  # A heap, and an ordered set.
    for place in range(len(waiting)):
        if place + max_shift < len(waiting):
            heapq.heappush(allowed, waiting[place + max_shift])
        chosen = place - max_shift  # This one can sink no further.
        while chosen < 0 or chosen in placed:
            chosen = heapq.heappop(allowed)[1]
        placed[chosen] = place
    return np.array(list(placed), np.int64)


def _factory(agent: Any) -> tuple[Any, dict[str, Any]]:
    """Return what builds the inner agent, and the settings that its name stands for."""
    if callable(agent) and not isinstance(agent, Agent):
        return agent, {}
    if not (isinstance(agent, str) and (":" in agent or agent.lower() in registry.AGENTS)):
        raise ValueError(
            f"agent must be a class, module:Class or one of {', '.join(registry.AGENTS)}, with its "
            f"settings beside it, as in agent='pdgd', alpha=1; got {agent!r}"
        )
    if ":" in agent:
        return pkgutil.resolve_name(agent), {}
    name, _, settings = registry.AGENTS[agent.lower()].entry_point.partition("(")
    pairs = (item.split("=") for item in settings.rstrip(")").split(",") if item)
    return pkgutil.resolve_name(name), {key: ast.literal_eval(value) for key, value in pairs}
