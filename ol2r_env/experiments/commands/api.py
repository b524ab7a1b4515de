"""`compare` and `reproduce`, as the command line runs them."""

import inspect
import os
from collections.abc import Callable, Iterable
from typing import Any

from ol2r_env.data import Dataset, Source
from ol2r_env.data.benchmarks.folder import Folder, data_folder, find_installed
from ol2r_env.data.errors import DataNotFoundError
from ol2r_env.data.loading import READING_OPTIONS
from ol2r_env.experiments import paper, warm
from ol2r_env.experiments.commands.learning import learn
from ol2r_env.experiments.plan import Plan
from ol2r_env.experiments.protocol import SETTINGS, Protocol
from ol2r_env.experiments.results import Results
from ol2r_env.experiments.specs import Choices, parse_spec, parse_specs, split_list
from ol2r_env.experiments.studies import STUDIES
from ol2r_env.toolkit import checks

DEFAULT_AGENTS = (*paper.AGENTS, "pdgd", "bayes-rank")
_LOADING = (*READING_OPTIONS, "download")


def compare(
    data: Source | Iterable[Source] = "Synthetic",
    agents: Choices = DEFAULT_AGENTS,
    users: Choices = paper.USERS,
    *,
    folds: int | Iterable[int] | None = None,
    runs: int = 3,
    protocol: str | None = None,
    baseline: str | None = None,
    out: Folder = None,
    save_agents: bool = False,
    callback: Callable[[dict[str, Any]], Any] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    data_dir: Folder = None,
    on_load: Callable[[Dataset], Any] | None = None,
    **settings: Any,
) -> Results:
    """Run every agent under every user, `runs` times on each fold.

    Args:
        data: Names, paths or `Dataset` objects.
        agents: Names, names with settings like `"mgd(m=9)"`, `"module:Class"`, classes, partials,
            or factories that take `(observation_space, action_space, seed=...)`. `"Ours=mgd(m=9)"`
            names one for the results, and so do the keys of a dictionary.
        users: In the same forms, or click models, of which each run gets a copy.
        folds: A fold's number, or several. By default, all.
        runs: The number of runs on each fold.
        protocol: A paper's settings: `"nsgd-2018"`, `"pdgd-2018"` or `"coltr-2020"`. Those in
            `settings` override them.
        baseline: The agent that the tests compare with; by default MGD, else the first.
        out: A folder for the runs and the report. The runs that it already holds are not repeated,
            and are part of the result. `"auto"` names one under `ol2r-results` after the request.
        save_agents: Keep each run's agent in `out`, for `Results.agent`.
        callback: Called in this process as each run ends, once for each point of its curves, with a
            dictionary of `dataset`, `user`, `agent`, `fold`, `run`, `step`, `online` and `offline`.
        jobs: The number of worker processes; by default, one for each core. With 1, the runs are
            done in this process.
        scheduler: The address of a Dask scheduler to run on instead.
        progress: Show a progress bar.
        data_dir: Where named data is.
        on_load: Called with each `Dataset` before any run.
        **settings: `steps=1000`, `seed=0`, `list_length=10`, `cutoff=10`, `eval_every=None`,
            `discount=0.995`, `split="test"`, `skip_empty=False`, `drop_empty=False`,
            `stop_without_click=False`, `scramble=False`, `normalize=True`, `reward="first_click"`
            and `warm_start=None`, which is a share of the training queries, weights, or a file of
            weights. Also `download`, `label`, `query` and the other options of `load_dataset`.

    Returns:
        All the runs in `out`, or without it those of this call. A run that raises does not stop
        the others; it is listed in `failures`.

    Raises:
        ValueError: If the request is wrong, or conflicts with what `out` holds. Nothing is written.
    """
    check_names(compare, settings, SETTINGS)
    loading = take_loading(settings, data_dir)
    chosen = Protocol.named("compare", protocol, **settings)
    listed = parse_specs("agent", agents)
    pairs = [(user, agent) for user in parse_specs("user", users) for agent in listed]
    plan = Plan(chosen, sources(data), pairs, folds, runs, loading, on_load)
    warm.check_scales(settings.get("warm_start"), listed, plan.datasets.values())
    return learn(plan, out, save_agents, callback, jobs, scheduler, progress, baseline)


def reproduce(
    data: Source | Iterable[Source] | None = None,
    studies: str | Iterable[str] = tuple(STUDIES),
    *,
    folds: int | Iterable[int] | None = None,
    runs: int = 15,
    steps: int = 1000,
    seed: int = 0,
    out: Folder = None,
    save_agents: bool = False,
    callback: Callable[[dict[str, Any]], Any] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    data_dir: Folder = None,
    on_load: Callable[[Dataset], Any] | None = None,
    **reading: Any,
) -> Results:
    """Run the NSGD paper's experiments, by default on those of its data sets that are present.

    `studies` names those to run, and `reading` has the reading options of `load_dataset`. The other
    arguments are those of `compare`. A run that several studies need is done once.
    """
    check_names(reproduce, reading, ())
    loading = take_loading(reading, data_dir)
    if data is None:
        folder = data_folder(data_dir)
        data = [name for name in paper.DATASETS if find_installed(name, folder)]
        if not data:
            raise DataNotFoundError(
                f"none of {', '.join(paper.DATASETS)} is in {folder}. "
                "Run `ol2r data fetch MQ2008`, or set OL2R_DATA to the folder that holds them."
            )
    names = split_list(studies) if isinstance(studies, str) else list(studies)
    pairs = dict.fromkeys(
        pair
        for name in names or [""]
        for pair in STUDIES[checks.choice("study", name, STUDIES)].pairs
    )
    parsed = [(parse_spec("user", user), parse_spec("agent", agent)) for user, agent in pairs]
    protocol = Protocol("reproduce", steps, seed)
    plan = Plan(protocol, sources(data), parsed, folds, runs, loading, on_load)
    return learn(plan, out, save_agents, callback, jobs, scheduler, progress)


def sources(data: Source | Iterable[Source]) -> list[Source]:
    if isinstance(data, str) and not os.path.exists(data):
        return [name.strip() for name in data.split(",") if name.strip()]
    whole: Any = data  # A data frame is no list of sources; `load_dataset` says what to do.
    return [whole] if hasattr(data, "columns") else checks.several(data)


def check_names(command: Callable[..., Any], given: Iterable[str], settings: Iterable[str]) -> None:
    """Refuse a keyword that is neither an argument of `command`, a setting nor one of loading."""
    *arguments, _ = inspect.signature(command).parameters
    checks.only(given, [*arguments, *settings, *_LOADING])


def take_loading(settings: dict[str, Any], data_dir: Folder) -> dict[str, Any]:
    """Remove the options of `load_dataset` from `settings`, and return them."""
    given = {name: settings.pop(name) for name in _LOADING if name in settings}
    return given | {"data_dir": data_dir}
