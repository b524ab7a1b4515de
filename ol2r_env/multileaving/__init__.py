"""Multileaving: merge several rankings into one list, and credit its clicks to the rankers."""

import pkgutil

from ol2r_env import registry
from ol2r_env.multileaving.ab_test import ABTest
from ol2r_env.multileaving.balanced import BalancedInterleave
from ol2r_env.multileaving.base import Multileaver
from ol2r_env.multileaving.pairwise import PairwisePreferenceMultileave
from ol2r_env.multileaving.probabilistic import ProbabilisticMultileave
from ol2r_env.multileaving.sample_only import SampleOnlyScoredMultileave
from ol2r_env.multileaving.team_draft import TeamDraft

__all__ = [
    "METHODS",
    "ABTest",
    "BalancedInterleave",
    "Multileaver",
    "PairwisePreferenceMultileave",
    "ProbabilisticMultileave",
    "SampleOnlyScoredMultileave",
    "TeamDraft",
]

METHODS: dict[str, type[Multileaver]] = {
    name: pkgutil.resolve_name(row.entry_point) for name, row in registry.METHODS.items()
}
"""The classes of the methods, by their names."""
