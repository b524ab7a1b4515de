"""Scores on MQ2008 against an independent NumPy implementation and the papers."""

import pytest

from ol2r_env.experiments import compare

# Online, then offline, for the perfect, navigational and informational user.
REFERENCE = {
    "nsgd": ((90.9, 87.3, 83.2), (0.482, 0.476, 0.459)),
    "nsgd(random_signs=True)": ((89.0, 84.2, 77.5), (0.475, 0.465, 0.443)),
    "dbgd": ((76.8, 74.0, 70.9), (0.457, 0.431, 0.395)),
    "mgd": ((80.1, 78.9, 73.4), (0.469, 0.451, 0.415)),
    "mgd(alpha=0.03,init=zero)": ((79.2, 78.5, 74.4), (0.482, 0.470, 0.445)),
    "dp-dbgd": ((80.3, 78.4, 74.7), (0.471, 0.451, 0.429)),
    "cps": ((77.7, 75.6, 74.8), (0.474, 0.456, 0.434)),  # The NSGD paper's row.
    "pdgd": ((88.4, 83.4, 81.5), (0.499, 0.493, 0.481)),
    "roltr": ((86.5, 81.6, 78.8), (0.496, 0.492, 0.478)),
    "cascade-lin-ucb": ((93.1, 89.7, 85.0), (0.489, 0.480, 0.452)),
    "cascade-lin-ts": ((92.6, 88.4, 85.0), (0.489, 0.479, 0.455)),
}


def means(data, agent, **options):
    results = compare(data, agent, jobs=1, eval_every=10_000, **options)
    assert not results.failures
    return [[row[metric] for row in results.summary()] for metric in ("online", "offline")]


@pytest.mark.parametrize("agent", REFERENCE)
def test_means_are_near_the_reference(mq2008, agent):
    online, offline = means(mq2008, agent, runs=15)
    assert online == pytest.approx(REFERENCE[agent][0], abs=4)
    assert offline == pytest.approx(REFERENCE[agent][1], abs=0.02)


def test_cps_is_near_its_own_papers_row(mq2008):
    online, _ = means(mq2008, "cps(alpha=0.01,init=zero)", runs=15)
    assert online == pytest.approx((84.7, 81.7, 77.0), abs=4)


def test_pairrank_is_near_its_authors_form(mq2008):
    (online,), (offline,) = means(mq2008, "pairrank", users="informational", runs=6)
    assert online >= 80 and offline >= 0.465


def test_neural_pdgd_is_near_its_published_row(mq2008):
    options = {"users": "informational", "protocol": "pdgd-2018", "runs": 2}
    (online,), (offline,) = means(mq2008, "neural-pdgd", **options)
    assert online == pytest.approx(818.3, abs=25) and offline == pytest.approx(0.686, abs=0.012)


def test_bayes_rank_leads(mq2008):
    online, offline = means(mq2008, "bayes-rank", runs=15, scramble=True)
    assert all(score >= floor for score, floor in zip(online, (95, 92, 88), strict=True))
    assert all(a > b - 0.005 for a, b in zip(offline, REFERENCE["pdgd"][1], strict=True))


def test_the_reference_agents(mq2008):
    _, offline = means(mq2008, "random,feature-sum,lambdarank", users="perfect", runs=1)
    assert offline[:2] == pytest.approx([0.336, 0.448], abs=5e-4)
    assert offline[2] >= 0.49
