"""Random sequences of good and bad calls. CI also runs this file with Numba's bounds checks on."""

import pickle
from contextlib import suppress

import numpy as np
import pytest
from helpers import LEARNERS

from ol2r_agents.common.spaces import spaces_for
from ol2r_env.experiments.request.specs import make_agent, parse_spec


def some_features(rng, d):
    features = rng.normal(size=(rng.choice([1, 1, 2, 3, 9, 11, 40, 130]), d))
    scale = rng.choice([1, 1, 1, 1, 0, 1e-30, 1e6, 1e15, 1e36], d if rng.random() < 0.5 else None)
    return (features.round() if rng.random() < 0.3 else features) * scale


def spoiled(rng, array):
    array = np.array(array, float)
    if rng.random() < 0.5:
        array.flat[rng.integers(array.size)] = rng.choice([np.nan, np.inf, -1e300])
        return array
    return [array[:0], array[None], np.tile(array, 31), None, "text"][rng.integers(5)]


def padded(features):
    return {
        "features": np.pad(features, ((0, 3), (0, 0))),
        "mask": np.arange(len(features) + 3) < len(features),
    }


def bad_call(rng, agent, features, waiting, done):
    calls = [
        lambda: agent.rank(spoiled(rng, features)),
        lambda: agent.act({"features": spoiled(rng, features), "mask": np.ones(len(features))}),
        lambda: agent.act({**padded(features), "mask": np.ones(len(features) + 9)}),
        lambda: agent.show(features, [rng.choice([-1, len(features), 10**9])]),
        lambda: agent.show(spoiled(rng, features), [0]),
        lambda: agent.observe(waiting, spoiled(rng, np.ones(len(waiting.order)))),
        lambda: agent.observe(done, np.ones(len(done.order))),
        lambda: agent.update(0, {"clicks": spoiled(rng, np.ones(agent.list_length))}),
    ]
    calls[rng.integers(len(calls))]()


@pytest.mark.parametrize("name", LEARNERS)
@pytest.mark.parametrize("seed", range(4))
def test_no_sequence_of_calls_crashes_or_poisons_an_agent(name, seed):
    rng = np.random.default_rng(seed)
    d, length = [(1, 10), (3, 1), (7, 10), (4, 25)][seed]
    agent = make_agent(parse_spec("agent", name), *spaces_for(d, length), seed)
    done = agent.rank(np.eye(d))
    agent.observe(done, np.zeros(len(done.order)))
    waiting = [agent.rank(np.eye(d))]
    for _ in range(300):
        features, kind = some_features(rng, d), rng.integers(12)
        clicks = rng.random(length) < rng.choice([0, 0.3, 0.3, 1])
        if kind < 3:
            waiting.append(agent.rank(features))
            assert len(set(waiting[-1].order)) == min(length, len(features))
        elif kind < 6 and len(waiting) > 1:
            done = waiting.pop(rng.integers(len(waiting)))
            agent.observe(done, clicks[: len(done.order)])
        elif kind == 6:
            agent.act(padded(features))
        elif kind == 7:
            agent.show(features, rng.permutation(len(features))[: rng.integers(1, 40)])
        elif kind == 8:
            with suppress(RuntimeError):
                agent.update(0, {"clicks": clicks})
        elif kind == 9 and rng.random() < 0.2:
            agent, waiting = (pickle.loads(pickle.dumps(one)) for one in (agent, waiting))
        elif kind == 10 and rng.random() < 0.2 and hasattr(agent, "weights"):
            agent.weights = rng.normal(size=d) * rng.choice([0, 1, 1e6, 1e90])
        else:
            before = pickle.dumps(agent)
            with pytest.raises((ValueError, TypeError, RuntimeError)):
                bad_call(rng, agent, features, waiting[0], done)
            assert pickle.dumps(agent) == before
        assert np.isfinite(agent.score(features)).all()
