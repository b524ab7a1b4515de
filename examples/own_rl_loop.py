"""A policy gradient in CleanRL's style, compared with two built-in agents. Needs the extra `rl`."""

import numpy as np
import torch
from torch import nn
from torch.distributions import Categorical

from ol2r_env.experiments import compare
from ol2r_env.ranking import as_action
from ol2r_env.wrappers import SlotAction


class Reinforce:
    """REINFORCE on slots, with one linear scorer for all documents and a baseline for each rank."""

    def __init__(self, observation_space, action_space, seed, learning_rate=0.1, num_steps=128):
        torch.manual_seed(seed)
        self.list_length, self.num_steps = action_space.shape[0], num_steps
        self.scorer = nn.Linear(observation_space["features"].shape[1], 1, bias=False)
        nn.init.zeros_(self.scorer.weight)
        self.optimizer = torch.optim.Adam(self.scorer.parameters(), learning_rate)
        self.baselines = np.zeros(self.list_length)

    def learn(self, env, steps):
        """`steps` counts queries. The rollouts need not divide them."""
        env = SlotAction(env)
        obs, _ = env.reset()
        for _iteration in range(steps * self.list_length // self.num_steps):
            loss = 0
            for _step in range(self.num_steps):
                logits = self.scorer(torch.as_tensor(obs["features"]))[:, 0]
                is_taken = torch.as_tensor(obs["mask"] == 0)
                policy = Categorical(logits=logits.masked_fill(is_taken, -1e8))
                action, rank = policy.sample(), obs["rank"]
                obs, reward, terminated, _, _ = env.step(action.item())
                if terminated:
                    obs, _ = env.reset()
                advantage = reward - self.baselines[rank]
                self.baselines[rank] += 0.05 * advantage
                loss -= advantage * policy.log_prob(action)
            self.optimizer.zero_grad()
            loss.backward()
            self.optimizer.step()

    def score(self, features):
        """A score for each document of one query. The offline metrics sort by it."""
        with torch.no_grad():
            return self.scorer(torch.tensor(features))[:, 0].numpy()

    def exploring_action(self, observation, rng):
        """The whole list that it would show now. Only the metric `unseen` needs this."""
        scores = self.score(observation["features"][observation["mask"] == 1])
        order = np.argsort(-scores - rng.gumbel(size=len(scores)))
        return as_action(order[: self.list_length], self.list_length)


if __name__ == "__main__":
    agents = {"Reinforce": Reinforce, "slot-ppo": "slot-ppo", "random": "random"}
    settings = {"folds": [1], "runs": 2, "steps": 300, "metrics": ["unseen"], "jobs": 1}
    print(compare("Synthetic", agents, "perfect", **settings))
