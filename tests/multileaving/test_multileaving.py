from collections import Counter
from itertools import permutations, product

import numpy as np
import pytest

from ol2r_env import ProbabilisticMultileave, TeamDraft


def test_team_draft_by_hand():
    draft = TeamDraft(seed=0)
    seen = set()
    for _ in range(50):
        shown = draft.combine([list("xabc"), list("xcba")], length=3)
        seen.add(("".join(shown), *draft.credits([1, 1, 0])))
    assert seen == {("xac", 1, 0), ("xca", 0, 1)}  # The shared prefix x counts for nobody.


@pytest.mark.parametrize("seed", range(20))
def test_each_pick_is_its_teams_best_and_teams_stay_level(seed):
    rng = np.random.default_rng(seed)
    n_docs, n_rankers = rng.integers(1, 15), rng.integers(2, 6)
    rankings = [rng.permutation(n_docs) for _ in range(n_rankers)]
    draft = TeamDraft(seed)
    shown = draft.combine(rankings).tolist()
    assert len(set(shown)) == len(shown) == min(10, n_docs)
    for place, team in enumerate(draft.teams):
        for ranking in rankings if team < 0 else [rankings[team]]:
            assert shown[place] == next(d for d in ranking if d not in shown[:place])
    assert np.ptp(np.bincount(draft.teams[draft.teams >= 0], minlength=n_rankers)) <= 1


def test_team_draft_favours_no_ranker_under_random_clicks():
    rng, draft = np.random.default_rng(0), TeamDraft(0)
    scores = rng.normal(size=(4, 12))
    scores[1] = scores[0]
    credits = []
    for _ in range(20_000):
        draft.combine_scores(scores, 10)
        credits.append(draft.credits(rng.random(10) < 1 / np.arange(1, 11)))
    gaps = np.array(credits) - np.mean(credits, axis=1, keepdims=True)
    assert (np.abs(gaps.mean(axis=0)) < 4 * gaps.std(axis=0) / np.sqrt(len(gaps))).all()


RANKINGS = [[0, 1, 2, 3], [2, 0, 3, 1], [3, 2, 1, 0]]


def joint_chance(shown, assignment):
    chance = 1.0
    for place, ranker in enumerate(assignment):
        masses = {
            d: (r + 1) ** -3 for r, d in enumerate(RANKINGS[ranker]) if d not in shown[:place]
        }
        chance *= masses[shown[place]] / sum(masses.values()) / len(RANKINGS)
    return chance


def test_probabilistic_lists_and_credits_match_enumeration():
    method, n, clicks = ProbabilisticMultileave(seed=0), 10_000, np.array([1, 0, 1])
    assignments = list(product(range(3), repeat=3))
    counts, credits = Counter(), {}
    for _ in range(n):
        shown = tuple(method.combine(RANKINGS, length=3).tolist())
        counts[shown] += 1
        credits[shown] = method.credits(clicks)
    for shown in permutations(range(4), 3):
        joint = np.array([joint_chance(shown, assignment) for assignment in assignments])
        assert abs(counts[shown] - n * joint.sum()) < 4.5 * np.sqrt(n * joint.sum()) + 1
        if shown in credits:
            won = [np.bincount(assignment, clicks, 3) for assignment in assignments]
            np.testing.assert_allclose(credits[shown], joint @ won / joint.sum())


@pytest.mark.parametrize("method", [TeamDraft, ProbabilisticMultileave])
def test_bad_use_is_named(method):
    with pytest.raises(RuntimeError, match="combine"):
        method().credits([1])
    with pytest.raises(ValueError, match="non-empty"):
        method().combine([[1], []])
    multileaver = method()
    multileaver.combine(RANKINGS)
    with pytest.raises(ValueError, match="4 flags"):
        multileaver.credits([1])
