"""`log` and `fit`, as the command line runs them."""

import os
import re
from collections.abc import Callable
from contextlib import closing
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from ol2r_env.data import DATASETS, Dataset, Source, load_dataset
from ol2r_env.data.fitted import FittedOn
from ol2r_env.data.loading import READING_OPTIONS
from ol2r_env.data.reading import Reading
from ol2r_env.env import OL2REnv
from ol2r_env.experiments import warm
from ol2r_env.experiments.commands.running import take_loading
from ol2r_env.experiments.run import prepare
from ol2r_env.experiments.specs import (
    Choice,
    Spec,
    agent_factory,
    make_agent,
    make_user,
    parse_spec,
)
from ol2r_env.logs import ClickLog, RecordClicks, load_log, production
from ol2r_env.logs.estimators import METHODS
from ol2r_env.logs.examination import is_estimated
from ol2r_env.logs.models import check_model, fit_model
from ol2r_env.logs.weights import NamedWeights, as_weights, write_weights
from ol2r_env.logs.writing import PIECE, File, LogWriter, check_changes
from ol2r_env.ranking import LinearRanker
from ol2r_env.settings import checked_changes
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.jit import Array

_SHARE = 0.01
LEARNERS = (*METHODS, "dla")


def log(
    data: Source = "Synthetic",
    user: Choice = "pbm",
    *,
    out: File,
    steps: int = 100_000,
    ranker: Any = None,
    shuffle: float = 0.0,
    temperature: float = 0.0,
    agent: Choice | None = None,
    fold: int = 1,
    seed: int = 0,
    documents: File | None = None,
    overwrite: bool = False,
    progress: bool = False,
    on_load: Callable[[Dataset], Any] | None = None,
    **settings: Any,
) -> Path:
    """Write the click log of a production ranker, or of an agent as it learns.

    Args:
        data: A name, a path or a `Dataset`.
        user: As in `compare`.
        out: The log's folder, such as `clicks.parquet`.
        steps: The number of queries.
        ranker: The production ranker: any object with `score(features)`, or a linear one. That is
            a share of the training queries on whose labels it is fitted, `"random"` for normal
            weights, or weights as a list, a dictionary by feature name or a file. By default the
            share 0.01. With `agent`, it must be linear, and is the agent's warm start.
        shuffle: The share of the lists whose documents, the ranker's best, are shown in a random
            order. Their policy is 1.
        temperature: Above 0, sample each list from the softmax of the scores at this temperature,
            in standard deviations of a query's scores. Any document can then be shown.
        agent: An agent, as in `compare`, to choose the lists and learn from them.
        fold: The fold whose queries are drawn.
        seed: Fixes the ranker, the queries and the clicks.
        documents: Also write the features to this Parquet file, to fit without the data set.
        overwrite: Replace an earlier log. Without it, that is an error.
        progress: Show a progress bar.
        on_load: Called with the `Dataset` before the first query.
        **settings: Those of `OL2REnv`, such as `split`, `list_length`, `traffic`, `normalize`,
            `data_dir`, and the options of `load_dataset`. `changes` can set the user and the
            traffic. A log whose users differ in their bias records none.

    Returns:
        The log's path, for `load_log`.
    """
    steps, seed = checks.integer("steps", steps, 1), checks.integer("seed", seed, 0)
    shuffle = checks.number("shuffle", shuffle, 0, 1)
    temperature = checks.number("temperature", temperature, 0)
    if agent is not None and (shuffle or temperature):
        raise ValueError("an agent chooses its own lists, so shuffle and temperature cannot apply")
    person, leaves = parse_spec("user", user), settings.pop("stop_without_click", False)
    changes = checked_changes("changes", settings.pop("changes", None)) or {}
    check_changes(changes)
    spec = None if agent is None else parse_spec("agent", agent)
    loading = take_loading(settings, settings.pop("data_dir", None))
    loading["normalize"] = settings.pop("normalize", True)
    dataset = load_dataset(data, **loading)
    if on_load:
        on_load(dataset)
    try:
        clicker = make_user(person, dataset.n_grades, checks.flag("stop_without_click", leaves))
        for change in changes.values():
            if "user" in change:
                later = parse_spec("user", change["user"])
                change["user"] = make_user(later, dataset.n_grades, leaves)
        settings["changes"] = changes
        core = OL2REnv(dataset, clicker, fold, ids=True, episode_length=steps, **settings)
        player = spec and make_agent(spec, core.observation_space, core.action_space, seed)
    except TypeError as error:
        raise ValueError(str(error)) from error
    origin = _origin(data, loading)
    if spec is None:
        fixed = _ranker(_SHARE if ranker is None else ranker, core, seed)
        envs = production.environments(core, dataset, settings)
        scores = production.logits(envs, fixed, temperature)
        lists = production.serve(envs, scores, steps, shuffle, temperature, seed)
        writer = LogWriter(core, out, documents, origin, PIECE, overwrite)
        with (
            closing(writer),
            tqdm(total=steps, unit="query", disable=None if progress else True) as bar,
        ):
            for batch in lists:
                if (
                    changes
                    and (shown_to := envs.stages[envs.shown_stages[0]].user) is not writer.user
                ):
                    writer.set_user(shown_to)
                writer.add_many(*batch)
                bar.update(len(batch[0]))
    else:
        _ready(player, core, warm.start_of(spec, None, dataset) or ranker, seed)
        options: dict[str, Any] = {"documents": documents, "overwrite": overwrite}
        with RecordClicks(core, out, player, origin=origin, **options) as env:
            _play(env, player, steps, seed, progress)
    return Path(out).expanduser()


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
    fits = hasattr(factory, "fit") and hasattr(factory, "for_features")
    if not fits or getattr(factory, "supervised", False) or "warm_start" in spec.settings:
        raise ValueError(
            f"{spec.name} cannot fit a log; use one of {', '.join(LEARNERS)}, without a warm start"
        )
    if (bias := named_bias(bias, shuffled)) is not None:
        settings = settings | {"bias": bias}
    if model is not None:
        _check_suits_model(spec, settings, model, path)
    if path and path.exists() and not checks.flag("overwrite", overwrite):
        raise FileExistsError(f"{path} exists; replace it with overwrite=True (--overwrite)")
    folder = Path(log).expanduser().resolve() if isinstance(log, str | os.PathLike) else None
    if path and folder in path.resolve().parents:
        raise ValueError(f"the weights must be written outside the log's folder, {log}")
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
        fitted_on = FittedOn(log.feature_names, log.normalized)
        write_weights(path, NamedWeights(fitted_on, learner.weights.tolist()))
    return learner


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


def named_ranker(ranker: Any) -> Any:
    """Return the object that the text `module:name` names, built if it is a class."""
    is_name = isinstance(ranker, str) and re.fullmatch(r"[\w.]{2,}:[\w.]+", ranker)
    if not is_name or os.path.exists(ranker):
        return ranker
    found = Spec(ranker, {}).resolve("ranker")
    return found() if isinstance(found, type) and checks.takes(found, 0) else found


def _origin(data: Source, loading: dict[str, Any]) -> dict[str, Any] | None:
    """The arguments by which `load_dataset` finds the data again, from any working folder."""
    if isinstance(data, Dataset):
        return None
    path = Path(data).expanduser()
    reading = Reading(**{name: loading.get(name) for name in READING_OPTIONS})
    source = os.path.abspath(path) if path.exists() and data not in DATASETS else str(data)
    return {"source": source, "normalize": bool(loading["normalize"]), **reading.given}


def _ranker(given: Any, env: OL2REnv, seed: int) -> Any:
    given = named_ranker(given)
    if hasattr(given, "score"):
        return production.as_ranker(given, env.dataset)
    return LinearRanker(_weights(given, env, seed))


def _weights(ranker: Any, env: OL2REnv, seed: int) -> Array:
    data = env.dataset
    if isinstance(ranker, str) and ranker == "random":
        return np.random.default_rng([seed, 2]).normal(size=data.n_features)
    if isinstance(ranker, Real):
        share = checks.number("the ranker's share", checks.positive("ranker", ranker), 0, 1)
        return warm.first_weights(share, data, env.fold, env.list_length, seed, drop_empty=True)
    return as_weights(ranker, data)


def _ready(agent: Any, env: OL2REnv, start: Any, seed: int) -> None:
    """Give the agent what `compare` would."""
    if start is not None:
        if not warm.takes_weights(agent, env.dataset):
            raise ValueError("only a linear agent that learns online can start from a ranker")
        if hasattr(start, "score") and not hasattr(start, "weights"):
            raise ValueError("an agent can start only from a linear ranker")
        agent.weights = _weights(start, env, seed)
    prepare(agent, env.dataset, env.fold, env.user)


def _play(env: Any, agent: Any, steps: int, seed: int, progress: bool) -> None:
    obs, _ = env.reset(seed=seed)
    if hasattr(agent, "learn"):
        agent.learn(env, steps)
        return
    for _query in tqdm(range(steps), unit="query", disable=None if progress else True):
        obs, reward, _, _, info = env.step(agent.act(obs))
        agent.update(reward, info)
