"""The content of `study.json`: the settings of a folder, and what made its runs.

`agents` and `users` map each name to its present revision, and `labels` maps each revision of an
agent to its spec. `simulator` is the version of the simulator and the scorer.
`commands` has the requests that made the runs.
"""

import hashlib
import json
import platform
import sys
from collections.abc import Iterable
from contextlib import suppress
from importlib import metadata
from typing import Any

from ol2r_env import registry
from ol2r_env.compat import stored_results
from ol2r_env.data import Dataset
from ol2r_env.experiments.request.protocol import Protocol, Record
from ol2r_env.experiments.request.specs import Spec
from ol2r_env.experiments.storage import revisions
from ol2r_env.version import __version__

FORMAT = 4
#: The field of a record that holds the revision of each kind.
REVISION = {"agent": "revision", "user": "user_revision"}
_PACKAGES = ("gymnasium", "numpy", "numba", "scipy", "stable-baselines3", "torch")

Study = dict[str, Any]
Specs = dict[str, dict[str, Spec]]  # By kind and name.


def describe(protocol: Protocol, datasets: dict[str, Dataset], specs: Specs) -> Study:
    """Return the study of one request."""
    versions = {"ol2r": __version__, "python": platform.python_version()}
    for package in (*_PACKAGES, *_imported_by(protocol, specs)):
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    agents = specs["agent"].items()
    return {
        "format": FORMAT,
        "simulator": registry.SIMULATOR_VERSION,
        "protocol": protocol.stored(),
        "datasets": {name: _facts(data) for name, data in datasets.items()},
        "users": {name: spec.revision for name, spec in specs["user"].items()},
        "agents": {name: spec.revision for name, spec in agents},
        "labels": {name: {spec.revision: spec.label} for name, spec in agents},
        "adopted": {},
        "versions": [versions],
    }


def migrated(study: Study) -> Study:
    """Return a stored study in today's format, with the defaults of the settings that it lacks."""
    if study["format"] < 3:  # Format 4 only adds fields, without which 0.3 would misread it.
        study = stored_results.migrated(study)
    protocol = Protocol(command="").stored() | study["protocol"]
    return study | {"format": FORMAT, "protocol": protocol}


def stamp(study: Study, dataset: str) -> str:
    """Return a short hash of the settings and the data, which each run carries.

    It shows when a run has been copied into a folder with other settings. Settings that have their
    default are left out, so that a release which adds a setting changes no stamp.
    """
    defaults = Protocol(command="").stored()
    settings = _comparable(study["protocol"])
    chosen = {name: value for name, value in settings.items() if value != defaults.get(name)}
    facts = study["datasets"][dataset]
    parts = [chosen, study["simulator"], facts["fingerprint"], facts.get("changes")]
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:8]


def conflicts(old: Study, new: Study, places: tuple[str, str] = ("there", "here")) -> list[str]:
    """Name each difference for which the runs of two studies could not be compared."""
    there, here = _comparable(old["protocol"]), _comparable(new["protocol"])
    there["the simulator's version"] = old["simulator"]
    here["the simulator's version"] = new["simulator"]
    if there["steps"] != here["steps"]:  # eval_every follows steps, so name only the cause.
        del here["eval_every"]
    found = [
        f"{name} is {brief(there.get(name))} {places[0]} and {brief(value)} {places[1]}"
        for name, value in here.items()
        if there.get(name) != value
    ]
    for name, facts in new["datasets"].items():
        former = old["datasets"].get(name, facts)
        if any(former.get(key) != facts.get(key) for key in ("fingerprint", "changes")):
            found.append(f"the data of {name} is different")
        elif former.get("task") != facts.get("task"):
            tasks = [brief(one.get("task")) for one in (former, facts)]
            found.append(f"the task {name} is {tasks[0]} {places[0]} and {tasks[1]} {places[1]}")
        elif "map" in there["metrics"] and ("unjudged" in former) != ("unjudged" in facts):
            # Only the facts of runs and qrels that a release later than 0.3 has read have that key.
            found.append(f"release 0.3 computed the map of {name} over the pooled documents alone")
        elif "rankers" in former and former["rankers"] != facts.get("rankers"):
            found.append(
                f"the rankers of {name} are named {brief(former['rankers'])} {places[0]} and "
                f"{brief(facts.get('rankers', 'by number'))} {places[1]}"
            )
    return found


def joined(old: Study, new: Study) -> Study:
    """Return a study with the names of both. Where both have a name, `new` has its revision."""
    study = old | new
    for part in ("datasets", "users", "agents", "adopted", "grids"):
        if part in study:
            study[part] = old.get(part, {}) | new.get(part, {})
    if "unsuited" in study:  # By agent, the tasks of a benchmark that it cannot do, and why.
        before, after = old.get("unsuited", {}), new.get("unsuited", {})
        study["unsuited"] = dict(before)
        for agent, reasons in after.items():
            # A reason lapses when the agent changes, or has been tried on that task again.
            is_same = old["agents"].get(agent) == new["agents"][agent]
            former = before.get(agent, {}) if is_same else {}
            kept = {task: text for task, text in former.items() if task not in new["datasets"]}
            study["unsuited"][agent] = kept | reasons
    name = old["protocol"]["name"] or new["protocol"]["name"]
    study["protocol"] = old["protocol"] | {"name": name}
    study["labels"] = old["labels"] | {
        agent: old["labels"].get(agent, {}) | labels for agent, labels in new["labels"].items()
    }
    for part in ("versions", "commands"):
        known = old.get(part, [])
        study[part] = known + [x for x in new.get(part, []) if x not in known]
    return study


def checkpoints(study: Study, dataset: str) -> list[int]:
    """Return the queries at which the curves of a data set have points. A task may have its own."""
    own = study["datasets"][dataset].get("checkpoints")
    return own or Protocol.from_stored(study["protocol"]).checkpoints


def named(study: Study, record: Record) -> Record:
    """Return the record as results show it: what a former revision made has a name of its own."""
    names = {}
    for kind in REVISION:
        name, revision = record[kind], revision_of(study, record, kind)
        if revision != study[f"{kind}s"][name]:
            names[kind] = earlier(name, revision)
    return record | names


def listing(study: Study, records: Iterable[Record]) -> Study:
    """Return the study as results show it, with the names that `named` gives to these records.

    Its field `earlier` maps each name of a former revision to the name that its runs were made
    under. The revision itself is in `agents` or `users`.
    """
    used: dict[tuple[str, str], dict[str, None]] = {}
    for record in records:
        for kind in REVISION:
            used.setdefault((kind, record[kind]), {})[revision_of(study, record, kind)] = None
    shown = {key: x for key, x in study.items() if key not in ("labels", "format_1", "adopted")}
    shown |= {"agents": {}, "users": {}, "specs": {}, "earlier": {"agent": {}, "user": {}}}
    for kind in REVISION:
        for name, present in study[f"{kind}s"].items():
            for revision in {present: None} | used.get((kind, name), {}):
                title = name if revision == present else earlier(name, revision)
                shown[f"{kind}s"][title] = revision
                if revision != present:
                    shown["earlier"][kind][title] = name
                if kind == "agent":
                    shown["specs"][title] = study["labels"].get(name, {}).get(revision, name)
    return shown


def earlier_names(study: Study, column: str) -> dict[str, str]:
    """Return the names that stand for former revisions, each with the name that it once had."""
    return study.get("earlier", {}).get(column, {})


def revision_of(study: Study, record: Record, kind: str) -> str:
    """Return the revision of the agent or the user that made a run."""
    return stored_results.revision_of_run(study, kind, record[kind], record.get(REVISION[kind]))


def earlier(name: str, revision: str) -> str:
    """Return the name under which the runs of a former revision are shown."""
    short = revision if revision.startswith("v") else revision.partition(":")[0][:6]
    return f"{name} (earlier {short})"


def brief(value: Any) -> str:
    """Return a setting's value as text that fits in a sentence."""
    text = str(value)
    return text if len(text) < 100 else f"{text[:80]}...{text[-16:]}"


def _imported_by(protocol: Protocol, specs: Specs) -> list[str]:
    """Return the names of the installed distributions that the user's own code uses."""
    own = [(kind, spec) for kind, by_name in specs.items() for spec in by_name.values()]
    own += [("user", spec) for spec in protocol.own_code()]
    packages = {name for pair in own for name in revisions.digest(*pair).packages}
    packages -= {*_PACKAGES, *sys.stdlib_module_names}
    if not packages:
        return []
    distributions = metadata.packages_distributions()  # This reads every installed package.
    names = {name for package in packages for name in distributions.get(package, ())}
    if sys.version_info < (3, 11):  # It then misses the distributions without a top_level.txt.
        for one in metadata.distributions():
            if any(file.parts[0].removesuffix(".py") in packages for file in one.files or ()):
                names.add(one.metadata["Name"])
    return sorted(names)


def _facts(data: Dataset) -> dict[str, Any]:
    facts = {
        "fingerprint": data.fingerprint,
        "queries": data.n_queries,
        "rows": len(data.labels),
        "features": data.n_features,
        "generated": data.generated,
        "normalized": data.normalized,
        "feature_names": list(data.feature_names),
    }
    if data.caveats:
        facts["caveats"] = list(data.caveats)
    if data.pool:
        facts["unjudged"] = round(1 - float(data.pool.judged.mean()), 4)
    return facts


def _comparable(protocol: dict[str, Any]) -> dict[str, Any]:
    """Return the stored settings that decide a run, each in one spelling."""
    every = Protocol.from_stored(protocol).every
    settings = protocol | {"eval_every": min(every, protocol["steps"])}
    del settings["name"]
    return settings
