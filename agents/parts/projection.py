"""Document space projection (Wang, Kim, McCord-Snook, Wu and Wang, SIGIR 2019)."""

import math

import numpy as np

from ol2r_env.toolkit.jit import Array, kernel

from .linalg import add_scaled, dot
from .pairs import examined

_PAST_LAST_CLICK = 3
_REMEMBERED = 10


class DocumentSpace:
    """Clicks say nothing of directions that leave the examined documents' scores unchanged.

    The space is spanned by the documents down to 3 places past the last click (the first 3 without
    a click), and the 10 examined most recently before them.
    """

    def __init__(self, n_features: int) -> None:
        self._recent = np.zeros((_REMEMBERED, n_features), np.float32)
        self._seen = 0

    def project(self, direction: Array, documents: Array, shown: Array, clicks: Array) -> Array:
        current = documents[shown[: examined(clicks, _PAST_LAST_CLICK)]]
        return project_on_rows(direction, np.concatenate([current, self._recent], dtype=float))

    def remember(self, documents: Array, shown: Array, clicks: Array) -> None:
        self._seen = _remember(self._recent, self._seen, documents, shown, clicks)


@kernel
def _remember(recent: Array, seen: int, documents: Array, shown: Array, clicks: Array) -> int:
    for document in shown[: examined(clicks, _PAST_LAST_CLICK)]:
        for j in range(recent.shape[1]):
            recent[seen % len(recent), j] = documents[document, j]
        seen += 1
    return seen


@kernel
def project_on_rows(vector: Array, rows: Array) -> Array:
    """Project by modified Gram-Schmidt, which overwrites `rows` and passes over dependent ones."""
    projection = np.zeros(len(vector))
    floors = np.empty(len(rows))
    for i in range(len(rows)):
        floors[i] = 1e-6 * math.sqrt(dot(rows[i], rows[i]))  # Features are float32.
    for i in range(len(rows)):
        squared = dot(rows[i], rows[i])
        if math.sqrt(squared) > floors[i]:
            add_scaled(projection, dot(rows[i], vector) / squared, rows[i])
            for later in range(i + 1, len(rows)):
                add_scaled(rows[later], -dot(rows[i], rows[later]) / squared, rows[i])
    return projection
