"""Brings the state of a pickled environment or wrapper of an earlier release up to date."""

from collections.abc import Callable
from typing import Any

State = dict[str, Any]


class PaddedArrays:
    """Stands for the store of observation memory that environments held up to release 0.3."""

    def __init__(self, shape: tuple[int, int]) -> None:
        pass


def upgrade_task(state: State, stage_class: type, compiled_table: Callable[..., Any]) -> State:
    """Return the state of a `Task` of release 0.1 or 0.2, which becomes a task of one stage."""
    if "settings" in state:
        settings, last_step = dict(state["settings"]), state["last_step"]
    else:  # Release 0.1 kept only the settings that a step needs.
        last_step = state["episode_length"]
        settings = {
            "fold": state["fold"],
            "list_length": state["list_length"],
            "ids": False,
            "drop_empty": False,
            "stop_without_click": getattr(state["user"], "stop_without_click", False) is True,
            "reward": "clicks" if state["count_clicks"] else "first_click",
        }
    settings.update(changes=None, traffic_seed=0, max_episode_steps=None, depth=None)

    stage = stage_class(state["dataset"], state["queries"])
    stage.user = state["user"]
    stage.user_table = compiled_table(stage.user, state["list_length"])
    if settings["ids"]:
        stage.number_ids()

    kept = ("list_length", "episode_length", "count_clicks", "observation_space", "action_space")
    return {name: state[name] for name in kept} | {
        "settings": settings,
        "stages": [stage],
        "ids": settings["ids"],
        "last_step": last_step,
        "reads_labels": False,
    }


def upgrade_environment(cls: type, state: State) -> State:
    """Return the state of a single or a vector environment in today's form."""
    state, task = dict(state), state["_task"]
    state.pop("_padded", None)
    if "dataset" in state:  # Release 0.1 kept copies of these, and never read its copy of the user.
        for name in ("dataset", "fold", "user"):
            state.pop(name, None)
        if "n_docs" in state and "num_envs" not in state:
            _upgrade_single(state, task)
        else:
            _upgrade_vector(state, task)
    return upgrade_attributes(cls, state)


def _upgrade_single(state: State, task: Any) -> None:
    del state["list_length"]
    state["_n_docs"] = state.pop("n_docs")
    task.episode_length = task.last_step = state.pop("episode_length")


def _upgrade_vector(state: State, task: Any) -> None:
    task.settings["num_envs"] = state.pop("num_envs")
    state["_ended"] = state["_steps"] >= task.last_step
    state["_click_seeds"] = state["_click_streams"].copy()


def upgrade_attributes(cls: type, state: State) -> State:
    """Rename each attribute that is a descriptor today to the name that stores its value."""
    upgraded = {}
    for name, value in state.items():
        storage = getattr(getattr(cls, name, None), "storage", None)
        upgraded[storage if isinstance(storage, str) else name] = value
    return upgraded


def upgrade_offline_ndcg(state: State) -> State:
    """Add to the state of an `OfflineNDCG` what release 0.1 did not have."""
    if "_last" in state:
        return state
    return {"hold": False, "_last": None} | state
