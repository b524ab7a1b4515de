"""`compare` and `reproduce`, as the command line runs them."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ol2r_env.data import Dataset, Source
from ol2r_env.data.benchmarks.folder import Folder, data_folder, find_installed
from ol2r_env.data.errors import DataNotFoundError
from ol2r_env.experiments import paper
from ol2r_env.experiments.plan import Plan
from ol2r_env.experiments.protocol import Protocol
from ol2r_env.experiments.results import Results
from ol2r_env.experiments.specs import parse_spec, parse_specs, split_list
from ol2r_env.experiments.studies import STUDIES
from ol2r_env.toolkit import checks

DEFAULT_AGENTS = (*paper.AGENTS, "pdgd", "bayes-rank")
AUTO = "auto"


def compare(
    data: Source | Iterable[Source] = "Synthetic",
    agents: str | type | Iterable[str | type] = DEFAULT_AGENTS,
    users: str | type | Iterable[str | type] = paper.USERS,
    *,
    folds: Iterable[int] | None = None,
    runs: int = 3,
    out: Folder = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    data_dir: Folder = None,
    **protocol: Any,
) -> Results:
    """Run every agent under every user, `runs` times on each fold.

    Args:
        data: Names, paths or `Dataset` objects.
        agents, users: Names, names with settings like `"mgd(m=9)"`, `"module:Class"`, or classes.
        folds: By default, all.
        out: A folder for the runs and the report. The runs that it already holds are not repeated,
            and are part of the result. `"auto"` names one under `ol2r-results` after the request.
        jobs: The number of worker processes; by default, one for each core.
        scheduler: The address of a Dask scheduler to run on instead.
        protocol: `steps=1000`, `seed=0`, `scramble=False`, `split="test"`, `discount=0.995`,
            `skip_empty=False`, `normalize=True` and `reward="first_click"`.

    A run that raises does not stop the others; it is listed in the result's `failures`.
    """
    listed = parse_specs("agent", agents)
    pairs = [(user, agent) for user in parse_specs("user", users) for agent in listed]
    plan = Plan(Protocol("compare", **protocol), _sources(data), pairs, folds, runs, data_dir)
    return plan.execute(_folder(out, plan), jobs, scheduler, progress)


def reproduce(
    data: Source | Iterable[Source] | None = None,
    studies: str | Iterable[str] = tuple(STUDIES),
    *,
    folds: Iterable[int] | None = None,
    runs: int = 15,
    steps: int = 1000,
    seed: int = 0,
    out: Folder = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    data_dir: Folder = None,
) -> Results:
    """Run the NSGD paper's experiments, by default on those of its data sets that are present.

    The other arguments are those of `compare`. A run that several studies need is done once.
    """
    if data is None:
        folder = data_folder(data_dir)
        data = [name for name in paper.DATASETS if find_installed(name, folder)]
        if not data:
            raise DataNotFoundError(
                f"none of {', '.join(paper.DATASETS)} is in {folder}. "
                "Run `ol2r data fetch MQ2008`, or set OL2R_DATA to the folder that holds them."
            )
    names = split_list(studies) if isinstance(studies, str) else list(studies)
    pairs = [
        (parse_spec("user", user), parse_spec("agent", agent))
        for name in names or [""]
        for user, agent in STUDIES[checks.choice("study", name, STUDIES)].pairs
    ]
    plan = Plan(Protocol("reproduce", steps, seed), _sources(data), pairs, folds, runs, data_dir)
    return plan.execute(_folder(out, plan), jobs, scheduler, progress)


def _sources(data: Source | Iterable[Source]) -> list[Source]:
    if isinstance(data, str) and not os.path.exists(data):
        return [name.strip() for name in data.split(",") if name.strip()]
    return [data] if isinstance(data, str | os.PathLike | Dataset) else list(data)


def _folder(out: Folder, plan: Plan) -> Path | None:
    if out == AUTO:
        return Path("ol2r-results", plan.folder_name())
    return None if out is None else Path(out).expanduser()
