"""Ridge regression on estimates of relevance, centred within each list."""

import numpy as np

from ol2r_env.toolkit.jit import Array

# The deviation in relevance that a starting ranker is taken to explain, whatever its weights' size.
_START_DEVIATION = 0.1


class Ridge:
    """Sums whose size does not depend on the number of lists.

    The solution is linear in the estimates, so unbiased estimates give unbiased weights.
    """

    def __init__(self, n_features: int) -> None:
        self._gram, self._moment = np.zeros((n_features, n_features)), np.zeros(n_features)

    def add(self, features: Array, targets: Array, starts: Array, counts: Array | None) -> None:
        """Add groups of rows, each as many times as `counts` says. None of them is empty."""
        rows = centred(features, starts)
        if counts is not None:
            roots = np.repeat(np.sqrt(counts), np.diff(starts))
            rows, targets = rows * roots[:, None], targets * roots
        self._gram += rows.T @ rows
        self._moment += targets @ rows

    def solve(self, start: Array, deviations: Array, penalty: float) -> Array:
        """Return the weights, shrunk toward `start` as if `penalty` more documents agreed."""
        size = np.linalg.norm(start * deviations)
        if size:
            start = start * (_START_DEVIATION / size)
        unit = np.where(deviations > 0, deviations, 1.0)
        system = self._gram / np.outer(unit, unit) + penalty * np.eye(len(unit))
        return start + np.linalg.solve(system, (self._moment - self._gram @ start) / unit) / unit


def centred(features: Array, starts: Array) -> Array:
    """Float64 rows less the mean of their group."""
    rows = features.astype(np.float64)
    if len(starts) == 2:
        return rows - rows.sum(axis=0) / len(rows)
    sizes = np.diff(starts)
    rows -= np.repeat(np.add.reduceat(rows, starts[:-1]) / sizes[:, None], sizes, axis=0)
    return rows


def kept_groups(starts: Array, kept: Array) -> tuple[Array, Array]:
    """The bounds of the groups once only `kept` rows remain, and which groups have any."""
    bounds = np.append(0, np.cumsum(kept))[starts]
    return np.unique(bounds), np.diff(bounds) > 0
