"""What the commands that run a study share: reading their arguments, and carrying out a plan."""

import inspect
import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from ol2r_env.data import Source
from ol2r_env.data.benchmarks.folder import Folder
from ol2r_env.data.reading import Reading
from ol2r_env.experiments.request import warm
from ol2r_env.experiments.request.plan import Plan
from ol2r_env.experiments.request.protocol import Record
from ol2r_env.experiments.request.specs import (
    Choices,
    Spec,
    is_fixed_ranker,
    parse_spec,
    parse_specs,
    split_items,
    split_list,
)
from ol2r_env.experiments.request.wording import REQUEST
from ol2r_env.experiments.results import Results
from ol2r_env.experiments.running.guard import READ
from ol2r_env.experiments.running.run import LearningRun
from ol2r_env.experiments.running.workers.dispatch import Workers
from ol2r_env.experiments.storage import saved, store, study_file
from ol2r_env.experiments.suite.definition import Suite
from ol2r_env.experiments.suite.planning import references
from ol2r_env.toolkit import checks

_LOADING = (*Reading.declared(), "download")
#: Among the agents, this stands for all the reference agents at their tuned settings.
REFERENCES = "references"


def agents_of(agents: Choices, suite: Suite) -> list[Spec]:
    """Return the specs of the agents, with the references of `suite` where they are asked for."""
    if isinstance(agents, Mapping):
        return parse_specs("agent", agents)
    specs = []
    for item in split_items(agents):
        is_references = isinstance(item, str) and item == REFERENCES
        specs += references(suite) if is_references else [parse_spec("agent", item)]
    if not specs:
        raise ValueError("name at least one agent")
    return specs


def sources(data: Source | Iterable[Source]) -> list[Source]:
    """Return the sources in a list or in comma-separated text, or else the one source."""
    if isinstance(data, str) and not os.path.exists(data):
        return list(split_list(data))
    if hasattr(data, "columns"):  # A data frame is no list; `load_dataset` says what to do.
        return [data]  # type: ignore[list-item]
    return checks.several(data)


def check_names(command: Callable[..., Any], given: Iterable[str], settings: Iterable[str]) -> None:
    """Refuse a keyword that is neither an argument of `command`, a setting nor one of loading."""
    *arguments, _ = inspect.signature(command).parameters
    checks.only(given, [*arguments, *settings, *_LOADING])


def take_loading(settings: dict[str, Any], data_dir: Folder) -> dict[str, Any]:
    """Remove the options of `load_dataset` from `settings`, and return them."""
    given = {name: settings.pop(name) for name in _LOADING if name in settings}
    return given | {"data_dir": data_dir}


def carry_out(
    plan: Plan,
    out: Folder,
    workers: Workers,
    save_agents: bool = False,
    callback: Callable[[dict[str, Any]], Any] | None = None,
    baseline: str | None = None,
    make_run: Callable[[], LearningRun] | None = None,
) -> Results:
    """Do the runs of a plan, and write their report.

    The arguments are those of `compare`. A command with its own kind of run checks its jobs itself,
    and passes `make_run`, which is called once the other arguments have been checked.
    """
    folder = plan.folder(out)
    plan.study["commands"] = [REQUEST.get()]
    if checks.flag("save_agents", save_agents) and folder is None:
        raise ValueError("save_agents needs a folder to save them in: give `out`")
    if callback is not None and not callable(callback):
        raise ValueError(f"callback must be a function, got {callback!r}")
    if baseline is not None:
        plan.study["baseline"] = _baseline(baseline, plan, folder)
    if make_run:
        run = make_run()
    else:
        run = LearningRun(plan.protocol, save_agents)
        plan.check(run)
    if text := plan.protocol.discount_warning():
        warnings.warn(text, stacklevel=4)
    warned = set()

    def on_record(record: Record) -> None:
        for text in _cautions(plan, record):
            if text not in warned:
                warned.add(text)
                warnings.warn(text, stacklevel=2)
        if callback is not None:
            key, curves = store.key_of(record)._asdict(), record["curves"]
            for i, step in enumerate(study_file.checkpoints(plan.study, record["dataset"])):
                callback(key | {"step": step} | {name: curve[i] for name, curve in curves.items()})

    def is_done(record: Record) -> bool:
        if save_agents and folder and saved.path_of(folder, record) is None:
            return False
        return run.is_current(record)

    with plan.executed(run, folder, workers, on_record=on_record, is_done=is_done) as contents:
        study, records, failures = contents
        results = Results.ordered(study, records, failures=failures, folder=folder)
        if folder is not None:
            results.write_report(folder)
    return results


def _baseline(text: str, plan: Plan, folder: Path | None) -> str:
    """Return the name of an agent of the plan or the folder, given that name or its spec."""
    labels = {name: spec.label for name, spec in plan.specs["agent"].items()}
    if folder is not None and (folder / store.STUDY).exists():
        stored = store.read(folder).study["specs"]
        labels |= {name: label for name, label in stored.items() if name not in labels}
    if isinstance(text, str) and text in labels:
        return text
    with suppress(ValueError):
        label = parse_spec("agent", text).label
        if label in labels:
            return label
        text = next((name for name in labels if labels[name] == label), text)
    return checks.choice("baseline", text, labels)


def _cautions(plan: Plan, record: Record) -> list[str]:
    """Return what the user should be told about a run that has just ended."""
    name, texts = record["agent"], []
    cold = warm.MARK not in record.get("marks", ()) and not record["supervised"]
    spec = plan.specs["agent"][name]
    chosen = "warm_start" in spec.settings or is_fixed_ranker(spec.loaded)
    if plan.protocol.warm_start is not None and cold and not chosen:
        texts.append(f"{name} has no weights to set, so it runs without the warm start")
    if read := [mark for mark in record.get("marks", ()) if mark.startswith(READ)]:
        texts.append(
            f"{name} {' and '.join(read)}, which no real system has, so its runs are marked"
        )
    if "unsaved" in record:
        texts.append(f"{name} cannot be saved ({record['unsaved']}); its scores are kept")
    return texts
