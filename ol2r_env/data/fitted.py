"""Checks that a ranker is about to score the features that it was fitted on."""

import warnings
from typing import Any, NamedTuple

from ol2r_env.data.scrambling import MIRRORED
from ol2r_env.toolkit.errors import listed, option


class FittedOn(NamedTuple):
    """The attribute `fitted_on` of a ranker, or of weights, from a log or a saved run."""

    feature_names: tuple[str, ...]
    normalized: bool | None


def check_order(ranker: Any, data: Any) -> None:
    """Refuse the ranker's own features in another order. `data` is a data set or a log."""
    fitted = getattr(ranker, "fitted_on", None)
    if not isinstance(fitted, FittedOn) or fitted.feature_names == data.feature_names:
        return
    text = (
        f"the ranker was fitted on the features {listed(fitted.feature_names, 12)}, but "
        f"{data.name} has {listed(data.feature_names, 12)}"
    )
    if set(fitted.feature_names) == set(data.feature_names):
        raise ValueError(f"{text}. Put them in the ranker's order with {option('features')}")
    if _unscrambled(fitted.feature_names) == _unscrambled(data.feature_names):
        raise ValueError(f"{text}. The two are not scrambled alike; see Dataset.scrambled(seed)")
    warnings.warn(f"{text}. They are matched by their positions", stacklevel=3)


def check_scale(ranker: Any, data: Any) -> None:
    """Warn if only one of the two has its features scaled within each query."""
    fitted = getattr(ranker, "fitted_on", None)
    if isinstance(fitted, FittedOn) and {fitted.normalized, data.normalized} == {True, False}:
        there = "scaled" if fitted.normalized else "not scaled"
        here = "scaled" if data.normalized else "not scaled"
        warnings.warn(
            f"the weights were fitted on features that are {there} within each query, but "
            f"those of {data.name} are {here}, so the weights do not suit them. Give both "
            f"the same {option('normalize')}",
            stacklevel=3,
        )


def _unscrambled(names: tuple[str, ...]) -> set[str]:
    return {name.removeprefix(MIRRORED) for name in names}
