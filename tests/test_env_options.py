import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from helpers import one_query, toy

from ol2r_env import DataError, Dataset, OL2REnv, OL2RVectorEnv, id_numbers

FIRST = np.arange(10)


@pytest.mark.filterwarnings("ignore:.*every label is 0")
def test_drop_empty_draws_every_other_query_and_keeps_the_folds():
    data = toy()
    env = OL2REnv(data, "perfect", drop_empty=True)
    env.reset(seed=0)
    drawn = {env.step(FIRST) and env.shown_query for _ in range(300)}
    train = set(data.split(1, "train"))
    assert drawn == {query for query in train if data.query(query)[1].any()} != train
    assert env.dataset.fingerprint == data.fingerprint
    with pytest.raises(ValueError, match="drop_empty leaves no query"):
        OL2REnv(one_query([0, 0]), "perfect", drop_empty=True)


def test_without_an_episode_length_the_time_limit_alone_ends_the_episode():
    env = gymnasium.make("OL2R-Synthetic-perfect", episode_length=None, max_episode_steps=1200)
    env.reset(seed=0)
    assert [step for step in range(1, 1201) if env.step(FIRST)[3]] == [1200]


@pytest.mark.parametrize("settings", [{}, {"fold": 3, "split": "test"}, {"scramble": True}])
def test_ids_name_the_rows_and_change_nothing_else(settings):
    env, plain = (OL2REnv(toy(), "informational", ids=ids, **settings) for ids in (True, False))
    check_env(env, skip_render_check=True)
    queries, rows = id_numbers(toy())
    assert data_equivalence(id_numbers(env.dataset), (queries, rows))
    env.reset(seed=4), plain.reset(seed=4)
    for _ in range(50):
        (obs, *rest), expected = env.step(FIRST), plain.step(FIRST)
        assert obs in env.observation_space
        query, ids, n = queries.tolist().index(obs.pop("query")), obs.pop("ids"), env.n_docs
        assert data_equivalence((obs, *rest), expected, exact=True)
        own = rows[env.dataset.offsets[query] : env.dataset.offsets[query + 1]]
        by_id = env.dataset.query(query)[0][own.argsort()]
        np.testing.assert_array_equal(by_id[ids[:n]], obs["features"][:n])
        assert sorted(ids[:n]) == list(range(n)) and (ids[n:] == -1).all()


def test_ids_follow_neither_the_label_nor_the_order_of_a_sorted_file():
    labels = np.tile([2, 1, 1, 0, 0, 0], 2000)
    data = Dataset.from_arrays(labels[:, None], labels, np.arange(12_000) // 6)
    queries, rows = id_numbers(data)
    assert sorted(queries) == list(range(2000))
    assert abs(np.corrcoef(queries, np.arange(2000))[0, 1]) < 0.08
    for place in rows.reshape(-1, 6).T:
        assert np.abs(np.bincount(place) - 2000 / 6).max() < 70


@pytest.mark.parametrize("build", [gymnasium.make, gymnasium.make_vec])
def test_reading_options_reach_the_data(build):
    env = build("OL2R-Synthetic-perfect", max_docs=7)
    assert env.dataset.max_docs == env.max_docs == env.reset(seed=0)[0]["mask"].shape[-1] == 7
    with pytest.raises(TypeError, match=r"unknown setting 'lable'.*label"):
        build("OL2R-Synthetic-perfect", lable="y")


def test_copies_that_cannot_fit_in_memory_are_refused_before_any_is_made():
    with pytest.raises(DataError, match=r"max_docs=.*fewer environments"):
        gymnasium.make_vec("OL2R-Synthetic-perfect", num_envs=10**10)


@pytest.mark.parametrize("make", [OL2REnv, OL2RVectorEnv])
def test_reset_warns_of_an_option_that_it_ignores(make):
    with pytest.warns(UserWarning, match="ignores the option 'user'"):
        make(toy(), "perfect").reset(options={"user": "poisoned"})


@pytest.mark.parametrize("make", [OL2REnv, OL2RVectorEnv])
def test_a_list_length_past_the_limit_is_refused(make):
    with pytest.raises(ValueError, match="list_length must be at most 100,000"):
        make(toy(), "perfect", list_length=10**9)
