"""`report`, as the command line runs it."""

import os
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from ol2r_env.experiments.analysis.cells import COLUMNS, UNITS
from ol2r_env.experiments.analysis.tables import ResultTables
from ol2r_env.experiments.request.protocol import MAX_RUNS
from ol2r_env.experiments.request.specs import split_list
from ol2r_env.experiments.storage import store
from ol2r_env.experiments.suite.scorecard import Scorecard
from ol2r_env.report.view import View
from ol2r_env.toolkit import checks

Names = str | Iterable[str] | Mapping[str, str] | None


def report(
    folder: str | os.PathLike[str],
    *,
    out: str | os.PathLike[str] | None = None,
    agents: Names = None,
    users: Names = None,
    data: Names = None,
    names: Names = None,
    folds: int | Iterable[int] | None = None,
    runs: int | None = None,
    baseline: str | None = None,
    unit: str = "run",
    log_x: bool = False,
) -> Path:
    """Redraw the page, the tables and the figures of a results folder. Nothing is run.

    The stored runs are not changed, and the CSV files always hold all of them under their ids.

    Args:
        folder: A results folder.
        out: Where to write; by default, into `folder`.
        agents: The agents to show, in this order. `"Ours=mgd(m=9)"` also renames one, as does
            a dictionary such as `{"Ours": "mgd(m=9)"}`. A benchmark takes its references too,
            and shows them all if none is named.
        users: The users to show, in the same way.
        data: The data sets to show, in the same way.
        names: New names for agents, users or data sets, in the same form, leaving nothing out.
        folds: The folds to use; by default, all.
        runs: Use only the first so many runs of each fold.
        baseline: The agent that the tests compare with.
        unit: Whether the marks of significance count each `"run"` or each `"fold"` as one
            observation.
        log_x: Put the number of queries on a logarithmic axis.

    Returns:
        The path of the page.

    Raises:
        ValueError: If a name is not in the folder, or another ol2r process is writing there.
    """
    from ol2r_env.report.files import check_target, write_report

    unit, log_x = checks.choice("unit", unit, UNITS), checks.flag("log_x", log_x)
    source = Path(folder).expanduser()
    target = source if out is None else Path(out).expanduser()
    chosen = {"dataset": data, "user": users, "agent": agents}

    def view() -> View:
        whole = ResultTables.load(source)
        if whole.protocol.kind.has_scorecard:
            _refuse_for_scorecard(folds=folds, runs=runs, unit=None if unit == "run" else unit)
            return replace(_choose_on_scorecard(whole, chosen, names, baseline), log_x=log_x)
        shown = _choose(whole, chosen, names, folds, runs)
        base = None if baseline is None else _baseline(shown, baseline)
        return replace(shown, baseline=base, unit=unit, log_x=log_x)

    store.read_study(source)  # Leave no lock in a folder that is not ours.
    elsewhere = None if target.resolve() == source.resolve() else view()
    if elsewhere:
        check_target(target)
        target.mkdir(parents=True, exist_ok=True)
    with store.locked(target, "; wait, or write elsewhere with --out"):
        return write_report(elsewhere or view(), target)


def _refuse_for_scorecard(**options: Any) -> None:
    if given := [name for name, value in options.items() if value is not None]:
        raise ValueError(
            f"{' and '.join(given)} cannot apply to a benchmark: its scorecard has all the runs of "
            "a task, and its own tests against the reference agents"
        )


def _choose_on_scorecard(
    whole: ResultTables, chosen: dict[str, Any], names: Names, baseline: str | None
) -> View:
    """Choose as `_choose` does, where an agent may also be a reference whose scores ship."""
    card, references = Scorecard.of(whole.study, whole.records), None
    if chosen["agent"] is not None:
        pairs = _pairs(whole, chosen["agent"])
        references = tuple(old for _, old in pairs if old in card.references) or None
        shipped = set(card.references) - set(whole.study["agents"])
        if renamed := [old for new, old in pairs if new and old in card.references]:
            raise ValueError(f"{renamed[0]} is a reference, which keeps its name")
        chosen = chosen | {"agent": [pair for pair in pairs if pair[1] not in shipped]}
    view = _choose(whole, chosen, names, None, None)
    if baseline in card.references:
        references = None if references is None else (*references, baseline)
    elif baseline is not None:
        with suppress(ValueError):
            baseline = _baseline(view, baseline)
        checks.choice(
            "baseline",
            baseline,
            [*(x for x in card.own if x in view.listed("agent")), *card.references],
        )
    return replace(view, references=references, baseline=baseline)


def _choose(
    whole: ResultTables,
    chosen: dict[str, Names],
    names: Names,
    folds: int | Iterable[int] | None,
    runs: int | None,
) -> View:
    allowed: dict[str, Any] = {}
    renamed: dict[str, dict[str, str]] = {column: {} for column in COLUMNS}
    for column, items in chosen.items():
        if items is not None:
            pairs = [(new, whole.find(column, old)) for new, old in _pairs(whole, items)]
            allowed[column] = list(dict.fromkeys(old for _, old in pairs))
            renamed[column] = {old: new for new, old in pairs if new}
    if "agent" in allowed:
        # The ends of the scale keep each task in sight, even one that these agents cannot do.
        allowed["agent"] = list(dict.fromkeys([*allowed["agent"], *whole.protocol.kind.anchors]))
    for new, old in _pairs(whole, names or ()):
        found = {column: _find(whole, column, old) for column in COLUMNS}
        if not new or not any(found.values()):
            known = ", ".join(name for column in COLUMNS for name in whole.study[f"{column}s"])
            raise ValueError(f"write names as NEW=OLD, with OLD one of {known}; got {old!r}")
        for column, name in found.items():
            if name:
                renamed[column][name] = new
    if folds is not None:
        present = sorted({str(run["fold"]) for run in (*whole.records, *whole.failures)})
        allowed["fold"] = [
            int(checks.choice("fold", str(fold), present)) for fold in checks.several(folds)
        ]
    if runs is not None:
        allowed["run"] = range(checks.size("runs", runs, 1, MAX_RUNS))
    view = View.of(whole, renamed=renamed, order=allowed)
    if allowed:
        view = view.select(**allowed)
        if not view.cells:
            raise ValueError(f"no run in {whole.folder} fits this choice")
    return view


def _pairs(whole: ResultTables, items: Any) -> list[tuple[str | None, str]]:
    """Return the new name, if any, and the old one of each item."""
    if isinstance(items, Mapping):
        return [(str(new), old) for new, old in items.items()]
    stored = {name for column in COLUMNS for name in whole.study[f"{column}s"]}
    if isinstance(items, str):
        items = [items] if items in stored else split_list(items)
    pairs: list[tuple[str | None, str]] = []
    for item in items:
        if isinstance(item, tuple):
            pairs.append(item)
            continue
        # The = of a setting is inside brackets.
        named = item not in stored and re.fullmatch(r"((?:[^=(]|\([^)]*\))+)=(.+)", item)
        pairs.append((named[1].strip(), named[2].strip()) if named else (None, item))
    return pairs


def _find(whole: ResultTables, column: str, text: str) -> str | None:
    try:
        return whole.find(column, text)
    except ValueError:
        return None


def _baseline(view: View, text: str) -> str:
    shown = {name: agent for agent, name in view.names["agent"].items()}
    agent = shown.get(text) or _find(view.whole, "agent", text) or text
    return checks.choice("baseline", agent, view.results.names("agent"))
