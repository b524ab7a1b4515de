"""The built-in agents, by the names that experiments know them by."""

AGENTS = {
    "nsgd": "ol2r_agents:NSGD",
    "dbgd": "ol2r_agents:DBGD",
    "cps": "ol2r_agents:CPS",
    "dp-dbgd": "ol2r_agents:DPDBGD",
    "mgd": "ol2r_agents:MGD",
    "p-mgd": "ol2r_agents:PMGD",
    "mgd-dsp": "ol2r_agents:MGD(projection=True)",
    "nsgd-dsp": "ol2r_agents:NSGD(projection=True)",
    "nsgd-mixed": "ol2r_agents:MixedNSGD",
    "pdgd": "ol2r_agents:PDGD",
    "pairrank": "ol2r_agents:PairRank",
    "bayes-rank": "ol2r_agents:BayesRank",
    "ppo": "ol2r_agents.rl:PPO",
    "a2c": "ol2r_agents.rl:A2C",
    "sac": "ol2r_agents.rl:SAC",
    "random": "ol2r_agents:Random",
    "feature-sum": "ol2r_agents:FeatureSum",
    "lambdarank": "ol2r_agents:LambdaRank",
}
