"""`fit`: fit a ranker to a stored click log."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ol2r_env.data.fitted import FittedOn
from ol2r_env.experiments.request.specs import Choice, Spec, agent_factory, make_user, parse_spec
from ol2r_env.experiments.running.player import Player
from ol2r_env.logs import ClickLog, load_log, stored
from ol2r_env.logs.estimators import METHODS
from ol2r_env.logs.examination import is_estimated
from ol2r_env.logs.models import check_model, fit_model
from ol2r_env.logs.weights import NamedWeights, as_weights, write_weights
from ol2r_env.logs.writing import File
from ol2r_env.toolkit import checks

LEARNERS = (*METHODS, "dla")


def fit(
    log: Any,
    agent: Choice = "affine",
    *,
    model: Any = None,
    out: File | None = None,
    bias: Any = None,
    shuffled: Any = None,
    holdout: float | None = None,
    seed: int = 0,
    overwrite: bool = False,
    on_load: Callable[[ClickLog], Any] | None = None,
    **loading: Any,
) -> Any:
    """Fit an agent to a stored log.

    Args:
        log: A `ClickLog`, or what `load_log` opens.
        agent: `naive`, `ips`, `affine`, `intervention-aware`, `doubly-robust` or `dla`, with
            settings as in `compare`, or a class of your own that has `for_features`, `fit(log)` and
            `weights`.
        model: A scikit-learn-style regressor. A copy of it is fitted to the agent's estimates of
            relevance, in place of the ridge regression. Of the agent's settings, `bias` and `clip`
            then apply.
        out: Write the weights here by feature name: as a JSON object if the name ends in `.json`,
            else as the CSV columns `feature`, `weight` and `normalized`.
        bias: As for `estimate_relevance`. A user may have settings, as in `"pbm(eta=2)"`.
        shuffled: Estimate the bias from shuffled lists: those of the policies that are named, or
            all of them with True.
        holdout: Leave out this share of the queries: the second part of `log.split(holdout)`.
        seed: Fixes the agent's random draws.
        overwrite: Replace the file `out`. Without it, that is an error.
        on_load: Called with the `ClickLog` before the fit.
        **loading: The options of `load_log`.

    Returns:
        The fitted agent. Its `weights` are in the order of the log's `feature_names`. With `model`,
        a `FittedModel`.
    """
    spec, path = parse_spec("agent", agent), None if out is None else Path(out).expanduser()
    factory, settings = agent_factory(spec)
    if not Player(factory).fits_logs or "warm_start" in spec.settings:
        raise ValueError(
            f"{spec.name} cannot fit a log; use one of {', '.join(LEARNERS)}, without a warm start"
        )
    if (bias := named_bias(bias, shuffled)) is not None:
        settings = settings | {"bias": bias}
    if model is not None:
        _check_suits_model(spec, settings, model, path)
    if path:
        _check_out(path, overwrite, [log, loading.get("clicks"), loading.get("documents")])
    if not isinstance(log, ClickLog):
        log = load_log(log, **loading)
    elif loading:
        raise TypeError(f"{', '.join(loading)} cannot apply: {log.name} is loaded already")
    if on_load:
        on_load(log)
    if holdout is not None:
        log = log.split(holdout)[0]
    if model is not None:
        return fit_model(log, spec.target, model, **settings)
    settings = {"seed": seed} | settings
    try:
        learner = factory.for_features(log.n_features, log.list_length, **settings)
    except TypeError as error:
        raise ValueError(f"{spec.name}: {error}") from error
    learner.fit(log)
    if path:
        path.parent.mkdir(parents=True, exist_ok=True)
        weights = as_weights(learner.weights, log)  # Unusable ones must not replace the file.
        fitted_on = FittedOn(log.feature_names, log.normalized)
        write_weights(path, NamedWeights(fitted_on, weights.tolist()))
    return learner


def _check_out(path: Path, overwrite: bool, sources: list[Any]) -> None:
    """Refuse a file of weights that would replace another unasked, or any part of the log."""
    for source in sources:
        if isinstance(source, str | os.PathLike):
            own = Path(source).expanduser().resolve()
            if own in path.resolve().parents:
                raise ValueError(f"the weights must be written outside the log's folder, {source}")
            if own == path.resolve():
                raise ValueError(f"the weights would replace {source}, which they are fitted to")
    if path.is_file() and stored.record_of(path):
        raise ValueError(f"the weights would replace {path}, which is part of a log")
    if path.exists() and not checks.flag("overwrite", overwrite):
        raise FileExistsError(f"{path} exists; replace it with overwrite=True (--overwrite)")


def _check_suits_model(spec: Spec, settings: dict[str, Any], model: Any, out: Path | None) -> None:
    check_model(model)
    if spec.target not in METHODS:
        raise ValueError(
            f"a model is fitted to the estimates of {', '.join(METHODS)}; got {spec.name}"
        )
    allowed = set() if spec.target == "naive" else {"bias", "clip"}
    if others := sorted(settings.keys() - allowed):
        raise ValueError(f"{', '.join(others)} cannot apply to {spec.target} with a model")
    if out:
        raise ValueError("a model has no weights to write to out; pickle the result of fit")


def named_bias(bias: Any, shuffled: Any = None) -> Any:
    """Return the bias that the arguments `bias` and `shuffled` of `fit` stand for.

    Text may also list `alpha` with commas, or be a user with settings.
    """
    if shuffled is not None and shuffled is not False:
        if bias is not None and not is_estimated(bias):
            raise ValueError("shuffled estimates the bias, so no other bias can be given")
        names = ["all"] if shuffled is True else checks.several(shuffled)
        return "shuffled:" + ",".join(map(str, names))
    if not isinstance(bias, str) or is_estimated(bias):
        return bias
    try:
        return [float(word) for word in bias.split(",")]
    except ValueError:
        pass
    try:
        return make_user(parse_spec("user", bias), 3)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"bias must be estimate, shuffled, a number for each rank, or a user: {error}"
        ) from None
