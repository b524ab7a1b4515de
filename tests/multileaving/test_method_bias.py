"""Each method against a plain enumeration of its lists, and its bias over all lists and clicks."""

import copy
from collections import Counter
from functools import cache
from itertools import permutations, product

import numpy as np
import pytest

from ol2r_env.multileaving import METHODS

LENGTH = 3
CASES = {
    "shifted": ((0, 1, 2, 3), (1, 2, 3, 0)),
    "shared top": ((0, 1, 2, 3), (0, 3, 1, 2)),
    "three": ((0, 1, 2, 3), (1, 2, 0, 3), (1, 0, 3, 2)),
}
PAIRS = [(m, case) for m in METHODS for case in CASES if (m, case) != ("balanced", "three")]
CLICK_RATES = {"random": [0.4, 0.4, 0.4], "position": [0.8, 0.4, 0.1]}


def drafts(rankings):
    n, rounds = len(rankings), list(permutations(range(len(rankings))))
    for orders in product(rounds, repeat=2):
        shown, teams, turns = [], [], iter(sum(orders, ()))
        while len(shown) < LENGTH:
            best = [next(d for d in ranking if d not in shown) for ranking in rankings]
            team = -1 if best == best[:1] * n and set(teams) <= {-1} else next(turns)
            shown.append(best[team]), teams.append(team)
        yield tuple(shown), tuple(teams), len(rounds) ** -2


def place_chance(method, rankings, above, document):
    if method == "ppm":
        pool = {d for ranking in rankings for d in ranking[: len(above) + 1]} - set(above)
        return (document in pool) / len(pool)
    masses = [{d: (r + 1) ** -3 for r, d in enumerate(own) if d not in above} for own in rankings]
    return np.mean([mass[document] / sum(mass.values()) for mass in masses])


def exact_chances(method, rankings):
    """By list and, for a team draft, its teams."""
    chances = Counter()
    if method in ("team-draft", "sosm"):
        for shown, teams, chance in drafts(rankings):
            chances[shown, teams if method == "team-draft" else ()] += chance
    elif method == "ab-test":
        for ranking in rankings:
            chances[ranking[:LENGTH], ()] += 1 / len(rankings)
    elif method == "balanced":
        for pair in (rankings, rankings[::-1]):
            merged = dict.fromkeys(d for both in zip(*pair, strict=True) for d in both)
            chances[tuple(merged)[:LENGTH], ()] += 0.5
    else:
        for shown in permutations(range(4), LENGTH):
            steps = [place_chance(method, rankings, shown[:i], d) for i, d in enumerate(shown)]
            chances[shown, ()] = np.prod(steps)
    return +chances


@cache
def outcomes(method, case):
    """How often each outcome was drawn, and the multileaver as it was just after that draw."""
    multileaver, scores = METHODS[method](0), -np.argsort(CASES[case]).astype(float)
    counts, states = Counter(), {}
    for _ in range(12_000 if method == "probabilistic" else 1500):
        shown = multileaver.combine_scores(scores, LENGTH)
        key = tuple(shown), tuple(getattr(multileaver, "teams", ()))
        counts[key] += 1
        if key not in states:
            states[key] = copy.deepcopy(multileaver)
    if method == "probabilistic":  # Its rarest lists may not have come up.
        for shown in permutations(range(4), LENGTH):
            states[shown, ()] = state = copy.copy(multileaver)
            state.record = scores, np.array(shown)
    return counts, states


def bias(method, case, rates):
    total, rates = 0, np.array(rates)
    for key, chance in exact_chances(method, CASES[case]).items():
        for clicks in product((0, 1), repeat=LENGTH):
            preferences = outcomes(method, case)[1][key].preferences(clicks)
            np.testing.assert_array_equal(preferences, -preferences.T)
            total += chance * np.where(clicks, rates, 1 - rates).prod() * preferences
    return total


@pytest.mark.parametrize(("method", "case"), PAIRS)
def test_lists_are_drawn_with_their_exact_chances(method, case):
    counts, chances = outcomes(method, case)[0], exact_chances(method, CASES[case])
    assert counts.keys() <= chances.keys() and sum(chances.values()) == pytest.approx(1)
    for key, chance in chances.items():
        expected = chance * counts.total()
        assert abs(counts[key] - expected) < 4.5 * np.sqrt(expected) + 1


@pytest.mark.parametrize("clicks", CLICK_RATES)
@pytest.mark.parametrize(("method", "case"), [p for p in PAIRS if p[0] not in ("balanced", "sosm")])
def test_clicks_that_ignore_the_documents_favour_nobody(method, case, clicks):
    np.testing.assert_allclose(bias(method, case, CLICK_RATES[clicks]), 0, atol=1e-12)


def test_balanced_interleaving_is_biased_under_both():
    # The lists are 0 1 2 and 1 0 2. Ranker 1 wins with 001, 010 and 011 and loses with 100 on the
    # first; on the second it wins with 001, 100 and 101, and loses with 010. The rest are ties.
    p, q = 0.4, 0.6
    assert bias("balanced", "shifted", [p] * 3)[1, 0] == pytest.approx(p * q * q + p * p * q)
    assert bias("balanced", "shifted", CLICK_RATES["position"])[1, 0] == pytest.approx(0.04)


def test_sosm_is_biased_by_position():
    assert np.abs(bias("sosm", "three", CLICK_RATES["position"])).max() > 0.1
    np.testing.assert_allclose(bias("sosm", "shared top", CLICK_RATES["random"]), 0, atol=1e-12)


def after(method, case, shown):
    return outcomes(method, case)[1][shown, ()]


def test_balanced_by_hand():
    state = after("balanced", "shifted", (0, 1, 2))
    assert state.credits([1, 0, 0]).tolist() == [1, 0]
    assert state.credits([0, 1, 1]).tolist() == [1, 2]
    assert state.credits([0, 0, 0]).tolist() == [0, 0]


def test_sosm_by_hand():
    state = after("sosm", "shifted", (1, 0, 2))
    assert state.credits([0, 1, 1]) == pytest.approx([1 + 1 / 27, 1 / 27 + 1 / 8])
    assert state.preferences([0, 1, 1]).tolist() == [[0, 1], [-1, 0]]


def test_ppm_by_hand():
    # Documents 0 and 1 may come first and 2 second, and each place has two to choose from.
    state = after("ppm", "shifted", (1, 2, 0))
    assert state.credits([1, 0, 0]).tolist() == [0, 0]  # 2 could not have stood first.
    assert state.credits([0, 1, 0]).tolist() == [0, 2]  # 2 over 0, which waits half of the time.
    assert state.credits([0, 0, 1]).tolist() == [3, 0]  # 0 over 2, and over 1 with weight 1.
    assert state.preferences([0, 0, 1]).tolist() == [[0, 3], [-3, 0]]


def test_probabilistic_preferences_are_the_expected_sign_over_assignments():
    state = after("probabilistic", "three", (1, 2, 0))
    shares = state.chances() / state.chances().sum(axis=0)
    for clicks in product((0, 1), repeat=LENGTH):
        expected = 0
        for teams in product(range(3), repeat=LENGTH):
            won = np.bincount(teams, clicks, 3)
            expected += shares[teams, range(LENGTH)].prod() * np.sign(won[:, None] - won)
        np.testing.assert_allclose(state.preferences(clicks), expected, atol=1e-12)
