from collections import Counter

import numpy as np
import pytest

from ol2r_agents import PDGD, PDGDTable


@pytest.mark.parametrize("delay", [1, 7])
def test_it_ranks_by_its_definition(delay):
    rng = np.random.default_rng(0)
    queries = [rng.random((size, 4), np.float32) for size in (1, 5, 12, 30)]
    agent, plain = PDGDTable.for_features(4), PDGD.for_features(4)
    clicked, read, waiting = Counter(), Counter(), []
    for query in rng.integers(0, 4, 200):
        rows = rng.permutation(len(queries[query]))
        features, names = queries[query][rows], [(query, row) for row in rows]
        scores = plain.score(features)
        z = (scores - scores.mean()) / (scores.std() or 1)
        c, n = (np.array([counts[name] for name in names]) for counts in (clicked, read))
        rates = (c + 2 * (clicked.total() / max(read.total(), 1) + 0.1 * z)) / (n + 2)
        impression = agent.rank(features)
        np.testing.assert_allclose(rates[impression.order], np.sort(rates)[::-1][:10], atol=1e-12)
        waiting.append((impression, names, scores))
        if len(waiting) < delay:
            continue
        while waiting:
            impression, names, scores = waiting.pop()
            order = impression.order
            clicks = (rng.random(len(order)) < 0.3 * impression.features[order, 0]).astype(np.int8)
            agent.observe(impression, clicks)
            plain._learn(impression.features.copy(), order.copy(), clicks, scores)
            depth = max(np.flatnonzero(clicks), default=len(order) - 1) + 1
            read.update(names[row] for row in order[:depth])
            clicked.update(names[row] for row in order[clicks == 1])
    np.testing.assert_array_equal(agent.score(features), plain.score(features))
    assert agent.weights[0] > 0


def test_it_finds_a_document_that_no_linear_ranker_puts_first():
    agent, features = PDGDTable.for_features(1), np.arange(5.0)[:, None]
    for _ in range(10):
        impression = agent.rank(features)
        agent.observe(impression, impression.order == 2)
    assert impression.order[0] == 2
