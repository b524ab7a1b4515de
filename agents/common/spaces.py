"""The spaces of the bare environment, which are all that an agent is told of it."""

from typing import Any

import numpy as np
from gymnasium import Space, spaces

from ol2r_env.toolkit import checks
from ol2r_env.toolkit.jit import Array


def are_bare(observation_space: Space, action_space: Space) -> bool:
    """Return whether no wrapper has changed the form of the observation or the action."""
    return (
        isinstance(observation_space, spaces.Dict)
        and {"features", "mask"} <= set(observation_space.keys())
        and isinstance(action_space, spaces.MultiDiscrete)
        and len(action_space.shape) == 1
    )


def sizes(observation_space: Any, action_space: Any) -> tuple[int, int, int]:
    """Return the padded number of documents, the number of features and the list's length."""
    max_docs, n_features = observation_space["features"].shape
    return max_docs, n_features, action_space.shape[0]


def spaces_for(n_features: int, list_length: int) -> tuple[Space, Space]:
    """Return spaces like an environment's. Their padded size does not limit what `rank` takes."""
    n_features = checks.size("n_features", n_features, 1, checks.MAX_KEPT)
    rows = max(100, checks.size("list_length", list_length, 1))
    features = spaces.Box(0, 1, (rows, n_features), np.float32)
    observation = spaces.Dict(features=features, mask=spaces.MultiBinary(rows))
    return observation, spaces.MultiDiscrete([rows] * list_length)


def padded(documents: Array, max_docs: int) -> dict[str, Array]:
    """Return the observation of these documents, with more than `max_docs` rows if they need it."""
    rows = max(len(documents), max_docs)
    features = np.zeros((rows, documents.shape[1]), np.float32)
    features[: len(documents)] = documents
    return {"features": features, "mask": (np.arange(rows) < len(documents)).astype(np.int8)}
