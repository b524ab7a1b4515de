"""How the metrics are measured while a run goes on."""

import copy
import math
import random
import sys
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, product
from typing import Any

import numpy as np

from ol2r_env import metrics
from ol2r_env.data import Dataset
from ol2r_env.env import OL2REnv, held_out_env
from ol2r_env.experiments.request import warm
from ol2r_env.experiments.request.copies import rebuilt
from ol2r_env.experiments.request.specs import UnsuitedError
from ol2r_env.experiments.running.player import Player
from ol2r_env.ranking import top_k
from ol2r_env.simulation.rendering import document_names, shown_rows
from ol2r_env.simulation.stages import Stage
from ol2r_env.toolkit.jit import Array
from ol2r_env.wrappers import OnlineNDCG


@dataclass
class Scene:
    """What a meter may know of its run. While a list is added, `stage` is the list's own."""

    protocol: Any
    agent: Any
    env: Any
    stage: Stage
    fold: int
    seed: int
    production: Any = None  # The run's warm start, as a ranker.

    @property
    def data(self) -> Dataset:
        """The data set that is in force, as the agent sees it."""
        return self.stage.dataset

    @property
    def scored_data(self) -> list[Dataset]:
        """The data that offline scores are taken on: `data`, or that of each intent."""
        return [stage.dataset for stage in self.env._task.intents] or [self.data]


class ShownList:
    """One list of documents for one query, as the function of a `Metric` gets it.

    Attributes:
        query (int): The index of the query in the data set.
        labels (Array): The grade of each document in the list, from the top down.
        features (Array): A row for each document in the list, as the agent saw it.
        attributes (dict): For each of the data's attributes, its value for each document in the
            list. Unlike features, they are neither scaled nor scrambled.
        clicks (Array): A flag for each document in the list. An offline list has no clicks.
        ndcg (float): The list's NDCG at the cutoff.
        ideal_ndcg (float): The NDCG of the best list possible. It is 1, unless no document
            is relevant or lists are shorter than the cutoff.
        all_labels (Array): The grades of all the query's documents, shown or not.
        all_features (Array): Their features, in the same order.
        all_attributes (dict): Their attributes, in the same order.
    """

    def __init__(
        self,
        protocol: Any,
        data: Dataset,
        query: int,
        ndcg: float,
        observed: Array,
        action: Any,
        labels: Array,
        slot_clicks: Array,
        shuffle: int | None = None,
    ) -> None:
        # Most metrics need the NDCG alone, so the rest is worked out when it is asked for.
        self._protocol, self._data, self.query, self.ndcg = protocol, data, query, ndcg
        self._observed, self._action = observed, action
        self._labels, self._slot_clicks = labels, slot_clicks
        self._shuffle = shuffle  # None if the observation has the order of the data.

    @cached_property
    def _slots(self) -> list[int]:
        """The slots of the action that were shown: those with neither a repeat nor padding."""
        n_docs = self._data.offsets[self.query + 1] - self._data.offsets[self.query]
        first_slots: dict[int, int] = {}
        for slot, row in enumerate(np.asarray(self._action).tolist()):
            if row < n_docs:
                first_slots.setdefault(row, slot)
        return list(first_slots.values())

    @property
    def labels(self) -> Array:
        return self._labels[: len(self._slots)].astype(np.int64)

    @property
    def features(self) -> Array:
        return self._observed[np.asarray(self._action)[self._slots]]

    @cached_property
    def attributes(self) -> dict[str, Array]:
        rows = self._rows(np.asarray(self._action)[self._slots])
        return {name: values[rows] for name, values in self._data.attributes.items()}

    def _names(self) -> list[str]:
        """Return the title or the id of each document in the list."""
        return document_names(self._data, self._rows(np.asarray(self._action)[self._slots]))

    def _rows(self, documents: Array) -> Array:
        """Return the data's row of each of the observation's rows `documents`."""
        if self._shuffle is None:
            return self._data.offsets[self.query] + documents
        return shown_rows(self._data, self.query, self._shuffle, documents)

    def _ndcg_of(self, ranker: Any) -> float:
        """Return the NDCG of the list that a ranker would have shown in place of this one."""
        best = np.sort(self.all_labels)[::-1]
        top = top_k(ranker.score(self._observed[: len(best)]), self._protocol.list_length)
        return _ndcg(self._data.labels[self._rows(top)], best, self._protocol.cutoff)

    @property
    def all_attributes(self) -> dict[str, Array]:
        start, end = self._data.offsets[self.query : self.query + 2]
        return {name: values[start:end].copy() for name, values in self._data.attributes.items()}

    @property
    def clicks(self) -> Array:
        return self._slot_clicks[self._slots].astype(np.int64)

    @property
    def all_labels(self) -> Array:
        start, end = self._data.offsets[self.query : self.query + 2]
        return self._data.labels[start:end].astype(np.int64)

    @property
    def all_features(self) -> Array:
        return self._data.query(self.query)[0]

    @property
    def ideal_ndcg(self) -> float:
        best = np.sort(self.all_labels)[::-1]
        # An offline list runs to the cutoff, so it may be longer than the lists that are shown.
        length = max(self._protocol.list_length, len(self._action))
        return _ndcg(best[:length], best, self._protocol.cutoff)


class Meter:
    """Measures one metric in one run."""

    def __init__(self, scene: Scene) -> None:
        self._scene = scene

    def add(self, shown: ShownList) -> None:
        """Take note of a list that has been shown. The agent does not have its clicks yet."""

    def before_step(self, outer: Any, inner: Any, action: Any) -> None:
        """Take note of the next action of the user's wrappers, from `outer` down to `inner`."""

    def read(self) -> float:
        """Return the score as it stands."""
        raise NotImplementedError


class Online(Meter):
    """The discounted sum of the NDCG of the lists shown."""

    def __init__(self, scene: Scene) -> None:
        self._total, self._weight, self._discount = 0.0, 1.0, scene.protocol.discount

    def add(self, shown: ShownList) -> None:
        self._total += self._weight * shown.ndcg
        self._weight *= self._discount

    def read(self) -> float:
        return self._total


class ByTurn:
    """The mean NDCG of the lists shown at each turn of a search session."""

    def __init__(self, sessions: int) -> None:
        self._totals, self._count = [0.0] * sessions, 0

    @staticmethod
    def column(turn: int) -> str:
        """Return the name of a turn's score among a run's diagnostics. Turns count from 0."""
        return f"ndcg_turn_{turn}"

    def add(self, shown: ShownList) -> None:
        self._totals[self._count % len(self._totals)] += shown.ndcg
        self._count += 1

    def read(self) -> dict[str, float]:
        """Return the score of each turn that has been played, by its column."""
        return {
            self.column(turn): total / len(range(turn, self._count, len(self._totals)))
            for turn, total in enumerate(self._totals[: self._count])
        }


class Offline(Meter):
    """The score that an `Evaluator` gives to the agent."""

    def __init__(self, scene: Scene, measure: str) -> None:
        super().__init__(scene)
        self._measure = measure
        self._data: Dataset | None = None

    def read(self) -> float:
        scene, protocol = self._scene, self._scene.protocol
        if self._data is not scene.data:
            self._data = scene.data
            with scene.env.guard.paused() if protocol.sessions else nullcontext():
                self._evaluate = metrics.Evaluator(
                    scene.env if protocol.sessions else scene.data,
                    scene.fold,
                    protocol.split,
                    k=protocol.cutoff,
                    skip_empty=protocol.skip_empty,
                    measure=self._measure,
                )
        return self._evaluate(scene.agent)


class OverShownLists(Meter):
    """The mean or the sum of a function over the lists shown. It is 0 before the first."""

    def __init__(
        self, scene: Scene, name: str, function: Callable[[ShownList], float], summed: bool
    ) -> None:
        super().__init__(scene)
        self._name, self._function, self._summed = name, function, summed
        self._total, self._count = 0.0, 0

    def add(self, shown: ShownList) -> None:
        value = self._function(shown)
        if np.ndim(value) or np.asarray(value).dtype.kind not in "biuf" or not math.isfinite(value):
            raise ValueError(f"the metric {self._name} must return a finite number, got {value!r}")
        self._total += float(value)
        self._count += 1

    def read(self) -> float:
        return self._total if self._summed else self._total / max(1, self._count)


class OverTestQueries(Meter):
    """The mean or the sum of a function over the agent's ranking of each test query."""

    def __init__(
        self, scene: Scene, name: str, function: Callable[[ShownList], float], summed: bool
    ) -> None:
        super().__init__(scene)
        self._arguments = name, function, summed

    def read(self) -> float:
        scene, protocol = self._scene, self._scene.protocol
        meter = OverShownLists(scene, *self._arguments)
        rng = np.random.default_rng([scene.seed, 6])  # Ties are broken alike at each reading.
        queries = scene.data.split(scene.fold, protocol.split).tolist()
        for data, query in product(scene.scored_data, queries):
            features, labels = data.query(query)
            if protocol.skip_empty and not labels.any():
                continue
            scores = np.asarray(scene.agent.score(features.copy()), float)
            top = np.lexsort((rng.random(len(labels)), -scores))[: protocol.cutoff]
            ndcg = _ndcg(labels[top], np.sort(labels)[::-1], protocol.cutoff)
            clicks = np.zeros(len(top), np.int8)
            meter.add(ShownList(protocol, data, query, ndcg, features, top, labels[top], clicks))
        return meter.read()


class Unseen(Meter):
    """The online score of the lists that the agent would show for test queries.

    A copy of the agent shows them, so the run does not change, and it gets no clicks. Copying at
    each query would be slow, so one copy stands for a stretch of queries, from whose middle it is
    taken. A stretch is a tenth of the queries so far at most, and spans no change or checkpoint.
    The user's wrappers are copied at the same moments, as they may have a state too.
    In search sessions, the copy does see the clicks that the observation's history holds.
    """

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self._online, self._count = Online(scene), 0
        self._rng = np.random.default_rng([scene.seed, 5])
        self._stage: Stage | None = None
        self._env: Any = None
        self._observation: Any = None
        self._lengths = {}  # The length of each stretch, by the query at its middle.
        for start, end in pairwise(
            sorted({*scene.protocol.checkpoints, *(scene.protocol.changes or ())})
        ):
            while start < end:
                length = min(max(1, start // 10), end - start)
                self._lengths[start + (length - 1) // 2] = length
                start += length

    def add(self, shown: ShownList) -> None:
        if self._count in self._lengths:
            self._play(self._lengths.pop(self._count))
        self._count += 1

    def before_step(self, outer: Any, inner: Any, action: Any) -> None:
        if self._count not in self._lengths:
            return
        self._open()
        try:
            replacing = (inner, self._log), (inner.unwrapped, self._log.unwrapped)
            self._env = rebuilt(outer, replacing)
        except Exception as error:
            raise UnsuitedError(
                f"unseen needs a copy of the wrappers, which failed: {error}"
            ) from error
        # A reset might lose their state. So they finish the run's own list, which is not scored,
        # and the first test query comes in answer to it.
        self._log.skips_next = True
        with _global_generators_kept():
            self._step(action)
        self._play(self._lengths.pop(self._count))

    def read(self) -> float:
        return self._online.read()

    def _play(self, length: int) -> None:
        self._open()
        with _global_generators_kept():
            act, end = self._policy(), self._log.count + length
            while self._log.count < end:
                self._step(act(self._observation))

    def _step(self, action: Any) -> None:
        self._observation, _, terminated, truncated, _ = self._env.step(action)
        if terminated or truncated:
            self._observation, _ = self._env.reset()

    def _open(self) -> None:
        """Make an environment of test queries, unless there is one for the present stage."""
        scene, protocol = self._scene, self._scene.protocol
        if self._stage is not scene.stage:
            env = held_out_env(scene.env, scene.stage, protocol.split)
            self._stage, self._log = scene.stage, _Measured(env, protocol.cutoff, self._online)
            self._env = self._log
            self._observation, _ = self._env.reset(seed=int(self._rng.integers(2**63)))

    def _policy(self) -> Callable[[Any], Any]:
        agent = self._scene.agent
        if explore := Player(agent).exploring_action:
            return lambda observation: explore(observation, self._rng)
        try:
            return copy.deepcopy(agent).act
        except Exception as error:
            raise UnsuitedError(
                f"unseen needs a copy of the agent, which failed: {error}. An agent that cannot be "
                "copied needs exploring_action(observation, rng), to say what it would show"
            ) from error


class WorstWindow(Meter):
    """The least relative gain in NDCG over the production ranker, in any 100 lists in a row."""

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self._production = scene.production or Player(scene.agent).production
        self._shown: deque[float] = deque(maxlen=100)
        self._of_production: deque[float] = deque(maxlen=100)
        self._worst = 0.0

    def add(self, shown: ShownList) -> None:
        is_first_window = len(self._shown) < 100
        self._shown.append(shown.ndcg)
        self._of_production.append(shown._ndcg_of(self._production))
        if total := sum(self._of_production):
            gain = round(sum(self._shown) / total - 1, 9)
            self._worst = gain if is_first_window else min(self._worst, gain)

    def read(self) -> float:
        return self._worst


class Cosine(Meter):
    """The cosine between the agent's weights and those of a LambdaRank that saw the labels."""

    _directions: dict[tuple[str, int], Array] = {}  # noqa: RUF012  One fit serves all of a fold.

    def read(self) -> float:
        data, fold, weights = self._scene.data, self._scene.fold, self._scene.agent.weights
        key = data.fingerprint, fold
        if key not in self._directions:
            fitted = warm.lambdarank(data, self._scene.protocol.list_length, 0).fit(data, fold)
            self._directions[key] = fitted.weights / (np.linalg.norm(fitted.weights) or 1)
        return weights @ self._directions[key] / (np.sqrt(weights @ weights) or 1)


class _Measured(OnlineNDCG):
    """Adds the NDCG of each list to an online score."""

    skips_next = False

    def __init__(self, env: OL2REnv, cutoff: int, online: Online) -> None:
        super().__init__(env, k=cutoff)
        self._online, self.count, self.ndcg = online, 0, 0.0

    def step(self, action: Any) -> Any:
        if self.skips_next:  # The action is for another query.
            self.skips_next = False
            return super().step(np.arange(len(action)))
        result = super().step(action)
        self.ndcg = result[4]["ndcg"]
        # This wrapper stands in for a `ShownList`, of which `Online` reads only `ndcg`.
        self._online.add(self)  # type: ignore[arg-type]
        self.count += 1
        return result


def _ndcg(labels: Array, best: Array, cutoff: int) -> float:
    """Return the NDCG of a list, given all the labels of its query from the highest down."""
    discounts = metrics.discounts(cutoff)
    shown, ideal = (metrics.GAINS[x[:cutoff]] @ discounts[: len(x)] for x in (labels, best))
    return float(shown / ideal) if ideal else 0.0


@contextmanager
def _global_generators_kept() -> Iterator[None]:
    """Put the global random generators back, as an agent of the user's own may draw from them."""
    python_state, numpy_state = random.getstate(), np.random.get_state()  # noqa: NPY002
    torch = sys.modules.get("torch")
    try:
        with torch.random.fork_rng(devices=[]) if torch else nullcontext():
            yield
    finally:
        random.setstate(python_state)
        np.random.set_state(numpy_state)  # noqa: NPY002
