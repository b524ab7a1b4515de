"""A chance for each document, such as its attraction, and the M step of EM that updates it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ol2r_env.logs.click_models.showings import Documents
from ol2r_env.logs.models import fitted_copy, predictions
from ol2r_env.logs.ridge import Ridge
from ol2r_env.toolkit.jit import Array

#: The rounds of EM. With the prior of `Chances`, these are the conventions of PyClick.
ROUNDS = 50
_FLAT = 2.0  # The flat prior weighs as much as this many trials.
_WEIGHTS = 2.0 ** np.arange(11)  # Those that a regression may get.
_ROUNDS_BETWEEN_WEIGHTS = 5
_ROUNDS_OF_REGRESSOR = (25, 40)  # The user's regressor may be slow, so the ridge goes first.
_MOST_ROWS = 100_000  # The ridge and the weight are fitted to a sample of this many documents.
_PENALTY = 10.0


class Chances:
    """Chances that are each `(1 + successes) / (2 + trials)`, and so start at a half.

    Attributes:
        value: The chances.
        trials: How often each was put to the test, as the last E step expected.
        weight: As how many trials the prior counts.
    """

    def __init__(self, size: int) -> None:
        self.value: Array = np.full(size, 0.5)
        self.weight, self._prior = _FLAT, self.value.copy()
        self.trials: Array = np.zeros(size)
        self._squares: Array = np.zeros(size)

    @classmethod
    def fixed(cls, value: Array) -> "Chances":
        chances = Chances(len(value))
        chances.value = value
        return chances

    def update(self, keys: Array, successes: Array, trials: Array, sizes: Any = None) -> None:
        """Take one step, given what the E step expects of each observation.

        Args:
            keys: Whose chance each observation is about.
            successes: The probability that the chance was put to the test, and came off.
            trials: The probability that it was put to the test, as attraction is by reading.
            sizes: How many times each observation was made; by default once.
        """

        def total(values: Array) -> Array:
            return np.bincount(keys, values if sizes is None else values * sizes, len(self.value))

        self.trials = total(trials)
        self._squares = total((successes - trials * self.value[keys]) ** 2)
        self._step(total(successes), np.bincount(keys, sizes, len(self.value)))

    def _step(self, successes: Array, observations: Array) -> None:
        # An observation that was no trial counts as the present chance of a success.
        untested = self.value * (observations - self.trials)
        self.value = (1 + successes + untested) / (_FLAT + observations)

    def variance(self) -> Array:
        """Return each chance's variance, by the curvature of its likelihood.

        The prior counts as only two trials here, so a regression does not narrow an interval.
        """
        spread, odds = self.value * (1 - self.value), self.value / (1 - self.value)
        of_prior = _FLAT * (self._prior / odds + (1 - self._prior) * odds)
        return spread / (self._squares / spread + of_prior + 1)

    @property
    def is_regressed(self) -> bool:
        return isinstance(self, RegressedChances)

    def is_measured(self) -> Array:
        """Return where the observations weigh more than the prior."""
        return self.trials > self.weight

    def at(self, known: Array, features: Array | None) -> "Chances":
        """Return the chances of other documents. `known` has each one's place here, or -1."""
        return self.fixed(np.where(known >= 0, self.value[known], self._prior_of(features)))

    def _prior_of(self, features: Array | None) -> Any:
        return 0.5

    def averaged(self, groups: Array) -> "Chances":
        """Return the mean of each group's chances, weighted by their trials."""
        weights = self.trials + 1e-9
        return self.fixed(np.bincount(groups, self.value * weights) / np.bincount(groups, weights))


class RegressedChances(Chances):
    """Chances whose prior is a regression on the documents' features (Wang et al., WSDM 2018).

    The regression decides the chance of a rare document, and its own clicks that of a frequent
    one. The prior's weight is the one under which the documents' clicks are likeliest.
    """

    def __init__(self, documents: Documents, regressor: Any = None) -> None:
        assert documents.features is not None
        super().__init__(len(documents.queries))
        self._features, self._queries = documents.features, documents.queries
        self._regressor, self._round = regressor, 0
        self._mean = 0.5
        self._models: list[Any] = []

    def _step(self, successes: Array, observations: Array) -> None:
        trials = self.trials
        rows = np.flatnonzero(trials > 1e-9)
        if not len(rows):
            return
        sample = rows[:: 1 + len(rows) // _MOST_ROWS]
        rates = successes / np.maximum(trials, 1e-9)
        # However often it is shown, a document is only one example of its features.
        weights = trials / (1 + trials / self.weight)
        self._mean = (1 + rates @ weights) / (_FLAT + weights.sum())
        if self._regressor is None or self._round < _ROUNDS_OF_REGRESSOR[0]:
            self._models = [_Line(self._features[sample], rates[sample], weights[sample])]
            self._prior = self._prior_of(self._features)
        elif self._round in _ROUNDS_OF_REGRESSOR:
            self._cross_fit(rows, lambda some: (self._features[some], rates[some], weights[some]))
        if self._round % _ROUNDS_BETWEEN_WEIGHTS == 0:
            self.weight = _likeliest_weight(self._prior[sample], successes[sample], trials[sample])
        self.value = (self.weight * self._prior + successes) / (self.weight + trials)
        self._round += 1

    def _cross_fit(self, rows: Array, examples: Callable[[Array], tuple[Array, ...]]) -> None:
        """Predict each query by a regressor that has not seen it, and so cannot memorise it."""
        folds, self._models = self._queries % 3, []
        for fold in np.unique(folds):
            others = rows[folds[rows] != fold]
            model = fitted_copy(self._regressor, *examples(others if len(others) else rows))
            self._prior[folds == fold] = self._predicted([model], self._features[folds == fold])
            self._models.append(model)

    def _prior_of(self, features: Array | None) -> Any:
        if features is None or not self._models:
            return self._mean
        return self._predicted(self._models, features)

    def _predicted(self, models: list[Any], features: Array) -> Array:
        values = np.mean([predictions(model, features) for model in models], axis=0)
        if not np.isfinite(values).all():
            raise ValueError("the regressor must predict a finite number for each document")
        return values.clip(self._mean / 20, 1 - (1 - self._mean) / 20)


class _Line:
    """A weighted ridge regression with an intercept."""

    def __init__(self, features: Array, targets: Array, weights: Array) -> None:
        ridge = Ridge(features.shape[1])
        ridge.add(features, targets, np.array([0, len(targets)]), weights=weights)
        self._centre = np.average(features, axis=0, weights=weights)
        deviations = features.std(axis=0, dtype=np.float64)
        self._slopes = ridge.solve(np.zeros(len(deviations)), deviations, _PENALTY)
        self._level = np.average(targets, weights=weights)

    def predict(self, features: Array) -> Array:
        blocks = np.array_split(features, 1 + len(features) // _MOST_ROWS)
        return self._level + np.concatenate([(x - self._centre) @ self._slopes for x in blocks])


def _likeliest_weight(prior: Array, successes: Array, trials: Array) -> float:
    """Return the weight of a beta prior with these means that best explains the successes."""
    from scipy.special import betaln

    def likelihood(weight: float) -> float:
        yes, no = weight * prior, weight * (1 - prior)
        return (betaln(yes + successes, no + trials - successes) - betaln(yes, no)).sum()

    # Single trials cannot tell the weights apart, and the regression then gets the largest.
    return float(max(_WEIGHTS[::-1], key=lambda weight: round(likelihood(weight), 6)))
