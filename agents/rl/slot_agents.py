"""PPO and DQN on the slots of a list, each of which has its own click as its reward.

This is the form of `SlotAction`, with a discount of 0. Its observation has no clicks, and these
agents update only between lists, so they fill all of a list's slots from one pass of their scorer,
and show it whole. The updates are stable-baselines3's, and its settings count slots.

A list as a sequence of choices is from: Zeng Wei, Jun Xu, Yanyan Lan, Jiafeng Guo and Xueqi Cheng.
Reinforcement Learning to Rank with Markov Decision Process. SIGIR 2017.

DQN fits Q(slot, document) to the reward plus the discounted best value of the next slot. Volodymyr
Mnih and others. Human-level control through deep reinforcement learning. Nature 518, 2015.
"""

from abc import abstractmethod
from typing import Any, ClassVar, TypeVar

import gymnasium
import numpy as np
import stable_baselines3 as sb3
import torch
from gymnasium import Space
from gymnasium.spaces import Discrete
from gymnasium.vector import VectorEnv
from stable_baselines3.common.type_aliases import TrainFrequencyUnit
from stable_baselines3.common.utils import polyak_update

from ol2r_env.ranking import as_action, top_k
from ol2r_env.toolkit import checks, last_list
from ol2r_env.toolkit.jit import Array
from ol2r_env.wrappers.slots import slot_space

from ..base import Choice
from ..common import sessions
from .form import Form
from .model_agent import ModelAgent
from .slot_buffers import PlayedList, SlotReplay, SlotRollout
from .slot_policies import SlotPolicy, SlotQPolicy
from .training import set_progress, start_log
from .vec_env import OL2RVecEnv

_Self = TypeVar("_Self", bound="SlotAgent")
_LISTS_FOR_EACH_LOG = 100
# Users who want different things make the gradient noisier, so it takes more slots to tell it.
_SESSION_DEFAULTS = {"n_steps": 300, "learning_rate": 0.02}
_NOT_TAKEN = ("policy", "rollout_buffer_class", "replay_buffer_class", "replay_buffer_kwargs")


class SlotAgent(ModelAgent):
    """The loop that `SlotPPO` and `DQN` share."""

    _is_within_session = False  # Whether the next query has a history that the policy will see.

    def _set_up(self, observation_space: Space, action_space: Space) -> None:
        for name in _NOT_TAKEN:
            if name in self._settings:
                raise ValueError(
                    f"{type(self).__name__} has its own policy and buffer, so it takes no {name}: "
                    "use sb3(action=slots)"
                )
        form = Form(observation_space, action_space, "list", ids=False)
        settings = self._model_settings(self._settings_over(self.defaults))
        self.model = self._new_model(*_slot_spaces(form), 1, settings)
        self._training_rng = self.rng.spawn(1)[0]
        self._played = self._asked = 0  # The queries played, and those that `learn` was asked for.

    @abstractmethod
    def _model_settings(self, settings: dict[str, Any]) -> dict[str, Any]:
        """Return the arguments of the algorithm's constructor."""

    @abstractmethod
    def _draw(self, scores: Array, rng: np.random.Generator) -> Array:
        """Return the exploring policy's list for documents with these scores."""

    @abstractmethod
    def _learn_from(self, played: PlayedList, progress_left: float) -> None:
        """Keep a list's slots, and update if that is due."""

    def learn(self: _Self, env: gymnasium.Env | VectorEnv, steps: int) -> _Self:
        """Train on `steps` more queries of the bare `env`, as `RLAgent.learn` describes."""
        steps = checks.integer("steps", steps, 1)
        env = env.env if isinstance(env, OL2RVecEnv) else env
        copies = OL2RVecEnv(env, ids=self.uses_history)  # The history is handed on with the ids.
        self._check_suits(copies.form, copies.num_envs)
        self._warn_of_ended_schedule()
        self._adapt_to(copies)
        observation = self._first_observation(copies)
        start_log(self.model)
        self._asked = min(self._asked, self._played) + steps
        while self._played < self._asked:
            observation = self._play(copies, observation)
        self._bookmark = copies.bookmark()
        return self

    def exploring_action(self, observation: dict[str, Array], rng: np.random.Generator) -> Array:
        documents, history = self.documents(observation), self._history_in(observation)
        if history:
            scores = self._scored(documents, history)[0]
        else:
            scores = self.model.policy.score(documents)
        return as_action(self._draw(scores.astype(np.float64), rng), self.list_length)

    def _history_in(self, observation: dict[str, Array]) -> sessions.History:
        if self.uses_history and sessions.is_in(observation):
            return sessions.observed(observation, self.n_features)
        return ()

    def _scored(self, features: Array, history: sessions.History) -> tuple[Array, Array, Any]:
        """Return a query's scores, its centred documents, and its h if the policy takes one."""
        policy, mean, clicked = self.model.policy, features.mean(0), None
        documents = features - mean
        with torch.no_grad():
            rows = torch.as_tensor(documents, device=policy.device)
            scores = policy.scorer(rows)
            if self.uses_history:
                clicked = np.zeros_like(mean)
                for shown, clicks in history:
                    clicked += clicks @ (shown - mean)
                scores += policy._history_term(rows, torch.as_tensor(clicked, device=policy.device))
        return scores.cpu().numpy()[:, 0].astype(np.float64), documents, clicked

    def _play(self, copies: OL2RVecEnv, observation: Any) -> Any:
        """Show a list in each copy, learn from them, and return the next observation."""
        model, lists = self.model, []
        for i in range(copies.num_envs):
            own = {key: value[i] for key, value in observation.items()}
            features = own["features"][: np.count_nonzero(own["mask"])].astype(np.float32)
            history = self._history_in(own)
            scores, documents, clicked = self._scored(features, history)
            if not np.isfinite(scores).all():
                raise ValueError("the scores are no longer finite: lower learning_rate")
            lists.append((documents, self._draw(scores, self._training_rng), len(history), clicked))
        actions = np.array([as_action(shown, self.list_length) for _, shown, *_ in lists])
        features = observation["features"][0]
        self._note_step()
        observation, _, _, infos = copies.step(actions)
        last_list.warn_if_other(infos[0]["clicks"], features, lists[0][1])

        horizon = self.total_steps or self._asked
        self._is_within_session = bool(np.any(observation.get("turn")))
        for (documents, shown, turn, clicked), info in zip(lists, infos, strict=True):
            clicks = np.array(info["clicks"][: len(shown)], np.float32)
            self._played += 1
            model.num_timesteps += len(shown)
            model.ep_info_buffer.append({"r": float(clicks.sum()), "l": len(shown)})
            left = set_progress(model, self._played, horizon)
            self._learn_from(PlayedList(documents, shown, clicks, turn, clicked), left)
            if self._played % _LISTS_FOR_EACH_LOG == 0 and model.logger.output_formats:
                model.dump_logs()
        return observation

    def _adapt_to(self, copies: OL2RVecEnv) -> None:
        """No parameter depends on the padding, so only the spaces change."""
        self.n_envs = copies.num_envs
        if self.max_docs != copies.form.max_docs:
            self.max_docs = copies.form.max_docs
            for part in (self.model, self.model.policy):
                part.observation_space, part.action_space = _slot_spaces(copies.form)


class SlotPPO(SlotAgent):
    """Proximal Policy Optimization with `SlotPolicy`. See `RLAgent` for the arguments.

    It updates after the list that brings its rollout to `n_steps` slots. A rollout is one batch,
    unless `batch_size` is given. In search sessions its defaults are `n_steps=300` and
    `learning_rate=0.02`, with or without the history.

    Args:
        history: Let the clicks of a search session move the scores. By default they do if the
            observation space has them. An episode is then a search session, so that a `gamma`
            above 0 reaches its later lists, and a rollout ends only when an episode does.
    """

    algorithm = sb3.PPO
    defaults: ClassVar = {"n_steps": 100, "n_epochs": 4, "learning_rate": 0.05}

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        *,
        history: bool | None = None,
        **settings: Any,
    ) -> None:
        has_sessions = "history" in getattr(observation_space, "spaces", ())
        self.uses_history = has_sessions if history is None else checks.flag("history", history)
        if (has_sessions or self.uses_history) and self.defaults is SlotPPO.defaults:
            settings = _SESSION_DEFAULTS | settings
        super().__init__(observation_space, action_space, **settings)

    def _set_up(self, observation_space: Space, action_space: Space) -> None:
        super()._set_up(observation_space, action_space)
        self._rollout: list[PlayedList] = []

    def _choose(self, documents: Array) -> Choice:
        if not self.search_history:
            return super()._choose(documents)
        return top_k(self._scored(documents, self.search_history)[0], self.list_length), None

    def _model_settings(self, settings: dict[str, Any]) -> dict[str, Any]:
        if self.uses_history:
            settings["policy_kwargs"] = (settings.get("policy_kwargs") or {}) | {"history": True}
        return {"batch_size": settings.get("n_steps", 64), **settings, "policy": SlotPolicy}

    def _draw(self, scores: Array, rng: np.random.Generator) -> Array:
        # Sorting the scores plus Gumbel noise is the same as drawing slot by slot from the softmax.
        return top_k(scores + rng.gumbel(size=len(scores)), self.list_length)

    def _learn_from(self, played: PlayedList, progress_left: float) -> None:
        self._rollout.append(played)
        # The lists of all copies come from one policy, so they stay in one rollout.
        ends_step = self._played % (self.n_envs or 1) == 0 and not self._is_within_session
        if ends_step and sum(len(one.shown) for one in self._rollout) >= self.model.n_steps:
            self.model.rollout_buffer = SlotRollout(self._rollout, self.model, self._training_rng)
            self._rollout = []
            self.model.train()


class DQN(SlotAgent):
    """Deep Q-learning with `SlotQPolicy`. See `RLAgent` for the arguments.

    Each slot gets the best free document, or with the chance ε a random one. An update that falls
    due within a list is made at its end.
    """

    algorithm = sb3.DQN
    defaults: ClassVar = {
        "learning_rate": 0.003,
        "batch_size": 128,
        "train_freq": (1, "episode"),
        "learning_starts": 0,
        "buffer_size": 100_000,
        "exploration_initial_eps": 0.05,
        "exploration_final_eps": 0.05,
        "target_update_interval": 500,
    }

    def _set_up(self, observation_space: Space, action_space: Space) -> None:
        super()._set_up(observation_space, action_space)
        size = self._settings_over(self.defaults)["buffer_size"]
        size = checks.size("buffer_size", size, self.list_length, checks.MAX_KEPT)
        self._replay = SlotReplay(size, self.n_features, self.model.gamma > 0, self._training_rng)
        self._slots = self._lists = 0  # Since the last update.
        self.model.exploration_rate = self.model.exploration_initial_eps

    def _model_settings(self, settings: dict[str, Any]) -> dict[str, Any]:
        if settings.get("n_steps", 1) != 1:
            raise ValueError("DQN has no n-step returns, so n_steps must be 1")
        return {**settings, "policy": SlotQPolicy, "buffer_size": 1}

    def _scheduled(self) -> list[str]:
        if self.model.exploration_initial_eps != self.model.exploration_final_eps:
            return ["exploration"]
        return super()._scheduled()

    def _draw(self, scores: Array, rng: np.random.Generator) -> Array:
        model = self.model
        epsilon = 1 if model.num_timesteps < model.learning_starts else model.exploration_rate
        free = np.argsort(-scores, kind="stable").tolist()
        explores = rng.random(min(len(free), self.list_length)) < epsilon
        return np.array([free.pop(rng.integers(len(free)) if x else 0) for x in explores.tolist()])

    def _learn_from(self, played: PlayedList, progress_left: float) -> None:
        model, length = self.model, len(played.shown)
        self._replay.add(played)
        model.exploration_rate = model.exploration_schedule(progress_left)
        if model.num_timesteps % model.target_update_interval < length:
            polyak_update(model.q_net.parameters(), model.q_net_target.parameters(), model.tau)

        self._slots, self._lists = self._slots + length, self._lists + 1
        frequency = model.train_freq.frequency
        if model.train_freq.unit == TrainFrequencyUnit.STEP:
            rounds, self._slots = divmod(self._slots, frequency)
            slots = rounds * frequency
        else:
            rounds, self._lists = divmod(self._lists, frequency)
            slots, self._slots = (self._slots, 0) if rounds else (0, self._slots)
        updates = rounds * model.gradient_steps if model.gradient_steps >= 0 else slots
        if updates and model.num_timesteps > model.learning_starts:
            model.replay_buffer, self._replay.device = self._replay, model.device
            model.train(gradient_steps=updates, batch_size=model.batch_size)


def _slot_spaces(form: Form) -> tuple[Space, Space]:
    return slot_space(form.observation_space, form.list_length), Discrete(form.max_docs)
