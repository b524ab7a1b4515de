"""Results folders of earlier releases.

The runs of 0.1 (format 1) and 0.2 (format 2) name no version: format 1 has at most the hash of an
agent's file, and format 2 a hash of code that is gone. A request that names the same agent or user
*adopts* those runs. `study.json` then maps their revision to today's, in `format_1` or in
`adopted`, and `runs.jsonl` stays as it is.
"""

import hashlib
import inspect
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from ol2r_env.experiments.request.specs import Spec, agent_factory, parse_spec
from ol2r_env.experiments.storage import revisions
from ol2r_env.experiments.storage.digest import is_ours

#: Given a kind, a name and a stored revision, it repeats one such run and compares the curves.
Replay = Callable[[str, str, str], bool]

_UNADOPTED = "0.1:"  # Until it is adopted, a revision of format 1 is this and a file's hash.
# Version 1 is the behaviour of 0.2. These classes behaved otherwise in 0.1.
_CHANGED_IN_0_2 = ("PairRank", "BayesRank", "RLAgent")


def migrated(study: dict[str, Any]) -> dict[str, Any]:
    """Give a study of format 1 or 2 the fields of format 3."""
    study = {"labels": {}, "adopted": {}, "simulator": 1, **study}
    if study["format"] == 1:
        for kind in ("users", "agents"):
            study[kind] = {name: _UNADOPTED + (file or "") for name, file in study[kind].items()}
        study["format_1"] = {kind: dict(study[kind]) for kind in ("users", "agents")}
    return study | {"format": 3}


def revision_of_run(study: dict[str, Any], kind: str, name: str, stored: str | None) -> str:
    """Return the revision that a run counts as, given the one that is stored with it."""
    revision = stored or study["format_1"][f"{kind}s"][name]
    return study["adopted"].get(revision, revision)


def adopt(study: dict[str, Any], kind: str, spec: Spec, replay: Replay) -> None:
    """Let `spec` take over the runs that it made in an earlier release, by changing `study`."""
    name, present = spec.name, study[f"{kind}s"]
    if name not in present:
        return
    # A built-in made those runs at version 1, whatever its version is now.
    version = revisions.built_in_version(kind, spec)
    revision = spec.revision.replace(f"v{version}-", "v1-", 1)

    first = study.get("format_1", {}).get(f"{kind}s", {})
    former = first.get(name, "")
    if former.startswith(_UNADOPTED) and _made_format_1(kind, spec, former):
        first[name] = revision
        if present[name] == former:
            present[name] = revision

    if version is not None and (stored := _made_in_format_2(study, kind, spec, replay)):
        study["adopted"][stored] = revision
        if present[name] == stored:
            present[name] = revision
        if kind == "agent":
            study["labels"][name][revision] = spec.label


def adopt_built_ins(study: dict[str, Any]) -> None:
    """Give the built-ins of an earlier release versions, so that their runs can join today's."""
    for kind in ("agent", "user"):
        for name, revision in study[f"{kind}s"].items():
            label = study["labels"].get(name, {}).get(revision, name) if kind == "agent" else name
            with suppress(ValueError):  # A name that the user chose says nothing of the settings.
                spec = parse_spec(kind, label if label == name else f"{name}={label}")
                # A multileaving method is stored under the name of its class.
                if spec.built_in or spec.target.startswith("ol2r_env.multileaving."):
                    (pinned,) = revisions.pin(kind, [spec])
                    adopt(study, kind, pinned, replay=lambda *_: False)


def name_rankers(study: dict[str, Any], records: list[dict[str, Any]]) -> None:
    """Give a study of `multileave` the names of its rankers, which 0.3 kept in the runs alone."""
    for record in records:
        facts = study["datasets"][record["dataset"]]
        if "rankers" in record and "rankers" not in facts:
            are_own = "given rankers" in study["protocol"]["rankers"]
            facts["rankers"] = record["rankers"]["names"] if are_own else facts["feature_names"]


def _made_format_1(kind: str, spec: Spec, former: str) -> bool:
    """Return whether `spec` made the runs of release 0.1 with this revision, and is unchanged."""
    if spec.name != spec.label:
        return False
    reached = list(revisions.digest(kind, spec).our_classes)
    if kind == "agent" and isinstance(factory := agent_factory(spec)[0], type):
        reached.append(factory)
    bases = [base for cls in reached for base in cls.__mro__ if is_ours(base)]
    if any(base.__name__ in _CHANGED_IN_0_2 for base in bases):
        return False
    if revisions.built_in_version(kind, spec) is not None:
        return True
    if any((revisions.version_of(base) or 1) > 1 for base in bases):
        return False
    try:
        source = Path(inspect.getfile(spec.resolve(kind))).read_bytes()
    except (OSError, TypeError):
        return False
    return _UNADOPTED + hashlib.sha256(source).hexdigest()[:16] == former


def _made_in_format_2(study: dict[str, Any], kind: str, spec: Spec, replay: Replay) -> str | None:
    """Return the stored revision of the runs that this built-in made in release 0.2, if any."""
    present = study[f"{kind}s"][spec.name]
    if kind == "user":  # Format 2 has the name of a user, but not its settings.
        candidates = [present]
        is_certain = spec.name == spec.label
    else:
        labels = study["labels"].get(spec.name, {})
        candidates = [revision for revision, label in labels.items() if label == spec.label]
        # Runs of one label under two hashes come from two states of the code.
        if present in candidates:
            candidates = [present]
        # A label has the name of a function or a file, but not its content.
        is_certain = "<" not in spec.label and not isinstance(spec.settings.get("warm_start"), str)
    for stored in candidates[-1:]:
        is_hash = not stored.startswith(("v", _UNADOPTED)) and stored not in study["adopted"]
        if is_hash and (is_certain or replay(kind, spec.name, stored)):
            return stored
    return None
