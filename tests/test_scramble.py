import copy
import pickle
import tracemalloc
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from ol2r_agents import LambdaRank, NeuralPDGD
from ol2r_env import Dataset, Evaluator, LinearRanker, OL2REnv, OL2RVectorEnv
from ol2r_env.data import batches
from ol2r_env.experiments import compare


def unscaled(n_queries=30, size=12, d=7):
    rng = np.random.default_rng(0)
    features = rng.normal(size=(n_queries * size, d)) * 10.0 ** rng.integers(-3, 4, d)
    ids = rng.integers(n_queries, size=len(features))
    return Dataset.from_arrays(features, rng.integers(0, 3, len(ids)), ids, normalize=False)


DATA = unscaled()
SCRAMBLE = {"scramble": True, "scramble_seed": 4}


def test_the_scramble_is_the_documented_one_bit_for_bit():
    rng = np.random.default_rng(4)
    features, mirrored = DATA.features[:, rng.permutation(7)], rng.permutation(7) < 3
    low, high = features.min(0), features.max(0)
    expected = np.where(mirrored, np.minimum(high - features + low, high), features)
    assert DATA.scrambled(4).features.tobytes() == expected.tobytes()


def test_an_environments_data_is_the_scrambled_data():
    view, expected = OL2REnv(DATA, "perfect", **SCRAMBLE).dataset, DATA.scrambled(4)
    for data in (view, pickle.loads(pickle.dumps(view)), copy.copy(view), replace(view, name="x")):
        for name in ("fingerprint", "bounds", "feature_names", "n_features", "features"):
            np.testing.assert_equal(getattr(data, name), getattr(expected, name))
        np.testing.assert_equal(data.query(3), expected.query(3))
        assert not data.features.flags.writeable
    assert view.capped(5).fingerprint == expected.capped(5).fingerprint
    again = OL2REnv(view, "perfect", **SCRAMBLE).dataset
    assert again.fingerprint == expected.scrambled(4).fingerprint


@pytest.mark.parametrize(
    ("cls", "options"),
    [
        (OL2REnv, {}),
        (OL2RVectorEnv, {"num_envs": 3}),
        (OL2RVectorEnv, {"num_envs": 3, "copy": False, "autoreset_mode": "SameStep"}),
    ],
)
def test_observations_are_those_of_the_scrambled_data(cls, options):
    options = {"episode_length": 3, **options}
    env = cls(DATA, "perfect", **options, **SCRAMBLE)
    plain = cls(DATA.scrambled(4), "perfect", **options)
    np.testing.assert_equal(env.reset(seed=0), plain.reset(seed=0))
    for _ in range(8):
        action, env = plain.action_space.sample(), pickle.loads(pickle.dumps(env))
        np.testing.assert_equal(env.step(action)[:4], plain.step(action)[:4])


@pytest.mark.parametrize("rows", [30, 10_000])
def test_scores_and_fits_are_those_of_the_scrambled_data(rows, monkeypatch):
    monkeypatch.setattr(batches, "_ROWS", rows)
    view, found = OL2REnv(DATA, "perfect", **SCRAMBLE).dataset, []
    for data in (view, DATA.scrambled(4)):
        fitted, evaluate = LambdaRank.for_features(7, seed=0, epochs=3).fit(data), Evaluator(data)
        others = NeuralPDGD.for_features(7, seed=0), SimpleNamespace(score=lambda x: x[:, 0])
        rankers = fitted, LinearRanker(np.ones(7)), *others
        found.append([*fitted.weights, *map(evaluate, rankers)])
    assert found[0] == found[1] and "features" not in vars(view)


def test_a_scrambled_study_makes_no_copy_of_the_features():
    def study(data):
        options = {"folds": [1], "runs": 1, "steps": 10, "jobs": 1, "warm_start": 0.5}
        agents = "pdgd,lambdarank(epochs=1),neural-pdgd(warm_start=None)"
        assert len(compare(data, agents, "perfect", scramble=True, **options).records) == 3

    study(DATA)  # Compiles.
    data = unscaled(1000, 40, 150)
    tracemalloc.start()
    try:
        study(data)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < data.features.nbytes / 2
