"""The frame of the dueling bandit agents: propose directions, duel, step toward the winners."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium import Space

from ol2r_env.multileaving import METHODS, Multileaver, TeamDraft
from ol2r_env.multileaving.team_draft import draft
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.jit import Array, kernel, simd_kernel
from ol2r_env.toolkit.streams import unit_vectors

from ..base import Choice, LinearAgent
from .linalg import add_scaled
from .projection import DocumentSpace

_SUSPICIOUS = 100


@dataclass(slots=True)
class Duel:
    """The memo of a multileaved list."""

    shown: Array
    directions: Array
    method: type
    record: Any  # The multileaver's.
    note: Any = None  # The agent's own.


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

    _passed_over = 0  # Lists in a row.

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
        self.directions = np.empty((0, self.n_features))
        """The unit directions of the last duel's candidates, one in each row."""

    def _compares(self, candidates: int) -> None:
        """Refuse a method that cannot compare so many candidates with the current ranker."""
        most = self.multileaver.max_rankers
        if most is not None and candidates >= most:
            raise ValueError(
                f"this multileaving method compares {most} rankers, "
                f"but {type(self).__name__} has {candidates + 1} here"
            )

    def _random_directions(self, count: int) -> Array:
        return unit_vectors(self._stream, count, self.n_features)

    def _duel(
        self, documents: Array, directions: Array, note: Any = None, draw: bool = False
    ) -> Choice:
        """With `draw`, random directions are filled in here, which saves a call into a kernel."""
        self.directions, multileaver = directions, self.multileaver
        model = documents, self._weights, self.delta, directions, draw, self._stream
        if type(multileaver) is TeamDraft:  # The usual case takes one call.
            shown = np.empty(min(len(documents), self.list_length), np.int64)
            teams, count = shown.copy(), len(directions) + 1
            _draft(*model, multileaver.priority, multileaver.stream, shown, teams)
            multileaver.keep(teams, count)
            return shown, Duel(shown, directions, TeamDraft, (teams, count), note)
        shown, record = multileaver.draw_and_keep(_scores(*model), self.list_length)
        return shown, Duel(shown, directions, type(multileaver), record, note)

    def _learn(self, documents: Array, shown: Array, clicks: Array, memo: Any) -> None:
        if (
            type(memo) is Duel
            and memo.method is type(self.multileaver)
            and (memo.shown is shown or np.array_equal(memo.shown, shown))
        ):
            self._passed_over = 0
            self._settle(memo, self.multileaver.credit(memo.record, clicks), documents, clicks)
            return
        self._passed_over += 1
        if self._passed_over == _SUSPICIOUS:
            warnings.warn(
                f"{type(self).__name__} has learned nothing from its last {_SUSPICIOUS} lists, "
                "because its subclass showed other lists than its duels made",
                stacklevel=2,
            )

    def _settle(self, duel: Duel, credits: Array, documents: Array, clicks: Array) -> None:
        """Step toward the mean of the rankers with top credit, unless the current one has it."""
        if self._space or self.unit_step:
            self._step(duel, top_credit(credits), documents, clicks)
        elif _step_to_top(
            self._weights, self.alpha, duel.directions, credits, moved := np.empty(self.n_features)
        ):
            self._weights = moved

    def _former_memo(self, shown: Array) -> Duel | None:
        multileaver = self.multileaver
        if not len(self.directions) or not hasattr(multileaver, "record"):
            return None
        order = vars(self).pop("_order", None)
        return Duel(shown, self.directions, type(multileaver), multileaver.record, order)

    def _step(self, duel: Duel, winners: Array, documents: Array, clicks: Array) -> None:
        """Step toward the mean of `winners`, sorted ranker numbers, unless 0 is among them."""
        if len(winners) and winners[0]:
            direction = np.zeros(self.n_features)
            _add_mean(direction, duel.directions, winners)
            if self._space:
                direction = self._space.project(direction, documents, duel.shown, clicks)
            if self.unit_step and (length := np.linalg.norm(direction)) > 1e-9:
                direction /= length
            _step_from(self._weights, self.alpha, direction)
            self._weights = direction
        if self._space:
            self._space.remember(documents, duel.shown, clicks)


@kernel
def _scores(
    documents: Array, weights: Array, delta: float, directions: Array, draw: bool, stream: Array
) -> Array:
    if draw:
        drawn = unit_vectors(stream, len(directions), len(weights))
        for i in range(len(drawn)):
            for j in range(len(weights)):
                directions[i, j] = drawn[i, j]
    return ranker_scores(documents, weights, delta, directions)


@kernel
def _draft(
    documents: Array,
    weights: Array,
    delta: float,
    directions: Array,
    draw: bool,
    stream: Array,
    priority: int,
    draft_stream: Array,
    shown: Array,
    teams: Array,
) -> None:
    scores = _scores(documents, weights, delta, directions, draw, stream)
    draft(scores, priority, draft_stream, shown, teams)


@simd_kernel
def ranker_scores(documents: Array, weights: Array, delta: float, directions: Array) -> Array:
    """A row of scores for the current ranker, then one for each candidate."""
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
            if total != total:
                raise ValueError("the agent's weights hold NaN")
            scores[row, i] = total
    return scores


@kernel
def top_credit(credits: Array) -> Array:
    """The numbers of all rankers with the highest credit."""
    winners, count, best = np.empty(len(credits), np.int64), 0, -np.inf
    for ranker, credit in enumerate(credits):
        if credit > best:
            count, best = 0, credit
        if credit == best:
            winners[count] = ranker
            count += 1
    return winners[:count]


@kernel
def _add_mean(mean: Array, directions: Array, winners: Array) -> None:
    for winner in winners:
        add_scaled(mean, 1 / len(winners), directions[winner - 1])


@kernel
def _step_from(weights: Array, alpha: float, direction: Array) -> None:
    """Overwrite `direction` with the weights that a step along it gives."""
    for j in range(len(weights)):
        direction[j] = weights[j] + alpha * direction[j]


@kernel
def _step_to_top(
    weights: Array, alpha: float, directions: Array, credits: Array, moved: Array
) -> bool:
    """The plain case of `DuelingAgent._step`, in one call. Returns whether there is a step."""
    winners = top_credit(credits)
    if not (len(winners) and winners[0]):
        return False
    moved[:] = 0.0
    _add_mean(moved, directions, winners)
    _step_from(weights, alpha, moved)
    return True
