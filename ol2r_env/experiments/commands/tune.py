"""`tune`: try a grid of settings on validation queries, then score the best on test queries."""

import itertools
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np

from ol2r_env.data import Dataset, Source
from ol2r_env.data.benchmarks.folder import Folder
from ol2r_env.experiments.commands.shared import carry_out, check_names, sources, take_loading
from ol2r_env.experiments.request import metrics, paper, warm
from ol2r_env.experiments.request.plan import Plan
from ol2r_env.experiments.request.protocol import Job, Protocol, Record
from ol2r_env.experiments.request.specs import (
    Choices,
    Spec,
    parse_settings,
    parse_specs,
    split_list,
)
from ol2r_env.experiments.request.wording import worded
from ol2r_env.experiments.results import Results
from ol2r_env.experiments.running.run import Datasets, LearningRun
from ol2r_env.experiments.running.workers.dispatch import Workers
from ol2r_env.experiments.storage import store
from ol2r_env.toolkit import checks

Grid = Mapping[str, Iterable[Any]] | str | Iterable[str]


@worded
def tune(
    data: Source | Iterable[Source] = "Synthetic",
    agents: Choices = "pdgd",
    users: Choices = paper.USERS,
    *,
    grid: Grid,
    metric: str | metrics.Metric = "offline",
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
    """Choose settings on validation queries, and score the chosen ones on test queries.

    Every combination in the grid is run `runs` times on each fold. For each data set, user, agent
    and fold, the one with the best mean score is chosen; the first, if several tie. These trials
    see no test query. Only the chosen combination is then run again and scored on the test split.

    Args:
        grid: The values of each setting, as `{"alpha": [0.01, 0.1]}` or `"alpha=0.01,0.1"`. A key
            like `"mgd.m"` applies to the agent of that name alone.
        metric: The score to choose by: `"offline"`, `"online"`, or any that `metrics` takes. With
            any but `"offline"`, the trials have other seeds than the runs that are reported.
        callback: As in `compare`. It sees the test runs.
        **settings: Those of `compare`, except `split`. So are the other arguments.

    Returns:
        The test runs. `runs()` names each one's `chosen` settings, and `grid()` has the validation
        score of every combination. The grid's own runs are the results folder `out/validation`.
    """
    if "split" in settings:
        raise TypeError("tune has no split: it chooses on validation queries and scores on test")
    check_names(tune, settings, (name for name in Protocol.declared() if name != "split"))
    loading, data = take_loading(settings, data_dir), sources(data)
    final_protocol = _choosing_by(metric, Protocol.named("tune", protocol, **settings))
    agent_specs, user_specs = parse_specs("agent", agents), parse_specs("user", users)
    values, pairs = _parse(grid), list(itertools.product(user_specs, agent_specs))

    final = Plan(final_protocol, data, pairs, folds, runs, loading, on_load)
    _check_splits(final)
    warm.check_scales(settings.get("warm_start"), agent_specs, final.datasets.values())
    options = _combinations(final.specs["agent"], values)
    candidates = [spec for own in options.values() for spec in own.values()]
    trial_pairs = list(itertools.product(user_specs, candidates))
    trials = final.on_same_data(_of_trials(final_protocol), trial_pairs, runs)
    folder = trials.folder(out)
    stored_runs = _stored_runs(folder)
    if stored_runs > runs:  # All runs of a fold share one choice, so the stored ones take part.
        final = final.on_same_data(final_protocol, pairs, stored_runs)
        trials = trials.on_same_data(trials.protocol, trial_pairs, stored_runs)
    trial = LearningRun(trials.protocol)
    trials.check(trial)
    workers = Workers(jobs, scheduler, progress)

    def choose() -> _TunedRun:
        trials_folder = None if folder is None else folder / store.VALIDATION
        with trials.executed(trial, trials_folder, workers) as (_, records, failures):
            return _choose(final, trials, options, records, failures, save_agents)

    return carry_out(final, folder, workers, save_agents, callback, baseline, choose)


@dataclass(frozen=True)
class _TunedRun(LearningRun):
    """Runs the combination that was chosen for the job's data set, user, agent and fold."""

    options: dict[str, dict[str, Spec]] = field(default_factory=dict)
    scores: dict[tuple[Any, ...], dict[str, float | None]] = field(default_factory=dict)
    error: str = ""

    def is_current(self, record: Record) -> bool:
        scores = self.scores.get(store.key_of(record)[:4])
        return scores is None or list(record["grid"].items()) == list(scores.items())

    def __call__(self, job: Job, datasets: Datasets) -> Record:
        scores = self.scores[job.key[:4]]
        finished = {text: score for text, score in scores.items() if score is not None}
        if not finished:
            raise RuntimeError(f"every combination failed in validation, first with {self.error}")
        sign = self.protocol.metric(self.protocol.tuned_for).sign
        chosen = max(finished, key=lambda text: sign * finished[text])
        job = replace(job, agent=self.options[job.agent.name][chosen])
        return super().__call__(job, datasets) | {"chosen": chosen, "grid": scores}


def _choosing_by(metric: Any, protocol: Protocol) -> Protocol:
    """Return the protocol with `metric` as the score to choose by, added if it is not measured."""
    if not (isinstance(metric, str) and metric in [one.name for one in protocol.scored]):
        chosen = metrics.checked_metric(metric)
        protocol, metric = replace(protocol, metrics=(*protocol.metrics, chosen)), chosen.name
    return replace(protocol, tuned_for=metric)


def _of_trials(protocol: Protocol) -> Protocol:
    """Return the protocol of the grid's runs.

    An online score is made on training queries, so its trials get other seeds. Otherwise they would
    be the very runs that are reported, and the choice would pick the luckiest of them.
    """
    if protocol.tuned_for == "offline":
        return replace(protocol, split="validation")
    seed = int(np.random.SeedSequence(protocol.seed, spawn_key=(1,)).generate_state(1)[0])
    return replace(protocol, split="validation", seed=seed)


def _choose(
    final: Plan,
    trials: Plan,
    options: dict[str, dict[str, Spec]],
    records: list[Record],
    failures: list[Record],
    save_agents: bool,
) -> _TunedRun:
    """Return the run that uses each fold's best combination, of those with no failed trial."""
    done = {store.key_of(record): record[final.protocol.tuned_for] for record in records}
    found = defaultdict(list)
    for job in trials.jobs:
        found[job.key[:4]].append(done.get(job.key))
    scores: dict[tuple[Any, ...], dict[str, float | None]] = {}
    for dataset, user, agent, fold, _ in (job.key for job in final.jobs):
        own = {text: found[dataset, user, spec.name, fold] for text, spec in options[agent].items()}
        scores[dataset, user, agent, fold] = {
            text: None if None in values else fmean(values)  # type: ignore[arg-type]
            for text, values in own.items()
        }
    errors = [f"{x['agent']}: {x['error']}" for x in failures if x.get("requested", True)]
    if errors:
        warnings.warn(
            f"{len(errors)} validation runs failed, so their settings cannot be chosen in those "
            f"folds. The first is {errors[0]}",
            stacklevel=2,
        )
    return _TunedRun(final.protocol, save_agents, options, scores, errors[0] if errors else "")


def _parse(grid: Grid) -> dict[str, list[Any]]:
    """Return the values of each setting in the grid."""
    mistake = ValueError(f"write the grid as SETTING=VALUE,VALUE,...; got {grid!r}")
    if isinstance(grid, Mapping):
        values = {key: checks.several(listed) for key, listed in grid.items()}
    else:
        values = {}
        for text in checks.several(grid):
            key = ""
            for item in split_list(text):  # An item is a value, or the next `SETTING=VALUE`.
                sides = split_list(item, "=")
                if len(sides) == 2:
                    key = sides[0]
                elif len(sides) != 1:
                    raise mistake
                try:
                    values.setdefault(key, []).append(parse_settings(f"(x={sides[-1]})")["x"])
                except ValueError:
                    raise mistake from None
    for key, listed in values.items():
        if not (isinstance(key, str) and key.rpartition(".")[2].isidentifier() and listed):
            raise mistake
    if not values:
        raise mistake
    return values


def _combinations(
    agents: dict[str, Spec], values: dict[str, list[Any]]
) -> dict[str, dict[str, Spec]]:
    """Return each agent's spec with each combination, by the text of that combination."""
    for owner in {key.rpartition(".")[0] for key in values} - {""}:
        checks.choice("an agent in the grid", owner, agents)
    options: dict[str, dict[str, Spec]] = {}
    for name, spec in agents.items():
        own = {
            key.rpartition(".")[2]: values[key]
            for owner in ("", name)
            for key in values
            if key.rpartition(".")[0] == owner
        }
        if doubled := own.keys() & spec.settings.keys():
            raise ValueError(f"{min(doubled)} is set both in {name} and in the grid")
        options[name] = {}
        for combination in itertools.product(*own.values()):
            settings = dict(zip(own, combination, strict=True))
            text = Spec("", settings).label[1:-1]
            alias = f"{name}({text})" if text else name
            options[name][text] = replace(spec, settings=spec.settings | settings, alias=alias)
    return options


def _check_splits(plan: Plan) -> None:
    for job in {(job.dataset, job.fold): job for job in plan.jobs}.values():
        for name in job.all_data:  # A change may bring other data.
            data, fold = plan.dataset(name), job.fold
            if np.isin(data.split(fold, "validation"), data.split(fold, "test")).any():
                raise ValueError(
                    f"fold {fold} of {name} has queries in both its validation and its test "
                    "split, so tuning would see test labels"
                )


def _stored_runs(folder: Path | None) -> int:
    """Return the number of runs on each fold that the folder was made with."""
    if folder is None or not (folder / store.STUDY).exists():
        return 0
    study, records, _ = store.read(folder)
    stored = Protocol.from_stored(study["protocol"])
    if not stored.kind.tunes:
        raise ValueError(f"{folder} holds the results of {stored.command}; choose another folder")
    return max((record["run"] + 1 for record in records), default=0)
