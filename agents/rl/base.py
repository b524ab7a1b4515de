"""A stable-baselines3 algorithm that gets one reward for each list, and can stop at any query."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium import Space
from gymnasium.vector import VectorEnv
from stable_baselines3 import DQN
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm

from ol2r_env.ranking import as_action, linear_scores, top_k
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.jit import Array
from ol2r_env.wrappers.compact import summarize

from ..compat import pickles
from .buffer import RankingBuffer, restore_experience, saved_experience
from .form import Form
from .generators import explore
from .model_agent import ModelAgent
from .policy import RankingPolicy
from .training import Training
from .vec_env import OL2RVecEnv

# These algorithms of sb3-contrib need a loop, a policy or an action that `RLAgent` does not have.
_OWN_LOOPS = ("MaskablePPO", "QRDQN", "RecurrentPPO", "TRPO")


class RLAgent(ModelAgent):
    """stable-baselines3 makes the updates, so these agents train in `learn`, not in `update`.

    A subclass names its `algorithm`, and may give `defaults`. An on-policy algorithm then acts on
    scores, through `RankingPolicy`, and an off-policy one on a linear ranker's weights.

    Args:
        n_envs: The number of copies of the environment that it trains on. `compare` makes that
            many. By default it is that of the first environment given to `learn`.
        total_steps: The number of queries over which a schedule, such as a function given as
            `learning_rate`, runs from 1 to 0. By default it ends with each call of `learn`.
        settings: For the algorithm's constructor, over `defaults`. `model` is the result.
    """

    @property
    def _on_weights(self) -> bool:
        return issubclass(self.algorithm, OffPolicyAlgorithm)

    @property
    def _form(self) -> dict[str, Any]:
        if self._on_weights:
            return {"action": "weights", "compact": True}
        return {"action": "scores", "ids": False}

    def _set_up(self, observation_space: Space, action_space: Space) -> None:
        has_loop = issubclass(self.algorithm, OnPolicyAlgorithm | OffPolicyAlgorithm)
        if not has_loop or issubclass(self.algorithm, DQN) or self.algorithm.__name__ in _OWN_LOOPS:
            raise TypeError(
                f"RLAgent cannot train {self.algorithm.__name__}: derive {type(self).__name__} "
                "from SB3Agent, which takes any algorithm"
            )
        self._training = Training()
        form = Form(observation_space, action_space, **self._form)
        self.model = self._build(form, self.n_envs or 1)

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
        self._warn_of_ended_schedule()
        horizon, note = self.total_steps, self._note_step
        if self._training.run(self.model, copies, steps, horizon, self._seed, note):
            self._seed = int(self.rng.integers(2**32))  # Another environment gets new queries.
        return self

    def exploring_action(self, observation: dict[str, Array], rng: np.random.Generator) -> Array:
        documents = self.documents(observation)
        if self._on_weights:
            summary = summarize(documents, self.max_docs)
            scores = linear_scores(documents, explore(self.model, summary, rng)[0].astype(float))
        else:
            scores = self.score(documents) + rng.gumbel(size=len(documents))
        return as_action(top_k(scores, self.list_length), self.list_length)

    def _vector_defaults(self, n_envs: int) -> dict[str, Any]:
        """What replaces `defaults` for several copies."""
        return {}

    def _with_policy(self, settings: dict[str, Any]) -> dict[str, Any]:
        if self._on_weights:
            return {**settings, "policy": "MlpPolicy"}
        options = {"list_length": self.list_length, **settings.get("policy_kwargs", {})}
        ours = {"policy": RankingPolicy, "policy_kwargs": options}
        return {"rollout_buffer_class": RankingBuffer, **settings, **ours}

    def _build(self, form: Form, n_envs: int) -> Any:
        defaults = self.defaults
        if n_envs > 1:
            defaults = defaults | self._vector_defaults(n_envs)
        settings = self._with_policy(self._settings_over(defaults))
        return self._new_model(form.observation_space, form.action_space, n_envs, settings)

    def _adapt_to(self, env: OL2RVecEnv) -> None:
        """Check that `env` suits the agent, and take over its number of copies and its padding."""
        form = env.form
        self._check_suits(form, env.num_envs, any_length=self._on_weights)
        if self.model.n_envs != env.num_envs:
            parameters = self.model.policy.state_dict()
            self.model = self._build(form, env.num_envs)
            self.model.policy.load_state_dict(parameters)
        self.n_envs = env.num_envs
        self._pad_like(form)

    def _pad_like(self, form: Form) -> None:
        if self._on_weights:
            # The model sees the query's size divided by `max_docs`, so training fixes that number.
            if self.model._n_updates or self.model.num_timesteps:
                form.max_docs = self.max_docs
            self.max_docs = form.max_docs
            return
        # No parameter depends on the padding, so only the spaces change.
        model, self.max_docs = self.model, form.max_docs
        if model.action_space.shape != form.action_space.shape:
            for part in (model, model.policy, model.rollout_buffer):
                part.observation_space = form.observation_space
                part.action_space = form.action_space

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_experience": saved_experience(self.model)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        experience = state.pop("_experience", None)
        super().__setstate__(state)
        if experience is None:
            pickles.upgrade_rl_agent(self)
        else:
            restore_experience(self.model, experience)
