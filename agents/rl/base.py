"""A stable-baselines3 algorithm behind the interface of the other agents."""

import io
import warnings
from typing import Any, ClassVar

import cloudpickle
import gymnasium
import torch
from gymnasium import Space
from gymnasium.vector import VectorEnv
from numpy.typing import ArrayLike
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.vec_env import DummyVecEnv

from ol2r_env.compat.subclasses import overridable_property
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.jit import Array

from ..base import Agent
from ..common.batch import centred, checked_batch
from ..compat import pickles
from . import modules
from .buffer import RankingBuffer, restore_experience, saved_experience
from .form import Form
from .policy import RankingPolicy
from .training import Training, borrowed_generators
from .vec_env import OL2RVecEnv


class RLAgent(Agent):
    """stable-baselines3 makes the updates, so these agents train in `learn`, not in `update`.

    Args:
        n_envs: The number of copies of the environment that it trains on. `compare` makes that
            many. By default it is that of the first environment given to `learn`.
        total_steps: The number of queries over which a schedule, such as a function given as
            `learning_rate`, runs from 1 to 0. By default it ends with each call of `learn`.
        settings: For the algorithm's constructor, over `defaults`. `model` is the result.
    """

    algorithm: ClassVar[type[BaseAlgorithm]]
    defaults: ClassVar[dict[str, Any]]
    _form: ClassVar[dict[str, Any]] = {"action": "scores", "ids": False}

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
        self.n_envs = None if n_envs is None else checks.integer("n_envs", n_envs, 1)
        if total_steps is not None:
            total_steps = checks.integer("total_steps", total_steps, 1)
        self.total_steps, self._settings = total_steps, settings
        self._seed = int(self.rng.integers(2**32)) if seed is None else seed % 2**32
        self._training = Training()
        form = Form(observation_space, action_space, **self._form)
        self.model = self._build(form, self.n_envs or 1)

    @overridable_property
    def needs_copies(self) -> int | None:
        """The size of the vector environment that `compare` must give to `learn`, if any."""
        return self.n_envs if self.n_envs != 1 else None

    @overridable_property
    def marks(self) -> list[str]:
        """What the tables of `compare` say beside its name, if a run ended before one rollout."""
        return [] if self.model._n_updates else ["never updated"]

    def learn(self, env: gymnasium.Env | VectorEnv, steps: int) -> "RLAgent":
        """Train on `steps` more queries of `env`. Calls of any sizes learn exactly like one.

        An environment that is where the last call left it goes on from there, also after either
        has been pickled. Any other is reset: the first with the agent's seed, later ones with
        seeds drawn from it. The global random generators are left as they were.

        Args:
            env: From `gymnasium.make` or `gymnasium.make_vec`. It may carry metric wrappers; those
                of actions and observations are added here.
            steps: The number of queries, over all copies. Copies step together, so the last step
                may play a few more, which count towards the next call.
        """
        steps = checks.integer("steps", steps, 1)
        copies = OL2RVecEnv(env.env if isinstance(env, OL2RVecEnv) else env, **self._form)
        self._adapt_to(copies)
        scheduled = [name for name in _SCHEDULES if callable(self._settings.get(name))]
        if scheduled and self.model.num_timesteps and self.total_steps is None:
            warnings.warn(
                f"the schedule of {scheduled[0]} ended with the last call of learn(); build the "
                "agent with total_steps to spread it over all calls",
                stacklevel=2,
            )
        if self._training.run(self.model, copies, steps, self.total_steps, self._seed):
            self._seed = int(self.rng.integers(2**32))  # Another environment gets new queries.
        return self

    def update(self, reward: float, info: dict[str, Any]) -> None:
        raise TypeError(f"{type(self).__name__} is trained by learn(env, steps), not by update()")

    def score(self, features: ArrayLike) -> Array:
        return self.model.policy.score(features)

    def score_batch(self, features: Array, offsets: Array) -> Array:
        """`score` for several queries; see `Evaluator`."""
        documents = torch.from_numpy(centred(*checked_batch(features, offsets, self.n_features)))
        with torch.no_grad():
            return self.model.policy.scorer(documents.to(self.model.device))[:, 0].cpu().numpy()

    def score_state(self) -> bytes | None:
        """The scorer's parameters; see `Evaluator`."""
        return modules.state_of(self.model.policy.scorer)

    def _vector_defaults(self, n_envs: int) -> dict[str, Any]:
        """What replaces `defaults` for several copies."""
        return {}

    def _with_policy(self, settings: dict[str, Any]) -> dict[str, Any]:
        options = {"list_length": self.list_length, **settings.get("policy_kwargs", {})}
        ours = {"policy": RankingPolicy, "policy_kwargs": options}
        return {"rollout_buffer_class": RankingBuffer, **settings, **ours}

    def _build(self, form: Form, n_envs: int) -> Any:
        defaults = self.defaults
        if n_envs > 1:
            defaults = defaults | self._vector_defaults(n_envs)
        # Queries are independent: an action has no effect beyond its own reward.
        settings = {"gamma": 0.0, "device": "cpu", **defaults, **self._settings}
        env = DummyVecEnv([lambda: _SpacesOnly(form)] * n_envs)
        with borrowed_generators():
            return self.algorithm(env=env, seed=self._seed, **self._with_policy(settings))

    def _adapt_to(self, env: OL2RVecEnv) -> None:
        """Check that `env` suits the agent, and take over its number of copies and its padding."""
        form, name = env.form, type(self).__name__
        if form.n_features != self.n_features:
            raise ValueError(f"env has {form.n_features} features, but {name} {self.n_features}")
        if self.n_envs not in (None, env.num_envs):
            raise ValueError(
                f"this {name} trains on n_envs={self.n_envs} copies, but env has {env.num_envs}: "
                f"pass gymnasium.make_vec(id, {self.n_envs}), or build a new agent"
            )
        if isinstance(self.model.policy, RankingPolicy) and form.list_length != self.list_length:
            raise ValueError(
                f"env has list_length={form.list_length}, but {name} {self.list_length}"
            )
        if self.model.n_envs != env.num_envs:
            parameters = self.model.policy.state_dict()
            self.model = self._build(form, env.num_envs)
            self.model.policy.load_state_dict(parameters)
        self.n_envs = env.num_envs
        self._pad_like(form)

    def _pad_like(self, form: Form) -> None:
        """No parameter depends on the padding, so only the spaces change."""
        model, self.max_docs = self.model, form.max_docs
        if model.action_space.shape != form.action_space.shape:
            for part in (model, model.policy, model.rollout_buffer):
                part.observation_space = form.observation_space
                part.action_space = form.action_space

    def __getstate__(self) -> dict[str, Any]:
        saved = io.BytesIO()
        self.model.save(saved)
        return super().__getstate__() | {
            "model": saved.getvalue(),
            "_experience": saved_experience(self.model),
            "_settings": cloudpickle.dumps(self._settings),  # A schedule may be a lambda.
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        experience = state.pop("_experience", None)
        super().__setstate__(state)
        with borrowed_generators():
            self.model = self.algorithm.load(io.BytesIO(state["model"]), device="cpu")
        if experience is None:
            pickles.upgrade_rl_agent(self)
        else:
            self._settings = cloudpickle.loads(state["_settings"])
            restore_experience(self.model, experience)


_SCHEDULES = ("learning_rate", "clip_range", "clip_range_vf")


class _SpacesOnly(gymnasium.Env):
    """Lets the model be built, and score, before it meets a real environment."""

    def __init__(self, form: Form) -> None:
        self.observation_space, self.action_space = form.observation_space, form.action_space
