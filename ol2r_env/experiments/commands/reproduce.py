"""`reproduce`: the experiments of the NSGD paper."""

from collections.abc import Callable, Iterable
from typing import Any

from ol2r_env.data import Dataset, Source
from ol2r_env.data.benchmarks.folder import Folder, data_folder, find_installed
from ol2r_env.experiments.commands.shared import carry_out, check_names, sources, take_loading
from ol2r_env.experiments.request import paper
from ol2r_env.experiments.request.plan import Plan
from ol2r_env.experiments.request.protocol import Protocol
from ol2r_env.experiments.request.specs import parse_spec, split_items
from ol2r_env.experiments.request.wording import worded
from ol2r_env.experiments.results import Results
from ol2r_env.experiments.running.workers.dispatch import Workers
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.errors import DataNotFoundError


@worded
def reproduce(
    data: Source | Iterable[Source] | None = None,
    studies: str | Iterable[str] = tuple(paper.STUDIES),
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
    names = [checks.choice("study", name, paper.STUDIES) for name in split_items(studies)]
    if not names:
        raise ValueError("name at least one study")
    pairs = dict.fromkeys(pair for name in names for pair in paper.STUDIES[name].pairs)
    parsed = [(parse_spec("user", user), parse_spec("agent", agent)) for user, agent in pairs]
    protocol = Protocol(command="reproduce", steps=steps, seed=seed)
    plan = Plan(protocol, sources(data), parsed, folds, runs, loading, on_load)
    return carry_out(plan, out, Workers(jobs, scheduler, progress), save_agents, callback)
