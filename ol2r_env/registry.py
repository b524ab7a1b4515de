"""The built-in agents, multileaving methods and users: one row for each.

A version rises only when a result changes. Stored runs record it, so runs of two versions are never
averaged, and `tests/test_versions.py` fails until a changed result has a new version.
"""

from typing import NamedTuple


class Entry(NamedTuple):
    """What the commands and the report know about one built-in name.

    Attributes:
        entry_point: Where it is defined, as `module:name`, with any settings in brackets.
        title: The name that a paper would print.
        style: The colour, dashes and marker of its curves, as `report/styles.py` names them. No two
            rows share colour and dashes, or dashes and marker, so grey print tells them apart too.
        version: The version of its results.
    """

    entry_point: str
    title: str
    style: str
    version: int


#: The version of the simulator and the scorer together: the queries drawn, the lists shown, the
#: rewards and every metric.
SIMULATOR_VERSION = 1
#: The mark of a built-in agent that is told how the clicks of its user depend on the rank.
TOLD = "told the bias"

AGENTS = {
    "nsgd": Entry("ol2r_agents:NSGD", "NSGD", "blue solid o", 1),
    "dbgd": Entry("ol2r_agents:DBGD", "DBGD", "red dashed s", 1),
    "cps": Entry("ol2r_agents:CPS", "CPS", "green dotted ^", 1),
    "dp-dbgd": Entry("ol2r_agents:DPDBGD", "DP-DBGD", "pink dash-dot v", 1),
    "mgd": Entry("ol2r_agents:MGD", "MGD", "orange long D", 1),
    "p-mgd": Entry("ol2r_agents:PMGD", "P-MGD", "olive dashed <", 1),
    "mgd-dsp": Entry("ol2r_agents:MGD(projection=True)", "MGD-DSP", "orange dotted >", 1),
    "nsgd-dsp": Entry("ol2r_agents:NSGD(projection=True)", "NSGD-DSP", "blue dash-dot p", 1),
    "nsgd-mixed": Entry("ol2r_agents:MixedNSGD", "Mixed NSGD", "sky dotted h", 1),
    "pdgd": Entry("ol2r_agents:PDGD", "PDGD", "indigo dash-dots P", 1),
    "pdgd-table": Entry("ol2r_agents:PDGDTable", "PDGD with table", "indigo long X", 1),
    "neural-pdgd": Entry("ol2r_agents:NeuralPDGD", "Neural PDGD", "sky dashed v", 1),
    "roltr": Entry("ol2r_agents:ROLTR", "ROLTR", "green long p", 1),
    "coltr": Entry("ol2r_agents:COLTR", "COLTR", "pink solid <", 1),
    "cascade-lin-ucb": Entry("ol2r_agents:CascadeLinUCB", "CascadeLinUCB", "wine solid ^", 1),
    "cascade-lin-ts": Entry("ol2r_agents:CascadeLinTS", "CascadeLinTS", "olive dash-dots >", 1),
    "pairrank": Entry("ol2r_agents:PairRank", "PairRank", "wine dash-dot s", 1),
    "bayes-rank": Entry("ol2r_agents:BayesRank", "BayesRank", "sky solid X", 2),
    "bayes-trees": Entry("ol2r_agents:BayesTrees", "BayesTrees", "sky dash-dots ^", 1),
    "ridge": Entry("ol2r_agents:Ridge", "Ridge", "wine dashed o", 1),
    "anchored": Entry("ol2r_agents:Anchored", "Anchored", "red dash-dots v", 1),
    "intent-mixture": Entry("ol2r_agents:IntentMixture", "Intent mixture", "wine long v", 1),
    "naive": Entry("ol2r_agents:Naive", "Naive (ridge)", "red dotted v", 1),
    "ips": Entry("ol2r_agents:IPS", "IPS (ridge)", "orange dash-dot ^", 2),
    "affine": Entry("ol2r_agents:Affine", "Affine (ridge)", "green solid s", 2),
    "intervention-aware": Entry(
        "ol2r_agents:InterventionAware", "Intervention-aware (ridge)", "blue dashed D", 1
    ),
    "doubly-robust": Entry(
        "ol2r_agents:DoublyRobust", "Doubly robust (ridge)", "indigo dotted P", 1
    ),
    "dla": Entry("ol2r_agents:DLA", "DLA", "pink long h", 2),
    "ppo": Entry("ol2r_agents.rl:PPO", "PPO", "red long ^", 1),
    "a2c": Entry("ol2r_agents.rl:A2C", "A2C", "green dash-dots s", 1),
    "sac": Entry("ol2r_agents.rl:SAC", "SAC", "wine dotted D", 1),
    "slot-ppo": Entry("ol2r_agents.rl:SlotPPO", "Slot PPO", "indigo solid P", 1),
    "dqn": Entry("ol2r_agents.rl:DQN", "DQN", "orange dashed X", 1),
    "sb3": Entry("ol2r_agents.rl:SB3Agent", "SB3", "olive long <", 1),
    "random": Entry("ol2r_agents:Random", "Random", "grey dotted x", 1),
    "feature-sum": Entry("ol2r_agents:FeatureSum", "Feature sum", "grey dash-dot +", 1),
    "lambdarank": Entry("ol2r_agents:LambdaRank", "LambdaRank", "black dashed *", 1),
}

METHODS = {
    "team-draft": Entry("ol2r_env.multileaving:TeamDraft", "Team draft", "blue long o", 1),
    "probabilistic": Entry(
        "ol2r_env.multileaving:ProbabilisticMultileave", "Probabilistic", "red solid v", 1
    ),
    "balanced": Entry("ol2r_env.multileaving:BalancedInterleave", "Balanced", "pink dotted p", 1),
    "sosm": Entry("ol2r_env.multileaving:SampleOnlyScoredMultileave", "SOSM", "green dashed ^", 1),
    "ppm": Entry(
        "ol2r_env.multileaving:PairwisePreferenceMultileave", "PPM", "indigo dash-dot D", 1
    ),
    "ab-test": Entry("ol2r_env.multileaving:ABTest", "A/B test", "black solid x", 1),
}

#: A user's entry point is a function of the data's number of grades, which returns the user.
USERS = {
    "perfect": Entry("ol2r_env.users.cascade:perfect", "Perfect", "", 1),
    "navigational": Entry("ol2r_env.users.cascade:navigational", "Navigational", "", 1),
    "informational": Entry("ol2r_env.users.cascade:informational", "Informational", "", 1),
    "almost-random": Entry("ol2r_env.users.cascade:almost_random", "Almost random", "", 1),
    "position-biased": Entry("ol2r_env.users.cascade:position_biased", "Position-biased", "", 1),
    "pbm": Entry("ol2r_env.users.position:pbm", "PBM", "", 1),
    "trust-bias": Entry("ol2r_env.users.position:trust_bias", "Trust bias", "", 1),
    "ubm": Entry("ol2r_env.users.browsing:ubm", "UBM", "", 1),
    "dbn": Entry("ol2r_env.users.dbn:dbn", "DBN", "", 1),
    "poisoned": Entry("ol2r_env.users.poisoned:poisoned", "Poisoned", "", 1),
}
