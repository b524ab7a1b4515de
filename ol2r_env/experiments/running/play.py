"""The loops in which an agent plays its queries, and the tasks that an agent cannot do."""

import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ol2r_env.env import OL2REnv
from ol2r_env.experiments.request.protocol import Protocol
from ol2r_env.experiments.request.specs import UnsuitedError
from ol2r_env.experiments.running.player import Player
from ol2r_env.experiments.running.recorder import RecordedEnv, Recorder
from ol2r_env.ranking import as_action, top_k
from ol2r_env.toolkit import last_list, late_clicks
from ol2r_env.toolkit.jit import Array


def play(agent: Any, env: Any, recorder: Recorder) -> list[str]:
    """Play the whole budget of queries, and return any marks for the run."""
    if Player(agent).plays_own_loop:
        return _let_it_learn(agent, env, recorder)
    if recorder.protocol.delay:
        _play_with_delay(agent, env, recorder)
        return []
    observation, _ = env.reset()
    for _step in _steps(recorder):
        observation, reward, terminated, truncated, info = env.step(agent.act(observation))
        agent.update(reward, info)
        # Only a wrapper of the user's can end the episode before the budget is played.
        if (terminated or truncated) and not recorder.is_finished:
            observation, _ = env.reset()
    return []


def is_demanding(protocol: Protocol) -> bool:
    """Return whether the task asks for something that not every agent can do."""
    needs_one_stream = protocol.changes or protocol.sessions or protocol.traffic == "once"
    return bool(
        protocol.delay or protocol.wrappers or needs_one_stream or measures_unseen(protocol)
    )


def check_suited(name: str, agent: Any, protocol: Protocol) -> None:
    """Raise `UnsuitedError` if the agent lacks what the task needs."""
    player = Player(agent)
    if protocol.delay:
        late = f"{name} cannot take late clicks"
        if player.plays_own_loop:
            raise UnsuitedError(f"{late}: it plays its own loop, in learn()")
        if player.needs_ids:
            raise UnsuitedError(f"{late}: it needs ids, and rank() gets the features alone")
        if not player.takes_late_clicks:
            raise UnsuitedError(f"{late}: it needs rank(features) and observe(impression, clicks)")
    if measures_unseen(protocol) and player.plays_own_loop and not player.exploring_action:
        raise UnsuitedError(
            f"unseen cannot be measured for {name}: an agent that plays its own loop needs "
            "exploring_action(observation, rng), to say what it would show"
        )
    if player.needs_copies:
        copies = f"{name} learns on several copies of the environment at once"
        if protocol.wrappers:
            raise UnsuitedError(f"{copies}, to which a study cannot apply wrappers")
        if protocol.changes or protocol.traffic == "once":
            raise UnsuitedError(f"{copies}, which cannot share changes or traffic='once'")
        if protocol.sessions:
            raise UnsuitedError(f"{copies}, which cannot be combined with sessions")


def check_late_clicks(name: str, build: Callable[[], Any], env: OL2REnv, steps: int) -> None:
    """Raise `UnsuitedError` if what an agent learns from a list depends on its later lists."""
    rng, queries = np.random.default_rng(0), env.dataset.split(env.fold, "train")

    def documents() -> Array:
        return env.dataset.query(rng.choice(queries))[0]

    try:
        relies = late_clicks.relies_on_last_list(build, documents, steps)
    except late_clicks.UncheckedError as error:
        warnings.warn(
            f"{name} is not checked for late clicks, as {error}. Its scores are wrong if observe() "
            "relies on attributes that the last rank() has set",
            stacklevel=2,
        )
        return
    if relies:
        raise UnsuitedError(f"{name} cannot take late clicks: {late_clicks.ADVICE}")


def measures_unseen(protocol: Protocol) -> bool:
    """Return whether the runs are scored on test queries too."""
    return any(metric.name == "unseen" for metric in protocol.metrics)


def _steps(recorder: Recorder) -> Iterator[int]:
    """Yield until the budget has been played. A wrapper may take several steps for a list."""
    protocol = recorder.protocol
    for step in range(protocol.steps * protocol.list_length + 1):
        if recorder.count >= protocol.steps:
            return
        yield step
    raise RuntimeError(f"the wrappers let only {recorder.count} of {protocol.steps} lists through")


def _play_with_delay(agent: Any, env: Any, recorder: Recorder) -> None:
    """Play, and hand over the clicks in batches, in their order. The last batch may be short."""
    protocol, waiting = recorder.protocol, []
    observation, _ = env.reset()
    for _step in _steps(recorder):
        documents = _documents(observation)
        impression = agent.rank(documents)
        action = as_action(np.asarray(impression.order, np.int64), protocol.list_length)
        observation, _, terminated, truncated, info = env.step(action)
        last_list.warn_if_other(info["clicks"], documents, action[: len(impression.order)])
        waiting.append((impression, info["clicks"][: len(impression.order)]))
        if len(waiting) == protocol.delay or recorder.is_finished:
            for impression, clicks in waiting:
                agent.observe(impression, clicks)
            waiting = []
        if (terminated or truncated) and not recorder.is_finished:
            observation, _ = env.reset()


def _let_it_learn(agent: Any, env: Any, recorder: Recorder) -> list[str]:
    """Let the agent play its own loop. If that stops early, show its best lists for the rest."""
    steps, length = recorder.protocol.steps, recorder.protocol.list_length
    agent.learn(env, steps)
    played = recorder.count
    if recorder.is_finished:
        return []
    if not played:
        raise RuntimeError(
            f"learn() played none of its {steps} queries. Is a rollout longer than that?"
        )

    def best_list(observation: dict[str, Array]) -> Array:
        scores = np.asarray(agent.score(_documents(observation)), np.float64)
        return as_action(top_k(scores, length), length)

    env = recorder.played
    observation, _ = env.reset()
    while not recorder.is_finished:
        if isinstance(env, RecordedEnv):
            action = best_list(observation)
        else:
            copies = [{key: x[i] for key, x in observation.items()} for i in range(env.num_envs)]
            action = np.array([best_list(one) for one in copies])
        observation = env.step(action)[0]
    return [f"stopped learning after {played:,} queries"]


def _documents(observation: dict[str, Array]) -> Array:
    return observation["features"][observation["mask"] != 0]
