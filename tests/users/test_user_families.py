import pickle
from itertools import product

import numpy as np
import pytest
from helpers import one_query, toy

from ol2r_env import USERS, OL2REnv, OL2RVectorEnv
from ol2r_env.users import BrowsingUser, TrustBiasUser, named_user

NEW = ["pbm", "trust-bias", "ubm", "dbn", "poisoned"]
LABELS = np.array([0, 1, 0, 4, 2, 0, 3, 1, 0, 2, 4, 1])
PERFECT = {2: [0, 1], 3: [0, 0.5, 1], 5: [0, 0.2, 0.4, 0.8, 1]}
EXAMINED = np.array([0.68, 0.61, 0.48, 0.34, 0.28, 0.2, 0.11, 0.1, 0.08, 0.06, 0.06, 0.06])
UBM = """1
.98 1
1 .62 .95
1 .77 .42 .82
1 .92 .55 .31 .69
1 .96 .63 .40 .22 .54
1 .99 .73 .46 .29 .17 .47
1 1 .89 .52 .35 .24 .14 .43
1 1 .95 .68 .40 .29 .19 .12 .41
1 1 1 .96 .52 .36 .27 .18 .12 .43
1 1 1 .96 .52 .36 .27 .18 .12 .12 .43
1 1 1 .96 .52 .36 .27 .18 .12 .12 .12 .43"""


def closed_form(name, labels, grades):
    r, a = labels / (grades - 1), 0.1 + 0.9 * (2**labels - 1) / (2 ** (grades - 1) - 1)
    if name == "pbm":
        return a * EXAMINED
    if name == "trust-bias":
        top = r[:5] * [0.35, 0.53, 0.55, 0.54, 0.52] + [0.65, 0.26, 0.15, 0.11, 0.08]
        return np.pad(top, (0, 7))
    if name == "dbn":
        click = np.maximum(r, 0.1)
        return click * np.cumprod([1, *(0.8 * (1 - click * r / 2))[:-1]])
    if name == "poisoned":
        table = np.array(PERFECT[grades])
        return 0.8 * table[labels] + 0.2 * table[::-1][labels]
    rates, last_click = [], np.ones(1)  # The chance of each distance; at its end, of no click.
    for attraction, row in zip(a, UBM.splitlines(), strict=True):
        clicks = last_click * attraction * np.array(row.split(), float)
        rates.append(clicks.sum())
        last_click = np.array([clicks.sum(), *(last_click - clicks)])
    return np.array(rates)


def sessions(user, labels, steps=40):
    envs = OL2RVectorEnv(one_query(labels), user, num_envs=500, list_length=len(labels))
    obs, clicks = envs.reset(seed=0)[0], []
    for _ in range(steps):
        obs, _, _, _, info = envs.step(obs["features"][:, :, 0].argsort())
        clicks.append(info["clicks"])
    return np.concatenate(clicks)


def assert_rates(clicks, expected):
    error = np.sqrt(np.abs(expected * (1 - expected)) / len(clicks))
    assert (np.abs(clicks.mean(axis=0) - expected) <= 4.5 * error + 1e-12).all()


@pytest.mark.parametrize(("name", "grades"), list(product(NEW, [2, 3, 5])))
def test_click_rates_match_the_closed_form_also_below_the_table(name, grades):
    labels = LABELS % grades
    assert_rates(sessions(name, labels), closed_form(name, labels, grades))


@pytest.mark.parametrize("name", NEW)
def test_a_user_clicks_alike_alone_and_is_compiled_in_the_environment(name, monkeypatch):
    user, rng = pickle.loads(pickle.dumps(named_user(name, 5))), np.random.default_rng(0)
    clicks = np.array([user.clicks(LABELS, rng) for _ in range(800)])
    assert_rates(clicks, closed_form(name, LABELS, 5))
    monkeypatch.delattr("ol2r_env.simulation.task.Task.ask_user")
    assert sessions(user, LABELS, steps=1).any()


def test_one_attacker_sees_the_whole_list():
    clicks = sessions(named_user("poisoned", 2, share=0.3), np.array([0, 1, 1]))
    assert np.unique(clicks, axis=0).tolist() == [[0, 1, 1], [1, 0, 0]]
    assert_rates(clicks, np.array([0.3, 0.7, 0.7]))


def test_the_browsing_user_counts_from_the_last_click():
    user, rng = BrowsingUser([0, 1], [[1], [0, 1], [0, 1, 0]]), np.random.default_rng(0)
    assert user.clicks([1, 1, 1, 1, 1], rng).tolist() == [1, 0, 1, 0, 1]
    assert user.clicks([0, 1, 0, 0, 0, 1], rng).tolist() == [0, 1, 0, 0, 0, 1]
    assert user.clicks([0, 0, 1, 1], rng).tolist() == [0, 0, 0, 0]


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("perfect", {}),
        ("position-biased", {"eta": 2}),
        ("pbm", {"eta": 0.5}),
        ("trust-bias", {}),
        ("poisoned", {}),
        ("dbn", {"stop": [0] * 5, "gamma": 0.7}),
    ],
)
def test_coefficients_give_the_click_rates(name, settings):
    user = named_user(name, 5, **settings)
    alpha, beta = user.coefficients(12)
    assert_rates(sessions(user, LABELS), alpha * np.array(user.relevance)[LABELS] + beta)
    if name != "trust-bias":
        assert (user.examination(12) == alpha).all() and not beta.any()


def test_users_without_coefficients_say_so():
    for name in ("navigational", "informational", "almost-random", "ubm", "dbn"):
        with pytest.raises(ValueError, match="no coefficients"):
            named_user(name).coefficients(10)
    for name in ("navigational", "ubm", "trust-bias"):
        with pytest.raises(ValueError, match="no examination"):
            named_user(name).examination(10)


@pytest.mark.filterwarnings("ignore:.*every label is 0")
@pytest.mark.parametrize("name", USERS)
def test_every_name_takes_the_environments_settings_and_refuses_others(name):
    assert OL2REnv(one_query([0, 0]), name, stop_without_click=True).user.chances(1).shape[1] == 2
    with pytest.raises(TypeError, match="unknown setting 'speed'; allowed are"):
        named_user(name, speed=1)


def test_bad_settings_and_too_many_grades_are_named():
    with pytest.raises(ValueError, match=r"at most 1, but reaches 1\.2"):
        TrustBiasUser([0, 1], [0.6], [0.6])
    with pytest.raises(ValueError, match="rows of length 1, 2, 3"):
        named_user("ubm", examined=[[1], [1]])
    with pytest.raises(ValueError, match="share must be a number from 0 to 1"):
        named_user("poisoned", share=20)
    for user in ("perfect", "poisoned", named_user("pbm", 3)):
        with pytest.raises(ValueError, match=r"labels up to 6.*grades= \(--grades\)"):
            OL2REnv(toy(grades=7), user)
    assert len(OL2REnv(toy(grades=7), "pbm").user.click) == 7
