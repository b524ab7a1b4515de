"""What all agents share whose updates are those of a stable-baselines3 model."""

import copy
import inspect
import io
import warnings
from abc import abstractmethod
from itertools import pairwise
from typing import Any, ClassVar

import cloudpickle
import gymnasium
import numpy as np
import torch
from gymnasium import Space
from numpy.typing import ArrayLike
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.vec_env import DummyVecEnv

from ol2r_env import LinearRanker
from ol2r_env.compat.subclasses import overridable_property
from ol2r_env.ranking import linear_scores
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.jit import Array
from ol2r_env.wrappers.compact import summarize

from .. import validation
from ..base import Agent
from ..common.batch import centred, checked_batch, moments
from . import modules
from .form import Form
from .generators import borrowed_generators
from .vec_env import OL2RVecEnv

_SCHEDULES = ("learning_rate", "clip_range", "clip_range_vf")


class ModelAgent(Agent):
    """An agent around a stable-baselines3 `model`. `RLAgent` explains the arguments.

    The model's policy either has a `scorer` for all documents, or gives a linear ranker's weights.
    """

    algorithm: type[BaseAlgorithm]
    defaults: ClassVar[dict[str, Any]] = {}
    model: Any
    _bookmark: tuple[Any, ...] | None = None  # Where `learn` left its environment.
    _played_untrained = False  # Whether its last list came before its first update.

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        *,
        seed: int | None = None,
        n_envs: int | None = None,
        total_steps: int | None = None,
        **settings: Any,
    ) -> None:
        super().__init__(observation_space, action_space, seed=seed)
        if not hasattr(self, "algorithm"):
            raise TypeError(
                f"{type(self).__name__} needs a class of stable-baselines3 as its attribute "
                "`algorithm`; or use SB3Agent(algorithm=...)"
            )
        self.n_envs = None if n_envs is None else checks.size("n_envs", n_envs, 1)
        for name in ("n_steps", "batch_size", "buffer_size"):
            if isinstance(settings.get(name), int):  # The algorithm checks the rest.
                checks.size(name, settings[name], 0, checks.MAX_KEPT)
        if total_steps is not None:
            total_steps = checks.integer("total_steps", total_steps, 1)
        self.total_steps, self._settings = total_steps, settings
        self._seed = int(self.rng.integers(2**32)) if seed is None else seed % 2**32
        self._set_up(observation_space, action_space)

    @abstractmethod
    def _set_up(self, observation_space: Space, action_space: Space) -> None:
        """Build `model`, given the spaces of the bare environment."""

    @abstractmethod
    def exploring_action(self, observation: dict[str, Array], rng: np.random.Generator) -> Array:
        """The list that it would show in training now, as an action of the bare environment.

        It is drawn from `rng` alone, and nothing in the agent changes.
        """

    @overridable_property
    def needs_copies(self) -> int | None:
        """The size of the vector environment that `compare` must give to `learn`, if any."""
        return self.n_envs if self.n_envs != 1 else None

    @overridable_property
    def marks(self) -> list[str]:
        """What the tables of `compare` say beside its name, if no list followed an update."""
        return ["never updated"] if self._played_untrained or not self.model._n_updates else []

    def update(self, reward: float, info: dict[str, Any]) -> None:
        raise TypeError(f"{type(self).__name__} is trained by learn(env, steps), not by update()")

    def score(self, features: ArrayLike) -> Array:
        if hasattr(self.model.policy, "scorer"):
            return self.model.policy.score(features)
        summary = summarize(validation.documents(features, self.n_features), self.max_docs)
        return LinearRanker(self.model.predict(summary, deterministic=True)[0]).score(features)

    def score_batch(self, features: Array, offsets: Array) -> Array:
        """`score` for several queries; see `Evaluator`."""
        features, offsets = checked_batch(features, offsets, self.n_features)
        if hasattr(self.model.policy, "scorer"):
            documents = torch.from_numpy(centred(features, offsets)).to(self.model.device)
            with torch.no_grad():
                return self.model.policy.scorer(documents)[:, 0].cpu().numpy()
        queries = [features[start:end] for start, end in pairwise(offsets.tolist())]
        sizes = np.diff(offsets) / self.max_docs
        summaries = np.column_stack([moments(features, offsets), sizes]).astype(np.float32)
        weights = self.model.predict(summaries, deterministic=True)[0].astype(np.float64)
        return np.concatenate(list(map(linear_scores, queries, weights)))

    def score_state(self) -> bytes | None:
        """The parameters that the scores depend on; see `Evaluator`."""
        policy = self.model.policy
        if hasattr(policy, "scorer"):
            return modules.state_of(policy.scorer)
        parameters = getattr(policy, "actor", policy).state_dict().values()
        return b"".join([b"%d " % self.max_docs, *(p.cpu().numpy().tobytes() for p in parameters)])

    def _settings_over(self, defaults: dict[str, Any]) -> dict[str, Any]:
        """Return the user's settings, over those of `defaults` that the algorithm takes."""
        # Queries are independent: an action has no effect beyond its own reward.
        defaults = {"gamma": 0.0, "device": "cpu", **defaults}
        taken = inspect.signature(self.algorithm).parameters
        if not any(one.kind is one.VAR_KEYWORD for one in taken.values()):
            inherited = _built_in_defaults(type(self))
            defaults = {k: v for k, v in defaults.items() if k in taken or k not in inherited}
        settings = defaults | self._settings
        if settings.get("policy_kwargs"):  # stable-baselines3 writes into them.
            settings["policy_kwargs"] = copy.copy(settings["policy_kwargs"])
        return settings

    def _new_model(
        self, observation_space: Space, action_space: Space, n_envs: int, settings: dict[str, Any]
    ) -> Any:
        env = DummyVecEnv([lambda: _SpacesOnly(observation_space, action_space)] * n_envs)
        with borrowed_generators():
            return self.algorithm(env=env, seed=self._seed, **settings)

    def _check_suits(self, form: Form, n_envs: int, any_length: bool = False) -> None:
        """Refuse an environment with other features, other lists or another number of copies."""
        name = type(self).__name__
        if form.n_features != self.n_features:
            raise ValueError(f"env has {form.n_features} features, but {name} {self.n_features}")
        if self.n_envs not in (None, n_envs):
            raise ValueError(
                f"this {name} trains on n_envs={self.n_envs} copies, but env has {n_envs}: "
                f"pass gymnasium.make_vec(id, {self.n_envs}), or build a new agent"
            )
        if not any_length and form.list_length != self.list_length:
            raise ValueError(
                f"env has list_length={form.list_length}, but {name} {self.list_length}"
            )

    def _first_observation(self, copies: OL2RVecEnv) -> Any:
        """Go on from `_bookmark` if the environment is still there, and reset it otherwise."""
        bookmark, self._bookmark = self._bookmark, None
        observation = None if bookmark is None else copies.resume(bookmark)
        if observation is None:
            copies.seed(self._seed)
            observation = copies.reset()
            self._seed = int(self.rng.integers(2**32))  # Another environment gets new queries.
        return observation

    def _note_step(self, *ignored: Any) -> bool:
        """Note that lists are shown. As a callback of stable-baselines3, let the training go on."""
        self._played_untrained = not self.model._n_updates
        return True

    def _scheduled(self) -> list[str]:
        """Return the settings that change as training goes on."""
        return [name for name in _SCHEDULES if callable(self._settings.get(name))]

    def _warn_of_ended_schedule(self) -> None:
        scheduled = self._scheduled()
        if scheduled and self.model.num_timesteps and self.total_steps is None:
            warnings.warn(
                f"the schedule of {scheduled[0]} ended with the last call of learn(); build the "
                "agent with total_steps to spread it over all calls",
                stacklevel=3,
            )

    def __getstate__(self) -> dict[str, Any]:
        saved = io.BytesIO()
        self.model.save(saved)
        return super().__getstate__() | {
            "model": saved.getvalue(),
            "_settings": cloudpickle.dumps(self._settings),  # A schedule may be a lambda.
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        with borrowed_generators():
            self.model = self.algorithm.load(io.BytesIO(state["model"]), device="cpu")
        if "_settings" in state:
            self._settings = cloudpickle.loads(state["_settings"])


def _built_in_defaults(cls: type) -> set[str]:
    """Return the names of the defaults that come from this package, and not from a subclass."""
    ours = [base for base in cls.__mro__ if base.__module__.startswith("ol2r_agents.")]
    return {"gamma", "device"}.union(*(getattr(base, "defaults", ()) for base in ours))


class _SpacesOnly(gymnasium.Env):
    """Lets the model be built, and score, before it meets a real environment."""

    def __init__(self, observation_space: Space, action_space: Space) -> None:
        self.observation_space, self.action_space = observation_space, action_space
