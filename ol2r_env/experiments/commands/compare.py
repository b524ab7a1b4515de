"""`compare`: run every agent under every user."""

from collections.abc import Callable, Iterable
from typing import Any

from ol2r_env.data import Dataset, Source
from ol2r_env.data.benchmarks.folder import Folder
from ol2r_env.experiments.commands.shared import carry_out, check_names, sources, take_loading
from ol2r_env.experiments.request import paper, warm
from ol2r_env.experiments.request.plan import Plan
from ol2r_env.experiments.request.protocol import Protocol
from ol2r_env.experiments.request.specs import Choices, parse_specs
from ol2r_env.experiments.request.wording import worded
from ol2r_env.experiments.results import Results
from ol2r_env.experiments.running.workers.dispatch import Workers

DEFAULT_AGENTS = (*paper.AGENTS, "pdgd", "bayes-rank")


@worded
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
            dictionary of `dataset`, `user`, `agent`, `fold`, `run`, `step` and each metric.
        jobs: The number of worker processes; by default, one for each core. With 1, the runs are
            done in this process.
        scheduler: The address of a Dask scheduler to run on instead.
        progress: Show a progress bar.
        data_dir: Where named data is.
        on_load: Called with each `Dataset` before any run.
        **settings: Any option of `ol2r compare`, with `_` for `-`, such as `steps=1000`, `seed=0`,
            `scramble=True`, `traffic="zipf"`, `delay=100` or `metrics=["unseen", "regret"]`; and
            `download`, `label`, `query` and the other options of `load_dataset`.

    Returns:
        All the runs in `out`, or without it those of this call. A run that raises does not stop
        the others; it is listed in `failures`.

    Raises:
        ValueError: If the request is wrong, or conflicts with what `out` holds. Nothing is written.
    """
    check_names(compare, settings, Protocol.declared())
    loading = take_loading(settings, data_dir)
    chosen = Protocol.named("compare", protocol, **settings)
    listed = parse_specs("agent", agents)
    pairs = [(user, agent) for user in parse_specs("user", users) for agent in listed]
    plan = Plan(chosen, sources(data), pairs, folds, runs, loading, on_load)
    warm.check_scales(settings.get("warm_start"), listed, plan.datasets.values())
    return carry_out(plan, out, Workers(jobs, scheduler, progress), save_agents, callback, baseline)
