"""One suite of checks for every agent."""

from typing import Any

from ..base import Agent
from .promises import PROMISES
from .subject import BrokenPromise, Subject

__all__ = ["check_agent"]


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
    problems, first = [], None
    for promise in PROMISES:
        try:
            promise(Subject(cls, n_features, settings))
        except Exception as error:
            found = str(error) if isinstance(error, BrokenPromise) else f"It raised {error!r}."
            problems.append(f"- {promise.__doc__} {found}")
            first = first or error
            if promise is PROMISES[0]:
                break
    if problems:
        raise AssertionError(
            "\n".join([f"{cls.__name__} fails check_agent:", *problems])
        ) from first
