"""The agents that runs save: pickles in the folder `agents` of the results."""

import hashlib
from pathlib import Path
from typing import Any

import cloudpickle

from ol2r_env.experiments.request.copies import Unpickler

FOLDER = "agents"


def dump(agent: Any) -> dict[str, Any]:
    """Return the record's field with the pickled agent, or with the reason why there is none."""
    try:
        return {"saved": cloudpickle.dumps(agent)}
    except Exception as error:
        return {"unsaved": f"{type(error).__name__}: {error}"}


def file_name(content: bytes) -> str:
    """Return the name of a pickle's file, which follows from its content."""
    return f"{hashlib.sha256(content).hexdigest()[:24]}.pickle"


def path_of(folder: Path, record: dict[str, Any]) -> Path | None:
    """Return the file of a run's agent, if it has one."""
    path = folder / FOLDER / Path(record.get("saved", "")).name
    return path if path.is_file() else None


def load(folder: Path, record: dict[str, Any]) -> Any:
    """Return a run's agent. Unpickling runs code, so the folder must be trusted."""
    if "unsaved" in record:
        raise ValueError(f"{record['agent']} could not be saved: {record['unsaved']}")
    if not (path := path_of(folder, record)):
        raise ValueError(
            f"this run of {record['agent']} has no saved agent; "
            "run it again with --save-agents, or save_agents=True"
        )
    with path.open("rb") as file:
        return Unpickler(file).load()
