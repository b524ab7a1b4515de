"""`log` and `fit`, as the command line runs them."""

import os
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
from ol2r_env.experiments.specs import Choice, agent_factory, make_agent, make_user, parse_spec
from ol2r_env.logs import ClickLog, RecordClicks, load_log, production
from ol2r_env.logs.estimators import ESTIMATED
from ol2r_env.logs.weights import NamedWeights, as_weights, write_weights
from ol2r_env.logs.writing import PIECE, File, LogWriter
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.jit import Array

_SHARE = 0.01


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
        ranker: The production ranker, which is linear: a share of the training queries on whose
            labels it is fitted, `"random"` for normal weights, or weights as a list, a dictionary
            by feature name or a file. By default the share 0.01. With `agent`, its warm start.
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
        **settings: Those of `OL2REnv`, such as `split`, `list_length`, `drop_empty`,
            `stop_without_click`, `normalize`, `data_dir`, and the options of `load_dataset`.

    Returns:
        The log's path, for `load_log`.
    """
    steps, seed = checks.integer("steps", steps, 1), checks.integer("seed", seed, 0)
    shuffle = checks.number("shuffle", shuffle, 0, 1)
    temperature = checks.number("temperature", temperature, 0)
    if agent is not None and (shuffle or temperature):
        raise ValueError("an agent chooses its own lists, so shuffle and temperature cannot apply")
    person, leaves = parse_spec("user", user), settings.pop("stop_without_click", False)
    spec = None if agent is None else parse_spec("agent", agent)
    loading = take_loading(settings, settings.pop("data_dir", None))
    loading["normalize"] = settings.pop("normalize", True)
    dataset = load_dataset(data, **loading)
    if on_load:
        on_load(dataset)
    try:
        clicker = make_user(person, dataset.n_grades, checks.flag("stop_without_click", leaves))
        core = OL2REnv(dataset, clicker, fold, ids=True, episode_length=steps, **settings)
        player = spec and make_agent(spec, core.observation_space, core.action_space, seed)
    except TypeError as error:
        raise ValueError(str(error)) from error
    origin = _origin(data, loading)
    if spec is None:
        weights = _weights(_SHARE if ranker is None else ranker, core, seed)
        envs = production.environments(dataset, clicker, fold, settings)
        lists = production.serve(envs, weights, steps, shuffle, temperature, seed)
        writer = LogWriter(core, out, documents, origin, PIECE, overwrite)
        with closing(writer), tqdm(total=steps, unit="query", disable=not progress) as bar:
            for batch in lists:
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
    out: File | None = None,
    bias: Any = None,
    seed: int = 0,
    overwrite: bool = False,
    on_load: Callable[[ClickLog], Any] | None = None,
    **loading: Any,
) -> Any:
    """Fit an agent to a stored log.

    Args:
        log: A `ClickLog`, or what `load_log` opens.
        agent: `naive`, `ips`, `affine`, `intervention-aware` or `dla`, with settings as in
            `compare`, or a class of your own that has `for_features`, `fit(log)` and `weights`.
        out: Write the weights here by feature name: as a JSON object if the name ends in `.json`,
            else as the CSV columns `feature`, `weight` and `normalized`.
        bias: As for `estimate_relevance`. A user may have settings, as in `"pbm(eta=2)"`.
        seed: Fixes the agent's random draws.
        overwrite: Replace the file `out`. Without it, that is an error.
        on_load: Called with the `ClickLog` before the fit.
        **loading: The options of `load_log`.

    Returns:
        The fitted agent. Its `weights` are in the order of the log's `feature_names`.
    """
    spec, path = parse_spec("agent", agent), None if out is None else Path(out).expanduser()
    factory, settings = agent_factory(spec)
    fits = hasattr(factory, "fit") and hasattr(factory, "for_features")
    if not fits or getattr(factory, "supervised", False) or "warm_start" in spec.settings:
        raise ValueError(
            f"{spec.name} cannot fit a log; use naive, ips, affine, intervention-aware or dla, "
            "without a warm start"
        )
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
    settings = {"seed": seed} | settings | ({} if bias is None else {"bias": named_bias(bias)})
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


def named_bias(bias: Any) -> Any:
    """Text may also list `alpha` with commas, or be a user with settings."""
    if not isinstance(bias, str) or bias in ESTIMATED:
        return bias
    try:
        return [float(word) for word in bias.split(",")]
    except ValueError:
        pass
    try:
        return make_user(parse_spec("user", bias), 3)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"bias must be {', '.join(ESTIMATED)}, a number for each rank, or a user: {error}"
        ) from None


def _origin(data: Source, loading: dict[str, Any]) -> dict[str, Any] | None:
    """The arguments by which `load_dataset` finds the data again, from any working folder."""
    if isinstance(data, Dataset):
        return None
    path = Path(data).expanduser()
    reading = Reading(**{name: loading.get(name) for name in READING_OPTIONS})
    source = os.path.abspath(path) if path.exists() and data not in DATASETS else str(data)
    return {"source": source, "normalize": bool(loading["normalize"]), **reading.given}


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
        agent.weights = _weights(start, env, seed)
    prepare(agent, env.dataset, env.fold, env.user)


def _play(env: Any, agent: Any, steps: int, seed: int, progress: bool) -> None:
    obs, _ = env.reset(seed=seed)
    if hasattr(agent, "learn"):
        agent.learn(env, steps)
        return
    for _query in tqdm(range(steps), unit="query", disable=not progress):
        obs, reward, _, _, info = env.step(agent.act(obs))
        agent.update(reward, info)
