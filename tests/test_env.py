import copy
import pickle
import re
import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from helpers import one_query, rows_of, toy

from ol2r_env import (
    DATASETS,
    USERS,
    CascadeUser,
    Dataset,
    Evaluator,
    LinearRanker,
    OL2REnv,
    OL2RVectorEnv,
    load_dataset,
)

ALWAYS = CascadeUser([0, 1, 1], [0, 0, 0])


@pytest.mark.parametrize("user", USERS)
@pytest.mark.parametrize("dataset", DATASETS)
def test_every_id_is_registered(dataset, user):
    assert gymnasium.spec(f"OL2R-{dataset}-{user}").kwargs == {"dataset": dataset, "user": user}


@pytest.mark.parametrize(
    ("dataset", "user"), [*(("Synthetic", user) for user in USERS), ("MQ2008", "informational")]
)
def test_ids_with_data_pass_the_checker_without_a_warning(dataset, user, request):
    if dataset == "MQ2008":
        request.getfixturevalue("letor")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        env = gymnasium.make(f"ol2r_env:OL2R-{dataset}-{user}")
        check_env(env.unwrapped)
    env.reset(seed=1)
    twins = [pickle.loads(pickle.dumps(env)), copy.deepcopy(env)]
    for _ in range(20):
        action = env.action_space.sample()
        expected = env.step(action)
        assert all(data_equivalence(twin.step(action), expected, exact=True) for twin in twins)


def test_observations_are_shuffled_training_queries():
    data = toy()
    env = OL2REnv(data, "perfect", fold=2)
    train = {np.sort(data.query(q)[0], axis=0).tobytes() for q in data.split(2, "train")}
    orders = set()
    obs, info = env.reset(seed=0)
    assert set(info) == {"clicks"} and not info["clicks"].any()
    for _ in range(200):
        n = obs["mask"].sum()
        assert obs in env.observation_space
        assert obs["mask"][:n].all() and not obs["features"][n:].any()
        assert np.sort(obs["features"][:n], axis=0).tobytes() in train
        orders.add(obs["features"].tobytes())
        obs, _, _, _, info = env.step(env.action_space.sample())
        assert set(info) == {"clicks"}
    assert len(orders) > 100


def test_the_shuffle_is_uniform():
    env = OL2REnv(one_query([0, 1, 2]), "perfect")
    env.reset(seed=0)
    orders = [env.step(np.zeros(10, int))[0]["features"].tobytes() for _ in range(6000)]
    _, counts = np.unique(orders, return_counts=True)
    assert len(counts) == 6 and np.abs(counts - 1000).max() < 120


@pytest.mark.parametrize("d", [3, 200])
def test_observations_are_never_changed_and_changing_them_does_no_harm(d):
    env, twin = (OL2REnv(toy(sizes=(2, 30, 9, 150) * 3, d=d), "perfect") for _ in range(2))
    env.reset(seed=0), twin.reset(seed=0)
    kept, expected = [], []
    for step in range(100):
        obs, clean = (one.step(np.arange(10))[0]["features"] for one in (env, twin))
        np.testing.assert_array_equal(obs, clean)
        assert not obs[env.n_docs :].any()
        if step % 7 == 0:  # A view alone must protect the memory.
            kept.append(obs[:2])
            expected.append(clean[:2].copy())
        elif step % 3 == 0:
            obs -= 5
        else:
            obs[100] = 7
    np.testing.assert_array_equal(kept, expected)


@pytest.mark.parametrize(("reward", "expected"), [("first_click", 1 / 2), ("clicks", 2)])
def test_repeats_and_padding_are_dropped_and_the_list_closes_up(reward, expected):
    ids = np.repeat(np.arange(5), (3, 3, 3, 9, 9))  # The training queries are the short ones.
    labels = np.arange(27) % 3
    data = Dataset.from_arrays(labels[:, None], labels, ids)
    env = OL2REnv(data, ALWAYS, reward=reward, list_length=6)
    bad, good, best = rows_of(env.reset(seed=0)[0], [0, 0.5, 1])
    _, value, _, _, info = env.step([8, bad, bad, good, bad, best])
    assert info["clicks"].tolist() == [0, 0, 0, 1, 0, 1]
    assert value == expected


def test_a_list_of_padding_alone_gets_nothing():
    env = OL2REnv(toy(sizes=(2, 2, 2, 9, 9)), CascadeUser([1, 1, 1], [0, 0, 0]))
    env.reset(seed=0)
    _, reward, _, _, info = env.step(np.full(10, 8))
    assert reward == 0 and not info["clicks"].any()


def test_episodes_are_truncated_and_never_terminated():
    env = OL2REnv(toy(), "perfect", episode_length=3)
    for _ in range(2):
        env.reset()
        ends = [env.step(env.action_space.sample())[2:4] for _ in range(3)]
        assert ends == [(False, False), (False, False), (False, True)]


def test_queries_depend_on_the_seed_alone():
    first, second = OL2REnv(toy(), "perfect"), OL2REnv(toy(), "informational")
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    for seed in (5, None):
        assert data_equivalence(first.reset(seed=seed), second.reset(seed=seed))
        for _ in range(50):
            a, b = (env.step(env.action_space.sample())[0] for env in (first, second))
            assert data_equivalence(a, b, exact=True)
    np.testing.assert_array_equal(np.random.get_state()[1], state)  # noqa: NPY002


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (np.arange(9), r"shape \(10,\)"),
        (np.zeros((1, 10), int), r"shape \(10,\)"),
        (3, r"shape \(10,\)"),
        ([[1], [2, 3]], r"shape \(10,\)"),
        (np.arange(10) + 11, "index 20; allowed are 0 to 19"),
        (np.arange(10) - 1, "index -1; allowed are 0 to 19"),
        (np.full(10, 2**63, np.uint64), "allowed are 0 to 19"),
        (np.full(10, 0.5), "integer"),
    ],
)
def test_a_bad_action_is_refused_and_changes_nothing(action, message):
    env, twin = (OL2REnv(toy(), "informational") for _ in range(2))
    env.reset(seed=0), twin.reset(seed=0)
    with pytest.raises(ValueError, match=message):
        env.step(action)
    assert data_equivalence(env.step(list(range(10))), twin.step(np.arange(10, dtype=np.int32)))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"fold": 6}, "fold must be an integer from 1 to 5, got 6"),
        ({"fold": 0}, "fold must be an integer from 1 to 5"),
        ({"user": "lazy"}, "user must be one of perfect, navigational.*'lazy'"),
        ({"user": 3}, "user must be one of"),
        ({"user": CascadeUser([0, 1], [0, 0])}, "2 grades"),
        ({"dataset": "MQ2009"}, "MQ2009.*Synthetic, MQ2007"),
        ({"reward": "dcg"}, "reward must be one of first_click, clicks"),
        ({"split": "dev"}, "split must be one of train, validation, test"),
        ({"list_length": 0}, "list_length must be an integer of at least 1"),
        ({"episode_length": 2.5}, "episode_length must be an integer"),
        ({"render_mode": "human"}, "render_mode must be one of ansi, rgb_array"),
        ({"scramble": "yes"}, "scramble must be True or False"),
        ({"flod": 2}, "unknown setting 'flod'.*list_length"),
    ],
)
def test_a_bad_setting_is_named(settings, message):
    with pytest.raises((ValueError, TypeError), match=message):
        OL2REnv(**{"dataset": "Synthetic", "user": "perfect", **settings})


def test_step_needs_a_reset():
    with pytest.raises(gymnasium.error.ResetNeeded):
        OL2REnv(toy(), "perfect").step(np.arange(10))


def test_the_space_is_the_same_for_every_fold_and_split():
    envs = [OL2REnv("Synthetic", "perfect", f, split=s) for f in (1, 4) for s in ("train", "test")]
    assert all(env.observation_space == envs[0].observation_space for env in envs)


@pytest.mark.parametrize("traffic", ["uniform", "zipf"])
def test_rendering_names_the_documents_that_were_shown(traffic):
    ids = np.arange(680, 740)
    data = Dataset.from_arrays(ids[:, None], ids % 2, ids % 5, normalize=False, document_ids=ids)
    options = {"render_mode": "ansi", "traffic": traffic}
    one, two = (
        OL2REnv(data, "perfect", **options),
        OL2RVectorEnv(data, "perfect", num_envs=2, **options),
    )
    for env, action in ((one, np.arange(10)), (two, np.tile(np.arange(10), (2, 1)))):
        obs = env.reset(seed=0)[0]
        for _ in range(3):
            expected = [f"{value:.0f}" for value in obs["features"][..., :10, 0].ravel()]
            obs = env.step(action)[0]
            assert re.findall(r"document (\d+)", "".join(env.render())) == expected


def test_rendering_shows_the_list_and_its_clicks():
    def frames(mode, order):
        env = OL2REnv(one_query([0, 2]), ALWAYS, render_mode=mode)
        obs, _ = env.reset(seed=0)
        before = env.render()
        env.step(np.resize(rows_of(obs, order), 10))
        return before, env.render()

    before, after = frames("ansi", [0, 1])
    assert "No list" in before
    title, first, second = after.splitlines()
    assert title == "Query 1" and "click" not in first and "grade 2  <- click" in second
    before, after = frames("rgb_array", [0, 1])
    assert after.dtype == np.uint8 and after.shape == before.shape and after.shape[2] == 3
    assert (after != frames("rgb_array", [1, 0])[1]).any()


def test_scramble_permutes_and_mirrors_half_alike_in_all_splits():
    plain = toy(d=8)
    env = OL2REnv(plain, "perfect", scramble=True, scramble_seed=3)
    sources = [
        (j, mirrored)
        for column in env.dataset.features.T
        for j, original in enumerate(plain.features.T)
        for mirrored in (False, True)
        if np.allclose(column, 1 - original if mirrored else original)
    ]
    order, mirrored = np.array(sources).T
    assert sorted(order) == list(range(8)) != order.tolist() and mirrored.sum() == 4
    weights = np.random.default_rng(0).normal(size=8)
    moved = LinearRanker(weights[order] * (1 - 2 * mirrored))
    assert Evaluator(env.dataset)(moved) == pytest.approx(Evaluator(plain)(LinearRanker(weights)))
    assert env.reset(seed=0)[0] in env.observation_space
    same, other = (
        OL2REnv(plain, "perfect", 2, split="test", scramble=True, scramble_seed=seed).dataset
        for seed in (3, 4)
    )
    assert same.fingerprint == env.dataset.fingerprint != other.fingerprint


def test_synthetic_is_shaped_like_mq2008():
    data = load_dataset("synthetic")
    sizes = np.diff(data.offsets)
    empty = np.mean([not data.query(q)[1].any() for q in range(data.n_queries)])
    correlations = np.corrcoef(data.features[:, data.features.any(axis=0)].T)
    assert data.generated and data.n_features == 46 and len(data.folds) == 5
    assert sizes.min() >= 5 and 100 < sizes.max() <= 121 and 17 < sizes.mean() < 22
    assert np.bincount(data.labels).tolist() == [13027, 2003, 1087]
    assert 0.2 < empty < 0.35
    assert np.triu(correlations, 1).max() > 0.8
