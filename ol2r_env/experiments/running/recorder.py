"""The recorder of a run, and the wrappers that feed it from an environment."""

from collections.abc import Iterable
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import VectorWrapper

from ol2r_env.experiments.request.metrics import Metric
from ol2r_env.experiments.request.protocol import Protocol
from ol2r_env.experiments.request.specs import UnsuitedError
from ol2r_env.experiments.running.guard import Guard, WatchedEnv, WatchedVectorEnv
from ol2r_env.experiments.running.meters import ByTurn, Meter, Scene, ShownList
from ol2r_env.simulation.step import LABEL
from ol2r_env.wrappers import OnlineNDCG, VectorOnlineNDCG


class Recorder:
    """Hands each list to the meters, and reads them at each checkpoint.

    A point of a curve is taken before the agent has the clicks of that query. Lists beyond the
    budget count for nothing.
    """

    #: The environment that the agent got, and the one on which it plays: that, or its own copy.
    given: Any = None
    played: Any = None
    _is_a_copy = False

    def __init__(self, protocol: Protocol, metrics: Iterable[Metric]) -> None:
        self.protocol, self.guard = protocol, Guard()
        self.count = 0
        self.curves: dict[str, list[float]] = {}
        self._metrics = list(metrics)
        self._checkpoints = set(protocol.checkpoints)
        self._by_turn = ByTurn(protocol.sessions) if protocol.sessions else None

    def __deepcopy__(self, memo: dict[int, Any]) -> "Recorder":
        return self  # An agent may hold its environment, and `unseen` copies the agent.

    @property
    def is_finished(self) -> bool:
        """Whether the budget of queries has been played."""
        return self.count >= self.protocol.steps

    def watch(self, scene: Scene) -> None:
        """Make the meters, once the agent is there."""
        self.scene = scene
        self._meters = {metric.name: metric.meter(scene) for metric in self._metrics}
        meters = self._meters.values()
        self._adders = [meter.add for meter in meters if type(meter).add is not Meter.add]
        if self._by_turn:
            self._adders.append(self._by_turn.add)

    def scores_by_turn(self) -> dict[str, float]:
        """Return the mean NDCG at each turn, if there are search sessions."""
        return self._by_turn.read() if self._by_turn else {}

    def admit(self, env: Any, core: Any) -> None:
        """Let the first environment that is stepped play the budget, and refuse any second one."""
        if self.count == 0:
            self.played = env
            self._is_a_copy = env is not self.given
            if isinstance(core, WatchedEnv):
                with self.guard.paused():
                    self.scene.env, self.scene.stage = core, core.stage
        elif self._is_a_copy or not self.is_finished:
            raise UnsuitedError(
                "the agent plays on a copy of its environment as well, but a study scores one "
                "stream of queries. Set needs_copies = n to get a vector environment, and leave "
                "evaluation to the study, which draws the offline curve"
            )

    def before_step(self, outer: gymnasium.Env, inner: gymnasium.Env, action: Any) -> None:
        """Tell the meters of the action that the outermost of the user's wrappers is to get."""
        for meter in self._meters.values():
            meter.before_step(outer, inner, action)

    def start(self) -> None:
        """Take the first point of each curve."""
        self.curves = {name: [] for name in self._meters}
        self._read()

    def add(self, shown: ShownList) -> bool:
        """Record a list, and return whether the curves have a point after it."""
        if self.count >= self.protocol.steps:
            return False
        for add in self._adders:
            add(shown)
        self.count += 1
        if self.count == self.scene.stage.end:
            with self.guard.paused():
                self.scene.stage = self.scene.env.stage
        if self.count not in self._checkpoints:
            return False
        self._read()
        return True

    def _read(self) -> None:
        for name, meter in self._meters.items():
            self.curves[name].append(float(meter.read()))


class RecordedEnv(gymnasium.Wrapper):
    """The environment that an agent gets, with one stream of queries that starts from `seed`.

    A reset within the budget neither repeats queries nor loses scores: it gives the query that is
    waiting. After the budget, the environment goes on unrecorded.
    """

    def __init__(self, core: WatchedEnv, recorder: Recorder, seed: int) -> None:
        protocol = recorder.protocol
        super().__init__(OnlineNDCG(core, protocol.discount, k=protocol.cutoff))
        self._core, self._recorder, self._seed = core, recorder, seed
        self._observation: Any = None
        core.guard, recorder.given = recorder.guard, self

    def reset(self, **ignored: Any) -> tuple[Any, dict[str, Any]]:
        recorder = self._recorder
        if self._observation is None or recorder.is_finished:
            seed = None if recorder.is_finished else self._seed
            with recorder.guard.paused():
                self._observation, self._first_info = self.env.reset(seed=seed)
            if not recorder.count:
                recorder.start()
        info = self._first_info | {"offline_ndcg": recorder.curves["offline"][-1]}
        return self._observation, recorder.guard.info(info)

    def step(self, action: Any) -> Any:
        recorder, core, guard = self._recorder, self._core, self._recorder.guard
        if recorder.played is not self:
            recorder.admit(self, core)
        guard.is_paused = True  # A `with` block would cost a tenth of the step.
        try:
            observation, reward, terminated, truncated, info = self.env.step(action)
            shown = ShownList(
                recorder.protocol,
                core._stage_shown.dataset,
                core.shown_query,
                info["ndcg"],
                self._observation["features"],
                action,
                core._shown[LABEL],  # The property would cost the guard's time.
                info["clicks"],
                core._shown_shuffle,
            )
        finally:
            guard.is_paused = False
        self._observation = observation
        if recorder.add(shown):
            info["offline_ndcg"] = recorder.curves["offline"][-1]
        return observation, reward, terminated, truncated, guard.info(info)


class RecordedCopies(VectorWrapper):
    """`RecordedEnv` for several copies, whose queries count as one stream, copy by copy."""

    def __init__(self, core: WatchedVectorEnv, recorder: Recorder, seed: int) -> None:
        super().__init__(VectorOnlineNDCG(core, k=recorder.protocol.cutoff))
        self._core, self._recorder, self._seed = core, recorder, seed
        self._observation: Any = None
        core.guard, recorder.given = recorder.guard, self

    def reset(self, **ignored: Any) -> tuple[Any, dict[str, Any]]:
        recorder = self._recorder
        if self._observation is None:
            with recorder.guard.paused():
                self._observation, self._first_info = self.env.reset(seed=self._seed)
            if not recorder.count:
                recorder.start()
        return self._observation, recorder.guard.info(self._first_info)

    def step(self, actions: Any) -> Any:
        recorder, core = self._recorder, self._core
        if recorder.played is not self:
            recorder.admit(self, core)
        with recorder.guard.paused():
            observation, rewards, terminated, truncated, info = self.env.step(actions)
            labels = core.shown_labels
        parts = zip(
            core.shown_queries.tolist(),
            info["ndcg"].tolist(),
            self._observation["features"],
            np.asarray(actions),
            labels,
            info["clicks"],
            np.asarray(core._shown_shuffles).ravel().tolist(),
            strict=True,
        )
        for of_one_copy in parts:
            recorder.add(ShownList(recorder.protocol, recorder.scene.data, *of_one_copy))
        self._observation = observation
        return observation, rewards, terminated, truncated, recorder.guard.info(info)


class Announced(gymnasium.Wrapper):
    """Stands outside the user's wrappers, and tells the recorder of each step that they take."""

    def __init__(self, env: gymnasium.Env, recorder: Recorder) -> None:
        super().__init__(env)
        self._recorder, self._inner = recorder, recorder.given

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "env":
            raise AttributeError(name)
        return getattr(self.env, name)  # The agent expects the attributes of its outermost wrapper.

    def step(self, action: Any) -> Any:
        self._recorder.before_step(self.env, self._inner, action)
        return self.env.step(action)
