import pickle

import numpy as np
import pytest

from ol2r_env.multileaving import METHODS, Multileaver, ProbabilisticMultileave, TeamDraft


class FirstRanker(Multileaver):
    """Keeps its state between `combine_scores` and `_credits`."""

    def combine_scores(self, scores, length):
        self.tops = scores.argmax(axis=1)
        self.shown = (-scores[0]).argsort()[:length]
        self._length = len(self.shown)
        return self.shown

    def _credits(self, clicks):
        return np.isin(self.tops, self.shown[clicks[: self._length] == 1]) * 1.0


class Doubled(TeamDraft):
    def combine_scores(self, scores, length):
        return super().combine_scores(-scores, length)

    def _credits(self, clicks):
        return 2 * super()._credits(clicks)


@pytest.mark.parametrize("method", [*METHODS.values(), FirstRanker, Doubled])
def test_records_give_the_same_credit_later_and_elsewhere(method):
    rng, prompt, late, waiting = np.random.default_rng(0), method(1), method(1), []
    for n_docs in (1, 4, 30, 9, 12):
        scores, clicks = rng.normal(size=(2, n_docs)), rng.integers(2, size=10, dtype=np.int8)
        shown, record = late.draw(scores, 10)
        np.testing.assert_array_equal(shown, prompt.combine_scores(scores, 10))
        waiting.append((pickle.dumps(record), clicks, prompt.credits(clicks)))
        assert prompt.preferences(clicks).shape == (2, 2)
    for record, clicks, credits in reversed(waiting):
        np.testing.assert_array_equal(method(2).credit(pickle.loads(record), clicks), credits)


@pytest.mark.parametrize("method", METHODS.values())
@pytest.mark.parametrize(
    ("scores", "length", "message"),
    [
        ([[0, np.nan], [0, 1]], 2, "NaN"),
        (np.zeros((2, 0)), 2, "a column for each document"),
        (np.zeros((0, 2)), 2, "a row for each ranker"),
        ([1, 2], 2, r"shape \(2,\)"),
        ([[1], [1, 2]], 2, "real numbers"),
        (np.eye(2), -1, "length must be an integer of at least 0"),
    ],
)
def test_bad_scores_are_named(method, scores, length, message):
    with pytest.raises(ValueError, match=message):
        method().combine_scores(scores, length)


def test_balanced_interleaving_needs_two_rankers():
    with pytest.raises(ValueError, match="two rankers, got 3"):
        METHODS["balanced"]().combine_scores(np.eye(3), 2)


def test_a_new_tau_takes_effect():
    method = ProbabilisticMultileave()
    method.combine_scores(np.eye(2), 2)
    method.tau = 1
    assert method.rank_masses(2).tolist() == [1, 0.5]
