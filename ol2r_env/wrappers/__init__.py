"""Wrappers that add metrics, or change the form of actions and observations."""

from ol2r_env.wrappers.actions import ScoreAction, WeightAction
from ol2r_env.wrappers.compact import CompactObservation
from ol2r_env.wrappers.multileave import Multileave
from ol2r_env.wrappers.ndcg import OfflineNDCG, OnlineNDCG, VectorOnlineNDCG
from ol2r_env.wrappers.slots import SlotAction

__all__ = [
    "CompactObservation",
    "Multileave",
    "OfflineNDCG",
    "OnlineNDCG",
    "ScoreAction",
    "SlotAction",
    "VectorOnlineNDCG",
    "WeightAction",
]
