"""BayesRank: Bayesian logistic regression of clicks and stops under a cascade of unknown shape.

It has no paper. docs/algorithms.md derives it, and tests/agents/plain_bayes_rank.py is the same
algorithm in plain NumPy. It builds on:

- David Spiegelhalter and Steffen Lauritzen. Sequential Updating of Conditional Probabilities on
  Directed Graphical Structures. Networks 20, 1990.
- David MacKay. The Evidence Framework Applied to Classification Networks. Neural Computation 4,
  1992.
- Olivier Chapelle and Ya Zhang. A Dynamic Bayesian Network Click Model for Web Search Ranking.
  WWW 2009.

The posterior is Gaussian, with a mean m and a covariance S. For each query:

1. Show the documents with the highest upper confidence bounds.
2. Each time the number of queries has doubled, fit the prior anew (`prior.py`).
3. Update the posterior with each click, non-click and stop (`click_filter.py`). For an outcome y
   with the inputs z and the predicted chance p, let h = p * (1 - p) and k = 1 + h * z @ S @ z.
   Then m <- m + (y - p) * S @ z / k, and S <- S - h * outer(S @ z, S @ z) / k.
4. Add what the list said of each document to that document's evidence (`common/memory.py`).
5. Take one step on the variance of the documents' own effects.
6. Update the odds that the world has changed (`change.py`). Once a change is likelier than not,
   widen the beliefs that it concerns: those about the user, or all of them.
"""

import copy
import math
from typing import Any

import numpy as np
from gymnasium import Space

from ol2r_env.ranking import linear_scores, top_k
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.jit import Array, kernel

from ..base import Choice, LinearAgent
from ..common.linalg import add_scaled, dot, subtract_product
from ..common.memory import DocumentMemory, Keys, gather, is_blank, scatter
from .change import (
    NOTHING,
    RELEVANCE,
    USER,
    chance_of_clicks,
    click_evidence,
    forget_odds,
    new_watch,
    odds_of_return,
    weigh,
)
from .click_filter import CLICK, EVIDENCE, QUERY, centred, observe, own_effect
from .prior import AdaptivePrior

_BOUNDS_BUDGET = 8_000_000  # The most multiplications for one query's confidence bounds.
_NARROW = 100  # Up to this width, a temporary matrix costs less than a call from Python.
_USER_VARIANCES = 1.0, 0.1, 1.0  # The prior variances of a, b and c.
_VARIANCES = 1e-3, 4.0  # The limits of the fitted variance of a document's effect.
_NO_EFFECTS = np.empty(0)


class BayesRank(LinearAgent):
    """Ranks by an upper confidence bound under a model of the user.

    A document's appeal is `weights @ x`, with `x` centred within the query, plus a random effect of
    its own and one of the query. A document that is read gets a click with log-odds
    `appeal + a + b * log(rank)`, and after a click the user leaves with log-odds `appeal + c`. So
    leaving is evidence of relevance too, and documents below the last click count by the chance
    that the user read on. The user's `a`, `b` and `c` are learned with the weights.

    A document's own effect keeps its repeated showings from counting as new evidence on the
    weights, and lets a query that comes again be ranked by its own clicks. `score` leaves it out.
    The agent learns from any list, whenever its clicks come. Weights that are set become the
    prior's mean; before the first clicks they are also scaled to the size of log-odds.

    It watches for a change in what is relevant, or in what the features mean. Once that is likelier
    than not, it forgets the documents and learns the weights anew. If the clicks then show that the
    former weights still hold, it takes them up again. A change of the user widens only its belief
    about the user.

    It builds on assumed-density filtering for logistic regression (Spiegelhalter and Lauritzen
    1990; MacKay 1992), and on the dynamic Bayesian network click model (Chapelle and Zhang 2009).

    Args:
        score_variance: The first guess at the variance of `weights @ x`, which is then fitted.
        query_variance: The variance of a query's random effect.
        document_variance: The first guess at the variance of a document's effect, which is then
            fitted. With 0 there is no such effect.
        exploration: The width of the bound, in posterior deviations of `weights @ x`. It shrinks
            for a document as that document's own effect becomes known.
        isotropy: The prior's covariance is the identity, or a mix with this share of it and the
            rest from the features' own covariance; the clicks decide which.
        recall: Add each document's own effect to its score in the list that is shown.
        hazard: The prior chance of each kind of change, at each list. A larger one finds changes
            sooner, and raises more false alarms. With 0 it assumes that nothing ever changes.
        resume: Keep all that was known before a restart, and go back to it once it predicts the
            clicks better again, as after a burst of bots. This may double the memory.
        memory: The most documents to remember, at about 40 bytes each.
        max_features: Refuse wider data, on which the agent would be very slow.

    Attributes:
        restarts (int): The number of times that it has found a change and started anew.
    """

    # The last list's rows of `inputs @ covariance`, which save time if its clicks come next.
    _spare: tuple[Keys, bytes, Array] | None = None
    # The attributes that hold what has been learned. With `resume`, `_former` has their values from
    # before a restart, and `_return_odds` are the odds that those hold again.
    _LEARNED: tuple[str, ...] = (
        "_weights",
        "_mean",
        "_covariance",
        "_prior",
        "_watch",
        "_memory",
        "document_variance",
        "_certainty",
    )
    _former: dict[str, Any] | None = None
    _resumes, _return_odds = False, 0.0

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        *,
        score_variance: float = 0.4,
        query_variance: float = 1.0,
        document_variance: float = 0.3,
        exploration: float = 2.0,
        isotropy: float = 0.6,
        recall: bool = True,
        hazard: float = 1e-6,
        resume: bool = False,
        memory: int = 1_000_000,
        max_features: int = 2000,
        **settings: Any,
    ) -> None:
        super().__init__(observation_space, action_space, **settings)
        d = self.n_features
        if d > checks.integer("max_features", max_features, 1):
            raise ValueError(
                f"BayesRank keeps a full covariance matrix, which is too slow for {d:,} features. "
                f"Use pdgd, whose cost is linear, choose fewer with features=, or pass "
                f"max_features={d} to run it all the same"
            )
        self.query_variance = checks.positive("query_variance", query_variance)
        self.document_variance = checks.number("document_variance", document_variance, 0)
        self._first_variance = self.document_variance
        self.exploration = checks.number("exploration", exploration, 0)
        self.recall = checks.flag("recall", recall)
        self._hazard = checks.number("hazard", hazard, 0, 0.01)
        self._resumes = checks.flag("resume", resume)
        score_variance = checks.positive("score_variance", score_variance)
        self._prior = AdaptivePrior(d, score_variance, checks.number("isotropy", isotropy, 0.01, 1))
        self._mean = np.zeros(d + 4)
        self._covariance = self._first_covariance()
        self._watch, self.restarts = new_watch(d), 0
        self._memory = DocumentMemory(checks.integer("memory", memory, 0), EVIDENCE)
        self._certainty = 1.0  # The precision of the logarithm of `document_variance`.

    def _first_covariance(self) -> Array:
        """Return the covariance before any click. `AdaptivePrior` rescales the weights' part."""
        return np.diag([*[1.0] * self.n_features, self.query_variance, *_USER_VARIANCES])

    def _choose(self, documents: Array) -> Choice:
        keys = self._recognise(documents)
        known, rows = self._memory.entry(keys)
        # The prior has no scale before the first query, so there is no bound yet.
        exploration = self.exploration if self._prior.queries else 0.0
        shown = np.empty(min(len(documents), self.list_length), np.int64)
        gains = np.empty((len(shown) + 4, len(self._mean)))
        posterior = self._weights, self._mean, self._covariance, self.document_variance
        effects = self._expected_effects(documents), known, rows, keys.rows, self.recall
        belief = posterior + effects
        _best_bounds(documents, *belief, exploration, shown, gains)  # Step 1
        self._spare = (keys, shown.tobytes(), gains) if exploration else None
        return shown, keys

    def _expected_effects(self, documents: Array) -> Array:
        """Return the prior means of the documents' own effects. An empty array means zeros."""
        return _NO_EFFECTS

    def _learn(self, documents: Array, shown: Array, clicks: Array, memo: Any) -> None:
        keys = self._recognise(documents, memo)
        if self._former:
            self._consider_return(self._former, documents, keys, shown, clicks)
        change = self._absorb(documents, keys, shown, clicks)
        if change == USER:
            self._covariance[CLICK:, CLICK:] += np.diag(_USER_VARIANCES)
            forget_odds(self._watch)
        elif change == RELEVANCE:
            self._restart()

    def _absorb(self, documents: Array, keys: Keys, shown: Array, clicks: Array) -> int:
        """Update the belief with one list, and return the change that `weigh` has found."""
        mean, covariance, variance = self._mean, self._covariance, self.document_variance
        if self._weights.tobytes() != mean[:QUERY].tobytes():  # They were set from outside.
            self._prior.shift(self._weights - mean[:QUERY])
            mean[:QUERY] = self._weights
        if self._prior.revise(documents, mean, covariance):  # Step 2
            self._spare = None

        if variance:
            known, rows = self._memory.entry_with_room(keys, len(shown))
        else:
            known, rows = self._memory.entry(keys)
        gains, has_gains = self._take_gains(keys, shown)
        dropped = np.empty(gains.shape)
        slope, curvature, change = _update(  # Steps 3, 4 and 6
            mean,
            covariance,
            self.query_variance,
            variance,
            documents,
            known,
            rows,
            keys.rows,
            shown,
            clicks,
            gains,
            has_gains,
            dropped,
            self._watch,
            self._hazard,
        )
        if len(mean) > _NARROW:
            self._covariance = subtract_product(covariance, gains, dropped)
        self._weights = mean[:QUERY].copy()

        if variance and math.isfinite(slope + curvature):  # Step 5, on the variance's logarithm.
            self._certainty += curvature
            variance *= math.exp(min(slope / self._certainty, 1.0))
            self.document_variance = min(max(variance, _VARIANCES[0]), _VARIANCES[1])
        return change

    def _restart(self) -> None:
        """Widen the belief to the prior. What was learned of the user stays as the first guess."""
        self.restarts += 1
        # Of two former beliefs it keeps the one that lasted longer.
        held = self._former["_prior"].queries if self._former else 0
        if self._resumes and self._prior.queries > held:
            self._former = {name: copy.copy(getattr(self, name)) for name in self._LEARNED}
            self._return_odds = 0.0
        self._prior.restart(self._weights, self._covariance[:QUERY, :QUERY])
        self._weights = np.zeros(self.n_features)
        self._mean[:QUERY] = 0.0
        self._covariance = self._first_covariance()
        self._memory.clear()
        self._watch = new_watch(self.n_features)
        self.document_variance, self._certainty = self._first_variance, 1.0

    def _consider_return(
        self, former: dict[str, Any], documents: Array, keys: Keys, shown: Array, clicks: Array
    ) -> None:
        """Weigh the former belief against the present one, and go back once it is the likelier."""
        chances = []
        for belief in (former, vars(self)):
            variances = self.query_variance, belief["document_variance"]
            evidence = belief["_memory"].read(keys)
            chances.append(
                chance_of_clicks(belief["_mean"], *variances, documents, evidence, shown, clicks)
            )
        self._return_odds = odds_of_return(self._return_odds, *chances)
        if self._return_odds > 1:
            vars(self).update(former, _former=None, _spare=None)
            forget_odds(self._watch)

    def _take_gains(self, keys: Keys, shown: Array) -> tuple[Array, bool]:
        """Return room for the list's `inputs @ covariance`, and whether `_choose` has filled it."""
        spare, self._spare = self._spare, None
        if spare is not None:
            spare_keys, spare_list, gains = spare
            if spare_keys is keys and spare_list == shown.tobytes():
                return gains, True
        return np.empty((len(shown) + 4, len(self._mean))), False

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_spare": None}


@kernel
def _best_bounds(
    documents: Array,
    weights: Array,
    mean: Array,
    covariance: Array,
    variance: float,
    expected: Array,
    known: Array,
    rows: Array,
    keys: Array,
    recall: bool,
    exploration: float,
    shown: Array,
    shown_gains: Array,
) -> None:
    """Fill `shown` with the list, and `shown_gains` with its rows of `inputs @ covariance`."""
    scores, widths = linear_scores(documents, weights), np.empty(len(documents))
    level, evidence = scores.sum() / len(scores), gather(known, rows, keys)
    for i in range(len(scores)):
        effect, unknown = own_effect(evidence, i, variance, scores[i] - level, mean)
        if recall:
            scores[i] += effect
        if len(expected):
            scores[i] += expected[i] * unknown if recall else expected[i]
        widths[i] = exploration * unknown
    if not exploration:
        for place, document in enumerate(top_k(scores, len(shown))):
            shown[place] = document
        return
    # With many features or documents, only those with the best scores get a bound.
    room = max(2 * len(shown), _BOUNDS_BUDGET // len(mean) ** 2)
    candidates = np.arange(len(scores)) if len(scores) <= room else top_k(scores, room)
    inputs, bounds = centred(documents, candidates, len(mean), 0), np.empty(len(candidates))
    gains = inputs @ covariance
    for i, document in enumerate(candidates):
        deviation = math.sqrt(max(0.0, dot(gains[i], inputs[i])))
        bounds[i] = scores[document] + widths[document] * deviation
    for place, i in enumerate(top_k(bounds, len(shown))):
        shown[place] = candidates[i]
        for j in range(len(mean)):
            shown_gains[place, j] = gains[i, j]


@kernel
def _update(
    mean: Array,
    covariance: Array,
    query_variance: float,
    variance: float,
    documents: Array,
    known: Array,
    rows: Array,
    keys: Array,
    shown: Array,
    clicks: Array,
    gains: Array,
    has_gains: bool,
    dropped: Array,
    watch: Array,
    hazard: float,
) -> tuple[float, float, int]:
    """Learn from one list, store its documents' new evidence, and test for a change.

    The covariance is updated here only if it is narrow. Otherwise the caller subtracts
    `gains.T @ dropped` from it.

    Returns:
        The slope and the curvature from `observe`, and the change from `weigh`.
    """
    evidence, before, is_new = gather(known, rows, keys), mean.copy(), is_blank(known)
    new, slope, curvature = observe(
        mean,
        covariance,
        query_variance,
        variance,
        documents,
        evidence,
        shown,
        clicks,
        gains,
        has_gains,
        dropped,
    )
    scatter(known, rows, keys, shown, new)
    if len(mean) <= _NARROW:
        add_scaled(covariance.reshape(-1), -1.0, (gains.T @ dropped).reshape(-1))
    if not hazard:
        return slope, curvature, NOTHING
    of_clicks = click_evidence(
        before, query_variance, variance, documents, evidence, shown, clicks, gains
    )
    return slope, curvature, weigh(watch, hazard, of_clicks, documents, is_new)
