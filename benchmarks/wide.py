"""BayesRank on data with as many features as Yahoo's."""

import generated
from stepping import runs
from timing import rate, report

from ol2r_env import OL2REnv


def bayes_rank(env_id: str) -> None:
    print("Generated data with 700 features: a run of 10,000 queries")
    data = generated.dataset([5, 12, 18, 24, 30, 55] * 500, 700)
    runs(OL2REnv(data, "informational", episode_length=3), "bayes-rank")()
    loop = runs(OL2REnv(data, "informational", episode_length=10_000), "bayes-rank")
    report("bayes-rank: milliseconds a query", 1000 / rate(loop), at_most=2)
