"""A pairwise logistic fit whose memory and cost per update are fixed."""

import math

import numpy as np

from ol2r_env.ranking import linear_scores
from ol2r_env.toolkit.jit import Array, kernel

from ..common.linalg import add_outer, add_scaled, dot, sigmoid, solve_positive


class WindowedLogistic:
    """Minimises `sum(log(1 + exp(-x @ w))) + penalty / 2 * w @ w` over a stream of `x`.

    The penalty starts at `regularization` and grows by `per_term` with each `x`. The last `window`
    terms are kept exactly. An older one is replaced by its second-order expansion around the
    weights at the time that it leaves. Each `refit` takes one damped Newton step.
    """

    def __init__(
        self, n_features: int, regularization: float, window: int, per_term: float = 0.0
    ) -> None:
        self._window, self._per_term = window, per_term
        self._recent = np.empty((0, n_features))
        # The penalty and the older terms are w @ curvature @ w / 2 - pull @ w.
        self._curvature = regularization * np.eye(n_features)
        self._pull: Array = np.zeros(n_features)

    def __len__(self) -> int:
        return len(self._recent)

    def anchor(self, weights: Array, strength: float) -> None:
        """Make `weights` the minimum, and add `strength` to the curvature in every direction."""
        self._curvature += strength * np.eye(len(weights))
        self._pull = self._curvature @ weights - _expansion(self._recent, weights)[0]

    def refit(self, weights: Array, new: Array) -> Array:
        """Add the rows of `new`, and return better weights."""
        rows = np.concatenate([self._recent, new])
        old, self._recent = rows[: -self._window], rows[-self._window :]
        penalty = self._per_term * len(new)
        return _newton_step(self._curvature, self._pull, penalty, old, self._recent, weights)


@kernel
def _newton_step(
    curvature: Array, pull: Array, penalty: float, old: Array, recent: Array, weights: Array
) -> Array:
    """Return the weights after one damped Newton step.

    First `penalty` and the `old` terms are added to `curvature` and `pull`, in place.
    """
    for j in range(len(weights)):
        curvature[j, j] += penalty
    for i in range(len(old)):
        margin = dot(old[i], weights)
        wrong = sigmoid(-margin)
        add_outer(curvature, wrong * (1 - wrong), old[i])
        add_scaled(pull, wrong + wrong * (1 - wrong) * margin, old[i])
    descent, hessian = _expansion(recent, weights)
    slope = linear_scores(curvature, weights)
    add_scaled(slope, -1.0, pull)
    add_scaled(descent, -1.0, slope)
    add_scaled(hessian.reshape(-1), 1.0, curvature.reshape(-1))
    step = solve_positive(hessian, descent)

    # A full step can overshoot while the pairs are separable. One that is not finite fails too.
    margins, gains = linear_scores(recent, weights), linear_scores(recent, step)
    linear, square = dot(slope, step), dot(step, linear_scores(curvature, step)) / 2
    # The logistic loss's curvature changes by at most exp(change in margin), so a Newton step that
    # moves every margin by less than log(2) lowers the loss. That saves computing it.
    safe, better = 0 <= square < np.inf, weights.copy()
    for gain in gains:
        safe &= abs(gain) < 0.69
    loss = 0.0 if safe else _loss(margins, gains, 0.0)
    for scale in (1.0, 1 / 4, 1 / 16, 1 / 64):
        if safe or (
            square >= 0 and _loss(margins, gains, scale) + scale * (linear + scale * square) <= loss
        ):
            add_scaled(better, scale, step)
            break
    return better


@kernel
def _loss(margins: Array, gains: Array, scale: float) -> float:
    """Return the summed logistic loss at the margins `margins + scale * gains`."""
    total = 0.0
    for i in range(len(margins)):
        margin = margins[i] + scale * gains[i]
        total += max(-margin, 0.0) + math.log1p(math.exp(-abs(margin)))
    return total


@kernel
def _expansion(rows: Array, weights: Array) -> tuple[Array, Array]:
    """Return the negative gradient and the Hessian of the logistic loss of `rows`."""
    descent, scaled = np.zeros(len(weights)), np.empty(rows.shape)
    for i in range(len(rows)):
        wrong = sigmoid(-dot(rows[i], weights))
        for j in range(len(weights)):
            descent[j] += wrong * rows[i, j]
            scaled[i, j] = wrong * (1 - wrong) * rows[i, j]
    return descent, scaled.T @ rows
