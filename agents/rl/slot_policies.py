"""stable-baselines3 policies for `SlotAction`, with one scorer that all documents share.

The scorer sees each document's features less their mean over the query, so neither padding nor
order affects it. A batch of observations may also be packed, which leaves the padding out: in place
of `features` it then has `documents`, which are centred already, and `rows`, which tells for each
entry of `mask` its row of `documents`.
"""

from typing import Any

import torch
from gymnasium import spaces
from numpy.typing import ArrayLike
from stable_baselines3.common.distributions import Distribution
from stable_baselines3.common.policies import BasePolicy, MultiInputActorCriticPolicy
from stable_baselines3.common.torch_layers import create_mlp
from stable_baselines3.common.type_aliases import Schedule
from stable_baselines3.dqn.policies import DQNPolicy
from torch import Tensor, nn

from ol2r_env.toolkit.jit import Array

from .. import validation

_NEVER = -1e8  # The score of a row that is not free. Being finite, it keeps gradients finite.


class SlotPolicy(MultiInputActorCriticPolicy):
    """An actor-critic for `SlotAction`: a softmax over the free documents, and a value by rank.

    It suits PPO, A2C and TRPO, and needs no `action_masks`.

    Args:
        net_arch: The scorer's hidden layers. With none, the default, it is linear.
    """

    def __init__(
        self,
        observation_space: spaces.Dict,
        action_space: spaces.Space,
        lr_schedule: Schedule,
        net_arch: list[int] | None = None,
        **kwargs: Any,
    ) -> None:
        _check_spaces(self, observation_space, action_space)
        super().__init__(observation_space, action_space, lr_schedule, net_arch or [], **kwargs)

    def _build(self, lr_schedule: Schedule) -> None:
        self.scorer, self.rank_values = _parts(
            self.observation_space, self.net_arch, self.activation_fn
        )
        options = {"lr": lr_schedule(1), **self.optimizer_kwargs}
        self.optimizer = self.optimizer_class(self.parameters(), **options)

    def score(self, features: ArrayLike) -> Array:
        """One score for each document of a query, so that `Evaluator` takes the policy."""
        return _score(self.scorer, features)

    def get_distribution(self, obs: Any) -> Distribution:
        return self.action_dist.proba_distribution(self._logits(obs))

    def forward(self, obs: Any, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        log_probs = self._logits(obs).log_softmax(1)
        keys = log_probs
        if not deterministic:  # The best of the scores plus Gumbel noise is a draw of the softmax.
            keys = log_probs - torch.empty_like(log_probs).exponential_().log()
        actions = keys.argmax(1)
        return actions, self.predict_values(obs), log_probs.gather(1, actions[:, None])[:, 0]

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        log_probs = self._logits(obs).log_softmax(1)
        bounded = log_probs.clamp(min=-40)  # An exponential that underflows is many times slower.
        entropy = -(bounded.exp() * bounded).sum(1)
        taken = log_probs.gather(1, actions.long().reshape(-1, 1))[:, 0]
        return self.predict_values(obs), taken, entropy

    def predict_values(self, obs: Any) -> Tensor:
        return self.rank_values[obs["rank"].long().reshape(-1, 1)]

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        return self.forward(observation, deterministic)[0]

    def _logits(self, obs: Any) -> Tensor:
        return torch.where(obs["mask"].bool(), _row_scores(self.scorer, obs), _NEVER)


class SlotQPolicy(DQNPolicy):
    """DQN's policy for `SlotAction`: a document's value is its score plus a value for the rank.

    Args:
        net_arch: The scorer's hidden layers. With none, the default, it is linear.
    """

    def __init__(
        self,
        observation_space: spaces.Dict,
        action_space: spaces.Discrete,
        lr_schedule: Schedule,
        net_arch: list[int] | None = None,
        **kwargs: Any,
    ) -> None:
        _check_spaces(self, observation_space, action_space)
        super().__init__(observation_space, action_space, lr_schedule, net_arch or [], **kwargs)

    @property
    def scorer(self) -> Any:
        """The module that scores a document, given its centred features."""
        return self.q_net.scorer

    def score(self, features: ArrayLike) -> Array:
        """One score for each document of a query, so that `Evaluator` takes the policy."""
        return _score(self.scorer, features)

    def make_q_net(self) -> Any:
        network = _SlotQNetwork(self.observation_space, self.action_space)
        network.scorer, network.rank_values = _parts(
            self.observation_space, self.net_arch, self.activation_fn
        )
        return network.to(self.device)


class _SlotQNetwork(BasePolicy):
    scorer: nn.Sequential
    rank_values: nn.Parameter

    def forward(self, obs: Any) -> Tensor:
        values = _row_scores(self.scorer, obs) + self.rank_values[obs["rank"].long().reshape(-1, 1)]
        if values.shape[1] == 1:
            return values
        # DQN explores among all rows, and one that is not free stands for the first free row.
        free = obs["mask"].bool()
        return torch.where(free, values, values.gather(1, free.byte().argmax(1, keepdim=True)))

    def _predict(self, observation: Any, deterministic: bool = True) -> Tensor:
        return torch.where(observation["mask"].bool(), self(observation), _NEVER).argmax(1)


def _check_spaces(policy: Any, observation_space: Any, action_space: Any) -> None:
    if not (
        isinstance(observation_space, spaces.Dict)
        and {"features", "mask", "rank"} <= set(observation_space.keys())
        and isinstance(action_space, spaces.Discrete)
    ):
        raise TypeError(f"{type(policy).__name__} needs an environment wrapped in SlotAction")


def _parts(space: Any, net_arch: Any, activation: Any) -> tuple[nn.Sequential, nn.Parameter]:
    """Return a scorer and a value for each rank. All scores and values start at 0."""
    n_features, widths = space["features"].shape[1], list(net_arch)
    last = nn.Linear([n_features, *widths][-1], 1, bias=False)
    nn.init.zeros_(last.weight)
    scorer = nn.Sequential(*create_mlp(n_features, -1, widths, activation), last)
    return scorer, nn.Parameter(torch.zeros(int(space["rank"].n)))


def _row_scores(scorer: nn.Module, obs: Any) -> Tensor:
    """Return a score for each entry of the batch's `mask`."""
    if "documents" in obs:
        return scorer(obs["documents"]).take(obs["rows"])
    # The real rows come first, and are those that are free or in the list.
    sizes = obs["mask"].bool().sum(1, keepdim=True) + obs["rank"].reshape(-1, 1)
    real = torch.arange(obs["mask"].shape[1], device=sizes.device) < sizes
    features = torch.where(real[..., None], obs["features"].float(), 0)
    return scorer(features - (features.sum(1) / sizes)[:, None]).squeeze(-1)


def _score(scorer: nn.Sequential, features: ArrayLike) -> Array:
    first: Any = scorer[0]
    documents = torch.from_numpy(validation.documents(features, first.in_features))
    with torch.no_grad():
        documents = documents.to(first.weight.device)
        return scorer(documents - documents.mean(0))[:, 0].cpu().numpy()
