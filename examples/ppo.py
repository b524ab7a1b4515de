"""PPO from stable-baselines3 with the ranking policy. Needs the extra `rl`."""

import gymnasium

from ol2r_agents.rl import RankingPolicy
from ol2r_env import Evaluator
from ol2r_env.wrappers import ScoreAction

from stable_baselines3 import PPO  # isort: skip

env = ScoreAction(gymnasium.make("OL2R-Synthetic-navigational"))
model = PPO(RankingPolicy, env, learning_rate=0.01, n_steps=50, batch_size=50, gamma=0, seed=0)
model.learn(5000)
print("Reward per query, by episode:", [round(e["r"] / e["l"], 2) for e in model.ep_info_buffer])
print(f"Offline NDCG@10: {Evaluator(env)(model.policy):.3f}")
