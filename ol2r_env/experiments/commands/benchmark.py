"""`benchmark`: run agents on the tasks of the suite, and give their scorecard."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from ol2r_env.data.benchmarks.folder import Folder
from ol2r_env.experiments.commands.shared import REFERENCES, agents_of, carry_out
from ol2r_env.experiments.request.grids import Grid, combinations, parse_grid
from ol2r_env.experiments.request.plan import AUTO
from ol2r_env.experiments.request.specs import Choices, Spec
from ol2r_env.experiments.request.wording import worded
from ol2r_env.experiments.results import Results
from ol2r_env.experiments.running.workers.dispatch import Workers
from ol2r_env.experiments.storage import revisions, store
from ol2r_env.experiments.suite.definition import Suite
from ol2r_env.experiments.suite.planning import Tasks, chosen_tasks, plan_benchmark, shared_protocol
from ol2r_env.experiments.suite.scorecard import Scorecard, scores_of
from ol2r_env.experiments.suite.versions import SUITES, suite_of
from ol2r_env.toolkit import checks

_TUNING_RUNS = 2
_FEWEST_STEPS = 10


@worded
def benchmark(
    agents: Choices | None = None,
    *,
    tasks: Tasks | None = None,
    seed: int = 0,
    suite: int | None = None,
    steps: int | None = None,
    metrics: Any = (),
    grid: Grid | None = None,
    out: Folder = None,
    save_agents: bool = False,
    callback: Callable[[dict[str, Any]], Any] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    data_dir: Folder = None,
) -> Results:
    """Find out what an agent is good at, against tuned baselines.

    Args:
        agents: In the forms that `compare` takes. `"references"` stands for the reference agents.
            Without any, the result has only the scores that ship with the package.
        tasks: The names of the tasks to run, or a dictionary of your own `Task` by name, or a list
            of both. By default, all the generated tasks and the real data sets that are installed.
            Nothing is downloaded.
        seed: With 0, the shipped scores of the reference agents stand beside those of `agents`.
            Any other seed gives new tasks, on which only `agents` are run.
        suite: The version of the suite. By default that of `out`, or else the newest.
        steps: The queries of a run, in place of 1,000. Longer tasks and changes keep in proportion.
            No scores ship for another number.
        grid: As in `tune`. Each agent is first tuned as the references were: every combination
            gets two runs of each generated task, on a seed that is never scored.
        out: A folder for the runs and the report. It and the other arguments are as in `compare`.

    Returns:
        The runs, with each task as a data set. They print as the scorecard, which `scorecard()`
        gives as rows.
    """
    official = _suite_for(suite, out)
    steps = official.steps if steps is None else checks.integer("steps", steps, _FEWEST_STEPS)
    chosen = official.with_steps(steps)
    protocol, workers = shared_protocol(chosen, seed, metrics), Workers(jobs, scheduler, progress)
    listed = [] if agents is None else agents_of(agents, chosen)
    by_name = chosen_tasks(chosen, tasks, data_dir)
    if not (listed or any(by_name.values())):
        for name, value, usual in (("seed", seed, chosen.seed), ("steps", steps, official.steps)):
            if value != usual:
                raise ValueError(
                    f"no scores ship for {name} {value}; name agents, such as {REFERENCES}"
                )
    grids: dict[str, dict[str, float]] = {}
    if grid is not None:
        if seed == chosen.tuning_seed:
            raise ValueError(f"the seed {seed} is that of the tuning, so it cannot be scored")
        folder = None if out in (None, AUTO) else Path(out).expanduser() / store.VALIDATION
        listed, grids = tuned(chosen, listed, grid, folder, workers)
    plan, run = plan_benchmark(chosen, protocol, listed, by_name, data_dir)
    plan.study["grids"] = grids
    run = replace(run, save_agents=save_agents)
    return carry_out(plan, out, workers, save_agents, callback, make_run=lambda: run)


def tuned(
    suite: Suite, agents: list[Spec], grid: Grid, folder: Path | None, workers: Workers
) -> tuple[list[Spec], dict[str, dict[str, float]]]:
    """Return each agent at its best settings, and by agent the mean share of each spec tried."""
    if not agents:
        raise ValueError("a grid needs agents to tune")
    named = {spec.name: spec for spec in revisions.pin("agent", agents)}
    options = combinations(named, parse_grid(grid))
    # An agent with one combination needs no trial.
    trials = [spec for own in options.values() if len(own) > 1 for spec in own.values()]
    short, shares = replace(suite, runs=_TUNING_RUNS), {}
    if trials:
        protocol = shared_protocol(short, suite.tuning_seed)
        plan, run = plan_benchmark(short, protocol, trials, dict.fromkeys(suite.counted))
        with plan.executed(run, folder, workers) as (_, records, failures):
            card = Scorecard(short, scores_of(short, records), [spec.name for spec in trials], {})
        shares = card.means_so_far()
        if errors := [f"{x['agent']}: {x['error']}" for x in failures if x.get("requested", True)]:
            warnings.warn(
                f"{len(errors)} runs of the tuning failed, first {errors[0]}", stacklevel=2
            )
            shares = {
                name: x
                for name, x in shares.items()
                if not any(f["agent"] == name for f in failures)
            }
    best, grids = [], {}
    for name, own in options.items():
        scored = [spec for spec in own.values() if len(own) == 1 or spec.name in shares]
        if not scored:
            raise ValueError(f"no combination of the grid gave {name} a score")
        best.append(replace(max(scored, key=lambda spec: shares.get(spec.name, 0)), alias=name))
        if len(own) > 1:
            grids[name] = {spec.label: round(shares[spec.name], 4) for spec in scored}
    return best, grids


def _suite_for(version: int | None, out: Folder) -> Suite:
    """Return the suite that is asked for, or that a results folder was made with, or the newest."""
    if version is not None:
        return SUITES[checks.integer("suite", version, 1, max(SUITES))]
    if out is not None and out != AUTO and (Path(out).expanduser() / store.STUDY).exists():
        return suite_of(store.read_study(Path(out).expanduser())["protocol"]["suite"])
    return suite_of()
