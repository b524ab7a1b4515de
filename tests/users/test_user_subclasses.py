"""Users that were written for earlier releases, and users that are added to the registry."""

import copy
from dataclasses import dataclass

import numpy as np
import pytest
from helpers import toy

from ol2r_env import USERS, CascadeUser, OL2REnv, named_user, registry
from ol2r_env.multileaving import TeamDraft
from ol2r_env.toolkit.streams import new_stream
from ol2r_env.users.base import compiled_table
from ol2r_env.users.states import answer_slot


class Plain(CascadeUser):
    def __init__(self):
        super().__init__([1, 1, 1], [0, 0, 0])
        self.relevance, self.columns, self.walk = "mine", ["a"], "slow"


@dataclass(frozen=True)
class WithField(CascadeUser):
    relevance: str = "mine"


@pytest.mark.parametrize("user", [Plain(), WithField([1, 1, 1], [0, 0, 0])])
def test_a_subclass_keeps_its_own_relevance(user):
    env = OL2REnv(toy(sizes=(12,) * 5), copy.deepcopy(user))
    env.reset(seed=0)
    assert env.step(np.arange(10))[4]["clicks"].all() and env.user.relevance == "mine"


def test_a_multileaver_keeps_its_own_stream():
    class Mine(TeamDraft):
        def __init__(self):
            super().__init__(0)
            self.stream = "news"

    assert Mine().stream == "news" and sorted(Mine().combine([[0, 1], [1, 0]])) == [0, 1]


def test_a_user_with_a_walk_of_its_own_is_run_by_it():
    from ol2r_env.users.compiled import CompiledUser

    class Last(CompiledUser):
        columns = 1

        def walk(chances, labels, stream, clicked):
            clicked[-1] = 1

        def chances(self, length):
            return np.zeros((length, 3, 1))

    env = OL2REnv(toy(sizes=(12,) * 5), Last(), list_length=3)
    env.reset(seed=0)
    assert env.step(np.arange(3))[4]["clicks"].tolist() == [0, 0, 1]


@pytest.mark.parametrize("name", USERS)
def test_walk_and_columns_give_a_users_clicks(name):
    user, labels = named_user(name, 5), np.arange(14) * 3 % 5
    chances = user.chances(len(labels))
    assert user.columns == (1 if name == "ubm" else 3)
    for seed in range(30):
        clicked = np.zeros(len(labels), np.int64)
        type(user).walk(chances, labels, new_stream(np.random.default_rng(seed)), clicked)
        assert clicked.tolist() == user.clicks(labels, np.random.default_rng(seed)).tolist()


def test_a_subclass_may_replace_walk_and_inherit_columns():
    class Last(CascadeUser):
        def walk(chances, labels, stream, clicked):
            clicked[-1] = 1

    assert Last([1], [0]).clicks([0, 0], np.random.default_rng(0)).tolist() == [0, 1]


def eager(n_grades):
    return CascadeUser([1] * n_grades, [1] * n_grades)


def test_one_row_adds_a_user(monkeypatch):
    monkeypatch.setitem(registry.USERS, "eager", registry.Entry(f"{__name__}:eager", "", "", 1))
    env = OL2REnv(toy(), "eager", list_length=3)
    env.reset(seed=0)
    assert env.step(np.arange(3))[4]["clicks"].tolist() == [1, 0, 0]


@pytest.mark.parametrize("name", USERS)
def test_slot_by_slot_a_user_gives_the_clicks_of_the_whole_list(name):
    user, labels = named_user(name, 5), np.arange(14) * 3 % 5
    table = compiled_table(user, len(labels))
    for seed in range(30):
        stream, state, clicks = new_stream(np.random.default_rng(seed)), 0, []
        for rank, grade in enumerate(labels):
            clicked, state = answer_slot(table, rank, grade, state, stream)
            clicks.append(clicked)
        assert clicks == user.clicks(labels, np.random.default_rng(seed)).tolist()
