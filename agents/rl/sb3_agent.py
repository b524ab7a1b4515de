"""Any algorithm of stable-baselines3 or sb3-contrib as an agent, trained by its own `learn`."""

import inspect
import pkgutil
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from importlib import import_module
from numbers import Real
from typing import Any

import gymnasium
import numpy as np
import stable_baselines3 as sb3
import torch
from gymnasium import Space, spaces
from numpy.typing import ArrayLike
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm

from ol2r_env.ranking import as_action, linear_scores, top_k
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.jit import Array

from .. import validation
from ..common.batch import checked_batch
from ..common.spaces import padded
from .buffer import restore_experience, saved_experience
from .episodes import ACTIONS, BudgetSpentError, ListEpisodes, View
from .form import Form
from .generators import borrowed_generators, explore, generator_states, restore_generators
from .model_agent import ModelAgent
from .policy import RankingPolicy
from .slot_policies import SlotPolicy, SlotQPolicy
from .training import start_log
from .vec_env import OL2RVecEnv

_LONGEST_ROLLOUT = 64
_REPLAY_BYTES = 2**30
_QUERIES_IN_A_BATCH = 64


class SB3Agent(ModelAgent):
    """Runs any algorithm of stable-baselines3 or sb3-contrib. Each list is one episode for it.

    Args:
        algorithm: Its class, its name such as `"TD3"`, or `"module:Class"`. A subclass may set the
            attribute `algorithm` instead, and `defaults`. Without either, it is PPO.
        action: `"weights"`, `"scores"` or `"slots"`. By default it is weights, or slots for an
            algorithm that has no continuous actions.
        settings: For the algorithm's constructor, `policy` among them. `action_noise` may be a
            number, the deviation of Gaussian noise, and `total_steps` is as for `RLAgent`.
            `model` is the result.
    """

    algorithm: type[BaseAlgorithm] = sb3.PPO

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        *,
        algorithm: type[BaseAlgorithm] | str | None = None,
        action: str | None = None,
        **settings: Any,
    ) -> None:
        self.algorithm = _find_algorithm(algorithm or self.algorithm)
        self._action = None if action is None else checks.choice("action", action, ACTIONS)
        if settings.get("n_envs") not in (None, 1):
            raise ValueError("SB3Agent trains on one environment, so it takes no n_envs")
        super().__init__(observation_space, action_space, **settings)
        self._generators: tuple[Any, ...] | None = None

    def learn(self, env: gymnasium.Env, steps: int) -> "SB3Agent":
        """Train on exactly `steps` more queries of the bare `env`.

        A later call goes on with the same queries and replay buffer, but drops a rollout that the
        last call left unfinished. The global random generators are left as they were.
        """
        steps = checks.integer("steps", steps, 1)
        if not isinstance(env, gymnasium.Env):
            raise TypeError(f"SB3Agent trains on one environment, from gymnasium.make; got {env!r}")
        copies = OL2RVecEnv(env, ids=False)
        self._check_suits(copies.form, 1, any_length=self._action == "weights")
        self._warn_of_ended_schedule()
        self._adapt_to(copies.form)
        model = self.model
        # On slots, the algorithm counts slots. This limit assumes full lists, so with short ones
        # it is `ListEpisodes` that ends the training.
        per_list = self.list_length if self._action == "slots" else 1
        limit = max(steps * per_list, (self.total_steps or 0) * per_list - model.num_timesteps)
        with borrowed_generators():
            if self._generators is None:
                model.set_random_seed(self._seed)
            else:
                restore_generators(self._generators)
            try:
                observation = self._first_observation(copies)
                model.set_env(ListEpisodes(copies, observation, self._view, steps))
                start_log(model)
                with suppress(BudgetSpentError):
                    model.learn(limit, callback=self._note_step, reset_num_timesteps=False)
            finally:
                self._generators = generator_states()
        self._bookmark = copies.bookmark()
        return self

    def exploring_action(self, observation: dict[str, Array], rng: np.random.Generator) -> Array:
        documents = self.documents(observation)
        (scores,) = self._scores_by(partial(explore, self.model, rng=rng), [documents])
        return as_action(top_k(scores, self.list_length), self.list_length)

    def score(self, features: ArrayLike) -> Array:
        if not self._depends_on_rows():
            return super().score(features)
        documents = validation.documents(features, self.n_features)
        return self.score_batch(documents, np.array([0, len(documents)]))

    def score_batch(self, features: Array, offsets: Array) -> Array:
        """`score` for several queries; see `Evaluator`."""
        if not self._depends_on_rows():
            return super().score_batch(features, offsets)
        features, offsets = checked_batch(features, offsets, self.n_features)
        queries, scores = np.split(features, offsets[1:-1]), []
        for start in range(0, len(queries), _QUERIES_IN_A_BATCH):
            scores += self._scores_in_any_order(queries[start : start + _QUERIES_IN_A_BATCH])
        return np.concatenate(scores)

    def _depends_on_rows(self) -> bool:
        """Return whether a document's score may depend on the row in which it stands."""
        return self._action != "weights" and not hasattr(self.model.policy, "scorer")

    def _scores_in_any_order(self, queries: list[Array]) -> list[Array]:
        """Score the rows in the order of their hashes, as files are often sorted by label."""
        hashes = [np.array([zlib.crc32(row.tobytes()) for row in rows]) for rows in queries]
        orders = [np.argsort(own) for own in hashes]
        shuffled = [rows[order] for rows, order in zip(queries, orders, strict=True)]
        found = self._scores_by(partial(self.model.predict, deterministic=True), shuffled)
        results = []
        for scores, order, own in zip(found, orders, hashes, strict=True):
            groups = np.unique(own, return_inverse=True)[1]  # Equal rows share their mean score.
            results.append((np.bincount(groups[order], scores) / np.bincount(groups))[groups])
        return results

    def _scores_by(self, predict: Callable[..., Any], queries: list[Array]) -> list[Array]:
        """Return scores for each query's documents, which order them as `predict` does."""
        largest = max(map(len, queries))
        if self._action != "weights" and largest > self.max_docs:
            raise ValueError(f"this policy takes at most {self.max_docs} documents, got {largest}")
        observations = [padded(documents, self.max_docs) for documents in queries]
        if self._action == "slots":
            actions = self._fill_slots(predict, observations)
        else:
            actions = predict(self._view.batch(observations))[0].astype(np.float64)
        pairs = zip(queries, actions.reshape(len(queries), -1), strict=True)
        if self._action == "weights":
            return [linear_scores(documents, weights) for documents, weights in pairs]
        return [scores[: len(documents)] for documents, scores in pairs]

    def _fill_slots(self, predict: Callable[..., Any], observations: list[Any]) -> Array:
        """Build each list as `SlotAction` does. Earlier slots score higher, and no slot 0."""
        scores, state = np.zeros((len(observations), self.max_docs)), None
        takes_masks = "action_masks" in inspect.signature(self.model.predict).parameters
        for rank in range(self.list_length):
            options = {}
            if takes_masks:
                options["action_masks"] = np.array([one["mask"] != 0 for one in observations])
            batch = self._view.batch([one | {"rank": rank} for one in observations])
            rows, state = predict(batch, state=state, **options)
            for own, observation, wanted in zip(scores, observations, np.ravel(rows), strict=True):
                free = observation["mask"]
                if free.any():
                    row = wanted if free[wanted] else free.argmax()
                    own[row], free[row] = self.list_length - rank, 0
        return scores

    def _set_up(self, observation_space: Space, action_space: Space) -> None:
        self._build(Form(observation_space, action_space, "list", ids=False))

    def _build(self, form: Form) -> None:
        for action in [self._action] if self._action else ["weights", "slots"]:
            policy = self._settings_over(self.defaults).get("policy") or self._policy_for(action)
            is_flat = isinstance(policy, str) and not policy.startswith("MultiInput")
            view = View(form, action, is_flat)
            try:
                self.model = self._new_model(
                    view.observation_space, view.action_space, 1, self._arguments(view, policy)
                )
            except AssertionError as error:
                # Only this message tells which action spaces an algorithm supports.
                if "only supports" not in str(error):
                    raise
            else:
                self._action, self._view, self.max_docs = action, view, form.max_docs
                return
        other = "weights or scores" if action == "slots" else "slots"
        raise ValueError(f"{self.algorithm.__name__} cannot act on {action}: use action={other}")

    def _policy_for(self, action: str) -> Any:
        """Return our policy with one scorer for all documents if it suits, else the stock MLP."""
        is_plain = issubclass(self.algorithm, sb3.PPO | sb3.A2C)
        if action == "scores" and is_plain:
            return RankingPolicy
        if action == "slots" and (is_plain or self.algorithm.__name__ == "TRPO"):
            return SlotPolicy
        if action == "slots" and issubclass(self.algorithm, sb3.DQN):
            return SlotQPolicy
        return next(iter(self.algorithm.policy_aliases), "MlpPolicy")

    def _arguments(self, view: View, policy: Any) -> dict[str, Any]:
        """Return the constructor's arguments, with defaults for runs far shorter than usual."""
        defaults: dict[str, Any] = {}
        stock = inspect.signature(self.algorithm).parameters
        if issubclass(self.algorithm, OnPolicyAlgorithm):
            for name in {"n_steps", "batch_size"} & set(stock):
                defaults[name] = min(stock[name].default or _LONGEST_ROLLOUT, _LONGEST_ROLLOUT)
        if issubclass(self.algorithm, OffPolicyAlgorithm):
            transition = 2 * 4 * spaces.flatdim(view.observation_space)
            defaults["buffer_size"] = min(100_000, _REPLAY_BYTES // transition + 1)
        if issubclass(self.algorithm, sb3.TD3):  # Without noise it would not explore.
            defaults["action_noise"] = 0.1
        settings = self._settings_over(defaults | self.defaults) | {"policy": policy}
        if isinstance(settings.get("action_noise"), Real):
            zeros = np.zeros(view.action_space.shape or ())
            deviation = checks.number("action_noise", settings["action_noise"], 0)
            settings["action_noise"] = NormalActionNoise(zeros, zeros + deviation)
        if policy is RankingPolicy:
            own = settings.get("policy_kwargs") or {}
            settings["policy_kwargs"] = {"list_length": self.list_length, **own}
        return settings

    def _adapt_to(self, form: Form) -> None:
        """Get ready for an environment that pads its queries to another number of documents.

        A model that has learned can go on there only if its action is a ranker's weights.
        """
        if form.max_docs == self.max_docs:
            return
        if not self.model.num_timesteps:
            self._build(form)
        elif self._action != "weights":
            raise ValueError(
                f"env pads its queries to {form.max_docs} documents, but this "
                f"{type(self).__name__} has learned with {self.max_docs}"
            )

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        if isinstance(self.model, OffPolicyAlgorithm):
            state["_experience"] = saved_experience(self.model)
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        experience = state.pop("_experience", None)
        super().__setstate__(state)
        if experience:
            restore_experience(self.model, experience)
        if hasattr(self.model, "zero_policy"):  # ARS loads its policy, but would start anew.
            self.model.weights = torch.as_tensor(self.model.policy.parameters_to_vector())


def _find_algorithm(algorithm: Any) -> type[BaseAlgorithm]:
    if isinstance(algorithm, str) and ":" in algorithm:
        try:
            algorithm = pkgutil.resolve_name(algorithm)
        except (ImportError, AttributeError) as error:
            raise ValueError(f"cannot load the algorithm {algorithm}: {error}") from error
    if _is_algorithm(algorithm):
        return algorithm
    known: dict[str, Any] = {}
    hint = ""
    for package in ("stable_baselines3", "sb3_contrib"):
        try:
            members = vars(import_module(package))
        except ImportError:
            hint = "; `pip install sb3-contrib` adds more"
            continue
        known |= {name: member for name, member in members.items() if _is_algorithm(member)}
        for name, member in known.items():
            if isinstance(algorithm, str) and name.lower() == algorithm.lower():
                return member
    raise ValueError(
        f"algorithm must be a class of stable-baselines3, module:Class, or one of "
        f"{', '.join(sorted(known))}; got {algorithm!r}{hint}"
    )


def _is_algorithm(value: Any) -> bool:
    return isinstance(value, type) and issubclass(value, BaseAlgorithm)
