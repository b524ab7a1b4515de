"""What a model's `save` leaves out, though further training depends on it."""

from typing import Any

import numpy as np


def experience(model: Any) -> dict[str, Any]:
    """The filled part of the model's buffer, and the state of its exploration."""
    buffer = _buffer(model)
    if buffer.full and hasattr(model, "rollout_buffer"):  # It has been learned from.
        buffer.reset()
    filled = slice(None if buffer.full else buffer.pos + 1)
    noise = vars(model.actor.action_dist) if _has_noise(model) else {}
    return {
        "arrays": {name: array[filled] for name, array in _arrays(buffer).items()},
        "others": {k: v for k, v in vars(buffer).items() if k in ("pos", "full", "queries")},
        "warm-up": model.action_space.np_random.bit_generator.state,
        "noise": {k: v.detach().cpu() for k, v in noise.items() if k.startswith("exploration_")},
    }


def restore(model: Any, saved: dict[str, Any]) -> None:
    buffer = _buffer(model)
    for name, array in _arrays(buffer).items():
        if (part := saved["arrays"].get(name)) is not None:
            array[: len(part)] = part
    vars(buffer).update(saved["others"])
    model.action_space.np_random.bit_generator.state = saved["warm-up"]
    if _has_noise(model):
        vars(model.actor.action_dist).update(saved["noise"])


def _buffer(model: Any) -> Any:
    return model.rollout_buffer if hasattr(model, "rollout_buffer") else model.replay_buffer


def _has_noise(model: Any) -> bool:
    return model.use_sde and hasattr(model, "actor")


def _arrays(buffer: Any) -> dict[str, Any]:
    found = vars(buffer)
    if isinstance(buffer.observations, dict):
        found = found | buffer.observations
    return {name: value for name, value in found.items() if isinstance(value, np.ndarray)}
