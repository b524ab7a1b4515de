"""Agents for online learning to rank, one algorithm in each module."""

import sys

if __name__ != "ol2r_agents":
    # Imported as `agents` from a checkout. Numba's cache and pickles record module names, so the
    # code is loaded once under its installed name, and this name becomes an alias.
    from importlib import util

    if "ol2r_agents" not in sys.modules:
        _spec = util.spec_from_file_location("ol2r_agents", __file__)
        assert _spec and _spec.loader
        sys.modules["ol2r_agents"] = util.module_from_spec(_spec)
        _spec.loader.exec_module(sys.modules["ol2r_agents"])
    for _name, _module in list(sys.modules.items()):
        if _name.partition(".")[0] == "ol2r_agents":
            sys.modules[_name.replace("ol2r_agents", __name__, 1)] = _module
else:
    from .anchored import Anchored
    from .base import Agent, LinearAgent
    from .bayes_rank import BayesRank
    from .bayes_trees import BayesTrees
    from .cascade_lin_ts import CascadeLinTS
    from .cascade_lin_ucb import CascadeLinUCB
    from .checking import check_agent
    from .coltr import COLTR
    from .compat import pickles as _pickles
    from .counterfactual.affine import Affine
    from .counterfactual.dla import DLA
    from .counterfactual.doubly_robust import DoublyRobust
    from .counterfactual.intervention_aware import InterventionAware
    from .counterfactual.ips import IPS
    from .counterfactual.naive import Naive
    from .cps import CPS
    from .dbgd import DBGD
    from .dp_dbgd import DPDBGD
    from .impression import Impression
    from .intent_mixture import IntentMixture
    from .lambdarank import LambdaRank
    from .mgd import MGD
    from .mixed_nsgd import MixedNSGD
    from .neural_pdgd import NeuralPDGD
    from .nsgd import NSGD
    from .p_mgd import PMGD
    from .pairrank import PairRank
    from .pdgd import PDGD
    from .pdgd_table import PDGDTable
    from .reference import FeatureSum, Random
    from .ridge import Ridge
    from .roltr import ROLTR

    _pickles.install()

__all__ = [
    "COLTR",
    "CPS",
    "DBGD",
    "DLA",
    "DPDBGD",
    "IPS",
    "MGD",
    "NSGD",
    "PDGD",
    "PMGD",
    "ROLTR",
    "Affine",
    "Agent",
    "Anchored",
    "BayesRank",
    "BayesTrees",
    "CascadeLinTS",
    "CascadeLinUCB",
    "DoublyRobust",
    "FeatureSum",
    "Impression",
    "IntentMixture",
    "InterventionAware",
    "LambdaRank",
    "LinearAgent",
    "MixedNSGD",
    "Naive",
    "NeuralPDGD",
    "PDGDTable",
    "PairRank",
    "Random",
    "Ridge",
    "check_agent",
]
