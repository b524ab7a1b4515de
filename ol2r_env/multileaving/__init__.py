"""Multileaving: merge several rankings into one list, and credit its clicks to the rankers."""

from ol2r_env.multileaving.balanced import BalancedInterleave
from ol2r_env.multileaving.base import Multileaver
from ol2r_env.multileaving.pairwise import PairwisePreferenceMultileave
from ol2r_env.multileaving.probabilistic import ProbabilisticMultileave
from ol2r_env.multileaving.sample_only import SampleOnlyScoredMultileave
from ol2r_env.multileaving.team_draft import TeamDraft

__all__ = [
    "METHODS",
    "BalancedInterleave",
    "Multileaver",
    "PairwisePreferenceMultileave",
    "ProbabilisticMultileave",
    "SampleOnlyScoredMultileave",
    "TeamDraft",
]

METHODS: dict[str, type[Multileaver]] = {
    "team-draft": TeamDraft,
    "probabilistic": ProbabilisticMultileave,
    "balanced": BalancedInterleave,
    "sosm": SampleOnlyScoredMultileave,
    "ppm": PairwisePreferenceMultileave,
}
"""The classes of the methods, by their names."""
