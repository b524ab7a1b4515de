"""`merge`: join the results folders of several machines or array jobs."""

import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from ol2r_env.compat import stored_results
from ol2r_env.experiments.request.protocol import Key, Record, has_failed
from ol2r_env.experiments.request.specs import split_list
from ol2r_env.experiments.results import Results, load_results
from ol2r_env.experiments.storage import saved, store, study_file
from ol2r_env.experiments.storage.store import Contents
from ol2r_env.experiments.storage.study_file import REVISION, Study
from ol2r_env.toolkit import checks

_Path = str | os.PathLike[str]


def merge(
    *folders: _Path | Iterable[_Path], out: _Path, agents: str | Iterable[str] | None = None
) -> Results:
    """Join results folders into one, and write its report. Nothing is run.

    A run that several folders have counts once. The runs of an agent's earlier revisions are left
    behind.

    Args:
        folders: The results folders, which are not changed.
        out: A new folder, or a results folder to add the runs to.
        agents: Take only these agents, by name or spec. By default, all. The two ends of a
            benchmark's scale are always taken.

    Returns:
        All the runs in `out`.

    Raises:
        ValueError: If the folders differ in their settings or data, or in the version of an agent
            or user that they share. The message names each difference, and nothing is written.
    """
    paths = [Path(path).expanduser() for given in folders for path in checks.several(given)]
    if not paths:
        raise ValueError("name at least one results folder")
    target = Path(out).expanduser()
    parts = {path: _present_runs(path) for path in paths}
    if agents is not None:
        wanted = split_list(agents) if isinstance(agents, str) else list(agents)
        names = _names(paths, wanted)
        parts = {path: _of_agents(part, names) for path, part in parts.items()}
    grids = {
        path / store.VALIDATION: _of_grid(_present_runs(path / store.VALIDATION), part.study)
        for path, part in parts.items()
        if (path / store.VALIDATION / store.STUDY).exists()
    }
    _check_choices(parts)
    _joined({path: part.study for path, part in grids.items()})  # Fail before anything is written.
    _write(parts, target)
    if grids:
        _write(grids, target / store.VALIDATION)
    with store.locked(target):
        results = load_results(target)
        results.write_report(target)
    return results


def _present_runs(folder: Path) -> Contents:
    """Return the runs of the present revisions, each with that revision written into it."""
    study, records, failures = store.read_as_stored(folder)
    stored_results.adopt_built_ins(study)

    def present(runs: list[Record]) -> list[Record]:
        last = {}
        for run in runs:
            found = {kind: study_file.revision_of(study, run, kind) for kind in REVISION}
            if all(found[kind] == study[f"{kind}s"][run[kind]] for kind in REVISION):
                last[store.key_of(run)] = run | {REVISION[kind]: found[kind] for kind in REVISION}
        return list(last.values())

    kept = {key: value for key, value in study.items() if key != "format_1"}
    return Contents(kept | {"adopted": {}}, present(records), present(failures))


def _names(folders: list[Path], wanted: list[str]) -> set[str]:
    """Return the names that the folders have for the agents that are wanted by name or spec."""
    results, names = [load_results(folder) for folder in folders], set()
    known = dict.fromkeys(name for one in results for name in one.study["agents"])
    for text in wanted:
        found = set()
        for one in results:
            with suppress(ValueError):
                found.add(one.find("agent", text))
        if not found:
            checks.choice("agent", text, known)  # Raises, and lists the names.
        names |= found
    if not names:
        raise ValueError("name at least one agent")
    return names | set(results[0].protocol.kind.anchors)


def _of_agents(part: Contents, names: set[str]) -> Contents:
    study = dict(part.study)
    for key in ("agents", "labels"):
        study[key] = {name: value for name, value in study[key].items() if name in names}
    records = [run for run in part.records if run["agent"] in names]
    failures = [run for run in part.failures if run["agent"] in names]
    return Contents(study, records, failures)


def _of_grid(grid: Contents, study: Study) -> Contents:
    """Return the trials of the agents that `study` has. They are named `agent(settings)`."""
    starts = tuple(f"{agent}(" for agent in study["agents"])
    names = {
        name for name in grid.study["agents"] if name in study["agents"] or name.startswith(starts)
    }
    return _of_agents(grid, names)


def _check_choices(parts: dict[Path, Contents]) -> None:
    """Refuse runs of `tune` that have one name but rest on different grids or choices."""
    grids: dict[str, tuple[Path, list[str]]] = {}
    choices: dict[tuple[Any, ...], tuple[Path, str | None]] = {}
    for path, part in parts.items():
        for run in part.records:
            grid = list(run.get("grid", ()))
            first_path, first_grid = grids.setdefault(run["agent"], (path, grid))
            if first_path != path and first_grid != grid:
                raise ValueError(
                    f"{run['agent']} was tuned over different grids in {first_path} and {path}. "
                    "Nothing was written."
                )
            chosen = run.get("chosen")
            first_path, first_choice = choices.setdefault(store.key_of(run)[:4], (path, chosen))
            if first_path != path and first_choice != chosen:
                raise ValueError(
                    f"on fold {run['fold']} of {run['dataset']}, {run['agent']} has the choice "
                    f"{first_choice} in {first_path} and {chosen} in {path}. Tune both with the "
                    "same number of runs. Nothing was written."
                )


def _joined(studies: dict[Path, Study]) -> Study:
    """Return one study for all the folders, or name what keeps their runs from being compared."""
    joined: Study = {}
    earlier: dict[Path, Study] = {}
    for path, study in studies.items():
        for other_path, other in earlier.items():
            places = f"in {other_path}", f"in {path}"
            conflicts = study_file.conflicts(other, study, places)
            for kind in REVISION:
                for name, revision in study[f"{kind}s"].items():
                    former = other[f"{kind}s"].get(name, revision)
                    if former != revision:
                        conflicts.append(
                            f"the {kind} {name} has the version or code {former} {places[0]} and "
                            f"{revision} {places[1]}"
                        )
            if conflicts:
                raise ValueError(
                    f"{other_path} and {path} cannot be joined: {'; '.join(conflicts)}. "
                    "Nothing was written."
                )
        earlier[path] = study
        joined = study_file.joined(joined, study) if joined else study
    return joined


def _write(parts: dict[Path, Contents], target: Path) -> None:
    studies = {path: part.study for path, part in parts.items()}
    done: dict[Key, bool] = {}  # The finished runs, and whether each has its agent.

    def join(stored: Contents) -> Study:
        present = _present_runs(target)
        _check_choices({target: present} | parts)
        for run in present.records:
            done[store.key_of(run)] = saved.path_of(target, run) is not None
        stored_results.adopt_built_ins(stored.study)
        return _joined({target: stored.study} | {p: s for p, s in studies.items() if p != target})

    with store.extending(target, _joined(studies), join) as append:
        for path, part in parts.items():
            for run in (*part.records, *part.failures):
                key, pickle = store.key_of(run), saved.path_of(path, run)
                # Of two copies of a run, one with its agent replaces one without.
                if key in done and (done[key] or not pickle):
                    continue
                if not has_failed(run):
                    done[key] = pickle is not None
                append(run | {"saved": pickle.read_bytes()} if pickle else run)
