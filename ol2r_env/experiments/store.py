"""The results folder: `study.json` holds the settings, and `runs.jsonl` a line for each run."""

import json
import os
import pickle
import platform
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from importlib import metadata
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from ol2r_env.data import Dataset
from ol2r_env.experiments.protocol import Key, Protocol
from ol2r_env.experiments.run import Record
from ol2r_env.version import __version__

FORMAT = 1
STUDY, RUNS = "study.json", "runs.jsonl"
_OUTPUTS = (RUNS, "runs.csv", "curves.csv", "report.html", "tables.tex")
_PACKAGES = ("gymnasium", "numpy", "numba", "scipy", "stable-baselines3", "torch")

Study = dict[str, Any]


def describe(
    protocol: Protocol,
    datasets: dict[str, Dataset],
    users: dict[str, str | None],
    agents: dict[str, str | None],
) -> Study:
    """The content of `study.json`. Users and agents map to a hash of their source, if not ours."""
    versions = {"ol2r": __version__, "python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    facts = {
        name: {
            "fingerprint": data.fingerprint,
            "queries": data.n_queries,
            "rows": len(data.labels),
            "features": data.n_features,
            "generated": data.generated,
        }
        for name, data in datasets.items()
    }
    return {
        "format": FORMAT,
        "protocol": asdict(protocol),
        "datasets": facts,
        "users": users,
        "agents": agents,
        "versions": [versions],
    }


def read(folder: Path) -> tuple[Study, list[Record], list[Record]]:
    """The folder's study, its finished runs, and the runs that failed and have not succeeded."""
    runs = read_runs(folder)  # First, so that a study still running has named them all.
    study = read_study(folder)
    study["protocol"] = asdict(Protocol(**study["protocol"]))
    study["specs"] = {name: name for name in study["agents"]}
    return study, list(runs.values()), []


def load_agent(folder: Path, record: Record) -> Any:
    """Unpickle the agent that a run saved. Unpickling runs code, so trust the folder first."""
    if "saved" not in record:
        raise ValueError(f"this run of {record['agent']} saved no agent; use --save-agents")
    return pickle.loads((folder / "agents" / Path(record["saved"]).name).read_bytes())


def read_study(folder: Path) -> Study:
    path = folder / STUDY
    try:
        study = json.loads(path.read_text(encoding="utf-8"))
        newer = study["format"] > FORMAT
    except FileNotFoundError:
        raise FileNotFoundError(f"{folder} is not a results folder: it has no {STUDY}") from None
    except (ValueError, KeyError, TypeError) as error:
        raise ValueError(f"{path} is damaged: {error!r}") from None
    if newer:
        raise ValueError(f"{folder} has format {study['format']}, of a newer ol2r; please upgrade")
    return study


def read_runs(folder: Path) -> dict[Key, Record]:
    """A line that a kill has cut short is passed over; its run counts as missing."""
    runs = {}
    with suppress(FileNotFoundError), (folder / RUNS).open("rb") as file:
        for line in file:
            with suppress(ValueError, KeyError, TypeError):
                record = json.loads(line)
                runs[key_of(record)] = record
    return runs


def key_of(record: Record) -> Key:
    return Key(*(record[field] for field in Key._fields))


@contextmanager
def extending(folder: Path, study: Study) -> Iterator[Callable[[Record], None]]:
    """Lock the folder, add `study` to its own, and give a function that stores a run at once."""
    folder.mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(folder / ".lock").acquire(timeout=0)
    except Timeout:
        raise ValueError(f"{folder} is in use by another ol2r process") from None
    with lock:
        if (folder / STUDY).exists():
            study = _merge(folder, read_study(folder), study)
        elif taken := [name for name in _OUTPUTS if (folder / name).exists()]:
            raise ValueError(f"{folder} has {taken[0]} but no {STUDY}; choose another folder")
        write_atomically(folder / STUDY, json.dumps(study, indent=2) + "\n")
        with (folder / RUNS).open("a+b") as file:
            if file.tell():
                file.seek(-1, os.SEEK_END)
                if file.read(1) != b"\n":
                    file.write(b"\n")

            def append(record: Record) -> None:
                file.write(json.dumps(record, separators=(",", ":")).encode() + b"\n")
                file.flush()

            yield append


def write_atomically(path: Path, text: str) -> None:
    partial = path.with_name(f".{path.name}.partial")
    with partial.open("w", encoding="utf-8", errors="replace", newline="") as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())
    partial.replace(path)


def _merge(folder: Path, old: Study, new: Study) -> Study:
    stored = asdict(Protocol(**old["protocol"]))
    conflicts = [
        f"{name} is {stored[name]} there and {value} here"
        for name, value in new["protocol"].items()
        if stored[name] != value
    ]
    for name, facts in new["datasets"].items():
        if old["datasets"].get(name, facts)["fingerprint"] != facts["fingerprint"]:
            conflicts.append(f"the data of {name} is different")
    if conflicts:
        raise ValueError(
            f"{folder} holds runs with conflicting settings: {'; '.join(conflicts)}. "
            "Nothing was changed; use the same settings or another folder."
        )
    for kind in ("users", "agents"):
        for label, source in new[kind].items():
            if old[kind].get(label, source) != source:
                warnings.warn(
                    f"the code of {label} has changed; its runs in {folder} are kept, not repeated",
                    stacklevel=2,
                )
    merged = {kind: old[kind] | new[kind] for kind in ("datasets", "users", "agents")}
    versions = old["versions"] + [one for one in new["versions"] if one not in old["versions"]]
    return {**old, **merged, "versions": versions}
