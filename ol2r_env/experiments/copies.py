"""The run of an agent that learns on several copies of the environment at once."""

from typing import Any

from gymnasium.vector import VectorWrapper

from ol2r_env.env import OL2REnv
from ol2r_env.experiments.protocol import Protocol
from ol2r_env.metrics import Evaluator
from ol2r_env.vector import OL2RVectorEnv
from ol2r_env.wrappers import VectorOnlineNDCG

_SHARED = ("list_length", "reward", "drop_empty", "ids")


class CopiesRecorder(VectorWrapper):
    """`agent.needs_copies` copies of `core`, whose queries count as one stream, copy by copy.

    As with one copy, a point of the offline curve is taken before the agent has that query's
    clicks. Queries that the last step plays beyond the budget count for nothing.
    """

    def __init__(self, core: OL2REnv, agent: Any, protocol: Protocol, seed: int) -> None:
        settings = {name: getattr(core, name) for name in _SHARED}
        settings |= {"num_envs": agent.needs_copies, "episode_length": None}
        copies = OL2RVectorEnv(core.dataset, core.user, core.fold, **settings)
        super().__init__(VectorOnlineNDCG(copies, k=protocol.cutoff))
        self._evaluate = Evaluator(
            core.dataset,
            core.fold,
            protocol.split,
            k=protocol.cutoff,
            skip_empty=protocol.skip_empty,
        )
        self._agent, self._seed, self._discount = agent, seed, protocol.discount
        self._checkpoints = set(protocol.checkpoints)
        self.curves: dict[str, list[float]] = {"online": [], "offline": []}

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        self._count, self._total, self._weight = 0, 0.0, 1.0
        self.curves = {"online": [0.0], "offline": [self._evaluate(self._agent)]}
        return self.env.reset(seed=self._seed)

    def step(self, actions: Any) -> Any:
        result = self.env.step(actions)
        for ndcg in result[4]["ndcg"].tolist():
            self._count, self._total = self._count + 1, self._total + self._weight * ndcg
            self._weight *= self._discount
            if self._count in self._checkpoints:
                self.curves["online"].append(self._total)
                self.curves["offline"].append(self._evaluate(self._agent))
        return result
