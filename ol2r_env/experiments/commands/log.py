"""`log`: write the click log of a production ranker or of an agent."""

import os
import re
import warnings
from collections.abc import Callable
from contextlib import closing
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from ol2r_env.data import DATASETS, Dataset, Source, load_dataset
from ol2r_env.data.loading import READING_OPTIONS
from ol2r_env.data.reading import Reading
from ol2r_env.env import OL2REnv
from ol2r_env.experiments.commands.shared import take_loading
from ol2r_env.experiments.request import warm
from ol2r_env.experiments.request.specs import Choice, Spec, make_agent, make_user, parse_spec
from ol2r_env.experiments.running.guard import Guard, WatchedEnv
from ol2r_env.experiments.running.player import Player
from ol2r_env.logs import RecordClicks, production
from ol2r_env.logs.weights import as_weights
from ol2r_env.logs.writing import PIECE, File, LogWriter, check_changes
from ol2r_env.ranking import LinearRanker
from ol2r_env.settings import TaskSettings, checked_changes
from ol2r_env.simulation.sessions import load_intents, most_graded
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
        ranker: The production ranker: any object with `score(features)`, or a linear one. That is
            a share of the training queries on whose labels it is fitted, `"random"` for normal
            weights, or weights as a list, a dictionary by feature name or a file. By default the
            share 0.01. With `agent`, it must be linear, and is the agent's warm start.
        shuffle: The share of the lists whose documents, the ranker's best, are shown in a random
            order. Their policy is 1.
        temperature: Above 0, sample each list from the softmax of the scores at this temperature,
            in standard deviations of a query's scores. Any document can then be shown.
        agent: An agent, as in `compare`, to choose the lists and learn from them. If it reads the
            labels and is not supervised, there is a warning.
        fold: The fold whose queries are drawn.
        seed: Fixes the ranker, the queries and the clicks.
        documents: Also write the features to this Parquet file, to fit without the data set.
        overwrite: Replace an earlier log, once the new one is complete. Without it, an earlier
            log is an error.
        progress: Show a progress bar.
        on_load: Called with the `Dataset` before the first query.
        **settings: Those of `OL2REnv`, such as `split`, `list_length`, `traffic`, `normalize`,
            `data_dir`, and the options of `load_dataset`. `changes` can set the user and the
            traffic. A log whose users differ in their bias records none. With `sessions`, the
            lists are in order, and the log's data is that of the first intent.

    Returns:
        The log's path, for `load_log`.
    """
    steps, seed = checks.integer("steps", steps, 1), checks.integer("seed", seed, 0)
    shuffle = checks.number("shuffle", shuffle, 0, 1)
    temperature = checks.number("temperature", temperature, 0)
    if agent is not None and (shuffle or temperature):
        raise ValueError("an agent chooses its own lists, so shuffle and temperature cannot apply")
    user_spec, stops = parse_spec("user", user), settings.pop("stop_without_click", False)
    changes = checked_changes("changes", settings.pop("changes", None)) or {}
    check_changes(changes)
    spec = None if agent is None else parse_spec("agent", agent)
    loading = take_loading(settings, settings.pop("data_dir", None))
    loading["normalize"] = settings.pop("normalize", True)
    dataset = _load(data, loading, settings)
    n_grades = most_graded([dataset, *(settings.get("intents") or ())]).n_grades
    if on_load:
        on_load(dataset)
    try:
        model = make_user(user_spec, n_grades, checks.flag("stop_without_click", stops))
        for change in changes.values():
            if "user" in change:
                later = parse_spec("user", change["user"])
                change["user"] = make_user(later, dataset.n_grades, stops)
        settings["changes"] = changes
        core = WatchedEnv(dataset, model, fold, ids=True, episode_length=steps, **settings)
        if spec is not None:
            player = make_agent(spec, core.observation_space, core.action_space, seed)
    except TypeError as error:
        raise ValueError(str(error)) from error
    origin, ranker = _origin(data, loading), named_ranker(ranker)
    if spec is None:
        fixed = _ranker(_SHARE if ranker is None else ranker, core, seed)
        envs = production.environments(core, dataset, settings)
        scores = production.logits(core, fixed, temperature)
        lists = production.serve(envs, scores, steps, shuffle, temperature, seed)
        writer = LogWriter(core, out, documents, origin, PIECE, overwrite)
        hidden = None if progress else True  # None hides the bar outside a terminal.
        with closing(writer), tqdm(total=steps, unit="query", disable=hidden) as bar:
            for batch in lists:
                if changes:
                    shown_to = envs.stages[envs.shown_stages[0]].user
                    if shown_to is not writer.user:
                        writer.set_user(shown_to)
                writer.add_many(*batch)
                bar.update(len(batch[0]))
    else:
        _warm_start(player, core, warm.start_of(spec, None, dataset) or ranker, seed)
        guard = Guard()
        Player(player).prepare(guard.dataset(core.dataset), core.fold, core.user)
        options: dict[str, Any] = {"documents": documents, "overwrite": overwrite}
        with RecordClicks(core, out, player, origin=origin, **options) as env:
            core.guard = guard  # Not earlier, as opening the log reads the data set.
            _play(env, player, steps, seed, progress)
        if guard.marks and not Player(player).supervised:
            warnings.warn(
                f"{spec.name} read labels, which no real system has; the log does not record that",
                stacklevel=2,
            )
    return Path(out).expanduser()


def _load(data: Source, loading: dict[str, Any], settings: dict[str, Any]) -> Dataset:
    """Load the log's data. With search sessions, `settings` gets the data of each intent.

    `loading` then gets the options by which `load_dataset` finds the first intent alone.
    """
    task = TaskSettings(sessions=settings.get("sessions"), intents=settings.get("intents"))
    if not task.sessions:
        return load_dataset(data, **loading)
    loaded = load_intents(data, task.intents, **loading)
    settings["intents"] = list(loaded.values())
    label, first = next(iter(loaded.items()))
    if isinstance(label, str):
        loading["label"] = label
        if first.columns:
            loading.update(features=first.columns.features, ignore=None)
    return first


def named_ranker(ranker: Any) -> Any:
    """Return the object that the text `module:name` names, built if it is a class."""
    is_name = isinstance(ranker, str) and re.fullmatch(r"[\w.]{2,}:[\w.]+", ranker)
    if not is_name or os.path.exists(ranker):
        return ranker
    found = Spec(ranker, {}).resolve("ranker")
    return found() if isinstance(found, type) and checks.takes(found, 0) else found


def _origin(data: Source, loading: dict[str, Any]) -> dict[str, Any] | None:
    """Return the arguments by which `load_dataset` finds the data again, from any folder."""
    if isinstance(data, Dataset):
        return None
    path = Path(data).expanduser()
    reading = Reading(**{name: loading.get(name) for name in READING_OPTIONS})
    source = os.path.abspath(path) if path.exists() and data not in DATASETS else str(data)
    return {"source": source, "normalize": bool(loading["normalize"]), **reading.given}


def _ranker(given: Any, env: OL2REnv, seed: int) -> Any:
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


def _warm_start(agent: Any, env: OL2REnv, start: Any, seed: int) -> None:
    if start is None:
        return
    if not Player(agent).takes_weights(env.dataset):
        raise ValueError("only a linear agent that learns online can start from a ranker")
    if hasattr(start, "score") and not hasattr(start, "weights"):
        raise ValueError("an agent can start only from a linear ranker")
    agent.weights = _weights(start, env, seed)


def _play(env: Any, agent: Any, steps: int, seed: int, progress: bool) -> None:
    obs, _ = env.reset(seed=seed)
    if Player(agent).plays_own_loop:
        agent.learn(env, steps)
        return
    for _query in tqdm(range(steps), unit="query", disable=None if progress else True):
        obs, reward, _, _, info = env.step(agent.act(obs))
        agent.update(reward, info)
