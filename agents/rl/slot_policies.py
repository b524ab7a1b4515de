"""stable-baselines3 policies for `SlotAction`, with one scorer that all documents share.

The scorer sees each document's features less their mean over the query, so neither padding nor
order affects it. A batch of observations may also be packed, which leaves the padding out: in place
of `features` it then has `documents`, which are centred already, and `rows`, which tells for each
entry of `mask` its row of `documents`. With a history, `clicked` has an h for each of those rows.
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

from ol2r_env.settings import MAX_SESSION_LENGTH
from ol2r_env.toolkit.jit import Array

from .. import validation

_NEVER = -1e8  # The score of a row that is not free. Being finite, it keeps gradients finite.
_DIRECTIONS = 4  # The history can move a ranker's weights in this many directions.


class _HistoryTerm(nn.Module):
    """What a search session adds to the score of a centred document x: (V x) @ tanh(V h).

    h is the sum of the documents that were clicked, each less the present query's mean. It is 0
    before the first click, and so is this term. V learns in which directions users differ.
    """

    def __init__(self, n_features: int) -> None:
        super().__init__()
        self.v = nn.Linear(n_features, _DIRECTIONS, bias=False)
        self.turn_values = nn.Parameter(torch.zeros(MAX_SESSION_LENGTH))

    def forward(self, documents: Tensor, clicked: Tensor) -> Tensor:
        return (self.v(documents) * self.v(clicked).tanh()).sum(-1, keepdim=True)


class SlotPolicy(MultiInputActorCriticPolicy):
    """An actor-critic for `SlotAction`: a softmax over the free documents, and a value by rank.

    It suits PPO, A2C and TRPO, and needs no `action_masks`.

    Args:
        net_arch: The scorer's hidden layers. With none, the default, it is linear.
        history: Let the clicks of the search session move the scores. By default they do if the
            observation has them. `score` is for a search session without clicks.
    """

    def __init__(
        self,
        observation_space: spaces.Dict,
        action_space: spaces.Space,
        lr_schedule: Schedule,
        net_arch: list[int] | None = None,
        history: bool | None = None,
        **kwargs: Any,
    ) -> None:
        _check_spaces(self, observation_space, action_space)
        self._has_history = "history" in observation_space.spaces if history is None else history
        super().__init__(observation_space, action_space, lr_schedule, net_arch or [], **kwargs)

    def _build(self, lr_schedule: Schedule) -> None:
        self.scorer, self.rank_values = _parts(
            self.observation_space, self.net_arch, self.activation_fn
        )
        self._history_term = None
        if self._has_history:
            self._history_term = _HistoryTerm(self.observation_space["features"].shape[1])  # type: ignore[index]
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
        values = self.rank_values[obs["rank"].long().reshape(-1, 1)]
        if self._history_term is None:
            return values
        return values + self._history_term.turn_values[obs["turn"].long().reshape(-1, 1)]

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        return self.forward(observation, deterministic)[0]

    def _logits(self, obs: Any) -> Tensor:
        scores = _row_scores(self.scorer, obs, self._history_term)
        return torch.where(obs["mask"].bool(), scores, _NEVER)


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


def _row_scores(scorer: nn.Module, obs: Any, history_term: nn.Module | None = None) -> Tensor:
    """Return a score for each entry of the batch's `mask`."""
    if "documents" in obs:
        scores = scorer(obs["documents"])
        if history_term is not None:
            scores = scores + history_term(obs["documents"], obs["clicked"])
        return scores.take(obs["rows"])
    # The real rows come first, and are those that are free or in the list.
    sizes = obs["mask"].bool().sum(1, keepdim=True) + obs["rank"].reshape(-1, 1)
    real = torch.arange(obs["mask"].shape[1], device=sizes.device) < sizes
    features = torch.where(real[..., None], obs["features"].float(), 0)
    means = (features.sum(1) / sizes)[:, None]
    scores = scorer(features - means)
    if history_term is not None:
        earlier = obs["history"].float().flatten(1, 2) - means
        clicked = obs["history_clicks"].float().flatten(1)[:, None] @ earlier
        scores = scores + history_term(features - means, clicked)
    return scores.squeeze(-1)


def _score(scorer: nn.Sequential, features: ArrayLike) -> Array:
    first: Any = scorer[0]
    documents = torch.from_numpy(validation.documents(features, first.in_features))
    with torch.no_grad():
        documents = documents.to(first.weight.device)
        return scorer(documents - documents.mean(0))[:, 0].cpu().numpy()
