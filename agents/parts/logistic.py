"""A pairwise logistic fit whose memory and cost per update are fixed."""

import numpy as np

from ol2r_env.toolkit.jit import Array


class WindowedLogistic:
    """Minimises `sum(log(1 + exp(-x @ w))) + regularization / 2 * w @ w` over a stream of `x`.

    The last `window` terms are kept exactly. An older one is replaced by its second-order expansion
    around the weights at the time that it leaves. Each `refit` takes one damped Newton step.
    """

    def __init__(self, n_features: int, regularization: float, window: int) -> None:
        self._window = window
        self._recent = np.empty((0, n_features))
        # The penalty and the older terms are w @ curvature @ w / 2 - pull @ w.
        self._curvature = regularization * np.eye(n_features)
        self._pull = np.zeros(n_features)

    def refit(self, weights: Array, new: Array) -> Array:
        """Add the rows of `new`, and return better weights."""
        rows = np.concatenate([self._recent, new])
        old, self._recent = rows[: -self._window], rows[-self._window :]
        if len(old):
            pull, curvature = _expansion(old, weights)
            self._curvature += curvature
            self._pull += pull + curvature @ weights
        pull, curvature = _expansion(self._recent, weights)
        pull += self._pull - self._curvature @ weights
        step = np.linalg.solve(self._curvature + curvature, pull)
        # A full step can overshoot while the pairs are separable.
        loss = self._loss(weights)
        for scale in (1, 1 / 4, 1 / 16, 1 / 64):
            if self._loss(weights + scale * step) <= loss:
                return weights + scale * step
        return weights

    def _loss(self, weights: Array) -> float:
        quadratic = weights @ (self._curvature @ weights / 2 - self._pull)
        return np.logaddexp(0, -(self._recent @ weights)).sum() + quadratic


def _expansion(rows: Array, weights: Array) -> tuple[Array, Array]:
    """The negative gradient and the Hessian of the logistic loss of `rows`."""
    wrong = (1 - np.tanh(rows @ weights / 2)) / 2
    return wrong @ rows, (rows.T * (wrong * (1 - wrong))) @ rows
