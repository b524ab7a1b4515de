"""The content of `study.json`: the settings of a folder, and what made its runs.

`agents` and `users` map each name to its present revision, and `labels` each revision to its spec.
`format_1` has the revision of the runs that format 1 stored, which name none themselves.
"""

import platform
import warnings
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict
from importlib import metadata
from pathlib import Path
from typing import Any

from ol2r_env.data import Dataset
from ol2r_env.experiments import revisions
from ol2r_env.experiments.protocol import Protocol
from ol2r_env.experiments.run import Record
from ol2r_env.experiments.specs import Spec
from ol2r_env.version import __version__

FORMAT = 2
#: The field of a record that holds the revision of each kind.
REVISION = {"agent": "revision", "user": "user_revision"}
_UNKNOWN = "0.1:"  # With the hash of a file, the revision of format 1's runs until one claims them.
_PACKAGES = ("gymnasium", "numpy", "numba", "scipy", "stable-baselines3", "torch")

Study = dict[str, Any]
Specs = dict[str, dict[str, Spec]]  # By kind and name.


def describe(protocol: Protocol, datasets: dict[str, Dataset], specs: Specs) -> Study:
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
            "normalized": data.normalized,
            "feature_names": list(data.feature_names),
        }
        for name, data in datasets.items()
    }
    agents = specs["agent"].items()
    return {
        "format": FORMAT,
        "protocol": asdict(protocol),
        "datasets": facts,
        "users": {name: spec.revision for name, spec in specs["user"].items()},
        "agents": {name: spec.revision for name, spec in agents},
        "labels": {name: {spec.revision: spec.label} for name, spec in agents},
        "versions": [versions],
    }


def migrated(study: Study) -> Study:
    study = study | {"protocol": asdict(Protocol(**study["protocol"]))}
    if study["format"] == 1:
        for kind in ("users", "agents"):
            study[kind] = {name: _UNKNOWN + (source or "") for name, source in study[kind].items()}
        study["format_1"] = {kind: dict(study[kind]) for kind in ("users", "agents")}
        study |= {"format": FORMAT, "labels": {}}
    return study


def merged(folder: Path, old: Study, new: Study, specs: Specs) -> Study:
    """The folder's study with the request's added, unless their runs could not be compared."""
    if conflicts := _conflicts(old, new):
        raise ValueError(
            f"{folder} holds runs with conflicting settings: {'; '.join(conflicts)}. "
            "Nothing was changed; use the same settings or another folder."
        )
    for kind, named in specs.items():
        unclaimed = old.get("format_1", {}).get(f"{kind}s", {})
        for name, spec in named.items():
            former = unclaimed.get(name, "")
            source = former.removeprefix(_UNKNOWN)
            if former.startswith(_UNKNOWN) and revisions.continues(kind, spec, source):
                unclaimed[name] = old[f"{kind}s"][name] = spec.revision
            if (before := old[f"{kind}s"].get(name, spec.revision)) != spec.revision:
                warnings.warn(
                    f"the code of {name} has changed, or its settings have, so it runs anew; any "
                    f"runs that it has in {folder} are kept as '{_earlier(name, before)}'",
                    stacklevel=2,
                )
    study = old | new | {kind: old[kind] | new[kind] for kind in ("datasets", "users", "agents")}
    study["protocol"] = old["protocol"] | {
        "name": old["protocol"]["name"] or new["protocol"]["name"]
    }
    study["labels"] = old["labels"] | {
        name: old["labels"].get(name, {}) | labels for name, labels in new["labels"].items()
    }
    study["versions"] = old["versions"] + [x for x in new["versions"] if x not in old["versions"]]
    return study


def named(study: Study, record: Record) -> Record:
    """The record as results show it: what a former revision made gets a name of its own."""
    names = {}
    for kind in REVISION:
        name, revision = record[kind], _revision(study, record, kind)
        if revision != study[f"{kind}s"][name]:
            names[kind] = _earlier(name, revision)
    return record | names


def listing(study: Study, records: Iterable[Record]) -> Study:
    """The study as results show it, with the names that `named` gives to these records."""
    shown = {key: value for key, value in study.items() if key not in ("labels", "format_1")}
    used: dict[tuple[str, str], dict[str, None]] = {}
    for record in records:
        for kind in REVISION:
            used.setdefault((kind, record[kind]), {})[_revision(study, record, kind)] = None
    shown |= {"agents": {}, "users": {}, "specs": {}}
    for kind in REVISION:
        for name, present in study[f"{kind}s"].items():
            for revision in {present: None} | used.get((kind, name), {}):
                title = name if revision == present else _earlier(name, revision)
                shown[f"{kind}s"][title] = revision
                if kind == "agent":
                    shown["specs"][title] = study["labels"].get(name, {}).get(revision, name)
    return shown


def _revision(study: Study, record: Record, kind: str) -> str:
    return record.get(REVISION[kind]) or study["format_1"][f"{kind}s"][record[kind]]


def _earlier(name: str, revision: str) -> str:
    return f"{name} (earlier {revision.partition(':')[0][:6]})"


def _conflicts(old: Study, new: Study) -> list[str]:
    there, here = (Protocol(**study["protocol"]) for study in (old, new))
    conflicts = [
        f"{name} is {_brief(getattr(there, name))} there and {_brief(getattr(here, name))} here"
        for name in new["protocol"]
        if name not in ("name", "eval_every") and getattr(there, name) != getattr(here, name)
    ]
    if there.steps == here.steps and there.checkpoints != here.checkpoints:
        conflicts.append(f"eval_every is {there.every} there and {here.every} here")
    for name, facts in new["datasets"].items():
        if old["datasets"].get(name, facts)["fingerprint"] != facts["fingerprint"]:
            conflicts.append(f"the data of {name} is different")
    return conflicts


def _brief(value: Any) -> str:
    text = str(value)
    return text if len(text) < 60 else f"{text[:56]}...)"
