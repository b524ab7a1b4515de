"""The verdict of a live team-draft interleaving test, from its log.

A list is a win for the team with more clicks. The preference is the share of lists won less the
share lost. Its interval is that for paired proportions in:

Douglas Bonett and Robert Price. Adjusted Wald Confidence Interval for a Difference of Binomial
Proportions Based on Paired Data. Journal of Educational and Behavioral Statistics 37, 2012.
"""

import math
import warnings
from dataclasses import dataclass
from itertools import combinations
from statistics import NormalDist

import numpy as np

from ol2r_env.logs.log import ClickLog, checked_log
from ol2r_env.toolkit.errors import DataError, listed, option
from ol2r_env.toolkit.jit import Array

_NOBODY = ("", "-1")  # How a log marks a place that belongs to no team.
_MOST_TEAMS = 50
_POWER = 0.8
_UNFAIR = 4.0  # Fair coins miss their mean by so many deviations in one test of 16,000.


@dataclass(frozen=True)
class Preference:
    """What the clicks say of two teams. It prints as a verdict.

    Attributes:
        team: The team that won more lists.
        opponent: The other team.
        wins: The lists in which `team` had more clicks.
        losses: The lists in which `opponent` had more.
        lists: All lists, with the ties and those without a click.
        preference: `(wins - losses) / lists`.
        interval: Its 95% interval. With more than two teams, all pairs' intervals hold together.
        more_lists: 0 if the interval excludes zero. Otherwise the further lists with which a test
            would find a preference of this size four times in five, or None if the teams are level.
    """

    team: str
    opponent: str
    wins: int
    losses: int
    lists: int
    preference: float
    interval: tuple[float, float]
    more_lists: int | None

    def __str__(self) -> str:
        low, high = self.interval
        facts = (
            f"Team {self.team} won {self.wins:,} and lost {self.losses:,} of {self.lists:,} lists "
            f"against team {self.opponent}: a preference of {self.preference:+.4f}, with the 95% "
            f"interval [{low:+.4f}, {high:+.4f}]."
        )
        if self.more_lists == 0:
            return f"{facts}\nUsers prefer team {self.team}."
        if self.more_lists is None:
            return f"{facts}\nNo verdict: the teams are level."
        return (
            f"{facts}\nNo verdict. If the preference is of this size, about {self.more_lists:,} "
            "more lists would show it four times in five."
        )


def estimate_preference(log: ClickLog) -> list[Preference]:
    """Judge an interleaving test, and return a `Preference` for each pair of teams.

    The lists count as independent. The interval holds if the length of the test was fixed
    beforehand, and not if the test stops as soon as it shows a winner.

    Args:
        log: From `load_log(source, team="team")`. That column has the team that filled each place,
            as `TeamDraft.combine` gives it. A place of no team is -1 or empty.
    """
    if checked_log(log).team is None:
        raise DataError(f"{log.name} was loaded without its teams; name them with {option('team')}")
    if log.count is not None:
        raise DataError(f"{log.name} does not tell its lists apart; see {option('session')}")
    names, teams = np.unique(np.asarray(log.team, str), return_inverse=True)
    real = np.flatnonzero(~np.isin(names, _NOBODY))
    if not 2 <= len(real) <= _MOST_TEAMS:
        raise DataError(
            f"an interleaving test has 2 to {_MOST_TEAMS} teams, but {log.name} has "
            f"{listed(names[real].tolist(), 12) or 'none'}"
        )
    lists = np.repeat(np.arange(log.n_sessions), np.diff(log.starts))
    pairs = list(combinations(real, 2))
    z = NormalDist().inv_cdf(1 - 0.025 / len(pairs))  # Bonferroni's correction.
    found = []
    for one, other in pairs:
        signs = (teams == one).astype(int) - (teams == other)
        _check_draft(log.name, lists, signs, names[one], names[other])
        leads = np.bincount(lists, signs * log.click)
        scores = [(int((leads > 0).sum()), names[one]), (int((leads < 0).sum()), names[other])]
        (wins, team), (losses, opponent) = sorted(scores, key=lambda score: -score[0])
        found.append(_judged(str(team), str(opponent), wins, losses, log.n_sessions, z))
    return found


def _check_draft(name: str, lists: Array, signs: Array, one: str, other: str) -> None:
    """Refuse or warn of lists that no fair draft has made. `signs` marks the two teams' places."""
    lists, signs = lists[signs != 0], signs[signs != 0]
    _, firsts, sizes = np.unique(lists, return_index=True, return_counts=True)
    if (sizes > 1).any() and (np.abs(np.add.reduceat(signs, firsts)) == sizes).all():
        raise DataError(
            f"no list of {name} has both team {one} and team {other}, so it is no interleaving test"
        )
    if abs(signs[firsts].sum()) > _UNFAIR * math.sqrt(len(firsts)):
        warnings.warn(
            f"{name}: team {one} stands above team {other} in {(signs[firsts] > 0).mean():.0%} of "
            "the lists, where a fair draft gives 50%, so the verdict is biased. Was the method "
            "built with the same seed for each request?",
            stacklevel=3,
        )


def _judged(team: str, opponent: str, wins: int, losses: int, lists: int, z: float) -> Preference:
    won, lost = (wins + 1) / (lists + 2), (losses + 1) / (lists + 2)
    variance = won + lost - (won - lost) ** 2
    margin = z * math.sqrt(variance / (lists + 2))
    low, high = max(won - lost - margin, -1.0), min(won - lost + margin, 1.0)
    more: int | None = 0
    if wins == losses:
        more = None
    elif low <= 0:
        needed = variance * ((z + NormalDist().inv_cdf(_POWER)) / (won - lost)) ** 2
        more = math.ceil(needed - lists)
    preference = (wins - losses) / lists
    return Preference(team, opponent, wins, losses, lists, preference, (low, high), more)
