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
    from ol2r_agents.base import Agent, LinearAgent
    from ol2r_agents.bayes_rank import BayesRank
    from ol2r_agents.cascade_lin_ts import CascadeLinTS
    from ol2r_agents.cascade_lin_ucb import CascadeLinUCB
    from ol2r_agents.checking import check_agent
    from ol2r_agents.coltr import COLTR
    from ol2r_agents.counterfactual.affine import Affine
    from ol2r_agents.counterfactual.dla import DLA
    from ol2r_agents.counterfactual.intervention_aware import InterventionAware
    from ol2r_agents.counterfactual.ips import IPS
    from ol2r_agents.counterfactual.naive import Naive
    from ol2r_agents.cps import CPS
    from ol2r_agents.dbgd import DBGD
    from ol2r_agents.dp_dbgd import DPDBGD
    from ol2r_agents.lambdarank import LambdaRank
    from ol2r_agents.mgd import MGD
    from ol2r_agents.mixed_nsgd import MixedNSGD
    from ol2r_agents.neural_pdgd import NeuralPDGD
    from ol2r_agents.nsgd import NSGD
    from ol2r_agents.p_mgd import PMGD
    from ol2r_agents.pairrank import PairRank
    from ol2r_agents.parts.impression import Impression
    from ol2r_agents.pdgd import PDGD
    from ol2r_agents.reference import FeatureSum, Random
    from ol2r_agents.roltr import ROLTR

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
    "BayesRank",
    "CascadeLinTS",
    "CascadeLinUCB",
    "FeatureSum",
    "Impression",
    "InterventionAware",
    "LambdaRank",
    "LinearAgent",
    "MixedNSGD",
    "Naive",
    "NeuralPDGD",
    "PairRank",
    "Random",
    "check_agent",
]
