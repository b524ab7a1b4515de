"""`check_agent`, and the promises that it holds every agent to."""

import pickle
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from ol2r_env.toolkit import checks
from ol2r_env.toolkit.jit import Array
from ol2r_env.toolkit.late_clicks import ADVICE, UncheckedError, relies_on_last_list

from .base import Agent
from .common.spaces import padded, spaces_for

__all__ = ["check_agent"]

_QUERY_SIZES = (12, 1, 30, 2, 10, 3, 17, 9)


def check_agent(cls: type, *, n_features: int = 46, **settings: Any) -> None:
    """Hold an agent to the interface, as Gymnasium's `check_env` does an environment.

    It checks lists for short and long queries, seeds, pickling, late and missing clicks, lists that
    the agent did not choose, the refusal of bad input, and warm starts. It does not check that the
    agent learns well. An agent that trains in `learn(env, steps)` is not given clicks.

    Args:
        cls: A subclass of `Agent`.
        n_features: The width of the made-up queries.
        settings: Passed to each agent that is built.

    Raises:
        AssertionError: It lists each promise that the agent breaks, and what to mend.
    """
    if not (isinstance(cls, type) and issubclass(cls, Agent)):
        if isinstance(cls, type):
            raise AssertionError(
                f"{cls.__name__} is no subclass of ol2r_agents.Agent. Derive it from Agent or "
                "LinearAgent, which give it rank(), observe(), for_features() and their checks."
            )
        raise TypeError(f"check_agent takes a class, with its settings as keywords; got {cls!r}")
    problems, first_error = [], None
    for promise in PROMISES:
        try:
            promise(Subject(cls, n_features, settings))
        except Exception as error:
            found = str(error) if isinstance(error, BrokenPromise) else f"It raised {error!r}."
            problems.append(f"- {promise.__doc__} {found}")
            first_error = first_error or error
            if promise is builds:  # Every other promise would fail for the same reason.
                break
    if problems:
        message = "\n".join([f"{cls.__name__} fails check_agent:", *problems])
        raise AssertionError(message) from first_error


class BrokenPromise(Exception):
    """Its message says what was found and what to mend."""


def require(holds: Any, message: str) -> None:
    if not holds:
        raise BrokenPromise(message)


class Subject:
    """The class under check, with made-up queries and clicks for it."""

    def __init__(self, cls: type[Agent], n_features: int, settings: dict[str, Any]) -> None:
        self.cls, self.n_features, self._settings = cls, n_features, settings
        self.takes_clicks = not hasattr(cls, "learn")
        self.rng = np.random.default_rng(0)
        self._probe = self.query(20)

    def build(self, list_length: int = 10) -> Any:
        settings = {"seed": 0, **self._settings}
        return self.cls(*spaces_for(self.n_features, list_length), **settings)

    def query(self, n_docs: int = 12) -> Array:
        return self.rng.random((n_docs, self.n_features), np.float32)

    def queries(self, count: int = 24) -> list[Array]:
        return [self.query(_QUERY_SIZES[i % len(_QUERY_SIZES)]) for i in range(count)]

    def clicks(self, features: Array, order: Array) -> Array:
        """Click as a user who likes the first feature."""
        return (features[order, 0] > 0.6).astype(np.int8)

    def observe(self, agent: Any, features: Array, impression: Any) -> None:
        if self.takes_clicks:
            agent.observe(impression, self.clicks(features, impression.order))

    def serve(self, agent: Any, features: Array) -> list[int]:
        """Rank one query and observe its clicks."""
        impression = agent.rank(features)
        self.observe(agent, features, impression)
        return impression.order.tolist()

    def trained(self) -> Any:
        agent = self.build()
        for features in self.queries(8):
            self.serve(agent, features)
        return agent

    def update(self, agent: Any, features: Array, action: Array) -> list[int]:
        """Answer an action as the environment does, and return the list that it stands for."""
        slots: dict[int, int] = {}  # The first slot of each real document.
        for slot, document in enumerate(action.tolist()):
            if document < len(features):
                slots.setdefault(document, slot)
        order = list(slots)
        flags, clicks = self.clicks(features, np.array(order)), np.zeros(len(action), np.int8)
        clicks[list(slots.values())] = flags
        if self.takes_clicks:
            reward = 1 / (int(flags.argmax()) + 1) if flags.any() else 0.0
            agent.update(reward, {"clicks": clicks})
        return order

    def scores(self, agent: Any) -> Array:
        scores = np.asarray(agent.score(self._probe.copy()), np.float64)
        require(
            scores.shape == (len(self._probe),),
            f"score() gave shape {scores.shape} for {len(self._probe)} documents; "
            "return one number for each row.",
        )
        require(
            np.isfinite(scores).all(),
            "Its scores became NaN or infinite; look for a division by zero or an overflow.",
        )
        return scores

    def alike(self, first: Any, second: Any) -> bool:
        """Whether two agents give a fixed query the same scores."""
        return np.allclose(self.scores(first), self.scores(second), rtol=1e-9, atol=1e-12)

    def copy(self, value: Any) -> Any:
        """Copy through a pickle. A class that was defined in a function needs cloudpickle."""
        import cloudpickle

        local = "<locals>" in self.cls.__qualname__
        try:
            return pickle.loads((cloudpickle if local else pickle).dumps(value))
        except Exception as error:
            raise BrokenPromise(
                f"Pickling failed with {error!r}; keep lambdas, generators, locks and open files "
                "out of its attributes and memos, or define __getstate__."
            ) from error


# The promises. The docstring of each opens the message of its failure.


def builds(subject: Subject) -> None:
    """It must build as cls(observation_space, action_space, seed=...), calling super().__init__."""
    agent = subject.build()
    require(hasattr(agent, "_ledger"), "Agent.__init__ did not run.")
    subject.scores(agent)


def learns(subject: Subject) -> None:
    """A method named learn must be learn(env, steps), which replaces learning from clicks."""
    require(
        subject.takes_clicks or checks.takes(subject.build().learn, 2),
        "To learn from one list's clicks, name it _learn.",
    )


def lists(subject: Subject) -> None:
    """It must rank any number of documents, from 1, for any list length."""
    for list_length in (10, 1, 25):
        agent = subject.build(list_length)
        identical = np.zeros((4, subject.n_features), np.float32)
        for features in (*subject.queries(8), identical, subject.query(agent.max_docs + 20)):
            given, due = features.copy(), min(list_length, len(features))
            order = subject.serve(agent, given)
            require(
                len(order) == due,
                f"It showed {len(order)} of {len(features)} documents with list_length="
                f"{list_length}; show {due} distinct real ones.",
            )
            agent.score(given)
            require(np.array_equal(given, features), "It changed its input; work on a copy.")
        subject.scores(agent)


def seeds(subject: Subject) -> None:
    """Two agents with one seed must behave alike."""
    first, second = subject.build(), subject.build()
    for features in subject.queries():
        require(
            subject.serve(first, features) == subject.serve(second, features)
            and subject.alike(first, second),
            "They differ; pass seed to super().__init__, draw only from self.rng, and keep no "
            "state in the class or the module.",
        )


def one_mechanism(subject: Subject) -> None:
    """act() and update() must do what rank() and observe() do."""
    stepped, served = subject.build(), subject.build()
    for features in subject.queries():
        obs = padded(features, stepped.max_docs)
        action = np.asarray(stepped.act(obs))
        require(
            action.shape == (10,)
            and action.dtype.kind in "iu"
            and ((action >= 0) & (action < stepped.max_docs)).all(),
            f"The action {action} is outside the action space; return self.show(documents, order).",
        )
        require(
            np.array_equal(obs["features"], padded(features, stepped.max_docs)["features"]),
            "It changed the observation; work on a copy.",
        )
        require(
            subject.update(stepped, features, action) == subject.serve(served, features)
            and subject.alike(stepped, served),
            "They differ under one seed; return what show() returns from act(), unchanged.",
        )


def pickles(subject: Subject) -> None:
    """A pickled agent must continue exactly, also with an impression that was pickled apart."""
    agent, features = subject.trained(), subject.query()
    impression = agent.rank(features)
    copy = subject.copy(agent)
    subject.observe(copy, features, subject.copy(impression))
    subject.observe(agent, features, impression)
    for features in subject.queries():
        require(
            subject.alike(agent, copy)
            and subject.serve(agent, features) == subject.serve(copy, features),
            "The copy differs; keep all state in attributes, and draw only from self.rng.",
        )


def late_clicks(subject: Subject) -> None:
    """What it learns from an impression must not depend on what it has ranked since."""
    if not subject.takes_clicks:
        return
    try:
        relies = relies_on_last_list(subject.build, subject.query, 1000)
    except UncheckedError as error:
        raise BrokenPromise(f"That cannot be checked, as {error}.") from error
    require(not relies, f"It does, so {ADVICE}.")


def any_order(subject: Subject) -> None:
    """Impressions must be observable in any order, or never."""
    agent = subject.build()
    for _ in range(3):
        waiting = [(features, agent.rank(features)) for features in subject.queries(8)]
        for features, impression in reversed(waiting[1:]):  # The first is never observed.
            subject.observe(agent, features, impression)
    subject.scores(agent)


def other_lists(subject: Subject) -> None:
    """update() must learn from, or pass over, a list that was given to show()."""
    agent = subject.trained()
    for features in subject.queries(8):
        documents = agent.documents(padded(features, agent.max_docs))
        action = agent.show(documents, subject.rng.permutation(len(features)))
        subject.update(agent, features, action)
    subject.scores(agent)


def bad_input(subject: Subject) -> None:
    """Bad input must raise ValueError or TypeError, and change nothing."""
    agent, features = subject.trained(), subject.query()
    done, impression = agent.rank(features), agent.rank(features)
    subject.observe(agent, features, done)
    twin = subject.copy(agent)
    for what, call in _bad_calls(subject, agent, done, impression):
        try:
            call()
        except (ValueError, TypeError):
            continue
        raise BrokenPromise(f"It accepted {what}; call the base class's method first.")
    for one in (agent, twin):
        subject.observe(one, features, subject.copy(impression))
    require(
        subject.alike(agent, twin),
        "A refused call changed it; call the base class's method before changing anything.",
    )


def _bad_calls(
    subject: Subject, agent: Any, done: Any, waiting: Any
) -> Iterator[tuple[str, Callable[[], Any]]]:
    features = subject.query()
    yield "features of another width", partial(agent.rank, np.tile(features, 2))
    yield "a vector as features", partial(agent.rank, features[0])
    yield "a query without documents", partial(agent.rank, features[:0])
    for value in (np.nan, np.inf):
        features = subject.query()
        features[-1, -1] = value
        yield f"a feature of {value} in rank()", partial(agent.rank, features)
        yield f"a feature of {value} in act()", partial(agent.act, padded(features, agent.max_docs))
    if subject.takes_clicks:
        clicks, foreign = np.arange(10) % 2, subject.build().rank(subject.query())
        yield "too few clicks", partial(agent.observe, waiting, clicks[:4])
        yield "a click of NaN", partial(agent.observe, waiting, clicks * np.nan)
        yield "an impression for the second time", partial(agent.observe, done, clicks)
        yield "another agent's impression", partial(agent.observe, foreign, clicks)


def warm_start(subject: Subject) -> None:
    """Weights that are set must be a warm start, which updates build on."""
    if not isinstance(getattr(subject.cls, "weights", None), property):
        return
    start, features, ends = subject.rng.normal(size=subject.n_features), subject.query(), []
    for sign in (1, -1):
        agent = subject.build()
        agent.weights = sign * 10 * start / np.linalg.norm(start)
        impression = agent.rank(features)
        if subject.takes_clicks:
            agent.observe(impression, np.arange(len(impression.order)) == 1)
        ends.append(np.array(agent.weights))
    gap = ends[0] - ends[1]
    require(
        gap @ start > 0.7 * np.linalg.norm(gap) * np.linalg.norm(start),
        "One update lost them; start each update from self.weights, not from a copy of your own.",
    )


PROMISES = (
    builds,
    learns,
    lists,
    seeds,
    one_mechanism,
    pickles,
    late_clicks,
    any_order,
    other_lists,
    bad_input,
    warm_start,
)
