"""Notices clicks that an agent takes for those of its own list, though another list was shown.

A wrapper may change the action on its way to the environment, and nothing in `info` tells of that.
So the environment leaves its last step here. A wrapper that moves the clicks back to the agent's
slots hands on an array of its own, which is taken on trust.
"""

import warnings
from typing import Any

import numpy as np

from ol2r_env.toolkit.jit import Array

#: The array of clicks that the last step returned, its action, and the features that it indexed.
step: tuple[Any, Any, Any] = (None, None, None)


def warn_if_other(clicks: Any, documents: Array, shown: Array) -> None:
    """Warn if `clicks`, as `info` had them, do not answer the rows `shown` of `documents`."""
    last_clicks, action, features = step
    if clicks is not last_clicks or features is None:
        return
    if action.tobytes().startswith(shown.tobytes()):
        return
    # A wrapper that only renumbers the rows shows the same documents.
    if not np.array_equal(features[action[: len(shown)]], documents[shown]):
        warnings.warn(
            "the environment showed another list than the agent chose, so the agent takes the "
            "clicks for those of the wrong documents. A wrapper that changes the list must "
            'replace info["clicks"] with a new array, in the order of the agent\'s list',
            stacklevel=2,
        )
