"""A rollout buffer for `RankingPolicy` that keeps no padding."""

from itertools import pairwise
from typing import Any

import numpy as np
from stable_baselines3.common.buffers import DictRolloutBuffer

from ol2r_env.toolkit.jit import Array


class RankingBuffer(DictRolloutBuffer):
    """Keeps the real rows of each query, so a rollout may span environments of any padding.

    With several copies its batches are packed, as `RankingPolicy` describes. With one they are
    padded again: packed sums round differently, which would change what a seed gives.
    """

    def reset(self) -> None:
        self.obs_shape, self.action_dim = {}, 0  # The base class keeps only rewards and values.
        self.queries: list[tuple[Array, Array]] = []
        super().reset()

    def add(self, obs: dict[str, Array], action: Array, *others: Any) -> None:  # type: ignore[override]
        real = obs["mask"] != 0
        rows, scores = obs["features"][real].astype(np.float32, copy=False), action[real]
        bounds = pairwise([0, *real.sum(1).cumsum().tolist()])
        self.queries += [(rows[start:end], scores[start:end]) for start, end in bounds]
        super().add({}, action[:, :0], *others)

    def _get_samples(self, batch_inds: Array, env: Any = None) -> Any:  # type: ignore[override]
        copies, steps = np.divmod(batch_inds, self.buffer_size)
        picked = [self.queries[i] for i in (steps * self.n_envs + copies).tolist()]
        rows, scores = (np.concatenate(part) for part in zip(*picked, strict=True))
        sizes, packed = np.array([len(own) for own, _ in picked]), self.n_envs > 1
        width = max(sizes.max(), 0 if packed else (self.action_space.shape or (0,))[0])
        mask = np.arange(width) < sizes[:, None]
        actions = np.full(mask.shape, -1, np.float32)
        actions[mask] = scores
        observations = {"mask": mask, "documents": rows}
        if not packed:
            observations = {"mask": mask, "features": np.zeros((*mask.shape, rows.shape[1]), "f")}
            observations["features"][mask] = rows
        tensors = {key: self.to_torch(value, copy=False) for key, value in observations.items()}
        samples = super()._get_samples(batch_inds, env)
        return samples._replace(observations=tensors, actions=self.to_torch(actions, copy=False))
