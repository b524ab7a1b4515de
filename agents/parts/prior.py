"""BayesRank's prior on the weights, which it fits to the documents and clicks as they come."""

import numpy as np

from ol2r_env.toolkit.jit import Array

_SHAPING_QUERIES = 32
_ISOTROPIC_SHARES = (0.3, 1.0)
_WARM_SPREADS = (0.5, 1.0)
_FACTORS = 2.0 ** np.arange(-4, 8.5, 0.5)
_LOG_HYPERPRIOR = -0.5 * (np.log(_FACTORS) / 1.5) ** 2


class AdaptivePrior:
    """A zero-mean Gaussian, so it favours neither sign of any feature.

    Its covariance mixes the identity with the features' own covariance within queries: what many
    features agree on is likelier to matter. It is scaled to give scores a variance near
    `score_variance`. The mix and the scale are those that best explain the clicks so far (empirical
    Bayes). They are chosen anew each time the number of queries doubles, so the cubic cost is rare.
    """

    _centre: Array | None = None

    def __init__(self, n_features: int, score_variance: float) -> None:
        self._variances = score_variance * _FACTORS
        self._scatter = np.zeros((n_features, n_features))
        self._precision = np.eye(n_features)
        self._queries, self._due = 0, 1

    def shift(self, step: Array) -> None:
        """Move the prior's mean, for a warm start."""
        self._centre = step if self._centre is None else self._centre + step

    def revise(self, documents: Array, mean: Array, covariance: Array) -> None:
        """Count a query and, when due, swap the prior inside the posterior, in place.

        The posterior's first parameters are the weights, with an identity prior at first.
        """
        if self._queries < _SHAPING_QUERIES:
            centred = documents - documents.mean(axis=0, dtype=float)
            if not centred.any():
                return
            self._scatter += centred.T @ centred / len(centred)
        self._queries += 1
        if self._queries < self._due:
            return
        self._due *= 2
        d = len(self._scatter)
        if self._centre is not None:
            mean[:d] -= self._centre
            if self._queries == 1:  # A ranker's scale is arbitrary, but scores are log-odds here.
                spread = np.sqrt(self._centre @ self._scatter @ self._centre)
                self._centre *= np.clip(spread, *_WARM_SPREADS) / spread if spread > 0 else 1
        precision = np.linalg.inv(covariance)
        pull = precision @ mean
        precision[:d, :d] -= self._precision
        # What the clicks say of the weights, with the other parameters integrated out.
        through = np.linalg.solve(precision[d:, d:], precision[d:, :d]).T
        self._precision = self._best(
            precision[:d, :d] - through @ precision[d:, :d], pull[:d] - through @ pull[d:]
        )
        precision[:d, :d] += self._precision
        inverse = np.linalg.inv(precision)
        covariance[:] = (inverse + inverse.T) / 2
        mean[:] = covariance @ pull
        if self._centre is not None:
            mean[:d] += self._centre

    def _best(self, curvature: Array, pull: Array) -> Array:
        """The prior's precision, for a log-likelihood of `pull @ w - w @ curvature @ w / 2`."""
        spreads, axes = np.linalg.eigh(self._scatter / min(self._queries, _SHAPING_QUERIES))
        candidates = []
        for share in _ISOTROPIC_SHARES:
            # Variances along the axes that give scores a variance of 1.
            shape = (1 - share) * spreads / (spreads @ spreads) + share / spreads.sum()
            root = axes * np.sqrt(shape)
            strengths, turn = np.linalg.eigh(root.T @ curvature @ root)
            scales = self._variances[:, None]
            gains = scales * np.maximum(strengths, 0)
            fits = scales * (pull @ root @ turn) ** 2 / (1 + gains)
            evidence = (fits - np.log1p(gains)).sum(axis=1) / 2 + _LOG_HYPERPRIOR
            candidates.append((evidence.max(), shape * self._variances[evidence.argmax()]))
        return (axes / max(candidates, key=lambda candidate: candidate[0])[1]) @ axes.T
