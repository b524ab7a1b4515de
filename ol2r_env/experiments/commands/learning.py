"""Carrying out a plan: from its jobs to `Results` and their report."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from ol2r_env.data.benchmarks.folder import Folder
from ol2r_env.experiments import saved, store, warm
from ol2r_env.experiments.plan import Plan
from ol2r_env.experiments.results import Results
from ol2r_env.experiments.run import LearningRun, Record
from ol2r_env.experiments.specs import parse_spec
from ol2r_env.toolkit import checks


def learn(
    plan: Plan,
    out: Folder,
    save_agents: bool,
    callback: Callable[[dict[str, Any]], Any] | None,
    jobs: int | None,
    scheduler: str | None,
    progress: bool,
    baseline: str | None = None,
    make_run: Callable[[], LearningRun] | None = None,
) -> Results:
    """The arguments are those of `compare`. `make_run` is called once they have been checked."""
    folder = plan.folder(out)
    if checks.flag("save_agents", save_agents) and folder is None:
        raise ValueError("save_agents needs a folder to save them in: give `out`")
    if callback is not None and not callable(callback):
        raise ValueError(f"callback must be a function, got {callback!r}")
    if baseline is not None:
        plan.study["baseline"] = _baseline(baseline, plan, folder)
    run = make_run() if make_run else LearningRun(plan.protocol, save_agents)
    plan.check(run.check)
    warned = set()

    def on_record(record: Record) -> None:
        for text in _cautions(plan, record):
            if text not in warned:
                warned.add(text)
                warnings.warn(text, stacklevel=2)
        if callback is not None:
            key, curves = store.key_of(record)._asdict(), record["curves"]
            for i, step in enumerate(plan.protocol.checkpoints):
                callback(key | {"step": step} | {name: curve[i] for name, curve in curves.items()})

    def is_done(record: Record) -> bool:
        kept = not (save_agents and folder) or saved.path_of(folder, record) is not None
        return kept and run.is_current(record)

    where = folder, jobs, scheduler, progress
    with plan.executed(run, *where, on_record=on_record, is_done=is_done) as contents:
        study, records, failures = contents
        results = Results.ordered(study, records, failures=failures, folder=folder)
        if folder is not None:
            results.write_report(folder)
    return results


def _baseline(text: str, plan: Plan, folder: Path | None) -> str:
    """The name of an agent of the plan or the folder, given that name or its spec."""
    labels = {name: spec.label for name, spec in plan.specs["agent"].items()}
    if folder is not None and (folder / store.STUDY).exists():
        labels |= {
            name: x for name, x in store.read(folder)[0]["specs"].items() if name not in labels
        }
    if isinstance(text, str) and text in labels:
        return text
    with suppress(ValueError):
        label = parse_spec("agent", text).label
        text = label if label in labels else next((n for n in labels if labels[n] == label), text)
    return checks.choice("baseline", text, labels)


def _cautions(plan: Plan, record: Record) -> list[str]:
    name, texts = record["agent"], []
    cold = warm.MARK not in record.get("marks", ()) and not record["supervised"]
    chosen = "warm_start" in plan.specs["agent"][name].settings
    if plan.protocol.warm_start is not None and cold and not chosen:
        texts.append(f"{name} has no weights to set, so it runs without the warm start")
    if "unsaved" in record:
        texts.append(f"{name} cannot be saved ({record['unsaved']}); its scores are kept")
    return texts
