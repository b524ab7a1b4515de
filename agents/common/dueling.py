"""What the dueling bandit agents share: the duel of rankers in one list, and the step."""

import warnings
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium import Space

from ol2r_env.multileaving import METHODS, Multileaver, TeamDraft
from ol2r_env.multileaving.team_draft import draft
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.jit import Array, kernel, simd_kernel
from ol2r_env.toolkit.streams import new_stream, unit_vectors

from ..base import Choice, LinearAgent
from .linalg import add_scaled
from .projection import DocumentSpace

_WARN_AFTER = 100  # The number of lists in a row that may be passed over without a warning.


@dataclass(slots=True)
class Duel:
    """The memo of a multileaved list."""

    shown: Array
    directions: Array  # Ranker i, from 1 on, is the candidate in direction i - 1.
    method: type  # The class of the multileaver.
    record: Any  # What the multileaver needs to credit the clicks.
    note: Any = None  # Anything else that the agent needs.


class DuelingAgent(LinearAgent):
    """Multileaves the current ranker, number 0, with candidates `weights + delta * direction`.

    Late clicks judge the directions of their own duel, and the step is added to the weights as they
    are then. A list that did not come from a duel has no teams to credit, and is passed over.

    Args:
        delta: How far the candidates are from the current ranker.
        alpha: The learning rate.
        init: The first weights: a `"random"` unit vector, or `"zero"`.
        projection: Project each step on the examined documents; see `DocumentSpace`.
        unit_step: Scale each step's direction to length 1, after any averaging and projection.
        multileaving: The method that merges the rankings and credits the clicks: `"team-draft"`,
            `"probabilistic"`, `"sosm"`, `"ppm"` or, with one candidate, `"balanced"`.
    """

    _learns_from_any_list = False
    _passed_over = 0  # The number of lists in a row that came from no duel.

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        *,
        delta: float = 1.0,
        alpha: float = 0.1,
        init: str = "random",
        projection: bool = False,
        unit_step: bool = False,
        multileaving: str = "team-draft",
        **settings: Any,
    ) -> None:
        super().__init__(observation_space, action_space, **settings)
        self.delta = checks.positive("delta", delta)
        self.alpha = checks.number("alpha", alpha, 0)
        self.unit_step = checks.flag("unit_step", unit_step)
        if checks.choice("init", init, ("random", "zero")) == "random":
            self.weights = self._random_directions(1)[0]
        projects = checks.flag("projection", projection)
        self._space = DocumentSpace(self.n_features) if projects else None
        method = METHODS[checks.choice("multileaving", multileaving, METHODS)]
        self.multileaver: Multileaver = method(self.rng)
        self.directions: Array = np.empty((0, self.n_features))
        """The unit directions of the last duel's candidates, one in each row."""

    def _reseed(self, rng: np.random.Generator) -> None:
        super()._reseed(rng)
        if hasattr(self, "multileaver"):
            self.multileaver._stream = new_stream(rng)

    def _check_candidates(self, candidates: int) -> None:
        """Refuse a method that cannot compare so many candidates with the current ranker."""
        most = self.multileaver.max_rankers
        if most is not None and candidates >= most:
            raise ValueError(
                f"this multileaving method compares {most} rankers, "
                f"but {type(self).__name__} has {candidates + 1} here"
            )

    def _random_directions(self, count: int) -> Array:
        """Draw `count` directions uniformly from the unit sphere."""
        return unit_vectors(self._stream, count, self.n_features)

    def _duel(self, documents: Array, directions: Array, note: Any = None) -> Choice:
        """Multileave the current ranker with a candidate in each of `directions`."""
        self.directions = directions
        weights, delta, multileaver = self._weights, self.delta, self.multileaver
        if type(multileaver) is not TeamDraft:
            scores = ranker_scores(documents, weights, delta, directions)
            shown, record = multileaver.draw_and_keep(scores, self.list_length)
            return shown, Duel(shown, directions, type(multileaver), record, note)
        # The usual method scores and drafts in one call into a kernel, which is faster than two.
        shown = np.empty(min(len(documents), self.list_length), np.int64)
        teams, n_rankers = shown.copy(), len(directions) + 1
        _team_draft(
            documents,
            weights,
            delta,
            directions,
            multileaver.priority,
            multileaver.stream,
            shown,
            teams,
        )
        multileaver.keep(teams, n_rankers)
        return shown, Duel(shown, directions, TeamDraft, (teams, n_rankers), note)

    def _learn(self, documents: Array, shown: Array, clicks: Array, memo: Any) -> None:
        is_duel = (
            type(memo) is Duel
            and memo.method is type(self.multileaver)
            and (memo.shown is shown or np.array_equal(memo.shown, shown))
        )
        if not is_duel:
            self._pass_over()
            return
        self._passed_over = 0
        credits = np.asarray(self.multileaver.credit(memo.record, clicks))
        self._learn_from_duel(memo, credits, documents, clicks)
        if self._space:
            self._space.remember(documents, shown, clicks)

    @abstractmethod
    def _learn_from_duel(self, duel: Duel, credits: Array, documents: Array, clicks: Array) -> None:
        """Apply the algorithm's update rule. `credits[0]` is the credit of the current ranker."""

    def _step(self, direction: Array, duel: Duel, documents: Array, clicks: Array) -> None:
        """Add `alpha * direction` to the weights, after any projection and scaling."""
        if self._space:
            direction = self._space.project(direction, documents, duel.shown, clicks)
        if self.unit_step:
            length = np.linalg.norm(direction)
            if length > 1e-9:
                direction = direction / length
        self._weights = moved(self._weights, self.alpha, direction)

    def _pass_over(self) -> None:
        """Count a list that came from no duel, and warn if there are many in a row."""
        self._passed_over += 1
        if self._passed_over == _WARN_AFTER:
            warnings.warn(
                f"{type(self).__name__} has learned nothing from its last {_WARN_AFTER} lists, "
                "because its subclass showed other lists than its duels made",
                stacklevel=3,
            )


@kernel
def moved(weights: Array, alpha: float, direction: Array) -> Array:
    """Return `weights + alpha * direction`, faster than NumPy does for so few numbers."""
    result = np.empty(len(weights))
    for j in range(len(weights)):
        result[j] = weights[j] + alpha * direction[j]
    return result


@kernel
def _team_draft(
    documents: Array,
    weights: Array,
    delta: float,
    directions: Array,
    priority: int,
    draft_stream: Array,
    shown: Array,
    teams: Array,
) -> None:
    """Fill `shown` and `teams` with a team draft of the current ranker and its candidates."""
    scores = ranker_scores(documents, weights, delta, directions)
    draft(scores, priority, draft_stream, shown, teams)


@simd_kernel
def ranker_scores(documents: Array, weights: Array, delta: float, directions: Array) -> Array:
    """Return a row of scores for the current ranker, and then one for each candidate."""
    n_docs, d = documents.shape
    scores = np.empty((len(directions) + 1, n_docs))
    ranker = np.empty(d)
    for row in range(len(scores)):
        for j in range(d):
            ranker[j] = weights[j] + delta * directions[row - 1, j] if row else weights[j]
        for i in range(n_docs):
            total = 0.0
            for j in range(d):
                total += documents[i, j] * ranker[j]
            if total != total:  # Only NaN differs from itself.
                raise ValueError("the agent's weights hold NaN")
            scores[row, i] = total
    return scores


@kernel
def top_credit(credits: Array) -> Array:
    """Return the numbers of all rankers with the highest credit."""
    winners, count, best = np.empty(len(credits), np.int64), 0, -np.inf
    for ranker, credit in enumerate(credits):
        if credit > best:
            count, best = 0, credit
        if credit == best:
            winners[count] = ranker
            count += 1
    return winners[:count]


@kernel
def mean_direction(directions: Array, winners: Array) -> Array:
    """Return the mean direction of the `winners`, which are ranker numbers from 1 on."""
    mean = np.zeros(directions.shape[1])
    for winner in winners:
        add_scaled(mean, 1 / len(winners), directions[winner - 1])
    return mean
