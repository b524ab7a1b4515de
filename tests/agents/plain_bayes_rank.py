"""BayesRank with its default settings in plain NumPy, as docs/algorithms.md derives it.

It keeps the shown documents' effects as parameters and uses dense algebra throughout, where the
agent integrates the effects out and works on a few numbers for each list.
"""

from collections import defaultdict

import numpy as np
from scipy.linalg import block_diag
from scipy.special import expit


class PlainBayesRank:
    def __init__(self, d):
        self.d = d
        self.mean = np.zeros(d + 4)  # The weights, then q, a, b and c.
        self.covariance = np.diag([1.0] * d + [1.0, 1.0, 0.1, 1.0])
        self.variance, self.certainty = 0.3, 1.0
        self.prior_precision, self.scatters = np.eye(d), []
        # For each query and document: the sums T, H and G of the manual.
        self.evidence = defaultdict(lambda: np.zeros(2 + d + 4))

    def effect(self, query, document, mean):
        """A document's effect given the parameters: its mean, the share left, and its slope."""
        total, information, *inputs = self.evidence[query, document]
        share = 1 / (1 + self.variance * information)
        slope = -self.variance * share * np.array(inputs)
        return self.variance * share * total + slope @ mean, share, slope

    def rank(self, query, features):
        d, bounds = self.d, []
        for document, x in enumerate(features - features.mean(axis=0)):
            effect, share, _ = self.effect(query, document, self.mean)
            deviation = np.sqrt(x @ self.covariance[:d, :d] @ x) if self.scatters else 0
            bounds.append(x @ self.mean[:d] + effect + 2 * share * deviation)
        return np.argsort(-np.array(bounds), kind="stable")[:10]

    def observe(self, query, features, shown, clicks):
        d, n, centred = self.d, len(shown), features - features.mean(axis=0)
        self.scatters.append(centred.T @ centred / len(centred))
        if len(self.scatters).bit_count() == 1:
            self.fit_prior()
        self.mean[d] = self.covariance[d, :] = self.covariance[:, d] = 0  # A new query effect.
        self.covariance[d, d] = 1.0

        # The joint Gaussian of the parameters and the shown documents' effects.
        effects = [self.effect(query, document, self.mean) for document in shown]
        means, shares, slopes = map(np.array, zip(*effects, strict=True))
        lift = np.vstack([np.eye(d + 4), slopes])
        mean = np.concatenate([self.mean, means])
        covariance = lift @ self.covariance @ lift.T
        covariance[d + 4 :, d + 4 :] += np.diag(self.variance * shares)

        def inputs(place, kind):
            user = [1, np.log(place + 1) - 1, 0] if kind == "click" else [0, 0, 1]
            return np.concatenate([centred[shown[place]], [1], user, np.eye(n)[place]])

        last = max(np.flatnonzero(clicks), default=-1)
        read_on, slope, curvature, terms = 1.0, 0.0, 0.0, []
        for place in range(n):
            may_stop = clicks[place] and place < n - 1
            for kind in ["click", "stop"] if may_stop else ["click"]:
                z, weight = inputs(place, kind), read_on
                outcome = clicks[place] if kind == "click" else 0
                if kind == "stop" and place == last:
                    stop = expit(z @ mean)
                    below = [expit(-inputs(lower, "click") @ mean) for lower in range(last + 1, n)]
                    read_on = (1 - stop) * np.prod(below) / ((1 - stop) * np.prod(below) + stop)
                    outcome = 1 - read_on
                gain = covariance @ z
                chance = expit(z @ mean / np.sqrt(1 + np.pi / 8 * z @ gain))
                g, h = weight * (outcome - chance), weight * chance * (1 - chance)
                k = 1 + h * z @ gain
                effect, share, _ = self.effect(query, shown[place], mean[: d + 4])
                slope += g / k * effect * share
                curvature += h / k * (effect * share) ** 2
                terms.append((shown[place], h * z @ mean + g, h, h * z[: d + 4]))
                mean = mean + g / k * gain
                covariance = covariance - h / k * np.outer(gain, gain)

        self.mean, self.covariance = mean[: d + 4], covariance[: d + 4, : d + 4]
        for document, total, h, weighted in terms:
            weighted[d] = 0  # The query's effect is fixed at its mean, and taken out.
            self.evidence[query, document] += [total - h * mean[d], h, *weighted]
        self.certainty += curvature
        self.variance = np.clip(self.variance * np.exp(min(slope / self.certainty, 1)), 1e-3, 4)

    def fit_prior(self):
        d, scatter = self.d, np.mean(self.scatters[:32], axis=0)
        precision = np.linalg.inv(self.covariance)
        pull = precision @ self.mean
        precision[:d, :d] -= self.prior_precision
        candidates = []
        for isotropy in (0.6, 1.0):
            shape = (1 - isotropy) * scatter / np.trace(scatter @ scatter)
            shape += isotropy * np.eye(d) / np.trace(scatter)
            for factor in 2.0 ** np.arange(-4, 8.5, 0.5):
                prior = np.linalg.inv(0.4 * factor * shape)
                posterior = precision + block_diag(prior, np.zeros((4, 4)))
                fit = pull @ np.linalg.solve(posterior, pull)
                volume = np.linalg.slogdet(prior)[1] - np.linalg.slogdet(posterior)[1]
                score = (fit + volume - (np.log(factor) / 1.5) ** 2) / 2
                candidates.append((round(score, 9), prior, posterior))
        _, self.prior_precision, posterior = max(candidates, key=lambda candidate: candidate[0])
        self.covariance = np.linalg.inv(posterior)
        self.mean = self.covariance @ pull
