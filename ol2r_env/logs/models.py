"""Any scikit-learn-style regressor, fitted to a log's corrected estimates of relevance."""

import copy
import inspect
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ol2r_env.data.fitted import FittedOn
from ol2r_env.logs.bias import Bias
from ol2r_env.logs.estimators import CLIP, METHODS, estimate_relevance, pooled
from ol2r_env.logs.examination import bias_for
from ol2r_env.logs.log import ClickLog
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.jit import Array

_FOLDS = 3


class FittedModel:
    """The ranker that `fit(log, model=...)` returns. Pickle it to keep it.

    Attributes:
        model: The fitted copy of the regressor.
        bias: The `Bias` that corrected the clicks, or None for `naive`.
        fitted_on: The log's `feature_names` and `normalized`.
        fitted_queries: The log's `query_keys`, by which `estimate_dcg` recognises them.
    """

    _scores_rows_alone = True

    def __init__(self, model: Any, bias: Bias | None, log: ClickLog) -> None:
        self.model, self.bias = model, bias
        self.fitted_on = FittedOn(log.feature_names, log.normalized)
        self.fitted_queries = np.unique(log.query_keys())

    def score(self, features: ArrayLike) -> Array:
        """The predicted relevance of each row."""
        return predictions(self.model, np.asarray(features, np.float32))

    def score_batch(self, features: Array, offsets: Array) -> Array:
        """What `score` gives, for the rows of several queries at once."""
        return self.score(features)

    def __repr__(self) -> str:
        return f"FittedModel({self.model!r})"


def check_model(model: Any, name: str = "model") -> None:
    """Raise `ValueError` unless `model` is an instance of a regressor."""
    has_methods = all(callable(getattr(model, name, None)) for name in ("fit", "predict"))
    if isinstance(model, type) or not has_methods or hasattr(model, "predict_proba"):
        raise ValueError(
            f"{name} must be a regressor with fit(X, y) and predict(X), such as "
            f"HistGradientBoostingRegressor(); got {model!r}"
        )


def fit_model(
    log: ClickLog, method: str, model: Any, bias: Any = None, clip: float = CLIP
) -> FittedModel:
    """Fit a copy of `model` to the candidates that have an estimate.

    Each is weighted as in the linear agent named `method`: by its examined showings, or by the
    number of lists of its query.
    """
    checks.choice("the agent of a model", method, METHODS)
    features = log.matrix()
    found = None if method == "naive" else bias_for(log, bias)
    regression = None
    if found and method == "doubly-robust":
        regression = _regression(log, model, found)
    estimates = estimate_relevance(log, method, bias=found, clip=clip, regression=regression)
    if found is None:
        weights = log.totals()
    elif method in ("ips", "affine"):
        weights = log.totals(found.coefficients(log.list_length)[0] > 0)
    else:
        weights = np.repeat(log.query_counts, np.diff(log.offsets))
    known = ~np.isnan(estimates)
    fitted = fitted_copy(model, features[known], estimates[known], weights[known])
    return FittedModel(fitted, found, log)


def _regression(log: ClickLog, model: Any, bias: Bias) -> Array:
    """Return each candidate's relevance, by a copy of `model` that has not seen its query.

    A model that had memorised the clicks would leave nothing for them to correct.
    """
    gain, exposure = pooled(log, *bias.coefficients(log.list_length))
    queries = np.unique(log.query_keys(), return_inverse=True)[1]
    folds = np.repeat(queries % _FOLDS, np.diff(log.offsets))
    features, regression = log.matrix(), np.zeros(len(gain))
    for fold in np.unique(folds):
        rows = (exposure > 0) & (folds != fold)
        if not rows.any():  # The log has one query.
            rows = exposure > 0
        fitted = fitted_copy(model, features[rows], gain[rows] / exposure[rows], exposure[rows])
        regression[folds == fold] = predictions(fitted, features[folds == fold])
    return regression


def fitted_copy(model: Any, features: Array, targets: Array, weights: Array) -> Any:
    """Return a fitted copy. It is given the weights, with a mean of 1, if it takes any."""
    if not len(targets):
        raise ValueError("the bias gives no rank of the log a chance of being examined")
    model = copy.deepcopy(model)
    name = _name_of_weights(model)
    model.fit(features, targets, **({name: weights / weights.mean()} if name else {}))
    return model


def _name_of_weights(model: Any) -> str | None:
    """Return the argument of `fit` for the rows' weights. A pipeline's last step gets them."""
    if isinstance(getattr(model, "steps", None), list):
        step, last = model.steps[-1]
        name = _name_of_weights(last)
        return name and f"{step}__{name}"
    if hasattr(model, "cv") and hasattr(model, "estimator"):  # A search hands arguments on.
        return _name_of_weights(model.estimator)
    return "sample_weight" if "sample_weight" in inspect.signature(model.fit).parameters else None


def predictions(model: Any, features: Array) -> Array:
    return np.asarray(model.predict(features), np.float64).ravel()
