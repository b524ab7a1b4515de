"""Your own agent for search sessions, which prefers documents like those that the user clicked."""

import numpy as np

from ol2r_agents import Agent
from ol2r_env.experiments import compare


class MoreLikeThis(Agent):
    """Learns nothing from one search session to the next, and yet beats a random order."""

    uses_history = True

    def score(self, features):
        taste = np.zeros(self.n_features)
        for shown, clicks in self.search_history:
            taste += clicks @ (shown - features.mean(axis=0))
        return features @ taste


if __name__ == "__main__":
    agents = [MoreLikeThis, "intent-mixture", "random"]
    task = {"sessions": 5, "discount": 1, "folds": [1], "runs": 2, "jobs": 1}
    results = compare("Synthetic(features=10,intents=3)", agents, "navigational", **task)
    for row in results.summary():
        first, last = row["ndcg_turn_0"], row["ndcg_turn_4"]
        print(f"{row['agent']}: NDCG {first:.3f} at first, {last:.3f} at last")
