import numpy as np
import pytest
from helpers import one_query, rows_of, toy

from ol2r_env import CascadeUser, OL2REnv

TABLES = {
    ("perfect", 3): ([0, 0.5, 1], [0, 0, 0]),
    ("perfect", 5): ([0, 0.2, 0.4, 0.8, 1], [0] * 5),
    ("navigational", 2): ([0.05, 0.95], [0.2, 0.9]),
    ("navigational", 3): ([0.05, 0.5, 0.95], [0.2, 0.5, 0.9]),
    ("navigational", 5): ([0.05, 0.3, 0.5, 0.7, 0.95], [0.2, 0.3, 0.5, 0.7, 0.9]),
    ("informational", 3): ([0.4, 0.7, 0.9], [0.1, 0.3, 0.5]),
    ("informational", 5): ([0.4, 0.6, 0.7, 0.8, 0.9], [0.1, 0.2, 0.3, 0.4, 0.5]),
    ("almost-random", 3): ([0.4, 0.5, 0.6], [0.5] * 3),
    ("almost-random", 5): ([0.4, 0.45, 0.5, 0.55, 0.6], [0.5] * 5),
    ("position-biased", 3): ([0.4, 0.7, 0.9], [0] * 3),
}
N = 10_000


def click_rates(env):
    obs, _ = env.reset(seed=0)
    total = np.zeros(10)
    for _ in range(N):
        obs, _, _, _, info = env.step(obs["features"][:, 0].argsort())
        total += info["clicks"]
    return total / N


@pytest.mark.parametrize("without_click", [False, True])
@pytest.mark.parametrize(("user", "grades"), TABLES)
def test_click_rates_match_the_closed_form(user, grades, without_click):
    labels = np.array([0, 1, 0, 4, 2, 0, 3, 1, 0, 2]) % grades
    click, stop = (np.array(table)[labels] for table in TABLES[user, grades])
    leaves = stop if without_click else click * stop
    expected = click * np.cumprod([1, *(1 - leaves[:-1])])
    if user == "position-biased":
        expected /= np.arange(1, 11)
    rates = click_rates(OL2REnv(one_query(labels), user, stop_without_click=without_click))
    assert (np.abs(rates - expected) <= 4.5 * np.sqrt(expected * (1 - expected) / N)).all()


class TopGrade:
    def clicks(self, labels, rng):
        return labels == labels.max()


def test_a_click_model_of_ones_own_sees_the_closed_up_list():
    env = OL2REnv(one_query([0, 1, 2]), TopGrade(), list_length=4)
    obs, _ = env.reset(seed=0)
    _, reward, _, _, info = env.step(rows_of(obs, [0, 0, 2, 1]))
    assert info["clicks"].tolist() == [0, 0, 1, 0] and reward == 0.5


def test_a_subclass_that_overrides_clicks_is_asked():
    class Contrary(CascadeUser):
        def clicks(self, labels, rng):
            return 1 - super().clicks(labels, rng)

    env = OL2REnv(one_query([0, 1]), Contrary([0, 1], [0, 0]), list_length=2)
    assert env.step(rows_of(env.reset(seed=0)[0], [0, 1]))[4]["clicks"].tolist() == [1, 0]


def test_a_click_model_with_a_wrong_answer_is_named():
    class Short:
        def clicks(self, labels, rng):
            return [1]

    env = OL2REnv(one_query([0, 1, 2]), Short(), list_length=3)
    env.reset(seed=0)
    with pytest.raises(ValueError, match=r"Short\.clicks must return 3 flags"):
        env.step([0, 1, 2])


def test_bad_tables_are_refused():
    with pytest.raises(ValueError, match="click must be a number from 0 to 1"):
        CascadeUser([0, 2], [0, 0])
    with pytest.raises(ValueError, match="one probability per grade"):
        CascadeUser([0, 1], [0])
    with pytest.raises(ValueError, match="labels 0 to 4"):
        OL2REnv(toy(grades=7), "perfect")
