"""`benchmark`: run agents on the tasks of the suite, and give their scorecard."""

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from ol2r_env.data import Source
from ol2r_env.data.benchmarks.folder import Folder, data_folder, find_installed
from ol2r_env.experiments.commands.shared import carry_out
from ol2r_env.experiments.request.kinds import CEILING, RANDOM
from ol2r_env.experiments.request.plan import AUTO, Plan
from ol2r_env.experiments.request.protocol import Job, Protocol
from ol2r_env.experiments.request.specs import (
    Choices,
    Spec,
    UnsuitedError,
    parse_spec,
    parse_specs,
    split_items,
)
from ol2r_env.experiments.request.wording import worded
from ol2r_env.experiments.results import Results
from ol2r_env.experiments.running.workers.dispatch import Workers
from ol2r_env.experiments.storage import store
from ol2r_env.experiments.suite.definition import Suite
from ol2r_env.experiments.suite.run import TaskRun
from ol2r_env.experiments.suite.versions import suite_of
from ol2r_env.toolkit import checks

#: Among the agents, this stands for all the reference agents at their tuned settings.
REFERENCES = "references"


@worded
def benchmark(
    agents: Choices | None = None,
    *,
    tasks: str | Iterable[str] | None = None,
    seed: int = 0,
    out: Folder = None,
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
        tasks: The names of the tasks to run. By default, all the generated tasks and the real data
            sets that are installed. Nothing is downloaded.
        seed: With 0, the shipped scores of the reference agents stand beside those of `agents`.
            Any other seed gives new tasks, on which only `agents` are run.
        out: A folder for the runs and the report. It and the other arguments are as in `compare`.

    Returns:
        The runs, with each task as a data set. They print as the scorecard, which `scorecard()`
        gives as rows.
    """
    plan = plan_benchmark(_suite_for(out), agents, tasks, seed, data_dir)
    workers, run = Workers(jobs, scheduler, progress), TaskRun(plan.protocol)
    return carry_out(plan, out, workers, callback=callback, make_run=lambda: run)


def plan_benchmark(
    suite: Suite,
    agents: Choices | None,
    tasks: str | Iterable[str] | None,
    seed: int,
    data_dir: Folder = None,
) -> Plan:
    """Return the checked jobs of a benchmark, less those that an agent cannot do."""
    protocol = Protocol(
        command="benchmark",
        suite=suite.version,
        steps=suite.steps,
        seed=seed,
        discount=1,
        eval_every=100,
    )
    listed = _agents(suite, agents)
    if not listed and seed != suite.seed:
        raise ValueError(f"no scores ship for seed {seed}; name agents, such as {REFERENCES}")
    listed += [
        parse_spec("agent", RANDOM),
        parse_spec("agent", f"{CEILING}=lambdarank"),
    ]
    names = _tasks(suite, tasks, data_dir)
    sources: dict[str, Source] = {}
    for name in names:  # The data of a generated task's first run stands for all.
        sources[name] = suite.data_of(name, seed, 0).name if name in suite.generated else name
    users = [parse_spec("user", user) for user in dict.fromkeys(suite.tasks[n].user for n in names)]
    pairs = [(user, agent) for user in users for agent in listed]
    plan = Plan(protocol, sources, pairs, None, max(suite.runs, 2), {"data_dir": data_dir})

    def belongs(job: Job) -> bool:
        task = suite.tasks[job.dataset]
        if job.user.name != task.user:
            return False
        if task.recipe:
            return job.fold == 1 and job.run < suite.runs
        return job.run < 2  # Real data has a scramble and its opposite on each fold.

    plan.jobs = list(filter(belongs, plan.jobs))
    for name, facts in plan.study["datasets"].items():  # A score needs all of these runs.
        facts["runs"] = len({(job.fold, job.run) for job in plan.jobs if job.dataset == name})
    _leave_out_unsuited(plan)
    return plan


def _suite_for(out: Folder) -> Suite:
    """Return the suite that a results folder was made with, or else the newest."""
    if out is not None and out != AUTO and (Path(out).expanduser() / store.STUDY).exists():
        return suite_of(store.read_study(Path(out).expanduser())["protocol"]["suite"])
    return suite_of()


def _agents(suite: Suite, agents: Choices | None) -> list[Spec]:
    if agents is None:
        return []
    if not isinstance(agents, Mapping):
        tuned = [f"{name}={spec}" for name, spec in suite.references.items()]
        given, agents = split_items(agents), []
        for item in given:
            agents += tuned if item == REFERENCES else [item]
    specs = parse_specs("agent", agents)
    for spec in specs:
        if spec.name in (RANDOM, CEILING):
            raise ValueError(
                f"{spec.name} is an end of the benchmark's scale, and always runs; "
                "to score an agent of that name, give it another, as in Mine=..."
            )
    return specs


def _tasks(suite: Suite, tasks: str | Iterable[str] | None, data_dir: Folder) -> list[str]:
    if tasks is None:
        installed = [name for name in suite.real if find_installed(name, data_folder(data_dir))]
        return [*suite.generated, *installed]
    chosen = {checks.choice("task", name, suite.tasks) for name in split_items(tasks)}
    if not chosen:
        raise ValueError("name at least one task")
    return [name for name in suite.tasks if name in chosen]


def _leave_out_unsuited(plan: Plan) -> None:
    """Drop the jobs of each agent on the tasks that it cannot do, and record why in the study."""
    run = TaskRun(plan.protocol)
    reasons: dict[str, dict[str, str]] = {name: {} for name in plan.specs["agent"]}
    with plan.running_own_code():
        for job in {(job.dataset, job.agent.name): job for job in plan.jobs}.values():
            try:
                run.check(job, plan.dataset)
            except UnsuitedError as error:
                reasons[job.agent.name][job.dataset] = str(error)
            except Exception:
                if job.agent.built_in:  # The user's own agent fails run by run, with a traceback.
                    raise
    plan.jobs = [job for job in plan.jobs if job.dataset not in reasons[job.agent.name]]
    plan.study["unsuited"] = reasons
