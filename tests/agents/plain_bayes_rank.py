"""BayesRank with its default settings in plain NumPy, as docs/algorithms.md derives it.

It keeps the shown documents' effects as parameters and uses dense algebra throughout, where the
agent integrates the effects out and works on a few numbers for each list.
"""

from collections import defaultdict
from operator import itemgetter

import numpy as np
from scipy.linalg import block_diag
from scipy.special import expit


def limited(log_ratio):
    return np.minimum(log_ratio, 2) - 0.02


class PlainBayesRank:
    def __init__(self, d, hazard=1e-6):
        self.d, self.hazard = d, hazard
        self.mean = np.zeros(d + 4)  # The weights, then q, a, b and c.
        self.former, self.events = [], []  # Events are kept only for the tests to see.
        self.start()

    def start(self):
        d = self.d
        self.mean[:d] = 0
        self.covariance = np.diag([1.0] * d + [1.0, 1.0, 0.1, 1.0])
        self.variance, self.certainty = 0.3, 1.0
        self.prior_precision, self.scatters = np.eye(d), []
        self.prior_mean, self.fitted_prior = np.zeros(d), np.eye(d)
        self.odds = np.zeros(3)  # Of a new relevance, new features and a new user.
        self.axis, self.agreements, self.queries = None, [], set()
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

        self.weigh(query, centred, shown, clicks)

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

        relevance, user = self.odds[:2].sum(), self.odds[2]
        if relevance > 1 + user:
            self.events.append("restart")
            m = self.mean[:d].copy()
            held = self.covariance[:d, :d] + 0.1 * np.outer(m, m)
            self.former = [(r * m, r**2 * held + (1 - r**2) * self.fitted_prior) for r in (0.7, 1)]
            self.start()
        elif user > 1 + relevance:
            self.events.append("user")
            self.covariance[-3:, -3:] += np.diag([1, 0.1, 1])
            self.odds[:] = 0

    def weigh(self, query, centred, shown, clicks):
        """Update the odds of each kind of change, from the belief before this list."""
        d, x, v = self.d, centred[shown], self.variance
        effects, shares = np.array([self.effect(query, i, self.mean)[:2] for i in shown]).T
        linear = np.diag(x @ self.covariance[:d, :d] @ x.T)
        held = x @ self.mean[:d] + effects, shares**2 * linear + shares * v
        blind = 0 * effects, held[1]
        chances = self.chance(clicks, *blind), self.chance(clicks, *held, new_user=True)
        relevance, user = limited(np.log(chances) - np.log(self.chance(clicks, *held)))
        features = 0 if query in self.queries else self.feature_evidence(centred)
        self.queries.add(query)
        self.odds = (self.odds + self.hazard) * np.exp([relevance, relevance + features, user])

    def chance(self, clicks, appeals, variances, new_user=False):
        (a, b, c), total = self.mean[-3:], 0
        scale = 1 / np.sqrt(1 + np.pi / 8 * variances)
        clicked, ranks = np.flatnonzero(clicks), np.arange(len(clicks)) + 1
        for node, mass in zip(*np.polynomial.hermite_e.hermegauss(5), strict=True):
            s = appeals + node * np.sqrt(2 if new_user else 1)
            click = expit(scale * (s + a + b * (np.log(ranks) - 1)))
            leave = np.full(len(s), 0.5) if new_user else expit(scale * (s + c))
            outcomes = np.where(clicks, click, 1 - click)
            total += mass * outcomes.prod() * (1 - leave[clicked]).prod()  # Read to the end.
            for last in clicked[-1:]:
                stayed = (1 - leave[clicked[:-1]]).prod()
                total += mass * outcomes[: last + 1].prod() * stayed * leave[last]
        return total

    def feature_evidence(self, centred):
        if self.axis is None:
            self.axis = np.sign(centred[0]) / np.sqrt(self.d)
            return 0
        scatter, past = centred.T @ centred, np.array(self.agreements)
        y = np.log(self.axis @ scatter @ self.axis / (self.axis**2 @ np.diag(scatter)))
        usual = past.mean() if len(past) else 0
        variance = (1 + ((past - usual) ** 2).sum()) / (1 + len(past))
        self.agreements.append(y)
        self.axis = self.axis + scatter @ self.axis / np.linalg.norm(scatter @ self.axis)
        return limited(((y - usual) ** 2 - y**2) / (2 * variance))

    def fit_prior(self):
        d, scatter = self.d, np.mean(self.scatters[:32], axis=0)
        precision = np.linalg.inv(self.covariance)
        pull = precision @ self.mean
        precision[:d, :d] -= self.prior_precision
        pull[:d] -= self.prior_precision @ self.prior_mean

        def judged(mean, covariance, log_hyperprior):
            prior = np.linalg.inv(covariance)
            posterior = precision + block_diag(prior, np.zeros((4, 4)))
            both = pull + np.append(prior @ mean, np.zeros(4))
            fit = both @ np.linalg.solve(posterior, both) - mean @ prior @ mean
            volume = np.linalg.slogdet(prior)[1] - np.linalg.slogdet(posterior)[1]
            return round((fit + volume) / 2 + log_hyperprior, 9), mean, prior, posterior, both

        candidates = []
        for isotropy in (0.6, 1.0):
            shape = (1 - isotropy) * scatter / np.trace(scatter @ scatter)
            shape += isotropy * np.eye(d) / np.trace(scatter)
            for f in 2.0 ** np.arange(-4, 8.5, 0.5):
                candidates.append(
                    judged(np.zeros(d), 0.4 * f * shape, -((np.log(f) / 1.5) ** 2) / 2)
                )
        fitted = max(candidates, key=itemgetter(0))
        self.fitted_prior = np.linalg.inv(fitted[2])
        best = max([fitted, *(judged(*former, -3) for former in self.former)], key=itemgetter(0))
        if best is not fitted:
            self.events.append("former")
        _, self.prior_mean, self.prior_precision, posterior, both = best
        self.covariance = np.linalg.inv(posterior)
        self.mean = self.covariance @ both
