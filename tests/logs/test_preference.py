"""The verdict of a live interleaving test."""

import numpy as np
import pandas as pd
import pytest
from helpers import cli

from ol2r_env import DataError
from ol2r_env.logs import estimate_preference, load_log
from ol2r_env.multileaving import TeamDraft


def table_of(leads, seed=0):
    """Lists of three places, in which team a wins (1), loses (-1) or ties (0)."""
    first = np.random.default_rng(seed).random(len(leads)) < 0.5
    teams = np.where(first[:, None], ["", "a", "b"], ["", "b", "a"])
    clicks = (teams == np.array(["", "a", "b"])[leads][:, None]).ravel()
    ranks = np.tile([1, 2, 3], len(leads))
    columns = {"session": np.repeat(np.arange(len(leads)), 3), "rank": ranks, "document": ranks}
    return pd.DataFrame(columns | {"click": clicks, "team": teams.ravel()})


def judged(table):
    return estimate_preference(load_log(table, team="team"))


def test_a_case_worked_by_hand():
    (found,) = judged(table_of([1] * 19 + [-1] * 29 + [0] * 50).sample(frac=1, random_state=0))
    assert (found.team, found.opponent, found.wins, found.losses) == ("b", "a", 29, 19)
    assert found.preference == 10 / 98
    # The adjusted shares are .3 and .2, so the variance is .49 and the standard error .07.
    assert found.interval == pytest.approx((0.1 - 1.96 * 0.07, 0.1 + 1.96 * 0.07), abs=1e-5)
    assert found.more_lists == 385 - 98  # 0.49 * ((1.960 + 0.842) / 0.1) ** 2 is 384.6.
    assert "about 287 more lists" in str(found)


def test_the_interval_covers_the_truth_in_about_95_of_100_tests():
    rng, covered = np.random.default_rng(0), []
    for trial in range(200):
        (found,) = judged(table_of(rng.choice([1, -1, 0], 150, p=[0.2, 0.15, 0.65]), trial))
        low, high = found.interval
        covered.append(low <= (0.05 if found.team == "a" else -0.05) <= high)
    assert 0.92 <= np.mean(covered) <= 0.98


def test_the_command_judges_what_combine_gave(tmp_path):
    method, rng, rows, total = TeamDraft(0), np.random.default_rng(0), [], 0
    for session in range(300):
        rankings = [[0, 1, 2, 3, 4], [0, 4, 3, 2, 1], [0, 4, 3, 2, 1]]
        shown, teams = method.combine(rankings, 4, return_teams=True)
        clicks = rng.random(4) < 0.8 - 0.2 * shown
        total += method.preferences(clicks)
        rows += zip([session] * 4, range(1, 5), shown, clicks, teams, strict=True)
    table = pd.DataFrame(rows, columns=["session", "rank", "document", "click", "team"])
    for found in judged(table):
        assert found.wins - found.losses == total[int(found.team), int(found.opponent)]
    table.to_csv(tmp_path / "test.csv", index=False)
    output = cli("estimate", "preference", tmp_path / "test.csv").stdout
    assert output.count("Users prefer team 0") == 2 and output.count("No verdict") == 1


def test_logs_that_no_fair_draft_made_are_named():
    table = table_of([1, -1, 0] * 30)
    with pytest.warns(UserWarning, match="a stands above team b in 100%"):
        judged(table.assign(team=["", "a", "b"] * 90))
    with pytest.raises(DataError, match="no interleaving test"):
        judged(table.assign(team=table["session"] % 2))
    with pytest.raises(DataError, match="2 to 50 teams"):
        judged(table.assign(team="a"))
    with pytest.raises(DataError, match="without its teams"):
        estimate_preference(load_log(table))
    with pytest.raises(DataError, match="team"):
        judged(table.drop(columns="team"))
