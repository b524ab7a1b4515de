from collections import deque

import numpy as np
import pytest
from helpers import play, setup, toy

from ol2r_agents import cps


@pytest.mark.parametrize("name", ["dbgd", "mgd", "dp-dbgd", "cps", "p-mgd", "mgd-dsp"])
def test_the_step_is_the_mean_of_the_winners(name):
    env, agent, obs = setup(name, toy(d=30))
    recent, moves = deque(maxlen=10), 0
    for _ in range(150):
        before, documents = agent.weights, obs["features"]
        n_docs, action = obs["mask"].sum(), agent.act(obs)
        obs, reward, _, _, info = env.step(action)
        credits = agent.multileaver.credits(info["clicks"])
        agent.update(reward, info)

        winners = credits > credits[0] + 1e-12
        if name != "p-mgd":
            winners &= credits == credits.max()
        step = agent.directions[winners[1:]].mean(axis=0) if winners.any() else np.zeros(30)
        if name == "mgd-dsp":
            last = max(np.flatnonzero(info["clicks"]) + 1, default=0)
            examined = documents[action[: min(last + 3, n_docs)]]
            span = np.array([*examined, *recent], float)
            step = np.linalg.pinv(span, 1e-9) @ span @ step
            recent.extend(examined)
        np.testing.assert_allclose(agent.weights, before + 0.1 * step, atol=1e-9)
        moves += winners.any()
    assert moves > 10


def test_first_weights_and_unit_steps():
    assert np.linalg.norm(setup("dbgd")[1].weights) == pytest.approx(1)
    env, agent, obs = setup("p-mgd(init=zero,unit_step=True,alpha=0.01)")
    while not agent.weights.any():
        obs, _ = play(env, agent, obs, 1)
    assert np.linalg.norm(agent.weights) == pytest.approx(0.01)


def test_contextual_interleave_lets_the_agreeing_candidate_pick_first():
    env, agent, obs = setup("dp-dbgd(contextual=True)")
    last_step, checked = None, 0
    for _ in range(100):
        before = agent.weights
        obs, _ = play(env, agent, obs, 1)
        np.testing.assert_array_equal(agent.directions[0], -agent.directions[1])
        if last_step is not None:
            first = next(team for team in agent.multileaver.teams if team >= 0)
            assert agent.directions[first - 1] @ last_step > 0 < first
            checked += 1
        if (agent.weights != before).any():
            last_step = agent.weights - before
    assert checked > 50


def test_cps_weights_an_outcome_by_the_ratio_of_list_probabilities():
    source = np.array([[0.5, 0.1], [0.3, 0.3]])  # The list had probability 0.4 * 0.2.
    first, second, clicks = np.array([0.6, 0.9]), np.array([0.2, 0.3]), np.array([1, 0])
    log_chance = cps._log_chance(source)
    assert cps._outcome(first, second, clicks, log_chance, False) == pytest.approx(0.5)
    assert cps._outcome(first, second, clicks, log_chance, True) == pytest.approx(0.5 * 0.24 / 0.08)


def test_cps_preselects_candidates_that_history_favours():
    def lean(name):
        env, agent, obs = setup(name, toy(sizes=[15] * 20), "perfect")
        total = 0
        for _ in range(400):
            obs, _ = play(env, agent, obs, 1)
            total += agent.directions[0, 0]  # Relevance follows the first feature.
        return total / 400

    assert abs(lean("cps(alpha=0,init=zero,candidates=1)")) < 0.1
    assert lean("cps(alpha=0,init=zero)") > 0.3
