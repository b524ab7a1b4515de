"""An agent's state in a pickle: its version, and the upgrades that an older one passes through."""

from collections.abc import Callable
from typing import Any

#: Functions that complete a restored agent. `pickles.install` adds them, because they
#: need the algorithms' classes, which import this module.
UPGRADES: list[Callable[[Any], None]] = []


def state_of(agent: Any, version: int) -> dict[str, Any]:
    """The agent's attributes and the format's version, less the record of running overrides."""
    state = {**vars(agent), "_pickle_version": version}
    state.pop("_inside", None)
    return state


def restore(agent: Any, state: dict[str, Any], newest_version: int) -> None:
    """Give `agent` a pickled state of any format up to `newest_version`."""
    version = state.pop("_pickle_version", 1)
    if version > newest_version:
        raise ValueError(f"this agent was saved in format {version}, by a newer ol2r")
    vars(agent).update(state)
    for upgrade in UPGRADES:
        upgrade(agent)
