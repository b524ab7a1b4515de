"""Multileaving: merge several rankings into one list, and credit its clicks to the rankers."""

from ol2r_env.multileaving.base import Multileaver
from ol2r_env.multileaving.probabilistic import ProbabilisticMultileave
from ol2r_env.multileaving.team_draft import TeamDraft

__all__ = ["Multileaver", "ProbabilisticMultileave", "TeamDraft"]
