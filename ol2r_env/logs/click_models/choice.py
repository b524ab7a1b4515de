"""`fit_clicks`, and the choice between the click models on held-out lists."""

import math
from typing import Any, NamedTuple

import numpy as np

from ol2r_env.data import DataError
from ol2r_env.logs.click_models import request
from ol2r_env.logs.click_models.fitted import FittedClicks, perplexity
from ol2r_env.logs.click_models.request import MIN_LISTS, Request
from ol2r_env.logs.click_models.showings import Showings
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.errors import option
from ol2r_env.toolkit.jit import Array

_HELD_OUT = 0.2
_CLEAR = 2.0  # In standard errors.


def fit_clicks(
    log: Any,
    model: str = "best",
    *,
    labels: Any = None,
    regressor: Any = None,
    min_lists: int = MIN_LISTS,
    seed: int = 0,
    **loading: Any,
) -> FittedClicks:
    """Fit a click model to a log, which gives its documents grades and makes a user of its clicks.

    Args:
        log: A `ClickLog`, or what `load_log` opens.
        model: `"rank"` or `"document"` for the click rate of each, `"pbm"`, `"ubm"` or `"dbn"`. A
            log of counts allows the first three. `"best"` fits each to four fifths of the lists,
            and the one that best predicts the rest to all of them.
        labels: Judged grades, so that only the user is fitted. Give the name of the log's column,
            a table with a query, a document and a label, or the `Dataset` that ol2r logged.
        regressor: If the log has features, a regression on them is the prior of each document's
            attraction. A scikit-learn-style regressor then takes the place of the ridge.
        min_lists: Without features or labels, only queries with this many lists enter the data.
        seed: Picks the held-out lists.
        **loading: The options of `load_log`.
    """
    opened = request.opened(log, labels, loading)
    asked = request.checked(opened, log, model, labels, regressor, min_lists)
    if model == "best":
        return Trial.of(asked, seed).refitted(model)
    return FittedClicks(asked, model, asked.lists)


class Trial(NamedTuple):
    """Every model that a log allows, fitted to most of its lists and scored on the `held` ones."""

    request: Request
    held: Showings
    fits: dict[str, FittedClicks]
    log_likelihood: dict[str, float]
    perplexity: dict[str, float]
    best: str

    @classmethod
    def of(cls, asked: Request, seed: int) -> "Trial":
        rest, held = asked.lists.split(_HELD_OUT, checks.integer("seed", seed, 0))
        if not (rest.counts().any() and held.counts().any()):
            raise DataError(
                f"{asked.name} is too small to hold lists out; name a model with {option('model')}"
            )
        smaller = asked._replace(min_lists=math.ceil(asked.min_lists * (1 - _HELD_OUT)))
        fits, means, perplexities, by_list = {}, {}, {}, {}
        for name in asked.models:
            fits[name] = FittedClicks(smaller, name, rest)
            own = fits[name]._model_for(asked.documents, False).log_likelihoods(held)
            means[name] = float(own.sum() / held.counts().sum())
            perplexities[name] = perplexity(held, own)
            by_list[name] = np.add.reduceat(own, held.starts[:-1])
        best = max(means, key=means.__getitem__)
        # PBM is a special case of UBM, so luck alone would often put UBM ahead on its logs.
        if best == "ubm" and not _is_clear(by_list["ubm"] - by_list["pbm"]):
            best = "pbm"
        return cls(asked, held, fits, means, perplexities, best)

    def refitted(self, model: str) -> FittedClicks:
        """Return a model, or the best one, fitted to all the lists."""
        name = self.best if model == "best" else model
        fitted = FittedClicks(self.request, name, self.request.lists)
        fitted.scores = self.log_likelihood
        return fitted


def _is_clear(gains: Array) -> bool:
    return bool(gains.mean() > _CLEAR * gains.std() / math.sqrt(len(gains)))
