"""The jobs of a benchmark: which agents, on which tasks, and which of them an agent cannot do."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from ol2r_env.data.benchmarks.folder import Folder, data_folder, find_installed
from ol2r_env.data.reading import Reading
from ol2r_env.experiments.request.kinds import CEILING, RANDOM
from ol2r_env.experiments.request.plan import Plan
from ol2r_env.experiments.request.protocol import PROTOCOLS, Protocol
from ol2r_env.experiments.request.specs import (
    Spec,
    UnsuitedError,
    agent_factory,
    parse_spec,
    split_items,
)
from ol2r_env.experiments.suite.definition import UNSEEN, Suite, Task, reference_name
from ol2r_env.experiments.suite.run import TaskRun, protocol_of
from ol2r_env.toolkit import checks

Tasks = str | Mapping[str, Task] | Iterable[str | Mapping[str, Task]]


def shared_protocol(suite: Suite, seed: int, metrics: Any = ()) -> Protocol:
    """Return the settings from which each task's own start."""
    return Protocol(
        command="benchmark",
        suite=suite.version,
        steps=suite.steps,
        seed=seed,
        discount=1,
        eval_every=suite.steps // 10,
        metrics=metrics,
    )


def chosen_tasks(suite: Suite, tasks: Tasks | None, data_dir: Folder) -> dict[str, Task | None]:
    """Return the tasks by name: the suite's in their order, as None, and then the user's own."""
    if tasks is None:
        installed = [name for name in suite.real if find_installed(name, data_folder(data_dir))]
        return dict.fromkeys([*suite.generated, *installed])
    names = set()
    own: dict[str, Task | None] = {}
    for item in [tasks] if isinstance(tasks, Mapping) else split_items(tasks):
        if isinstance(item, str) and ":" in item:
            found = Spec(item, {}).resolve("task")
            item = found if isinstance(found, Mapping) else {item.rpartition(":")[2]: found}
        if isinstance(item, Task):
            raise ValueError('a task of your own needs a name, as in tasks={"mine": Task(...)}')
        if isinstance(item, Mapping):
            own.update(item)
        else:
            names.add(checks.choice("task", item, suite.tasks))
    for name, task in own.items():
        if not isinstance(task, Task):
            raise ValueError(f"the task {name} must be a Task(data, user), got {task!r}")
        if (
            not (isinstance(name, str) and name)
            or name in suite.tasks
            or name.endswith((UNSEEN, " mean"))
        ):
            raise ValueError(f"{name!r} cannot name a task, as the scorecard may need that name")
    if not (names or own):
        raise ValueError("name at least one task")
    return {name: None for name in suite.tasks if name in names} | own


def plan_benchmark(
    suite: Suite,
    protocol: Protocol,
    agents: list[Spec],
    tasks: Mapping[str, Task | None],
    data_dir: Folder = None,
) -> tuple[Plan, TaskRun]:
    """Return the checked jobs, less those that an agent cannot do, and the run that does them."""
    for spec in agents:
        if spec.name in (RANDOM, CEILING):
            raise ValueError(
                f"{spec.name} is an end of the benchmark's scale, and always runs; "
                "to score an agent of that name, give it another, as in Mine=..."
            )
    agents = [*agents, parse_spec("agent", RANDOM), parse_spec("agent", f"{CEILING}=lambdarank")]
    plans, own = [], {}
    for name, task in tasks.items():
        if task is None:
            plan = _plan_of_suite(suite, protocol, name, agents, data_dir)
            points = protocol_of(protocol, suite, name).checkpoints
        else:
            plan = _plan_of_own(protocol, name, task, _with_references(suite, agents), data_dir)
            own[name], points = plan.protocol, plan.protocol.checkpoints
        facts = plan.study["datasets"][name]
        facts["runs"] = len({(job.fold, job.run) for job in plan.jobs})  # A score needs them all.
        if points != protocol.checkpoints:
            facts["checkpoints"] = points
        plans.append(plan)
    plan, run = Plan.joined(protocol, plans), TaskRun(protocol, own=own)
    _leave_out_unsuited(plan, run)
    return plan, run


def references(suite: Suite) -> list[Spec]:
    """Return the tuned references, less those whose extra is not installed."""
    specs = []
    for name, text in suite.references.items():
        spec = replace(parse_spec("agent", text), alias=name)
        try:
            factory, settings = agent_factory(spec)
            factory.for_features(2, **settings)
        except (ImportError, ValueError) as error:  # A module that cannot load gives the second.
            warnings.warn(f"the reference {name} is left out: {error}", stacklevel=2)
        else:
            specs.append(spec)
    return specs


def _with_references(suite: Suite, agents: list[Spec]) -> list[Spec]:
    """Add the references. One whose name another agent has taken gets a longer one."""
    labels = {spec.name: spec.label for spec in agents}
    added = [spec for spec in references(suite) if labels.get(spec.name) != spec.label]
    return [*agents, *(replace(x, alias=reference_name(x.name, labels)) for x in added)]


def _plan_of_suite(
    suite: Suite, protocol: Protocol, name: str, agents: list[Spec], data_dir: Folder
) -> Plan:
    user = parse_spec("user", suite.tasks[name].user)
    pairs, loading = [(user, agent) for agent in agents], {"data_dir": data_dir}
    if name in suite.real:
        return Plan(protocol, {name: name}, pairs, None, suite.real_runs, loading)
    first = suite.data_of(name, protocol.seed, 0).name  # The data of the first run stands for all.
    return Plan(protocol, {name: first}, pairs, 1, suite.runs, loading)


def _plan_of_own(
    shared: Protocol, name: str, task: Task, agents: list[Spec], data_dir: Folder
) -> Plan:
    """Return the plan of a study of its own, whose facts say how it differs from the suite."""
    settings, of_loading = dict(task.settings), (*Reading.declared(), "download", "data_dir")
    checks.only(settings, (*Protocol.declared(), *of_loading, "folds", "runs", "protocol"))
    loading = {key: settings.pop(key) for key in of_loading if key in settings}
    folds, runs, preset = (settings.pop(key, None) for key in ("folds", "runs", "protocol"))
    if preset is not None:
        settings = PROTOCOLS[checks.choice("protocol", preset, PROTOCOLS)] | settings
    protocol = replace(shared, **settings)
    every = settings.get("eval_every", max(1, protocol.steps // 10))
    protocol = replace(protocol, eval_every=every, metrics=(*shared.metrics, *protocol.metrics))
    user = parse_spec("user", task.user)
    pairs, loading = [(user, agent) for agent in agents], {"data_dir": data_dir} | loading
    plan = Plan(protocol, {name: task.data}, pairs, folds, 2 if runs is None else runs, loading)
    usual = shared.stored()
    changed = {key: value for key, value in protocol.stored().items() if value != usual[key]}
    plan.study["datasets"][name]["task"] = {"user": user.name, "settings": changed}
    return plan


def _leave_out_unsuited(plan: Plan, run: TaskRun) -> None:
    """Drop the jobs of each agent on the tasks that it cannot do, and record why in the study."""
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
        for job in {job.dataset: job for job in plan.jobs}.values():
            run.try_own_code(job, plan.dataset)
    plan.jobs = [job for job in plan.jobs if job.dataset not in reasons[job.agent.name]]
    plan.study["unsuited"] = reasons
