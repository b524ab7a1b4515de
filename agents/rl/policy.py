"""A stable-baselines3 policy for ranking."""

from typing import Any

import torch
from gymnasium import spaces
from numpy.typing import ArrayLike
from stable_baselines3.common.policies import MultiInputActorCriticPolicy
from stable_baselines3.common.torch_layers import create_mlp
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn

from ol2r_env.toolkit import checks
from ol2r_env.toolkit.jit import Array

from .. import validation

_NEVER = -1e4  # The score of padding: its exponential is 0, and its gradients stay finite.


class RankingPolicy(MultiInputActorCriticPolicy):
    """An actor-critic for `ScoreAction`, with one scorer shared by all documents.

    The scorer sees each document's features less their mean over the query, so neither padding nor
    order affects it. An action is the scores plus Gumbel noise, squashed into (-1, 1), which draws
    a list from a Plackett-Luce model. Its probability is that of the list, not of the noise, which
    lowers the variance of the policy gradient.

    A batch of observations may also be packed: in place of `features` it then has `documents`, the
    real rows of all its queries, one query after another.

    Args:
        net_arch: The scorer's hidden layers. With none, the default, it is linear.
        list_length: The environment's list length.
    """

    def __init__(
        self,
        observation_space: spaces.Dict,
        action_space: spaces.Space,
        lr_schedule: Schedule,
        net_arch: list[int] | None = None,
        list_length: int = 10,
        **kwargs: Any,
    ) -> None:
        if not (
            isinstance(observation_space, spaces.Dict)
            and isinstance(action_space, spaces.Box)
            and action_space.shape == observation_space["mask"].shape
        ):
            raise TypeError(
                "RankingPolicy needs an environment that is wrapped in ScoreAction only"
            )
        super().__init__(observation_space, action_space, lr_schedule, net_arch or [], **kwargs)
        self.list_length = checks.integer("list_length", list_length, 1)

    def _build(self, lr_schedule: Schedule) -> None:
        space: Any = self.observation_space
        d = space["features"].shape[1]
        layers = create_mlp(d, 1, list(self.net_arch), self.activation_fn)  # type: ignore[arg-type]
        self.scorer, self.critic = nn.Sequential(*layers), nn.Linear(d, 1)
        # From zero, the first lists are uniformly random.
        for parameter in (*layers[-1].parameters(), *self.critic.parameters()):
            nn.init.zeros_(parameter)
        options = {"lr": lr_schedule(1), **self.optimizer_kwargs}
        self.optimizer = self.optimizer_class(self.parameters(), **options)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return {**super()._get_constructor_parameters(), "list_length": self.list_length}

    def score(self, features: ArrayLike) -> Array:
        """One score for each document of a query, so that `Evaluator` takes the policy."""
        documents = torch.from_numpy(validation.documents(features, self.critic.in_features))
        with torch.no_grad():
            documents = documents.to(self.device)
            return self.scorer(documents - documents.mean(0))[:, 0].cpu().numpy()

    def scores_and_values(self, obs: Any) -> tuple[Tensor, Tensor]:
        """For a batch of observations: a score for each row, and a value for each query."""
        real = obs["mask"].bool()
        if "documents" in obs:
            return self._packed_scores_and_values(obs["documents"].float(), real)
        features = torch.where(real[..., None], obs["features"].float(), 0)
        mean = features.sum(1) / real.sum(1, keepdim=True)
        scores = self.scorer(features - mean[:, None]).squeeze(-1)
        # Scaled so that a step of the critic moves its output by about the learning rate.
        return torch.where(real, scores, _NEVER), self.critic(mean / mean.shape[1])

    def _packed_scores_and_values(self, documents: Tensor, real: Tensor) -> tuple[Tensor, Tensor]:
        sizes = real.sum(1)
        mean = torch.segment_reduce(documents, "mean", lengths=sizes, unsafe=True)
        scores = self.scorer(documents - mean.repeat_interleave(sizes, 0)).squeeze(-1)
        padded = scores.new_full(real.shape, _NEVER).masked_scatter(real, scores)
        return padded, self.critic(mean / mean.shape[1])

    def forward(self, obs: Any, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        scores, values = self.scores_and_values(obs)
        noisy = scores if deterministic else scores - torch.empty_like(scores).exponential_().log()
        actions = torch.where(obs["mask"].bool(), nn.functional.softsign(noisy), -1)
        return actions, values, self._log_prob(obs, scores, actions)

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, None]:
        scores, values = self.scores_and_values(obs)
        return values, self._log_prob(obs, scores, actions), None

    def predict_values(self, obs: Any) -> Tensor:
        return self.scores_and_values(obs)[1]

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        return self.forward(observation, deterministic)[0]

    def _log_prob(self, obs: Any, scores: Tensor, actions: Tensor) -> Tensor:
        real = obs["mask"].bool()
        keys = torch.where(real, actions, -2)
        if "documents" in obs and keys.shape[1] > self.list_length:  # Sorts only the list shown.
            order = keys.topk(self.list_length).indices
            top, rest = scores.gather(1, order), scores.scatter(1, order, _NEVER)
            # An exponential that underflows is many times slower, and adds nothing.
            rest = rest.clamp(min=rest.detach().amax(1, keepdim=True) - 40)
        else:
            order = keys.argsort(dim=1, descending=True, stable=True)
            ranked = scores.gather(1, order)
            top, rest = ranked[:, : self.list_length], ranked[:, self.list_length :]
        tail = torch.cat([top, rest.logsumexp(1, keepdim=True)], 1) if rest.shape[1] else top
        left = tail.flip(1).logcumsumexp(1).flip(1)[:, : top.shape[1]]
        return ((top - left) * real.gather(1, order[:, : top.shape[1]])).sum(1)
