"""`combine` on the lists of real systems: with any ids, and of any lengths."""

import numpy as np
import pytest

from ol2r_env.multileaving import METHODS, ABTest, TeamDraft

BIG = 2**63


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.parametrize(
    "rankings",
    [
        [np.array([BIG - 1, BIG - 2, 5], np.int64), np.array([BIG - 2, 5, BIG - 1], np.uint64)],
        [[BIG + 1, BIG + 2, 5], [5, BIG + 2, BIG + 1]],
        [[BIG + 1, BIG + 2, -5], [-5, BIG + 2, BIG + 1]],
        [[2**100, 2**100 + 1, 0], [0, 2**100 + 1, 2**100]],
    ],
)
def test_ids_keep_all_their_digits(name, rankings):
    shown = METHODS[name](0).combine(rankings).tolist()
    assert sorted(shown) == sorted(map(int, rankings[0])) and {*map(type, shown)} == {int}


def test_ids_that_have_lost_digits_are_refused():
    with pytest.raises(ValueError, match="lost digits"):
        TeamDraft(0).combine([[float(BIG), 1.0], [1.0, 2.0]])


def test_a_team_gets_only_its_own_documents_and_position_favours_none():
    rng, method = np.random.default_rng(0), TeamDraft(0)
    for _ in range(25):
        rankings = [rng.permutation(7)[: rng.integers(1, 7)] for _ in range(rng.integers(2, 4))]
        places = np.zeros((len(rankings), 7))
        for _ in range(150):
            shown, teams = method.combine(rankings, 6, return_teams=True)
            assert len(set(shown)) == min(6, len(set(np.concatenate(rankings))))
            for place, team in enumerate(teams):
                if team >= 0:
                    assert shown[place] in rankings[team]
                    places[team, place] += 1 / 150
        assert np.ptp(places, axis=0).max() < 0.3


@pytest.mark.parametrize("name", sorted(METHODS.keys() - {"probabilistic", "ab-test"}))
def test_a_short_list_cannot_win_by_its_rivals_documents(name):
    method, long = METHODS[name](0), [9, 8, 7, 6, 5, 4]
    for _ in range(20):
        shown = method.combine([[1], long])
        assert sorted(shown) == [1, *sorted(long)] and shown[shown != 1].tolist() == long
        assert method.preferences(np.isin(shown, [7, 5, 4]))[0, 1] <= 0


def test_whole_rounds_of_short_lists_count():
    _, teams = TeamDraft(0).combine([[1, 2], [3, 4, 5, 6]], return_teams=True)
    assert sorted(teams[:4]) == [0, 0, 1, 1] and teams[4:].tolist() == [-1, -1]


def test_an_ab_test_shows_a_short_list_as_it_is():
    method = ABTest(0)
    assert sorted(method.combine([[3], [5, 4]]).tolist() for _ in range(2)) == [[3], [5, 4]]
