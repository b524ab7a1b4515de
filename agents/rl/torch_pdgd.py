"""Pairwise Differentiable Gradient Descent for any torch module.

Harrie Oosterhuis and Maarten de Rijke. Differentiable Unbiased Online Learning to Rank. CIKM 2018.

`pdgd.py` has the update rule, and gives the gradient by each shown document's score. Here torch
backpropagates it, and the optimizer takes the step.
"""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from gymnasium import Space
from numpy.typing import ArrayLike

from ol2r_env.toolkit import checks
from ol2r_env.toolkit.jit import Array

from .. import validation
from ..base import Agent, Choice
from ..common import plackett_luce
from ..common.batch import checked_batch, scratch_like
from ..pdgd import score_gradient
from . import modules


class TorchPDGD(Agent):
    """PDGD's lists and update, for a scorer of your own.

    Late clicks and lists from elsewhere are treated as in `PDGD`. An update whose gradient is not
    finite raises, and leaves the parameters as they were.

    Args:
        module: A `torch.nn.Module` that maps one query's documents, of shape `(n, n_features)`, to
            `n` scores. It is copied, so that runs do not share it; the copy that is trained is
            `agent.module`. Or a function from the number of features to a module, which is called
            under the agent's seed. By default, 64 sigmoid units.
        alpha: The learning rate.
        optimizer: A class from `torch.optim` or its name. It is given the parameters and `lr`.
        rowwise: Whether a document's score depends on its own row alone, so that offline NDCG can
            score many queries in one pass. By default this is taken to hold only for an
            `nn.Sequential` of torch's linear, activation, dropout and layer-norm modules.
    """

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        *,
        module: torch.nn.Module | Callable[[int], torch.nn.Module] | None = None,
        alpha: float = 0.1,
        optimizer: str | Callable[..., torch.optim.Optimizer] = "SGD",
        rowwise: bool | None = None,
        **settings: Any,
    ) -> None:
        super().__init__(observation_space, action_space, **settings)
        self.rowwise = None if rowwise is None else checks.flag("rowwise", rowwise)
        if isinstance(module, torch.nn.Module):
            self.module = copy.deepcopy(module)
        elif module is None or callable(module):
            with torch.random.fork_rng([]):
                self._seed_torch()
                self.module = (module or _sigmoid_network)(self.n_features)
        if not isinstance(getattr(self, "module", None), torch.nn.Module):
            raise TypeError(f"module must be a torch.nn.Module or build one, got {module!r}")
        if isinstance(optimizer, str):
            names = [n for n, value in vars(torch.optim).items() if hasattr(value, "zero_grad")]
            optimizer = getattr(torch.optim, checks.choice("optimizer", optimizer, names))
        assert callable(optimizer)
        self.optimizer = optimizer(self.module.parameters(), lr=checks.number("alpha", alpha, 0))
        self.module.eval()

    def score(self, features: ArrayLike) -> Array:
        with torch.no_grad():
            return _as_array(self._forward(validation.documents(features, self.n_features)))

    @property
    def score_batch(self) -> Callable[[Array, Array], Array] | None:
        """`score` for several queries, or None unless the module is `rowwise`; see `Evaluator`."""
        rowwise = modules.is_plain(self.module) if self.rowwise is None else self.rowwise
        return self._score_rows if rowwise else None

    def _score_rows(self, features: Array, offsets: Array) -> Array:
        features = checked_batch(features, offsets, self.n_features)[0]
        rows = scratch_like(features)  # torch takes no read-only array.
        rows[:] = features
        with torch.no_grad():
            return _as_array(self._forward(rows, copy=False))

    def score_state(self) -> bytes | None:
        """The parameters, if nothing else can change the scores; see `Evaluator`."""
        return modules.state_of(self.module)

    def _choose(self, documents: Array) -> Choice:
        scores = TorchPDGD.score(self, documents)
        return plackett_luce.sample(scores, self.list_length, self._stream), scores

    def _learn(self, documents: Array, shown: Array, clicks: Array, memo: Any) -> None:
        if clicks.all() or not clicks.any():
            return
        try:
            with torch.random.fork_rng([]), torch.enable_grad():
                self._seed_torch()  # For dropout.
                self.module.train()
                scores = self._forward(documents)
                current = _as_array(scores)
                drawn_by = memo if plackett_luce.holds_scores(memo, documents) else current
                gradient = np.zeros(len(documents))
                gradient[shown] = score_gradient(drawn_by, shown, current[shown], clicks)
                self.optimizer.zero_grad()
                scores.backward(torch.from_numpy(-gradient).to(scores))
        finally:
            self.module.eval()
        if not all(p.grad is None or p.grad.isfinite().all() for p in self.module.parameters()):
            raise ValueError("the module's gradient is not finite; scale the features down")
        self.optimizer.step()

    def _forward(self, documents: Array, copy: bool = True) -> torch.Tensor:
        like = next(self.module.parameters())
        convert: Any = torch.tensor if copy else torch.as_tensor
        scores = self.module(convert(documents, dtype=like.dtype, device=like.device))
        if not torch.is_tensor(scores) or scores.numel() != len(documents):
            found = tuple(scores.shape) if torch.is_tensor(scores) else type(scores)
            raise ValueError(f"the module must return {len(documents)} scores, got {found}")
        return scores.reshape(-1)

    def _seed_torch(self) -> None:
        torch.default_generator.manual_seed(int(self.rng.integers(2**63)))


def _as_array(scores: torch.Tensor) -> Array:
    array = scores.detach().cpu().double().numpy().copy()
    if not np.isfinite(array).all():
        raise ValueError("the module returned a score that is not finite")
    return array


def _sigmoid_network(n_features: int) -> torch.nn.Module:
    layers = torch.nn.Linear(n_features, 64), torch.nn.Sigmoid(), torch.nn.Linear(64, 1, bias=False)
    return torch.nn.Sequential(*layers)
