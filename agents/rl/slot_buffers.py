"""The slots that an agent has played, in the form in which stable-baselines3's updates read them.

Its own buffers would copy a query's padded features for each slot. These keep them once at most,
and give packed batches, as `slot_policies.py` describes.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import torch
from gymnasium.spaces import Discrete
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.type_aliases import DictReplayBufferSamples, DictRolloutBufferSamples

from ol2r_env.toolkit.jit import Array


class PlayedList(NamedTuple):
    """A query's centred documents, the rows that were shown, and a click for each of these.

    For a policy with a history, `turn` is the list's turn, and `clicked` is the h that it saw.
    """

    documents: Array
    shown: Array
    clicks: Array
    turn: int = 0
    clicked: Array | None = None


class SlotRollout(RolloutBuffer):
    """The slots of some lists that the model's present policy has drawn, with their advantages."""

    def __init__(self, lists: list[PlayedList], model: Any, rng: np.random.Generator) -> None:
        slots = [(played, rank) for played in lists for rank in range(len(played.shown))]
        nothing = Discrete(1)  # The base class keeps only the rewards and the values.
        super().__init__(len(slots), nothing, nothing, model.device, model.gae_lambda, model.gamma)
        self._rng, self._observations = rng, packed(slots, self.device)
        self._actions = self.to_torch(np.concatenate([played.shown for played in lists]))
        with torch.no_grad():
            evaluated = model.policy.evaluate_actions(self._observations, self._actions)
        self.values[:], self.log_probs[:, 0] = (part.cpu().numpy() for part in evaluated[:2])
        self.rewards[:, 0] = np.concatenate([played.clicks for played in lists])
        self.episode_starts[:, 0] = [rank == played.turn == 0 for played, rank in slots]
        self.compute_returns_and_advantage(torch.zeros(1), dones=np.ones(1, bool))

    def get(self, batch_size: int | None = None) -> Iterator[Any]:  # type: ignore[override]
        """Yield as many equal batches of at least `batch_size` as there are slots for, or one."""
        numbers = self.values, self.log_probs, self.advantages, self.returns
        columns = [self._actions, *(self.to_torch(column[:, 0]) for column in numbers)]
        n_batches = self.buffer_size // (batch_size or self.buffer_size)
        if n_batches <= 1:
            yield DictRolloutBufferSamples(self._observations, *columns)
            return
        for batch in np.array_split(self._rng.permutation(self.buffer_size), n_batches):
            keys = self._observations.keys() & {"rows", "mask", "rank", "turn"}
            own = {key: self._observations[key][batch] for key in keys}
            yield DictRolloutBufferSamples(self._observations | own, *(c[batch] for c in columns))


class SlotReplay:
    """The last `capacity` slots, for `SlotQPolicy`.

    An update needs only the value of the document that was chosen, so a slot is kept as a query of
    that one document. What followed it is kept only if the agent `looks_ahead`, with a discount.
    """

    def __init__(
        self, capacity: int, n_features: int, looks_ahead: bool, rng: np.random.Generator
    ) -> None:
        self._capacity, self._looks_ahead, self._rng = capacity, looks_ahead, rng
        self._count = 0
        kinds = [("document", np.float32, (n_features,)), ("rank", np.int64), ("click", np.float32)]
        self._slots = np.zeros(0, kinds)
        self._lists: dict[int, PlayedList] = {}  # By the slot's place.
        self.device: Any = "cpu"

    def add(self, played: PlayedList) -> None:
        """Keep the slots of a list, in place of the oldest once there is no room."""
        ranks = np.arange(len(played.shown))
        places = (self._count + ranks) % self._capacity
        self._count += len(ranks)
        if len(self._slots) < min(self._count, self._capacity):
            self._slots = np.resize(self._slots, min(2 * self._count, self._capacity))
        self._slots["document"][places] = played.documents[played.shown]
        self._slots["rank"][places], self._slots["click"][places] = ranks, played.clicks
        if self._looks_ahead:
            self._lists.update(dict.fromkeys(places.tolist(), played))

    def sample(self, batch_size: int, env: Any = None) -> DictReplayBufferSamples:
        """Draw slots with replacement."""
        places = self._rng.integers(min(self._count, self._capacity), size=batch_size)
        documents, ranks, clicks = (
            self._slots[key][places] for key in ("document", "rank", "click")
        )
        rows = np.arange(batch_size)[:, None]
        arrays = {"documents": documents, "rows": rows, "mask": rows >= 0, "rank": ranks}
        following = observations = _tensors(arrays, self.device)
        is_last = np.ones(batch_size, bool)
        if self._looks_ahead:
            lists = [self._lists[place] for place in places.tolist()]
            is_last = ranks + 1 == [len(played.shown) for played in lists]
            next_ranks = np.where(is_last, ranks, ranks + 1).tolist()
            following = packed(list(zip(lists, next_ranks, strict=True)), self.device)
        outcomes = np.zeros(batch_size, np.int64), is_last.astype(np.float32), clicks
        actions, dones, rewards = (
            torch.as_tensor(x[:, None], device=self.device) for x in outcomes
        )
        return DictReplayBufferSamples(observations, actions, following, dones, rewards)


def packed(slots: list[tuple[PlayedList, int]], device: Any) -> dict[str, torch.Tensor]:
    """Return a batch with, for each list and rank, the observation before that slot was filled."""
    width = max(len(played.documents) for played, _ in slots)
    rows, mask = np.zeros((len(slots), width), np.int64), np.zeros((len(slots), width), bool)
    lists: list[PlayedList] = []
    own_rows: dict[int, Array] = {}  # By the identity of a list, whose documents go in once.
    n_rows = 0
    for i, (played, rank) in enumerate(slots):
        size = len(played.documents)
        if id(played) not in own_rows:
            own_rows[id(played)] = np.arange(n_rows, n_rows + size)
            lists.append(played)
            n_rows += size
        rows[i, :size], mask[i, :size] = own_rows[id(played)], True
        mask[i, played.shown[:rank]] = False
    ranks = np.array([rank for _, rank in slots])
    documents = np.concatenate([played.documents for played in lists])
    arrays = {"documents": documents, "rows": rows, "mask": mask, "rank": ranks}
    if lists[0].clicked is not None:
        sizes = [len(played.documents) for played in lists]
        arrays["clicked"] = np.repeat(np.array([played.clicked for played in lists]), sizes, axis=0)
        arrays["turn"] = np.array([played.turn for played, _ in slots])
    return _tensors(arrays, device)


def _tensors(arrays: dict[str, Array], device: Any) -> dict[str, torch.Tensor]:
    return {key: torch.as_tensor(array, device=device) for key, array in arrays.items()}
