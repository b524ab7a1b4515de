"""BayesRank's prior on the weights, which it fits to the documents and clicks as they come."""

import math
from contextlib import suppress

import numpy as np

from ol2r_env.toolkit.jit import Array, kernel

_SHAPING_QUERIES = 32  # The features' covariance is estimated from this many first queries.
_WARM_SPREADS = (0.5, 1.0)  # A warm start is scaled so that its scores deviate by this much.
_WARM_SHARE = 1 / 8  # A first guess at the share of the scores' variance that a warm start leaves.
_FACTORS = 2.0 ** np.arange(-4, 8.5, 0.5)  # The multiples of `score_variance` that are tried.
_LOG_HYPERPRIOR = -0.5 * (np.log(_FACTORS) / 1.5) ** 2
# After a change: the correlations that the new weights may have with the former ones, and the log
# hyperprior of each.
_CORRELATIONS, _LOG_HYPERPRIOR_OF_FORMER = (0.7, 1.0), -3.0
_SCALE_VARIANCE = 0.1  # Another user may give the same weights another scale.


class AdaptivePrior:
    """A Gaussian whose mean is zero, or a warm start, so it favours neither sign of any feature.

    Its covariance mixes the identity with the features' own covariance within queries: what many
    features agree on is likelier to matter. It is scaled to give scores a variance near
    `score_variance`. The mix and the scale are those that best explain the clicks so far (empirical
    Bayes). They are chosen anew each time the number of queries doubles, so the cubic cost is rare.

    After a restart the former belief is a candidate too, in widened forms. So what still holds of
    it comes back, as when only the user has changed, or nothing has.
    """

    _centre: Array | None = None  # The prior's mean.
    # A Gaussian is held as its precision and its pull, which is the precision times the offset of
    # its mean from `_centre`. `_former` has such a pair for each widened former belief, and the
    # present prior's pair is `_precision` and `_pull`.
    _former: tuple[tuple[Array, Array], ...] = ()
    _pull: Array | float = 0.0
    _is_warm = False  # Whether a warm start has narrowed the variances.
    _axes: tuple[Array, Array] | None = None  # The eigenvalues and vectors of the scatter.

    def __init__(self, n_features: int, score_variance: float, isotropy: float) -> None:
        self._isotropy = isotropy
        self._variances = score_variance * _FACTORS
        self._start(n_features)

    def _start(self, n_features: int) -> None:
        """Set up the state before any query, in which the prior is the identity."""
        self._scatter = np.zeros((n_features, n_features))
        self._precision = self._fitted = np.eye(n_features)
        self._queries, self._due = 0, 1

    def restart(self, weights: Array, covariance: Array) -> None:
        """Forget the queries and any warm start, but keep the given belief as a candidate prior."""
        former = []
        with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            # A former belief that was taken up again is narrow, so the fitted prior is used.
            wide = np.linalg.inv(self._fitted)
            covariance = covariance + _SCALE_VARIANCE * np.outer(weights, weights)
            for kept in _CORRELATIONS:
                precision = np.linalg.inv(kept**2 * covariance + (1 - kept**2) * wide)
                former.append((precision, precision @ (kept * weights)))
        self._former, self._pull = tuple(former), 0.0
        if self._is_warm:
            self._variances = self._variances / _WARM_SHARE
        self._centre, self._axes, self._is_warm = None, None, False
        self._start(len(self._scatter))

    @property
    def queries(self) -> int:
        """The number of queries so far, counted from the first whose documents differ."""
        return self._queries

    def shift(self, step: Array) -> None:
        """Move the prior's mean, for a warm start."""
        if self._centre is None and not self._queries:
            self._variances, self._is_warm = self._variances * _WARM_SHARE, True
        self._centre = step if self._centre is None else self._centre + step

    def revise(self, documents: Array, mean: Array, covariance: Array) -> bool:
        """Count a query, and return whether the prior was due to be fitted anew.

        If so, `mean` and `covariance` change in place. Their first parameters are the weights,
        whose prior is the identity at first.
        """
        if self._queries < _SHAPING_QUERIES:
            centred = documents - documents.mean(axis=0, dtype=float)
            if not centred.any():
                return False
            self._axes = None
            self._scatter += centred.T @ centred / len(centred)
        self._queries += 1
        if self._queries < self._due:
            return False
        self._due *= 2
        # The algebra can break down on features of vastly different sizes. The prior then stays.
        with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            self._swap(mean, covariance)
        return True

    def _swap(self, mean: Array, covariance: Array) -> None:
        """Divide the old prior out of the posterior, and multiply the best one in."""
        d, centre = len(self._scatter), np.zeros(len(mean))
        if self._centre is not None:
            centre[:d] = self._centre
        precision = np.linalg.inv(covariance)
        pull = precision @ (mean - centre)
        precision[:d, :d] -= self._precision
        pull[:d] -= self._pull
        # What the clicks say of the weights, with the other parameters integrated out.
        through = np.linalg.solve(precision[d:, d:], precision[d:, :d]).T
        clicks = precision[:d, :d] - through @ precision[d:, :d], pull[:d] - through @ pull[d:]
        most, fitted = self._best(*clicks)
        best_pull: Array = np.zeros(d)
        best = fitted
        for former in self._former:
            evidence = _log_integral(clicks[0] + former[0], clicks[1] + former[1])
            evidence += _LOG_HYPERPRIOR_OF_FORMER - _log_integral(*former)
            if evidence > most:
                most, (best, best_pull) = evidence, former
        precision[:d, :d] += best
        pull[:d] += best_pull
        inverse = np.linalg.inv(precision)
        inverse = (inverse + inverse.T) / 2
        if self._queries == 1:  # Scale a warm start, whose scores are log-odds here.
            spread = np.sqrt(centre[:d] @ self._scatter @ centre[:d])
            if spread > 0:
                centre *= np.clip(spread, *_WARM_SPREADS) / spread
        moved = centre + inverse @ pull
        if np.abs(moved).max() < 1e100 and np.abs(inverse).max() < 1e100:
            mean[:], covariance[:], self._precision = moved, inverse, best
            self._centre, self._pull, self._fitted = centre[:d], best_pull, fitted

    def _best(self, curvature: Array, pull: Array) -> tuple[float, Array]:
        """Return the log evidence and the precision of the best prior around `_centre`.

        The log-likelihood is `pull @ w - w @ curvature @ w / 2`.
        """
        if self._axes is None:
            self._axes = np.linalg.eigh(self._scatter / min(self._queries, _SHAPING_QUERIES))
        spreads, axes = self._axes
        candidates = []
        curvature, pull = axes.T @ curvature @ axes, pull @ axes
        for share in (self._isotropy, 1.0):
            # Variances along the axes that give scores a variance of 1.
            shape = (1 - share) * spreads / (spreads @ spreads) + share / spreads.sum()
            root = np.sqrt(shape)
            likelihoods = _evidence(root[:, None] * curvature * root, pull * root, self._variances)
            evidence = likelihoods + _LOG_HYPERPRIOR
            candidates.append((evidence.max(), shape * self._variances[evidence.argmax()]))
        most, variances = max(candidates, key=lambda candidate: candidate[0])
        return most, (axes / variances) @ axes.T


def _log_integral(precision: Array, pull: Array) -> float:
    """Return the log integral of `exp(pull @ w - w @ precision @ w / 2)`, up to a constant."""
    from scipy.linalg import solve_triangular

    try:
        root = np.linalg.cholesky(precision)
    except np.linalg.LinAlgError:  # NaN loses every comparison, so this candidate drops out.
        return math.nan
    whitened = solve_triangular(root, pull, lower=True, check_finite=False)
    return whitened @ whitened / 2 - np.log(np.diag(root)).sum()


def _evidence(curvature: Array, pull: Array, variances: Array) -> Array:
    """Return the log marginal likelihood under each prior `variance * I`, up to a constant.

    The axes are rotated so that `pull` lies on the first and `curvature` is tridiagonal. Each
    variance then takes one sweep, which is several times faster than finding the eigenvectors.
    """
    from scipy.linalg.lapack import dsytrd

    bordered = np.zeros((len(pull) + 1, len(pull) + 1), order="F")
    bordered[1:, 0], bordered[1:, 1:] = pull, curvature
    _, diagonal, beside, _, _ = dsytrd(bordered, lower=1, lwork=32 * len(bordered), overwrite_a=1)
    return _sweep(diagonal, beside, variances)


@kernel
def _sweep(diagonal: Array, beside: Array, variances: Array) -> Array:
    """Return the result of `_evidence` by eliminating the tridiagonal matrix from below."""
    evidence = np.empty(len(variances))
    for i, variance in enumerate(variances):
        pivot, total = 1.0, 0.0
        for j in range(len(diagonal) - 1, 0, -1):
            carried = (variance * beside[j]) ** 2 / pivot if j < len(beside) else 0.0
            pivot = max(1.0, 1 + variance * diagonal[j] - carried)  # Only rounding gives less.
            total += math.log(pivot)
        evidence[i] = (variance * beside[0] ** 2 / pivot - total) / 2
    return evidence
