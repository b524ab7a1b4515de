"""Agents that need torch: baselines trained by stable-baselines3, and PDGD for any module."""

try:
    import stable_baselines3  # noqa: F401
except ImportError as error:
    raise ImportError(
        "the RL agents need stable-baselines3, from the extra ol2r[rl]: "
        'run `pip install ".[rl]"` in the ol2r checkout'
    ) from error

from .agents import A2C, PPO, SAC
from .base import RLAgent
from .policy import RankingPolicy
from .sb3_agent import SB3Agent
from .slot_agents import DQN, SlotPPO
from .slot_policies import SlotPolicy, SlotQPolicy
from .torch_pdgd import TorchPDGD
from .vec_env import OL2RVecEnv

__all__ = [
    "A2C",
    "DQN",
    "PPO",
    "SAC",
    "OL2RVecEnv",
    "RLAgent",
    "RankingPolicy",
    "SB3Agent",
    "SlotPPO",
    "SlotPolicy",
    "SlotQPolicy",
    "TorchPDGD",
]
