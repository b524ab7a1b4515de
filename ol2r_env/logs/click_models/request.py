"""The click models by name, and the checked arguments of `fit_clicks`."""

import warnings
from typing import Any, NamedTuple

from ol2r_env.data import DataError
from ol2r_env.data.reading import Reading
from ol2r_env.logs.click_models import grades, showings
from ol2r_env.logs.click_models.base import Model
from ol2r_env.logs.click_models.baselines import DocumentRate, RankRate
from ol2r_env.logs.click_models.dbn import DBN
from ol2r_env.logs.click_models.pbm import PBM
from ol2r_env.logs.click_models.ubm import UBM
from ol2r_env.logs.columns import column_names
from ol2r_env.logs.loading import load_log
from ol2r_env.logs.log import ClickLog
from ol2r_env.logs.models import check_model
from ol2r_env.tables.roles import matching
from ol2r_env.toolkit import checks

MODELS: dict[str, type[Model]] = {
    "rank": RankRate,
    "document": DocumentRate,
    "pbm": PBM,
    "ubm": UBM,
    "dbn": DBN,
}
MIN_LISTS = 10
_MOST_RANKS = 1000  # UBM has a chance for each pair of ranks.


class Request(NamedTuple):
    """A log, and how models are to be fitted to it."""

    name: str
    documents: showings.Documents
    lists: showings.Showings
    models: list[str]  # Those that the log allows.
    judgments: grades.Judgments | None
    regressor: Any
    min_lists: float


def opened(source: Any, labels: Any, loading: dict[str, Any]) -> ClickLog:
    """Return a log as it is, or load it. A column of labels is never one of its features."""
    if isinstance(source, ClickLog):
        if loading:
            raise TypeError(f"{', '.join(loading)} cannot apply: {source.name} is loaded already")
        return source
    if grades.is_column(labels) and matching(column_names(source, {}), labels):
        ignored = Reading(ignore=loading.get("ignore")).ignore or []
        loading = loading | {"ignore": [*ignored, labels]}
    return load_log(source, **loading)


def checked(
    log: ClickLog, source: Any, model: str, labels: Any, regressor: Any, min_lists: int
) -> Request:
    """Return the request of these arguments. `source` is the log's table, if that is at hand."""
    checks.choice("model", model, ("best", *MODELS))
    min_lists = checks.integer("min_lists", min_lists, 1)
    models = [name for name, kind in MODELS.items() if log.count is None or not kind.needs_lists]
    if model not in ("best", *models):
        raise DataError(
            f"{log.name} has counts or single showings, and {model} needs whole lists. "
            f"Such a log allows {', '.join(models)}"
        )
    if log.list_length > _MOST_RANKS:
        raise DataError(
            f"{log.name} has ranks down to {log.list_length:,}, past the limit of {_MOST_RANKS:,} "
            "for a click model. Leave out the rows of the lowest ranks"
        )
    if regressor is not None:
        check_model(regressor, "regressor")
        if labels is not None:
            raise ValueError("with labels only the user is fitted, so a regressor cannot apply")
        log.matrix()
    elif log.not_numbers:
        warnings.warn(f"the fit uses no features: {log.why_no_features}", stacklevel=3)
    documents, lists = showings.read(log)
    judgments = None
    if labels is not None:
        table = log.path if isinstance(source, ClickLog) else source
        judgments = grades.judgments(labels, log, table)
        if (judgments.of(documents)[lists.document] == judgments.n_grades).all():
            raise DataError(f"the labels name no query and document that {log.name} shows")
    return Request(log.name, documents, lists, models, judgments, regressor, min_lists)
